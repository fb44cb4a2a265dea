"""The semiconductor Bloch equations of a two-band sheet, with a finite-difference k gradient.

This is the method that the paper compares itself with, in the Wannier basis and the length gauge:

    d rho / dt = -i [h + E.r, rho] + E.grad_k rho - (interband part of rho) / T2.

With h = b.sigma and rho = (1 + s.sigma) / 2, the commutator is ds/dt = 2 b x s. The gradient uses
the six nearest points of the hexagonal k grid, so its error falls as 1 / N^2.
"""

import numba
import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def bloch_current(model, pulse, t2, points, times, substeps):
    """The current along the pulse (per cell, both spins) at even times, by Runge-Kutta 4."""
    k = np.indices((points, points, 1)).reshape(3, -1).T / points
    along = model.cells @ model.lattice @ pulse.direction
    h = model.bloch(model.hamiltonian, k)
    r = model.bloch(np.tensordot(pulse.direction, model.position, 1), k)
    v = model.bloch(1j * along[:, None, None] * model.hamiltonian, k) - 1j * (r @ h - h @ r)
    b, d, v = (
        np.ascontiguousarray(np.einsum("xab,kba->xk", PAULI, x).real.reshape(3, points, points)) / 2
        for x in (h, r, v)
    )
    axis = b / np.linalg.norm(b, axis=0)
    steps = np.array([[1, 0, 0], [0, 1, 0], [1, -1, 0]]) @ np.linalg.inv(model.lattice).T
    steps *= 2 * np.pi / points
    weights = steps @ pulse.direction / (3 * steps[0] @ steps[0])

    dt, current = (times[1] - times[0]) / substeps, []
    s, total, first, second = (-axis for _ in range(4))
    for start in times:
        current.append(-2 * np.vdot(v, s) / points**2)
        for t in start + dt * np.arange(substeps):
            E = pulse.field(t + dt * np.array([0, 0.5, 1])) @ pulse.direction
            terms = b, d[2, 0, 0], axis, weights, 1 / t2
            _stage(s, s, first, total, s, dt / 2, dt / 6, E[0], *terms)
            _stage(s, first, second, total, total, dt / 2, dt / 3, E[1], *terms)
            _stage(s, second, first, total, total, dt, dt / 3, E[1], *terms)
            _stage(s, first, second, s, total, 0.0, dt / 6, E[2], *terms)
    return np.array(current)


@numba.njit(parallel=True, fastmath=True)
def _stage(start, s, after, total, so_far, advance, share, E, b, dipole, axis, weights, gamma):
    """after = start + advance ds/dt, and total = so_far + share ds/dt. r is diagonal."""
    n = s.shape[1]
    for i in numba.prange(n):
        up, down, slope = (i + 1) % n, (i + n - 1) % n, np.empty((3, n))
        for j in range(n):
            x, y, z = s[0, i, j], s[1, i, j], s[2, i, j]
            bx, by, bz = b[0, i, j], b[1, i, j], b[2, i, j] + E * dipole
            spared = x * axis[0, i, j] + y * axis[1, i, j] + z * axis[2, i, j]
            slope[0, j] = 2 * (by * z - bz * y) - gamma * (x - spared * axis[0, i, j])
            slope[1, j] = 2 * (bz * x - bx * z) - gamma * (y - spared * axis[1, i, j])
            slope[2, j] = 2 * (bx * y - by * x) - gamma * (z - spared * axis[2, i, j])
        for c in range(3):
            rows, rate = (s[c, up], s[c, i], s[c, down]), slope[c]
            for j in range(1, n - 1):
                rate[j] += E * _gradient(rows, weights, j - 1, j, j + 1)
            rate[0] += E * _gradient(rows, weights, n - 1, 0, 1)
            rate[n - 1] += E * _gradient(rows, weights, n - 2, n - 1, 0)
            for j in range(n):
                after[c, i, j] = start[c, i, j] + advance * rate[j]
            for j in range(n):
                total[c, i, j] = so_far[c, i, j] + share * rate[j]


@numba.njit(inline="always")
def _gradient(rows, weights, left, j, right):
    above, row, below = rows
    straight = weights[0] * (above[j] - below[j]) + weights[1] * (row[right] - row[left])
    return straight + weights[2] * (above[left] - below[right])
