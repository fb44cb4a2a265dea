# GaAs: the run behind `preset: gaas`.
material: GaAs.vasp
wannierize: {density_kpoints_distance: null}
response: {hhg: null, conductivity: null}
