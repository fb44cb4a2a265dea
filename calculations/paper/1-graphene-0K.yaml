# Figure 1 transforms the ground state on this k grid to real space.
model: {preset: graphene, temperature_K: 0}
bands: {grid: [600, 600, 1]}
