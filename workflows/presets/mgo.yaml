# MgO: the run behind `preset: mgo`.
material: MgO.vasp
wannierize: {density_kpoints_distance: null}
dielectric: {kpoints: [12, 12, 12]}
response: {hhg: null, conductivity: null}
