# GaAs: the run behind `preset: gaas`.
material: GaAs.vasp
wannierize: {density_kpoints_distance: null, photon_energy_eV: null}
response: {hhg: null, conductivity: null}
