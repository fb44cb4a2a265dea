# Monolayer 1H-MoS2 on a substrate: the paper's 22 spinor bands, surroundings and pulse.
material: mos2.extxyz
wannierize:
  spin_orbit: true
  projections: ["Mo:d", "S:p"]
  # The 12 deep bands, the model's 22, and a few that show where its transitions end.
  bands: 40
  photon_energy_eV: null
response:
  interaction: {dielectric: 2.5}
  conductivity: {max_energy_eV: 6}
