# The lowest bound states, bright and dark.
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
excitons: {count: 8}
