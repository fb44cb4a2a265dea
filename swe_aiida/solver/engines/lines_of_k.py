"""Independent electrons under a linearly polarised field, with no decoherence.

Each then stays on a line of k, where i dpsi/dt = [h(k + A) + E r(k + A)] psi. In the frame W with
dW/dk = i r W the dipole is gone, and a step is exp(-i dt H(k + A)) with H = W^+ h W: a function of
one variable, which is tabulated once.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model import Hoppings, dagger

# Of the electrons on a line and of its tables, in 1/bohr. Pairs meet again after 420 bohr.
_SPACING = 0.015


def current_on_line(
    model: Hoppings,
    k: np.ndarray,
    G: np.ndarray,
    A: np.ndarray,
    step: float,
    scissor: float = 0.0,
) -> np.ndarray:
    """The current along the line, for one spin and cell, before every other step.

    Args:
        model: The crystal.
        k: A point of the line, Cartesian.
        G: The reciprocal lattice vector after which the line closes.
        A: The vector potential along it, at every half step.
        step: The time step.
        scissor: What is added to the empty bands.
    """
    filled, length = model.filled_bands, float(np.linalg.norm(G))
    count = int(np.ceil(length / _SPACING))
    spacing = length / count
    margin = int(abs(A).max() / spacing) + 4
    points = spacing * np.arange(-margin, count + margin)

    sites, h, r = _as_chain(model, k, G)

    def at(where: np.ndarray, chain: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(2j * np.pi / length * np.outer(where, sites)), chain, 1)

    frames = [np.eye(h.shape[1])]
    for turn in _exponential(*np.linalg.eigh(at(points[:-1] + spacing / 2, r)), spacing):
        frames.append(turn @ frames[-1])
    levels, states = np.linalg.eigh(at(points, h))
    levels[:, filled:] += scissor
    states = dagger(np.array(frames)) @ states
    H = (states * levels[:, None]) @ dagger(states)
    slope = (8 * (H[3:-1] - H[1:-3]) - (H[4:] - H[:-4])) / (12 * spacing)

    # All electrons lie at the same place between the tables' points: cubic interpolation.
    below, x = np.divmod(A / spacing + margin, 1)
    lagrange = [-x * (x - 1) * (x - 2), 3 * (x * x - 1) * (x - 2), -3 * x * (x + 1) * (x - 2)]
    weights = np.array([*lagrange, x * (x * x - 1)], np.float32).T.copy() / 6

    def in_fours(table: np.ndarray) -> np.ndarray:
        numbers = table.astype(np.complex64).view(np.float32).reshape(len(table), -1)
        return sliding_window_view(numbers, 4, axis=0).swapaxes(1, 2)

    def moved(fours: np.ndarray, moment: int) -> np.ndarray:
        first = int(below[moment]) - 1
        total = weights[moment] @ fours[first : first + count]
        return np.asarray(total.view(np.complex64).reshape(count, *H.shape[1:]))

    velocity = in_fours(np.pad(slope, ((2, 2), (0, 0), (0, 0))))
    propagator = in_fours(_exponential(levels, states, -step))

    psi, current = states[margin:-margin, :, :filled].astype(np.complex64), []
    for moment in range(0, len(A) - 3, 4):
        current.append(-np.vdot(psi.astype(complex), moved(velocity, moment) @ psi).real / count)
        psi = moved(propagator, moment + 3) @ (moved(propagator, moment + 1) @ psi)
    return np.array(current)


def _as_chain(model: Hoppings, k: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, ...]:
    """Seen along the line, the crystal is a chain: its sites, and h and r along it on each."""
    along, phases = np.rint(model.hops @ G / (2 * np.pi)), np.exp(1j * model.hops @ k)
    sites = np.unique(along)
    # A lattice plane at a time, for all of a large model's blocks take 100 MB.
    planes = (np.flatnonzero(along == site) for site in sites)
    sums = [phases[x] @ model.blocks[:, x].reshape(4, len(x), -1) for x in planes]
    blocks = np.stack(sums, axis=1).reshape(4, len(sites), *model.blocks.shape[2:])
    return sites, blocks[0], np.tensordot(G / np.linalg.norm(G), blocks[1:], 1)


def _exponential(values: np.ndarray, vectors: np.ndarray, factor: float) -> np.ndarray:
    """exp(i factor X), from the eigenvalues and eigenvectors of X."""
    return (vectors * np.exp(1j * factor * values)[:, None]) @ dagger(vectors)
