# The run behind `preset: mos2`: HSE06 with spin-orbit coupling, within the means of one core.
# Its grids and cutoffs are below those of mos2.yaml, which has the paper's 16 x 16 k points.
#   swe run workflows/mos2_preset.yaml
# scripts/make_preset.py turns its model node into the preset's file (docs/howto/models.md).
material: mos2
protocol: fast
wannierize:
  functional: hse06
  projector: pw2wannier90
  spin_orbit: true
  projections: ["Mo:d", "S:p"]
  bands: 34  # the 12 deep ones and the model's 22, which no other band crosses
  kpoints: [12, 12, 1]
  exchange_grid: [6, 6, 1]
  ecutwfc_Ry: 40
  ecutfock_ratio: 1
  vacuum_angstrom: 9
  preview: false
response: {interaction: null, hhg: null, conductivity: null, preview: false}
