default_protocol: balanced
default_inputs:
  functional: hse06
  pseudo_family: swe/PseudoDojo/0.4/PBE/FR/standard
  correction: {}
  scf:
    pw:
      parameters:
        # Forces and stress cost as much as an exchange step, and nothing reads them.
        CONTROL: {tprnfor: false, tstress: false}
        # Narrow enough to leave a semiconductor's bands whole, so metals need no other input.
        SYSTEM: {occupations: smearing, smearing: gaussian, degauss: 0.01}
        # The model is made of empty bands too.
        ELECTRONS: {diago_full_acc: true, mixing_beta: 0.6}
protocols:
  fast:
    description: A preview in minutes on a laptop. A low cutoff, and HSE06 on a coarse grid.
    preview: true
    cutoff_stringency: preview
    correction: {narrow_gap_supercell_angstrom: 12, exchange_angstrom: 7}
    orbital_search: {plateau_eV: 16}
    ecutfock_ratio: 1
    vacuum_angstrom: 10
    kpoints_distance: 0.5
    density_kpoints_distance: 0.45
    limits: {band_distance_eV: 0.15, gap_error_eV: 0.1, edge_hopping_eV: 0.15}
    scf:
      meta_parameters: {conv_thr_per_atom: 1.0e-7}
  balanced:
    description: PBE at the lowest cutoff that the pseudopotentials suggest, corrected by HSE06.
    cutoff_stringency: low
    ecutfock_ratio: 2
    vacuum_angstrom: 14
    kpoints_distance: 0.25
    density_kpoints_distance: 0.35
    scf:
      meta_parameters: {conv_thr_per_atom: 1.0e-9}
  stringent:
    description: For a cluster. HSE06 on the whole grid, at the normal cutoff and none on the exchange.
    correction: null
    cutoff_stringency: normal
    ecutfock_ratio: 4
    vacuum_angstrom: 18
    kpoints_distance: 0.165
    scf:
      meta_parameters: {conv_thr_per_atom: 2.0e-10}
