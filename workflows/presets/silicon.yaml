# Silicon: the run behind `preset: silicon`.
material: Si.vasp
