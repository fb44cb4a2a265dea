# Figure 1 transforms the ground state on this k grid to real space.
model: {preset: hbn}
bands: {grid: [600, 600, 1]}
