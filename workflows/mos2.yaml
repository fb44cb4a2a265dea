# Monolayer 1H-MoS2 as in the paper: HSE06 with spin-orbit coupling on 16 x 16 k points, 22 bands,
# and the pulse along Gamma-M (for Gamma-K, direction is [1, 0, 0]). The paper gives no geometry,
# cutoffs or exchange grid: those are ours.
#   swe run workflows/mos2.yaml --submit
# This is work for a cluster; name its codes below. For a laptop: swe run mos2 --protocol fast
material: mos2
protocol: stringent
wannierize:
  functional: hse06
  projector: pw2wannier90
  spin_orbit: true
  kpoints: [16, 16, 1]
  exchange_grid: [8, 8, 1]
  projections: ["Mo:d", "S:p"]
  bands: 34  # the 12 deep ones and the model's 22, which no other band crosses
response:
  interaction: {dielectric: 2.5, r0_angstrom: 13.55}
  scissor_eV: 0  # the paper keeps HSE06's gap
  conductivity: {supercell: [192, 192, 1], broadening_eV: 0.1}
  hhg:
    supercell: [100, 100, 1]
    pulses:
      - {wavelength_um: 3, peak_field_MV_cm: 30, fwhm_fs: 47.1, cep_deg: 90, direction: [0, 1, 0]}
    decoherence: {t2_fs: 4}

# codes:
#   pw: pw@cluster
#   open_grid: open_grid@cluster
#   pw2wannier90: pw2wannier90@cluster
#   wannier90: wannier90@cluster
#   swe: swe@cluster
# options:
#   resources: {num_machines: 1, num_mpiprocs_per_machine: 64}
#   max_wallclock_seconds: 86400
