# Second and third harmonic and the shift current, with and without excitons.
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
compare_independent: true
susceptibility:
  direction: armchair
  broadening_eV: 0.3
  energies_eV: [0.75, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 4.5, 5]
