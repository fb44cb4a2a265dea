"""What the hoppings say about where the orbitals lie: strong hops are short ones."""

from itertools import product

import numpy as np

from ..sectors import connected
from ..tight_binding import Model, cell_index
from ..vacuum import WEAK_HOPPING, balanced, fewest_moved

_STRONGEST = 2000  # the number of hops that are searched for detours
_FAR_WEAKER = 4  # in amplitude
_MOST_ORIGINS, _MOST_SWEEPS = 16, 10


class Hoppings:
    """Judges sets of centres, in bohr. Each hop counts with the weight |h_ab(R)|^2."""

    def __init__(self, model: Model) -> None:
        self.model, self.lattice = model, model.lattice
        self.sizes = abs(model.hamiltonian)
        np.fill_diagonal(self.sizes[model.home], 0)  # an on-site energy is no hop
        self._weights = self.sizes**2 * (1 - np.eye(model.orbitals))
        R = model.cells @ model.lattice
        powers = np.c_[np.ones(len(R)), R, (R**2).sum(axis=1)]
        self._moments = np.tensordot(powers.T, self._weights, 1)
        self._balanced = balanced(model.cells, self._weights) * model.periodic
        group = connected(self._moments[0] > WEAK_HOPPING**2)
        # No hop leaves a group, so nothing says where one lies relative to another.
        self.groups = [np.flatnonzero(group == label) for label in np.unique(group)]

    def lengths(self, centres: np.ndarray) -> np.ndarray:
        """The sum over R of |h_ab(R)|^2 |R + tau_b - tau_a|^2, shape (M, M)."""
        d, (count, *R, RR) = (centres[None] - centres[:, None]).transpose(2, 0, 1), self._moments
        return RR + (2 * d * R + count * d * d).sum(axis=0)

    def slack(self, centres: np.ndarray) -> float:
        """The squared hops along the crystal, over the least that any centres would give."""
        along, best = self.model.axes.T @ self.model.axes, self._balanced @ self.lattice
        own, least = self.lengths(centres @ along).sum(), self.lengths(best @ along).sum()
        return float(own / max(least, 1e-9 * own, np.finfo(float).tiny))

    def detours(self, centres: np.ndarray, margin: float, pairs: np.ndarray | None = None) -> float:
        """The share of the weight in hops that pass over a nearer image of the same orbital.

        That image is nearer by more than `margin`, and has a far weaker hopping. Long hops alone do
        not show wrong centres, for a crystal may have long bonds; such detours do. `pairs`, shape
        (M, M), selects the orbitals.
        """
        weights = (self._weights if pairs is None else self._weights * pairs).ravel()
        strong = np.flatnonzero(weights > WEAK_HOPPING**2)
        strong = strong[np.argsort(-weights[strong], kind="stable")[:_STRONGEST]]
        if not len(strong):
            return 0.0
        cell, a, b = np.unravel_index(strong, self.sizes.shape)
        steps = np.array(list(product(*(range(-2, 3) if p else [0] for p in self.model.periodic))))
        hops = self.model.cells[cell] @ self.lattice + centres[b] - centres[a]
        to_images = np.linalg.norm(hops[:, None] + steps @ self.lattice, axis=-1)
        nearer = to_images < np.linalg.norm(hops, axis=1)[:, None] - margin
        image = cell_index(self.model.cells, self.model.cells[cell, None] + steps)
        image_sizes = np.where(image < 0, 0, self.sizes[image, a[:, None], b[:, None]])
        weaker = _FAR_WEAKER * image_sizes < self.sizes[cell, a, b][:, None]
        return float(np.average((nearer & weaker).any(axis=1), weights=weights[strong]))

    def shortest_steps(self, centres: np.ndarray) -> np.ndarray:
        """The whole cells by which to move each centre to make the hops shortest, shape (M, 3)."""
        away = (self._balanced - centres @ np.linalg.inv(self.lattice)) * self.model.periodic
        best = np.zeros(centres.shape, int)
        for members in self.groups:
            origins = away[members[:: 1 + len(members) // _MOST_ORIGINS], None]
            least = self.lengths(centres)[members].sum()
            for steps in np.unique(np.rint(away[members] - origins).astype(int), axis=0):
                trial = np.zeros_like(best)
                trial[members] = steps
                after = self.lengths(centres + trial @ self.lattice)[members].sum()
                if after < least:
                    least, best[members] = after, steps
        best += self._single_steps(centres + best @ self.lattice)
        for members in self.groups:
            best[members] = fewest_moved(best[members])
        return best

    def _single_steps(self, centres: np.ndarray) -> np.ndarray:
        """Moves one orbital at a time to the image that is nearest to where its hops pull it."""
        choices = np.array(list(product(*([0, -1, 1] if p else [0] for p in self.model.periodic))))
        links, pulls = self._moments[0], self._moments[1:4].sum(axis=2).T
        steps = np.zeros(centres.shape, int)
        for _ in range(_MOST_SWEEPS):
            before = steps.copy()
            for a in np.flatnonzero(links.sum(axis=1) > WEAK_HOPPING**2):
                now = centres + steps @ self.lattice
                pull = (pulls[a] + links[a] @ now) / links[a].sum() - now[a]
                steps[a] += choices[np.linalg.norm(pull - choices @ self.lattice, axis=1).argmin()]
            if np.array_equal(steps, before):
                break
        return steps
