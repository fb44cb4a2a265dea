"""The contact term of W in bulk, with which an electron and a hole attract alike in any orbitals.

W acts between the orbitals' centres, on Gaussian charges of their mean spread. But overlapping
orbitals interfere: the more of them a model has, the wider they are, and the less that says about
where its states have their charge. The position operator r does say so. So take the pairs that a
static field makes, find the distance between electron and hole from the whole of r, and let
Gaussians stand only for the part of the spreads that leads out of the model. The contact term makes
up the difference in their mean attraction (docs/physics/screening.md).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import erf

from ..model import Model, Screening
from ..model.model_group import symmetric_mesh
from ..model.supercell import Supercell
from ..terms.interaction import Interaction, InteractionKeys
from ..terms.own_screening import OwnScreening
from ..units import ANGSTROM, EV
from .sternheimer import Sternheimer

_EDGE = 16 * ANGSTROM  # of the supercell; the difference comes from within a few bonds
_DIRECTIONS = 6
_LANCZOS_STEPS = 40  # their nodes then lie closer than the width of a Gaussian
_TABLE = np.linspace(0, 4 * _EDGE, 4001)  # distances


class PolarisedPairs:
    """How far apart the electron and the hole of a static polarisation are."""

    def __init__(self, model: Model, filled: int, spreads_angstrom2: np.ndarray) -> None:
        """The spreads are those of the model's orbitals."""
        mesh = symmetric_mesh(model, _EDGE**3 / model.cell_size)
        self._model, self._cell = model, Supercell(model.lattice, model.periodic, mesh)
        equation = Sternheimer(model, filled, self._cell)
        pairs = [X for X in map(equation.polarised, np.eye(3)) if X.any()]
        weights = sum(abs(equation.to_real(X)) ** 2 for X in pairs)
        self._weights = weights / np.sum(weights)  # of each cell and pair of orbitals
        self._between_centres = equation.R.T[:, None, None] + model.centres - model.centres[:, None]
        self._distances = np.linalg.norm(self._between_centres, axis=-1)

        shares = (self._weights.sum(axis=(0, 1)) + self._weights.sum(axis=(0, 2))) / 2
        within = (abs(model.position) ** 2).sum(axis=(0, 1, 3)) - (model.centres**2).sum(axis=1)
        self._spread_beyond = float(shares @ (spreads_angstrom2 - within / ANGSTROM**2).clip(0.1))

        self._directions = _over_hemisphere(_DIRECTIONS)
        along = (equation.distance_along(u) for u in self._directions)
        found = np.concatenate([_distribution(d, X) for d in along for X in pairs], axis=1)
        self._lengths, self._probabilities = found[0], found[1] / found[1].sum()

    def attraction(self, screening: Screening) -> float:
        """The mean of W, as the solver takes it between the orbitals' centres."""
        return self._mean(self._tabulated(screening), self._distances)

    def with_contact(self, screening: Screening) -> Screening:
        plain = screening.model_copy(update={"contact_eV": None})
        narrow = plain.model_copy(update={"spread_angstrom2": self._spread_beyond})
        true_W = self._tabulated(narrow) + _beyond_softening(OwnScreening(narrow))
        # The mean of W(|r|) is that of d(x W)/dx, with x the component of r in any direction.
        projected = np.gradient(_TABLE * true_W, _TABLE)
        true = self._probabilities @ np.interp(abs(self._lengths), _TABLE, projected)
        # With the same directions for the centres, it matters little that they are few.
        components = (abs(self._between_centres @ u) for u in self._directions)
        by_centres = np.mean([self._mean(projected, x) for x in components])
        lacking = self._mean(true_W, self._distances) + true - by_centres - self.attraction(plain)
        contact = lacking / self._mean(OwnScreening(plain).overlap(_TABLE), self._distances)
        return plain.model_copy(update={"contact_eV": round(float(contact / EV), 4)})

    def _tabulated(self, screening: Screening) -> np.ndarray:
        model = replace(self._model, screening=screening)
        interaction = Interaction.from_keys(InteractionKeys(), model, self._cell)
        assert interaction
        return replace(interaction, cutoff=np.inf).screened(_TABLE)

    def _mean(self, tabulated: np.ndarray, distance: np.ndarray) -> float:
        return float(np.vdot(self._weights, np.interp(distance, _TABLE, tabulated)))


def _beyond_softening(own: OwnScreening) -> np.ndarray:
    """Two Gaussians attract more than the softened Coulomb law says, except on one site."""
    r = np.maximum(_TABLE, 1e-6)
    exact = erf(np.sqrt(np.pi) * r / (2 * own.r_min)) / r
    return np.asarray(exact - 1 / np.hypot(r, own.r_min)) / own.mean


def _distribution(operator: Callable[[np.ndarray], np.ndarray], state: np.ndarray) -> np.ndarray:
    """Gauss's rule for the values of a Hermitian operator in a state: its nodes, and weights that
    add up to the state's squared norm. Lanczos's recursion gives it."""
    norm = np.linalg.norm(state)
    before, now, diagonal, beside = np.zeros_like(state), state / norm, [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        after = operator(now) - beside[-1] * before
        diagonal.append(np.vdot(now, after).real)
        after -= diagonal[-1] * now
        beside.append(float(np.linalg.norm(after)))
        if beside[-1] < 1e-8:  # the state has no further values
            break
        before, now = now, after / beside[-1]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
    return np.array([nodes, (norm * vectors[0]) ** 2])


def _over_hemisphere(count: int) -> np.ndarray:
    """Unit vectors of equal weight, on Fibonacci's spiral."""
    z, angle = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
