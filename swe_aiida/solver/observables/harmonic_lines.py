"""Which orders of a spectrum are harmonics, and which hold only the wings of their neighbours."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model import Model
from ..model.model_group import model_group
from ..pulses.pulse import Pulse, total_field
from .spectrum import fourier_sum, yields
from .window import Window

_NEAR = 0.4  # in orders: a maximum further from its order than this may be the next one's
_WEAKEST_COLOUR = 1e-8  # in intensity, of those in a field
_FAR_STRONGER = 3  # in yield: a neighbour whose wing may hide a harmonic
_ABOVE_THE_WING = 2  # times the linear response to the wings of the pulses' own spectrum
_SAME_POLARISATION = 1e-4
_LIT = 1e-3  # of the pulses' energy, in one order


def lines(
    window: Window,
    intensity: np.ndarray,
    emitted: np.ndarray,
    pulses: Sequence[Pulse],
    model: Model | None,
) -> np.ndarray:
    """For each yield in `emitted`, whether it is a harmonic. A `model`'s symmetry counts."""
    photon = pulses[0].frequency
    order, driving = window.frequency / photon, _driving(window, pulses)
    colours = _colours(order, driving, len(emitted))
    linear = yields(window.frequency, order**4 * driving, photon)  # what bound electrons radiate
    found = peaks(order, intensity, len(emitted))
    found &= colours | (emitted * linear[:1] > _ABOVE_THE_WING * linear * emitted[:1])
    if model and not colours[1:].any() and all(p.frequency == photon for p in pulses):
        found &= _allowed(model, pulses, window.clock.times, len(emitted))
    return found


def driven(window: Window, pulses: Sequence[Pulse], count: int) -> np.ndarray:
    """For the orders 1 to `count`: whether the pulses themselves bring light of that colour."""
    photon, driving = pulses[0].frequency, _driving(window, pulses)
    shares = yields(window.frequency, driving, photon)[:count]
    return _colours(window.frequency / photon, driving, count) | (shares > _LIT * shares.sum())


def _driving(window: Window, pulses: Sequence[Pulse]) -> np.ndarray:
    """The pulses' own spectrum, as the window sees it."""
    return (abs(window.transform(total_field(pulses, window.clock.times))) ** 2).sum(axis=1)


def own_bands(frequency: np.ndarray, pulses: Sequence[Pulse]) -> list[tuple[Pulse, np.ndarray]]:
    """A pulse's own light fills the band of the harmonic that is nearest to its colour.

    It stops a point short of the band's edges, or interpolation would carry it into the next.
    """
    photon = pulses[0].frequency
    centres = [(x, photon * max(round(x.frequency / photon), 1)) for x in reversed(pulses)]
    return [
        (x, abs(frequency - at) < photon / 2 - frequency[1]) for x, at in centres if x.peak_field
    ]


def peaks(order: np.ndarray, intensity: np.ndarray, count: int) -> np.ndarray:
    """For the orders 1 to `count`: whether they hold more than a stronger neighbour's wing."""
    orders, edges = np.arange(1, count + 1), np.searchsorted(order, np.arange(count + 1) + 0.5)
    bands = [
        slice(start, max(end, start + 1)) for start, end in pairwise(edges.clip(0, len(order) - 1))
    ]
    offsets = np.array([order[band][intensity[band].argmax()] for band in bands]) - orders
    strength = np.pad([intensity[band].sum() for band in bands], 1)
    neighbour = strength[orders + np.sign(offsets).astype(int)]
    return np.asarray((abs(offsets) < _NEAR) | (neighbour < _FAR_STRONGER * strength[orders]))


def _colours(order: np.ndarray, driving: np.ndarray, count: int) -> np.ndarray:
    """The orders at which the field has a line. A side lobe is lower than the one before it."""
    edges = np.searchsorted(order, np.arange(4 * count + 3) / 4)
    quarters = np.maximum.reduceat(np.append(driving, 0), edges)
    before, line = quarters[1:-4:4], np.maximum(quarters[3:-2:4], quarters[4:-1:4])
    return np.asarray((line > before) & (line > _WEAKEST_COLOUR * driving.max()))


def _allowed(model: Model, pulses: Sequence[Pulse], t: np.ndarray, count: int) -> np.ndarray:
    """The orders that dynamical symmetry lets the crystal emit, under a field of one colour.

    If an operation S turns the field's amplitude into exp(i phi) times itself, it only shifts the
    field in time. Harmonic n then needs an amplitude that S multiplies by exp(i n phi).
    """
    carrier = np.array([pulses[0].frequency])
    if not (fields := [pulse.field(t) for pulse in pulses if pulse.peak_field]):
        return np.zeros(count, bool)
    amplitudes = np.array([fourier_sum(t, field, carrier)[0] for field in fields])
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    projectors = np.zeros((count, 3, 3), complex)
    for S in model_group(model).without_time_reversal().rotations:
        phase = amplitudes[0].conj() @ S @ amplitudes[0]
        if abs(amplitudes @ S.T - phase * amplitudes).max() < _SAME_POLARISATION:
            projectors += (phase.conj() ** np.arange(1, count + 1))[:, None, None] * S
    # Nothing that is across a sheet or a chain counts.
    return np.asarray(abs(np.einsum("ia,nab,ib->n", model.axes, projectors, model.axes)) > 0.5)
