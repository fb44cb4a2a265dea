"""By how much the zero-point motion of a polar crystal's ions narrows its gap, after Froehlich.

Each band edge n, at k, is pushed into the gap by its coupling to the longitudinal optical phonons:

    integral d^3q / (2 pi)^3 sum_jm (2 pi w_j c_j / q^2) |<m|exp(iq.r)|n>|^2 / (|e_m - e_n| + w_j)

The strengths c_j along each direction add up to 1 / eps_inf - 1 / eps_0. For one mode and one
parabolic band that is Froehlich's alpha w. Miglio et al., npj Comput. Mater. 6, 167 (2020).
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..units import EV
from .bands import default_energies, default_grid, k_grid
from .tight_binding import Model, dagger

_DIRECTIONS, _RADII = 48, 14
_POLARON_Q = 0.05  # in 1/bohr, roughly; half of the radii lie within it
_ONE_LEVEL = 1e-3 * EV
_ACOUSTIC = 1e-4 * EV


@dataclass(frozen=True, eq=False)
class Vibrations:
    """Of a bulk crystal's n atoms at Gamma, in atomic units."""

    force_constants: np.ndarray  # (n, 3, n, 3), with no macroscopic field
    masses: np.ndarray  # (n,)
    born_charges: np.ndarray  # (n, 3, 3): the field's axis, then the displacement's
    epsilon: np.ndarray  # the electrons'
    volume: float

    def longitudinal(self, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies w_j, and the strengths c_j, of the optical modes along a unit vector."""
        size, roots = 3 * len(self.masses), np.repeat(np.sqrt(self.masses), 3)
        # Neither forces nor charges come from moving all atoms alike.
        alike = np.kron(np.ones((size // 3, size // 3)), np.eye(3)) * 3 / size
        rest = np.eye(size) - alike
        forces = rest @ self.force_constants.reshape(size, size) @ rest
        squares, modes = np.linalg.eigh(forces / np.outer(roots, roots))
        # A soft mode that only heat keeps stable, as in a perovskite, counts as stable.
        transverse = (modes * abs(squares)) @ modes.T
        epsilon = direction @ self.epsilon @ direction
        dipoles = rest @ (direction @ self.born_charges).ravel() / roots
        dipoles *= np.sqrt(4 * np.pi / (self.volume * epsilon))
        squares, modes = np.linalg.eigh(transverse + np.outer(dipoles, dipoles))
        optical = squares > _ACOUSTIC**2
        strengths = (dipoles @ modes[:, optical]) ** 2 / (epsilon * squares[optical])
        return np.sqrt(squares[optical]), strengths


def zero_point_shift(model: Model, filled: int, vibrations: Vibrations) -> float:
    """In Hartree, and positive: the top of the filled bands rises, and the next bottom falls."""
    k, energies = k_grid(default_grid(model)), default_energies(model)
    top, bottom = k[energies[:, filled - 1].argmax()], k[energies[:, filled].argmin()]
    return _of_edge(model, vibrations, top, slice(filled), -1) + _of_edge(
        model, vibrations, bottom, slice(filled, None), 0
    )


def _of_edge(model: Model, vibrations: Vibrations, k: np.ndarray, bands: slice, edge: int) -> float:
    def states(q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = model.bloch(model.hamiltonian, k + q @ model.lattice.T / (2 * np.pi))
        energies, U = np.linalg.eigh(h)
        return energies[:, bands], np.exp(-1j * q @ model.centres.T)[..., None] * U[..., bands]

    (levels,), (U,) = states(np.zeros((1, 3)))
    own = U[:, abs(levels - levels[edge]) < _ONE_LEVEL]
    # Over a sphere as large as the zone, with q = q0 tan(angle).
    last = np.arctan((6 * np.pi**2 / model.cell_size) ** (1 / 3) / _POLARON_Q)
    nodes, weights = legendre.leggauss(_RADII)
    radii = _POLARON_Q * np.tan(angles := (nodes + 1) * last / 2)
    weights = weights * last / 2 * _POLARON_Q / np.cos(angles) ** 2
    shifts = []
    for direction in _on_a_sphere(_DIRECTIONS):
        energies, scattered = states(np.outer(radii, direction))
        overlaps = (abs(dagger(scattered) @ own) ** 2).mean(axis=-1)
        w, strengths = vibrations.longitudinal(direction)
        response = (w * strengths / (abs(energies - levels[edge])[..., None] + w)).sum(axis=-1)
        shifts.append(weights @ (overlaps * response).sum(axis=1) / np.pi)
    return float(np.mean(shifts))


def _on_a_sphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors: Fibonacci's spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
