# Diamond: the run behind `preset: diamond`.
material: diamond.vasp
