# Monolayer hBN, driven along a B-N bond as in the paper.
#   swe run workflows/hbn.yaml [--protocol fast]
# The screening and the dephasing are the paper's. Without them, the crystal's own screening is used.
material: hbn
protocol: balanced
wannierize:
  functional: hse06
  projections: ["B:pz", "N:pz"]
  photon_energy_eV: null  # the paper does not ask what its two bands leave out
response:
  interaction: {dielectric: 1, r0_angstrom: 10}
  scissor_eV: 0  # the paper keeps HSE06's gap
  conductivity: {broadening_eV: 0.1, max_energy_eV: 12}
  hhg:
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 40, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
    decoherence: {t2_fs: 5}
