"""The overlaps <u(k)|u(k + b)> between a model's orbitals, and the positions that they give."""

from functools import cache
from itertools import product

import numpy as np

from ..solver.model import dagger, shortest_hops
from ..solver.units import ANGSTROM
from .interpolation import to_real_space
from .projected import bloch_map
from .pw_states import Waves
from .subspace import Subspace


def nearest_steps(reciprocal: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The fewest shells of steps b (reduced) along the mesh that give sum_b w_b b b^T = 1."""
    steps = np.array(list(product(range(-3, 4), repeat=3))) / grid
    b = steps @ reciprocal
    lengths, taken = np.linalg.norm(b, axis=1).round(5), np.zeros(len(b), bool)
    moments = np.zeros((0, 9))
    for length in np.unique(lengths)[1:]:
        shell = lengths == length
        more = np.vstack([moments, (b[shell].T @ b[shell]).ravel() / length**2])
        if np.linalg.matrix_rank(more, 1e-3) == len(more):
            moments, taken = more, taken | shell
            weights = np.linalg.lstsq(moments.T, np.eye(3).ravel())[0]
            if np.allclose(weights @ moments, np.eye(3).ravel(), atol=1e-3):
                break
    return np.asarray(steps[taken])


def _weights(b: np.ndarray) -> np.ndarray:
    """sum_b w_b b b^T = 1. The least such weights are equal for steps that symmetry relates."""
    products = np.einsum("sx,sy->xys", b, b).reshape(9, -1)
    return np.linalg.lstsq(products, np.eye(3).ravel(), rcond=1e-8)[0]


def spreads_angstrom2(subspace: Subspace) -> np.ndarray:
    """As Wannier90 will find them: Marzari and Vanderbilt, Phys. Rev. B 56, 12847, Eq. (32)."""
    reciprocal = subspace.projected.states.reciprocal
    b = (steps := nearest_steps(reciprocal, subspace.projected.wedge.shape)) @ reciprocal
    own = overlaps_on_mesh(subspace, steps).diagonal(axis1=2, axis2=3)
    phases = np.angle(own * np.exp(1j * b @ subspace.places().T))
    squares = _weights(b) @ (1 - abs(own) ** 2 + phases**2).mean(axis=0)
    off_centre = (_weights(b) * b.T) @ phases.mean(axis=0)
    return np.asarray(squares - (off_centre**2).sum(axis=0)) / ANGSTROM**2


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
    weighted_steps = _weights(b)[:, None] * b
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
