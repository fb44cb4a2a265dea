# Diamond: the run behind `preset: diamond`.
material: diamond.vasp
wannierize: {density_kpoints_distance: null, photon_energy_eV: null}
response: {hhg: null, conductivity: null}
