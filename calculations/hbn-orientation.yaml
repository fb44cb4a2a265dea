# Harmonic yields against the angle of the field. Symmetry leaves 7 runs of the 36.
model: {preset: hbn}
hhg:
  pulses: [{wavelength_um: 1.6, peak_field_MV_cm: 60, fwhm_fs: 30, direction: zigzag}]
  decoherence: {t2_fs: 3}
scan:
  key: hhg.pulses[0].angle_deg
  values: [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130, 140, 150, 160, 170,
           180, 190, 200, 210, 220, 230, 240, 250, 260, 270, 280, 290, 300, 310, 320, 330, 340, 350]
