# A pump at the exciton's energy bleaches and shifts it.
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
transient_absorption:
  pulses: [{photon_energy_eV: 2.9, peak_field_MV_cm: 3, fwhm_fs: 8, direction: x}]
  delays_fs: [-20, -15, -10, -6, -3, 0, 3, 6, 10, 15]
  broadening_eV: 0.15
  max_energy_eV: 6
