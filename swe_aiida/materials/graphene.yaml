# Graphene: a model of its two pi bands. The Rytova-Keldysh potential describes the screening of a
# sheet with a gap, so the electrons are independent here.
material: graphene.extxyz
wannierize:
  projections: ["C:pz"]
  photon_energy_eV: null
response:
  # With no gap, coherence reaches far.
  preview_supercell_angstrom: {hhg: 440, conductivity: 1180}
  hhg:
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 10, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
