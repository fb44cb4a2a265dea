# Monolayer 1H-MoS2 on a substrate: the paper's 22 spinor bands, screening and pulse.
material: mos2.extxyz
wannierize:
  spin_orbit: true
  projections: ["Mo:d", "S:p"]
  # The 12 deep bands and the model's 22, which no other band crosses.
  bands: 34
response:
  interaction: {dielectric: 2.5, r0_angstrom: 13.55}
  conductivity: {max_energy_eV: 6}
