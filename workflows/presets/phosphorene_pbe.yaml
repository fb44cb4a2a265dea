# Monolayer black phosphorus: the run behind `preset: phosphorene_pbe`.
material: phosphorene.vasp
protocol: fast
wannierize: {functional: pbe}
response: {hhg: null, conductivity: null}
