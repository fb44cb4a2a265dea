# LiF: the run behind `preset: lif`.
material: LiF.vasp
response: {hhg: null, conductivity: null}
