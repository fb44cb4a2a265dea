# GaAs: the run behind `preset: gaas`.
material: GaAs.vasp
wannierize: {photon_energy_eV: null}
response: {hhg: null, conductivity: null}
