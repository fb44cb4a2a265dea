"""The window under which a current is transformed. It follows the pulses, not the run.

Each burst of field is looked at from its start to its end, so its harmonics do not depend on where
it lies in the run, nor on how long the crystal rings on before the next one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..drive.clock import Clock
from ..pulses.pulse import Pulse

_NO_FIELD = 1e-6  # of a pulse's peak
_TAIL, _LEAST_TAIL_CYCLES = 0.5, 3  # of a burst's core: a Gaussian has no field beyond that
_TAPER = 0.2  # the share of a burst, at each end, over which the window moves at most
_OPEN_FROM = 0.4  # of a burst's peak field: a little more than cos^2 has after that share
_QUIET_END = 0.03  # a pulse that has no field for less than this share of its span starts with it
_FAINT = 0.01  # of the strongest field: such a burst makes no harmonics of its own
_POINTS_PER_LINE, _POINTS_PER_CYCLE, _FEWEST_ROWS = 4, 32, 8


class _Burst(NamedTuple):
    pulse: Pulse
    start: float
    end: float
    rise: float  # the time that the window takes to open
    fall: float
    peak: float


class Window:
    """Its `opening` goes from 0 to 1 at the clock's times. Transforms are at each `frequency`."""

    def __init__(self, clock: Clock, opening: np.ndarray) -> None:
        self.clock, self.opening = clock, opening
        self._step = clock.step * clock.sample_every
        self._size = 1 << (_POINTS_PER_LINE * clock.samples).bit_length()
        self.frequency = 2 * np.pi * np.fft.rfftfreq(self._size, self._step)
        # What faint bursts add to the opening, and the share of each frequency that passes there.
        self._faint: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def around(cls, clock: Clock, pulses: Sequence[Pulse], after: float = 0.0) -> Self:
        """It stays open for the time `after` each burst."""
        t, bursts = clock.times, [burst for pulse in pulses for burst in _bursts(pulse)]
        if not bursts:
            return cls.gate(clock, clock.start, clock.end)
        strongest = max(burst.peak for burst in bursts)
        faint = [burst for burst in bursts if burst.peak < _FAINT * strongest]
        window = cls(clock, _union(t, [x for x in bursts if x.peak >= _FAINT * strongest], after))
        if faint:
            # Only their own colours pass, or the ringing after a pump would look like the signal
            # of a probe that is too weak to give any.
            field = np.zeros((len(t), 3))
            for burst in faint:
                during = slice(*np.searchsorted(t, [burst.start, burst.end]))
                field[during] += burst.pulse.field(t[during]) / burst.peak
            colours = (abs(window._fourier(field)) ** 2).sum(axis=1, keepdims=True)
            passed = colours / (colours + _FAINT**2 * colours.max())
            window._faint = (1 - window.opening) * _union(t, faint, after), passed
        return window

    @classmethod
    def gate(cls, clock: Clock, start: float, end: float) -> Self:
        t, rise = clock.times, _TAPER * (end - start)
        return cls(clock, planck(t - start, rise) * planck(end - t, rise))

    def applied(self, vectors: np.ndarray) -> np.ndarray:
        """What passes of vectors (..., n, axes), in time."""
        found = vectors * self.opening[:, None]
        if self._faint:
            opening, passed = self._faint
            colours = passed * np.fft.rfft(vectors * opening[:, None], self._size, axis=-2)
            found += np.fft.irfft(colours, self._size, axis=-2)[..., : self.clock.samples, :]
        return found

    def transform(self, vectors: np.ndarray) -> np.ndarray:
        """The integral of exp(iwt) at each `frequency`, with t counted from the first sample."""
        found = self._fourier(vectors * self.opening[:, None])
        if self._faint:
            opening, passed = self._faint
            found += passed * self._fourier(vectors * opening[:, None])
        return found

    def acceleration(self, current: np.ndarray) -> np.ndarray:
        """The transform of d(window j)/dt."""
        transform = self.transform(current)
        transform *= -1j * self.frequency[:, None]
        return transform

    def _fourier(self, vectors: np.ndarray) -> np.ndarray:
        transform = np.fft.rfft(vectors * self._step, self._size, axis=0)
        return np.conjugate(transform, out=transform)


def planck(time: np.ndarray, rise: float) -> np.ndarray:
    """Planck's taper, from 0 to 1 between the times 0 and `rise`. Every derivative is continuous,
    so it leaks into no weak harmonic."""
    opened = np.clip(time / rise, 1e-9, 1 - 1e-9)
    return (1 - np.tanh((1 / opened - 1 / (1 - opened)) / 2)) / 2


def _bursts(pulse: Pulse) -> Iterator[_Burst]:
    """A table may hold several. Each has a core that is not faint, and tails on either side.

    What lies further out is taken for noise.
    """
    t, period = pulse.joints, 2 * np.pi / pulse.frequency
    first, last = t[0], t[-1]
    # A table is judged by its rows, for its spline rings between them. A formula has few joints.
    if len(t) < _FEWEST_ROWS:
        cycles = max((last - first) / period, _POINTS_PER_CYCLE)
        t = np.linspace(first, last, int(_POINTS_PER_CYCLE * cycles))
    size = np.linalg.norm(pulse.field(t), axis=1)
    lit = t[np.convolve(size > _NO_FIELD * size.max(), [1, 1, 1], "same") > 0]  # with its zeros
    bright = np.flatnonzero(size > _FAINT * size.max())
    for core in filter(len, np.split(bright, np.flatnonzero(np.diff(t[bright]) > period) + 1)):
        tail = max(_TAIL * np.ptp(t[core]), _LEAST_TAIL_CYCLES * period)
        inner, outer = np.searchsorted(lit, [t[core[0]] - tail, t[core[-1]] + tail])
        start, end = lit[inner], lit[outer - 1]
        quiet, peak = _QUIET_END * (end - start), size[core].max()
        start, end = first if start - first < quiet else start, last if last - end < quiet else end
        strong = t[core[size[core] >= _OPEN_FROM * peak]]
        # The taper keeps off a flat top, but takes a cycle even where the field sets in faster.
        rise, fall = (
            min(max(time, period), _TAPER * (end - start))
            for time in (strong[0] - start, end - strong[-1])
        )
        yield _Burst(pulse, start, end, rise, fall, peak)


def _union(t: np.ndarray, bursts: list[_Burst], after: float) -> np.ndarray:
    closed = np.ones_like(t)
    for burst in bursts:
        start, end = burst.start, burst.end + after
        near = slice(*np.searchsorted(t, [start, end]))
        closed[near] *= 1 - planck(t[near] - start, burst.rise) * planck(end - t[near], burst.fall)
    return 1 - closed
