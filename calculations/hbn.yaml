# Two-band hBN with and without excitons: bands, conductivity and harmonics, in about a minute.
#   swe solve calculations/hbn.yaml -o hbn.h5 && swe plot hbn.h5
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
compare_independent: true
bands: {}
conductivity: {broadening_eV: 0.1, max_energy_eV: 10}
hhg:
  pulses:
    - {wavelength_um: 3, peak_field_MV_cm: 40, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
