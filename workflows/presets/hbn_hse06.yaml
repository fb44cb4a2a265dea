# Monolayer hBN: the run behind `preset: hbn_hse06`.
material: hBN.vasp
