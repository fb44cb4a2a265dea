# These are written into the job. What they leave out has the solver's own default.
default_protocol: balanced
default_inputs:
  bands: {}
  conductivity: {}
  hhg:
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 30, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
  preview_supercell_angstrom: {hhg: 150, conductivity: 150}
protocols:
  fast:
    description: A preview. Spectra are broadened and pulses shortened, to suit small supercells.
    preview: true
  balanced:
    description: Supercells grow until the spectra hold to the solver's default tolerances.
  stringent:
    description: Supercells grow until the spectra hold to tighter tolerances.
    conductivity: {tolerance: 0.005}
    hhg: {tolerance: 0.03}
    # Above, these keys would turn their tasks on.
    if_asked_for:
      susceptibility: {tolerance: 0.015}
      transient_absorption: {tolerance: 0.005}
      excitons: {tolerance_eV: 0.001}
