"""The integrator whose step takes the bands exactly, and so is five times as long.

A step is a drift, which is local in k, and a kick, which needs real space:

    drift   rho -> U rho U^+,   U = exp(-i X),   X = dt (H + H') / 2 - i dt^2 [H, H'] / 12
    kick    delta -> D (D delta + dt K),   D = exp(-gamma dt / 2),   K = -i [Sigma, rho]

H and H' are h + E.r at this moment and at the one before, each less dt^2 / 12 of its second
derivative in time. That makes X Magnus's, to fourth order. K is taken in the middle of the kick,
where the crystal is observed too, and is found by two iterations from the K before.

The kicks sum the trapezoid rule over each coherence, which is exact for what resonates. Its error
is in the small part that only follows the drive. But they repeat at 2 pi / dt, and the current is
known only between them, so a step must still turn the fastest phase by less than pi.
"""

from functools import cache

import numpy as np

LARGEST_ANGLE = 2.5  # w dt at the top of the spectrum
WIDEST_ANGLE = 2.7  # between the lowest and the highest energy, at any two k points
_FITTED_UP_TO = 1.5  # half of that, and room for the field to move the bands
_WEIGHT_OF_PHASE, _PHASE_ERROR = 1e-9, 5e-5


@cache
def polynomials() -> tuple[np.ndarray, np.ndarray]:
    """cos x and sin(x) / x to x^8, by powers of x^2.

    Taylor's would lose electrons in every step. These are fitted so that their squares add up to 1
    within 1e-14, and for that the phase may be off by `_PHASE_ERROR`.
    """
    x = _FITTED_UP_TO * np.cos(np.linspace(0, np.pi / 2, 40))[:, None]
    even = x ** np.arange(0, 10, 2)
    odd, cos, sin = x * even, _WEIGHT_OF_PHASE * np.cos(x), _WEIGHT_OF_PHASE * np.sin(x)
    found = np.vstack([np.linalg.lstsq(even, np.cos(x))[0], np.linalg.lstsq(odd, np.sin(x))[0]])
    for _ in range(20):  # Gauss and Newton
        C, S = even @ found[:5], odd @ found[5:]
        slopes = np.block([[2 * C * even, 2 * S * odd], [-sin * even, cos * odd]])
        found -= np.linalg.lstsq(slopes, np.vstack([C**2 + S**2 - 1, S * cos - C * sin]), 0)[0]
    return found[:5, 0].copy(), found[5:, 0].copy()


def for_magnus(E: np.ndarray, A: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """At each moment but the first: E less dt^2 / 12 of its second derivative, and A one step
    later. Both come from the cubic through that moment and the one before, so no later field is
    needed."""
    beyond = 5 * A[:-1] - 4 * A[1:] - step * (2 * E[:-1] + 4 * E[1:])
    return E[1:] - ((E[1:] + E[:-1]) / 2 + np.diff(A, axis=0) / step), beyond


def amplitude_error(
    step: float, top_frequency: float, gap: float, kicks: float, drive: float, memory: float
) -> float:
    """Of any harmonic, as a share of it. The factors are from benchmarks/exponential_steps.py.

    `kicks` is the largest rate in them, and `drive` the pulses' top frequency.
    """
    # Most of the polarisability lies near the geometric mean of the gap and the top.
    following = (gap * top_frequency * step**2) ** 2 / 100
    # An exciton is bound by about kicks^2 / top, and the error of that adds up in its phase.
    kicked = kicks * step**2 * (top_frequency + kicks**2 * memory / 2) / 12
    return following + kicked + (drive * step) ** 4 / 500 + _PHASE_ERROR * memory / step
