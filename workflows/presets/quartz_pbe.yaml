# Alpha quartz: the run behind `preset: quartz_pbe`.
material: quartz.vasp
protocol: fast
wannierize: {functional: pbe}
response: {hhg: null, conductivity: null}
