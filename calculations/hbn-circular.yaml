# Circular light: no harmonics 3n, and 3n + 1 and 3n - 1 turn in opposite senses.
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
hhg:
  pulses:
    - {wavelength_um: 1.2, intensity_W_cm2: 5e12, envelope: gaussian, fwhm_fs: 25, width_of: intensity,
       direction: zigzag, ellipticity: 1}
  snapshots_fs: [0, 30]
