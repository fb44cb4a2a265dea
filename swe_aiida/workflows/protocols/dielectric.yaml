default_protocol: balanced
default_inputs:
  cheap_cutoff: true
  ph:
    parameters:
      # eth_rps is the threshold for the dipoles; at its default they take half of the time.
      INPUTPH: {epsil: true, tr2_ph: 1.0e-10, eth_rps: 1.0e-4}
protocols:
  fast:
    description: A preview, on a coarse grid.
    kpoints_distance: 0.35
  balanced:
    description: Good to a few per cent, at the cutoff of the fast protocol.
    kpoints_distance: 0.25
  stringent:
    description: On a dense grid, at the model's own cutoff.
    kpoints_distance: 0.15
    cheap_cutoff: false
