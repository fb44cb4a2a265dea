# A chirped flat top, and its second harmonic at right angles a little later.
model: {preset: hbn}
hhg:
  pulses:
    - {photon_energy_eV: 0.8, peak_field_MV_cm: 50, envelope: flat_top, fwhm_fs: 30, ramp_fs: 10,
       chirp_eV_per_fs: 0.002, direction: Gamma-K}
    - {photon_energy_eV: 1.6, peak_field_MV_cm: 10, fwhm_fs: 15, delay_fs: 3, direction: Gamma-M}
