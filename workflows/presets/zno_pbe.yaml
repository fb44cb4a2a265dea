# Wurtzite ZnO: the run behind `preset: zno_pbe`.
material: ZnO.vasp
protocol: fast
wannierize: {functional: pbe}
response: {hhg: null, conductivity: null}
