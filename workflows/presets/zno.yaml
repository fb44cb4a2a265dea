# Wurtzite ZnO: the run behind `preset: zno`.
material: ZnO.vasp
