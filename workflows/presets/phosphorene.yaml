# Monolayer black phosphorus: the run behind `preset: phosphorene`.
material: phosphorene.vasp
