# Monolayer MoS2: the run behind `preset: mos2_hse06`.
material: MoS2.vasp
