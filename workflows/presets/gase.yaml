# Monolayer GaSe: the run behind `preset: gase`.
material: GaSe.vasp
