# Figure 3: the reference. The figure runs it again on smaller supercells, with the same step.
model: {preset: hbn}
hhg:
  supercell: [600, 600, 1]
  time_step_au: 0.7
  precision: double  # the errors fall far below the noise of single precision
  pulses:
    - {wavelength_um: 3, peak_field_MV_cm: 40, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
  decoherence: {t2_fs: 5}
