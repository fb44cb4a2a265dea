"""Which orders of a spectrum are harmonics, and which hold only the wings of their neighbours."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model import Model
from ..model.point_group import point_group
from ..pulses.pulse import Pulse
from .spectrum import fourier_sum
from .window import Window

_NEAR = 0.4  # in orders: a maximum further from its order than this belongs to the next
_WEAKEST_COLOUR = 1e-8  # in intensity, of those in a field
_SAME_POLARISATION = 1e-4


def peaks(order: np.ndarray, intensity: np.ndarray, count: int) -> np.ndarray:
    """For the orders 1 to `count`: whether the maximum within half an order lies near it."""
    orders = np.arange(1, count + 1)
    edges = np.searchsorted(order, np.arange(count + 1) + 0.5)
    tops = [
        order[start + intensity[start:end].argmax()] if end > start else np.inf
        for start, end in pairwise(edges)
    ]
    return abs(np.array(tops) - orders) < _NEAR


def allowed(model: Model, pulses: Sequence[Pulse], window: Window, count: int) -> np.ndarray:
    """For the orders 1 to `count`: whether the crystal's dynamical symmetry lets it emit them.

    If an operation S turns the field's amplitude into exp(i phi) times itself, it only shifts the
    field in time. Harmonic n then needs an amplitude that S multiplies by exp(i n phi). A field of
    several colours is not examined.
    """
    t, photon = window.clock.times, pulses[0].frequency
    fields = [pulse.field(t) for pulse in pulses if pulse.peak_field]
    if not fields or not all(_has_one_colour(window, field, photon) for field in fields):
        return np.ones(count, bool)
    amplitudes = np.array([fourier_sum(t, field, np.array([photon]))[0] for field in fields])
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    projectors = np.zeros((count, 3, 3), complex)
    for S in point_group(model):
        phase = amplitudes[0].conj() @ S @ amplitudes[0]
        if abs(amplitudes @ S.T - phase * amplitudes).max() < _SAME_POLARISATION:
            projectors += (phase.conj() ** np.arange(1, count + 1))[:, None, None] * S
    # Nothing that is across a sheet or a chain counts.
    along = np.linalg.pinv(model.periodic_vectors) @ model.periodic_vectors
    return np.asarray(abs(np.einsum("nab,ba->n", projectors, along)) > 0.5)


def _has_one_colour(window: Window, field: np.ndarray, photon: float) -> bool:
    intensity = (abs(window.transform(field)) ** 2).sum(axis=1)
    order = window.frequency / photon
    strong = intensity > _WEAKEST_COLOUR * intensity.max()
    others = peaks(order, intensity * strong, int(order[strong].max(initial=0)) + 1)[1:]
    return bool(abs(order[intensity.argmax()] - 1) < 0.25 and not others.any())
