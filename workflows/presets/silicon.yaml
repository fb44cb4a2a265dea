# Silicon: the run behind `preset: silicon`.
material: Si.vasp
wannierize: {density_kpoints_distance: null}
response: {hhg: null, conductivity: null}
