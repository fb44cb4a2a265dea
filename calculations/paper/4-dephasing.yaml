# Figure 4: the coherent run. The figure runs it again with each kind of decoherence.
model: {preset: hbn}
hhg:
  supercell: [100, 100, 1]
  pulses:
    - {wavelength_um: 3, peak_field_MV_cm: 40, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
  decoherence: {}
