"""The semiconductor Wannier equations, Eq. (44), one term in each file.

    d rho / dt = -i [h + E.r + Sigma_SEX + Sigma_H, rho] + L_D + L_r + L_rs

| term      | file                 | equations  |
|-----------|----------------------|------------|
| h         | hopping              | (32), (44) |
| E.r       | dipole               | (33), (44) |
| Sigma_SEX | screened_exchange    | (37)       |
| Sigma_H   | hartree              | (38), (39) |
| L_D       | pure_dephasing       | (66)       |
| L_r       | relaxation           | (67)       |
| L_rs      | real_space_dephasing | (29), (68) |

`term` is the interface that they share with a user's own terms, and `state` and `ground_state`
are what a term is given. `interaction` holds a job's keys for the two self-energies. A decoherence
term declares its own, as a `channel`, and `decoherence` gathers them. What a term does at each step
runs on NumPy and on JAX alike: see `arrays`.
"""
