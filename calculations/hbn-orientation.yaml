# Harmonic yields against the angle of the field. Symmetry leaves 7 runs of the 37.
model: {preset: hbn}
hhg:
  pulses: [{wavelength_um: 1.6, peak_field_MV_cm: 60, fwhm_fs: 60, direction: zigzag}]
scan:
  key: hhg.pulses[0].angle_deg
  values: {start: 0, stop: 360, count: 37}
