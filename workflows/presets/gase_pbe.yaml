# Monolayer GaSe: the run behind `preset: gase_pbe`.
material: GaSe.vasp
protocol: fast
wannierize: {functional: pbe}
response: {hhg: null, conductivity: null}
