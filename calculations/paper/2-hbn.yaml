# Figure 2 (a, c).
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
compare_independent: true
bands: {grid: [192, 192, 1]}
conductivity: {supercell: [192, 192, 1], broadening_eV: 0.1, max_energy_eV: 10}
