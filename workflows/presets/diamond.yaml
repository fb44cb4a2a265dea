# Diamond: the run behind `preset: diamond`.
material: diamond.vasp
response: {hhg: null, conductivity: null}
