# LiF: the run behind `preset: lif`.
material: LiF.vasp
