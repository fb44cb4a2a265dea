# Figure 5 (b, c).
model: {preset: mos2}
interaction: {dielectric: 2.5, r0_angstrom: 13.55}
compare_independent: true
hhg:
  supercell: [100, 100, 1]
  pulses:
    - {wavelength_um: 3, peak_field_MV_cm: 30, fwhm_fs: 47.1, cep_deg: 90, direction: [1, 0, 0]}
  decoherence: {t2_fs: 4}
