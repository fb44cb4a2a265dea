"""A cheap experiment by which models of one crystal are compared (docs/physics/bands.md).

Independent electrons are driven on a few lines of k, through the strongest cycles of the pulses.
The sum over so few lines is far from converged, but it errs alike in every model.
"""

from collections.abc import Callable, Sequence
from itertools import count, product

import numpy as np

from ...common.machine import as_they_come
from ..drive.clock import Clock
from ..engines.lines_of_k import current_on_line
from ..model.larger_model import Hoppings
from ..pulses.pulse import Pulse, span, total_field
from . import spectrum
from .window import Window, planck

_CYCLES, _RAMP_CYCLES = 4.0, 1.0
# Lines that differ: so many for models of up to so many orbitals, and fewer for larger ones.
_MOST_LINES, _ORBITALS, _FEWEST_LINES = 16, 32, 4
_NOISE = 1e-11  # of the strongest yield, in single precision
_LONGEST_STEP = 0.7


class OnLines:
    """The field's main component, along the nearest short reciprocal lattice vector.

    Args:
        vectors: The crystal's shortest lattice vectors, two for a sheet.
        rotations: Its point group, Cartesian.
        pulses: The first sets the harmonics' orders.
        highest: The energy up to which harmonics are wanted.
        orbitals: Of the largest model.
    """

    def __init__(
        self,
        vectors: np.ndarray,
        rotations: np.ndarray,
        pulses: Sequence[Pulse],
        highest: float,
        orbitals: int,
    ) -> None:
        self._photon, self._orders = pulses[0].frequency, int(highest / pulses[0].frequency)
        # Every other step is sampled, which then resolves 1.5 times the highest energy.
        self._step = min(_LONGEST_STEP, np.pi / (3 * highest))
        self._t, E, self._opening = _strongest_cycles(pulses, self._step / 2)
        reciprocal = 2 * np.pi * np.linalg.pinv(vectors).T
        within = E @ np.linalg.pinv(vectors) @ vectors
        self.drives = bool(abs(within).max() > 1e-6 * abs(E).max()) and self._orders > 2
        along = _nearest_vector(reciprocal, np.linalg.svd(within, full_matrices=False)[2][0])
        self._G = along @ reciprocal
        field = E @ self._G / np.linalg.norm(self._G)
        self._A = -self._step / 2 * (np.cumsum(field) - field / 2)
        most = np.clip(_MOST_LINES * (_ORBITALS / orbitals) ** 2, _FEWEST_LINES, _MOST_LINES)
        self._lines = distinct_lines(reciprocal, rotations, along, int(most))

    def yields(
        self,
        model: Hoppings,
        scissor: float = 0.0,
        threads: int = 1,
        pause: Callable[[], None] = lambda: None,
    ) -> np.ndarray:
        """Of harmonics 1, 2 and so on, or 0 where they are lost in rounding."""

        def on_line(line: tuple[np.ndarray, float]) -> np.ndarray:
            k, weight = line
            return weight * current_on_line(model, k, self._G, self._A, self._step, scissor)

        currents = []
        for current in as_they_come(on_line, self._lines, threads):
            pause()
            currents.append(current)
        total = np.sum(currents, axis=0)
        clock = Clock(self._t[0], self._t[4 * (len(total) - 1)], 2 * self._step, 1)
        window = Window(clock, self._opening[::4][: len(total)] ** 2)
        intensity = abs(window.acceleration(total[:, None])[:, 0]) ** 2
        found = spectrum.yields(window.frequency, intensity, self._photon)
        # So few cycles blur the lines, and a forbidden harmonic has none: it takes its neighbours'.
        found = np.convolve(found, [0.5, 1, 0.5], "same")
        # One that the few lines happen to cancel is measured by the weaker of the next but one.
        found[2:-2] = np.maximum(found[2:-2], np.minimum(found[:-4], found[4:]))
        return np.where(found > _NOISE * found.max(), found, 0)[: self._orders]


def _strongest_cycles(
    pulses: Sequence[Pulse], spacing: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their times, their field, and the window that has cut it out of the pulses."""
    (start, end), period = span(pulses), 2 * np.pi / pulses[0].frequency
    t = np.arange(start, end, min(period, end - start) / 32)
    strongest = t[np.linalg.norm(total_field(pulses, t), axis=1).argmax()]
    half = (_CYCLES + _RAMP_CYCLES) * period / 2
    t = np.arange(max(start, strongest - half), min(end, strongest + half), spacing)
    rise = min(_RAMP_CYCLES * period, np.ptp(t) / 4)
    opening = planck(t - t[0], rise) * planck(t[-1] - t, rise)
    return t, total_field(pulses, t) * opening[:, None], opening


def _nearest_vector(basis: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The integers of a short lattice vector, and among parallel ones of the shortest."""
    steps = np.array(list(product(range(-2, 3), repeat=len(basis))))
    steps = steps[np.gcd.reduce(abs(steps), axis=1) == 1]
    vectors = steps @ basis
    return np.asarray(steps[(vectors @ direction / np.linalg.norm(vectors, axis=1)).argmax()])


def distinct_lines(
    reciprocal: np.ndarray, rotations: np.ndarray, along: np.ndarray, most: int
) -> list[tuple[np.ndarray, float]]:
    """A point on each line of the finest mesh that has few enough, and its share of the zone.

    The lines run `along` these integers of the `reciprocal` vectors.
    """
    G, dimensions, lines = along @ reciprocal, len(along), []
    kept = rotations[rotations @ G @ G > 0.999 * G @ G]
    turns = np.rint(reciprocal @ kept.swapaxes(1, 2) @ np.linalg.pinv(reciprocal)).astype(int)
    to_space = np.eye(dimensions, 3, dtype=int)
    for n in count(1):
        points = np.indices([n] * dimensions).reshape(dimensions, -1).T
        # Two points lie on one line if their cross products with it agree.
        crosses = np.cross(points @ turns @ to_space, along @ to_space) % n
        names = (crosses @ [n * n, n, 1]).min(axis=0)
        _, first, weights = np.unique(names, return_index=True, return_counts=True)
        if len(first) <= most:
            lines = list(zip(points[first] / n @ reciprocal, weights / len(points), strict=True))
        if dimensions == 1 or len(first) > 1.5 * most:
            break
    return lines
