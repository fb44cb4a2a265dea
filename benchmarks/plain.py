"""The semiconductor Wannier equations with nothing tuned, to hold the solver against.

The state is the whole matrix rho_P(R) on the supercell, indexed [cell, orbital, orbital], and
each term stands as in docs/physics.md. Nothing is taken from the solver but a `Model`.
"""

from itertools import product

import numpy as np
from scipy import fft, special


def adjoint(x):
    return x.conj().swapaxes(-1, -2)


class PlainEquations:
    """`drive(t)` gives E and A, `filling(energies)` the occupations, `screened(r)` W and
    `damping(r)` gamma_r + gamma_rs; `hartree` is the matrix X with the spin in it."""

    def __init__(
        self,
        model,
        shape,
        drive,
        filling,
        spin=1,
        screened=None,
        hartree=None,
        dephasing=0.0,
        damping=None,
    ):
        self.model, self.shape, self.drive, self.spin = model, tuple(shape), drive, spin
        self.dephasing, self.hartree = dephasing, hartree
        self.hops = model.cells @ model.lattice
        self.wrapped = np.ravel_multi_index(tuple(model.cells.T), self.shape, mode="wrap")

        turns = np.array(list(product(*(range(-3, 3) if n > 1 else [0] for n in shape)))) * shape
        images = (np.array(list(np.ndindex(self.shape)))[:, None] + turns) @ model.lattice
        lengths = np.linalg.norm(images, axis=-1)
        nearest = lengths < lengths.min(axis=1, keepdims=True) + 1e-3
        self.image_cell, self.image = np.nonzero(nearest)[0], images[nearest]
        self.image_share = 1 / nearest.sum(axis=1)[self.image_cell]
        self.distance = np.empty((len(images), model.orbitals, model.orbitals))
        for a, b in np.ndindex(model.orbitals, model.orbitals):
            separation = images + model.centres[b] - model.centres[a]
            self.distance[:, a, b] = np.linalg.norm(separation, axis=-1).min(axis=1)
        self.W = screened(self.distance) if screened else None
        self.damping = damping(self.distance) if damping else 0.0

        self.energies, self.U = np.linalg.eigh(self.at_k(model.hamiltonian, np.zeros(3)))
        self.filling = filling(self.energies)
        self.same_level = abs(self.energies[:, :, None] - self.energies[:, None]) <= 1e-7
        self.ground = self.to_real((self.U * self.filling[:, None]) @ adjoint(self.U))

    def to_k(self, x):
        grid = x.reshape(self.shape + x.shape[1:])
        return fft.ifftn(grid, axes=(0, 1, 2), norm="forward").reshape(x.shape)

    def to_real(self, x):
        grid = x.reshape(self.shape + x.shape[1:])
        return fft.fftn(grid, axes=(0, 1, 2), norm="forward").reshape(x.shape)

    def at_k(self, blocks, A):
        """X(k + A) on the grid."""
        on_cells = np.zeros((np.prod(self.shape), *blocks.shape[1:]), complex)
        np.add.at(on_cells, self.wrapped, np.exp(1j * self.hops @ A)[:, None, None] * blocks)
        return self.to_k(on_cells)

    def peierls(self, A, factor=1.0):
        """The mean of factor exp(i A.R) over the nearest images of each cell."""
        terms = self.image_share * factor * np.exp(1j * self.image @ A)
        real, imag = (np.bincount(self.image_cell, part) for part in (terms.real, terms.imag))
        return (real + 1j * imag)[:, None, None]

    def self_energy(self, delta):
        Sigma = np.zeros_like(delta) if self.W is None else -self.W * delta
        if self.hartree is not None:
            Sigma[0] += np.diag(self.hartree @ np.diag(delta[0]))
        return Sigma

    def band_diagonal(self, delta_L):
        """In the basis of the bands: what lies within a degenerate level."""
        return adjoint(self.U) @ self.to_k(delta_L) @ self.U * self.same_level

    def slope(self, t, rho):
        (E, A), model = self.drive(t), self.model
        p = self.peierls(A)
        delta, rho_k = rho - p * self.ground, self.to_k(rho)
        H = self.at_k(model.hamiltonian + np.einsum("x,xrab->rab", E, model.position), A)
        if self.W is not None:
            H = H + self.to_k(self.self_energy(delta))
        slope = self.to_real(-1j * (H @ rho_k - rho_k @ H)) - self.damping * delta
        if self.dephasing:
            spared = self.U @ self.band_diagonal(p.conj() * delta) @ adjoint(self.U)
            slope -= self.dephasing * (delta - p * self.to_real(spared))
        return slope

    def velocity(self, A):
        h, hamiltonian = self.at_k(self.model.hamiltonian, A), self.model.hamiltonian
        gradients = (self.at_k(1j * R[:, None, None] * hamiltonian, A) for R in self.hops.T)
        positions = (self.at_k(r, A) for r in self.model.position)
        return np.array(
            [dh + 1j * (h @ r - r @ h) for dh, r in zip(gradients, positions, strict=True)]
        )

    def mean_current(self, velocity, rho_k):
        return -self.spin * np.einsum("xkab,kba->x", velocity, rho_k).real / len(rho_k)

    def observe(self, t, rho):
        A = self.drive(t)[1]
        p, rho_k, v = self.peierls(A), self.to_k(rho), self.velocity(A)
        delta = rho - p * self.ground
        in_bands, Sigma = self.band_diagonal(p.conj() * delta), self.self_energy(delta)
        # The share of Sigma in the velocity: its gradient, and its commutator with r.
        Sigma_k, extra = self.to_k(Sigma), []
        for R, r in zip(self.image.T, self.model.position, strict=True):
            mean_R, r_k = self.peierls(np.zeros(3), R), self.at_k(r, A)
            extra.append(self.to_k(1j * mean_R * Sigma) + 1j * (Sigma_k @ r_k - r_k @ Sigma_k))
        changes = np.einsum("kmn,knn->km", self.same_level, in_bands).real
        return {
            "current": self.mean_current(v, rho_k),
            "conserving_current": self.mean_current(v + extra, rho_k),
            "intraband_current": self.mean_current(
                self.velocity(np.zeros(3)), self.U @ in_bands @ adjoint(self.U)
            ),
            "populations": (self.filling + changes / self.same_level.sum(axis=-1)).mean(axis=0),
        }

    def run(self, times, substeps):
        """Runge-Kutta 4 from the ground state; each observable at the given, even times."""
        rho, dt, rows = self.ground, (times[1] - times[0]) / substeps, []
        for start in times:
            rows.append(self.observe(start, rho))
            for t in start + dt * np.arange(substeps):
                a = self.slope(t, rho)
                b = self.slope(t + dt / 2, rho + dt / 2 * a)
                c = self.slope(t + dt / 2, rho + dt / 2 * b)
                rho = rho + dt / 6 * (a + 2 * b + 2 * c + self.slope(t + dt, rho + dt * c))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def conductivity(self, z):
        """sigma[a, b] times the cell's size, by solving the linearised equation as one matrix.

        For an insulator: only coherences between a filled and an empty band respond.
        """
        U, v = self.U, adjoint(self.U) @ self.velocity(np.zeros(3)) @ self.U
        df = self.filling[:, None, :] - self.filling[:, :, None]
        gap, active = self.energies[:, :, None] - self.energies[:, None, :], df != 0
        columns = []
        for unit in np.eye(active.sum()):
            x = np.zeros(U.shape, complex)
            x[active] = unit
            Sigma = adjoint(U) @ self.to_k(self.self_energy(self.to_real(U @ x @ adjoint(U)))) @ U
            columns.append((gap * x + df * Sigma)[active])
        dipoles = v[:, active] / (1j * gap[active])
        response = np.linalg.solve(
            np.multiply.outer(z, np.eye(len(columns))) - np.transpose(columns),
            (dipoles * df[active]).T,
        )
        return -self.spin * v[:, active].conj() @ response / len(U)


def keldysh(dielectric, r0, r_min, cutoff):
    def screened(distance):
        x, which = np.unique(np.hypot(distance, r_min).round(11) / r0, return_inverse=True)
        W = np.pi / (2 * dielectric * r0) * (special.struve(0, x) - special.y0(x))
        return W[which].reshape(distance.shape) * (distance <= cutoff)

    return screened
