# A sheet on oxidised silicon. A pump above the gap excites it, and the spectrum is that of the
# later pulse, less what the pump emits alone.
model: {preset: hbn}
sample: {}
surroundings:
  below: [{medium: silica, thickness_nm: 285}, silicon]
hhg:
  pulses:
    - {wavelength_um: 1.6, peak_field_MV_cm: 40, fwhm_fs: 20, direction: zigzag}
    - {wavelength_nm: 266, peak_field_MV_cm: 10, fwhm_fs: 8, direction: zigzag, delay_fs: -30, pump: true}
