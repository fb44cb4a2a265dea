"""The overlaps <u(k)|u(k + b)> between a model's orbitals, and from them the position matrix."""

from functools import cache

import numpy as np

from ..solver.model import dagger
from .interpolation import shortest_hops, to_real_space
from .projected import bloch_map
from .pw_states import Waves
from .subspace import Subspace


def overlaps_on_mesh(subspace: Subspace, steps: np.ndarray) -> np.ndarray:
    """Shape (k points, steps, M, M), for `steps` b in reduced coordinates.

    Those at the irreducible points come from plane waves, and the rest by symmetry.
    """
    wedge, columns, irreducible = subspace.projected.wedge, subspace.columns, []
    for point, U in enumerate(subspace.amplitudes()):
        q, bands = subspace.projected.waves(point)
        irreducible.append(Waves(q, np.tensordot(U.T, bands[subspace.excluded :], 1)))

    @cache
    def from_waves(source: int, *indices: int) -> np.ndarray:
        """Between an irreducible point and the one that lies so many spacings of the mesh away."""
        b = indices / wedge.shape
        there = wedge.index(wedge.k[source] + b)
        origin, g = wedge.source[there], wedge.group[wedge.operation[there]]
        q, turned = irreducible[origin].image(g)
        D = bloch_map(g, wedge.k[origin], columns)
        orbitals = np.tensordot(D if g.reverses_time else D.conj(), turned, 1)
        return _overlap(irreducible[source], Waves(q, orbitals), b)

    overlaps = []
    for source, operation in zip(wedge.source, wedge.operation, strict=True):
        g, k = wedge.group[operation], wedge.k[source]
        back = g.source_of_k(steps)
        known = [from_waves(source, *b) for b in np.rint(back * wedge.shape).astype(int)]
        turned = bloch_map(g, k, columns) @ known @ dagger(bloch_map(g, k + back, columns))
        phases = np.exp(-2j * np.pi * steps @ g.translation)[:, None, None]
        overlaps.append(phases * (turned.conj() if g.reverses_time else turned))
    return np.array(overlaps)


def _overlap(left: Waves, right: Waves, b: np.ndarray) -> np.ndarray:
    """sum_q left(q)* right(q + b), over the plane waves that both have."""

    def labels(q: np.ndarray) -> np.ndarray:
        return np.rint(q - left.q[0]).astype(int) @ [1 << 32, 1 << 16, 1]

    _, ours, theirs = np.intersect1d(labels(left.q), labels(right.q - b), True, True)
    first, second = left.coefficients[..., ours], right.coefficients[..., theirs]
    return np.tensordot(first.conj(), second, ((1, 2), (1, 2)))


def position_matrix(
    subspace: Subspace, steps: np.ndarray, overlaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells (nR, 3), and <0a|r|Rb> in bohr (3, nR, M, M), from the `overlaps_on_mesh`.

    Wannier90 3.1 takes minutes for it on a dense grid. It also linearises exp(-i b.r) about the
    origin, which shortens a dipole by cos(b.r) at a distance r from there. Here each element is
    linearised about the midpoint m of its two orbitals, so the origin does not matter:

        <0a|r - m|Rb> = i sum_b w_b b <0a|exp(-i b.(r - m))|Rb>
    """
    states, grid = subspace.projected.states, subspace.projected.wedge.shape
    b, places = steps @ states.reciprocal, subspace.places()
    # sum_b w_b b b^T = 1. The least such weights are equal for steps that symmetry relates.
    products = np.einsum("sx,sy->xys", b, b).reshape(9, -1)
    weighted_steps = np.linalg.lstsq(products, np.eye(3).ravel(), rcond=1e-8)[0][:, None] * b
    # This is exp(i b.R) <0a|exp(-i b.r)|Rb>.
    in_cells = to_real_space(overlaps, grid)
    pairs = list(shortest_hops(states.lattice, grid, places))
    cells, index = np.unique(np.concatenate([p.cells for p in pairs]), axis=0, return_inverse=True)
    targets = np.split(index.ravel(), np.cumsum([len(hops.cells) for hops in pairs]))
    r = np.zeros((3, len(cells), len(places), len(places)), complex)
    for hops, target in zip(pairs, targets, strict=False):
        sites = places[hops.rows][0] + places[hops.columns][0]
        phases = hops.shares[:, None] * np.exp(0.5j * (sites - hops.cells @ states.lattice) @ b.T)
        block = in_cells[np.ix_(hops.on_grid, np.arange(len(b)), hops.rows, hops.columns)]
        r[np.ix_(np.arange(3), target, hops.rows, hops.columns)] = 1j * np.einsum(
            "sx,Rs,Rsab->xRab", weighted_steps, phases, block, optimize=True
        )
    each = np.arange(len(places))
    r[:, np.flatnonzero(~cells.any(axis=1))[0], each, each] += places.T
    return cells, r
