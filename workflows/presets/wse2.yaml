# Monolayer WSe2: the run behind `preset: wse2`.
material: WSe2.vasp
