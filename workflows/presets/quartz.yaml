# Alpha quartz: the run behind `preset: quartz`.
material: quartz.vasp
