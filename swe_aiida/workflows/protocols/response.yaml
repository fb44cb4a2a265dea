default_protocol: balanced
default_inputs:
  bands: {}
  conductivity: {broadening_eV: 0.1, max_energy_eV: 10}
  hhg:
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 30, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
    decoherence: {t2_fs: 4}
protocols:
  fast:
    description: A preview on small supercells.
    preview: true
    supercell_angstrom: {hhg: 150, conductivity: 150}
    max_cells: 8000
  balanced:
    description: Supercells about as large as the paper's.
    supercell_angstrom: {hhg: 250, conductivity: 600}
    max_cells: 70000
  stringent:
    description: Larger supercells, to confirm those of balanced.
    supercell_angstrom: {hhg: 320, conductivity: 900}
    max_cells: 250000
