# 40 nm of silicon under the pulse of SALMON's tutorial: 10.7 fs from end to end.
model: {preset: silicon}
interaction: {}
sample: {thickness_nm: 40}
hhg:
  pulses:
    - {photon_energy_eV: 1.55, intensity_W_cm2: 1.0e+12, fwhm_fs: 5.35, direction: z}
