# Figure 2 (b, d).
model: {preset: mos2}
interaction: {dielectric: 2.5, r0_angstrom: 13.55}
compare_independent: true
bands: {}
conductivity: {supercell: [192, 192, 1], broadening_eV: 0.1, max_energy_eV: 4}
