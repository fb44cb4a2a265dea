# MgO: the run behind `preset: mgo`.
material: MgO.vasp
