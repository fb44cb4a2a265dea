# Monolayer hBN in vacuum, with the paper's pulse.
material: hbn.extxyz
response:
  interaction: {dielectric: 1}
  # With so wide a gap, this is enough for a preview to converge.
  preview_supercell_angstrom: {hhg: 180}
  conductivity: {max_energy_eV: 12}
  hhg:
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 40, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
