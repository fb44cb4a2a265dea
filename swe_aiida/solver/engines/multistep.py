"""The time integrator, which takes one evaluation for each step, and the choice of its step.

    y(n+1) = sum_j alpha_j y(n-j) + dt sum_j beta_j y'(n-j),    j = 0 ... 5

It is of fourth order. Its seven free coefficients minimise the largest frequency error for
w dt <= 0.47, while the five parasitic roots stay within 0.97 up to w dt = 0.51 and a damping of
0.03 for each step. Runge-Kutta 4 needs about three times the evaluations for the same error.

A linear multistep method is a filter that does not change in time. It solves the true equation
with each frequency w replaced by a slightly different one, so it never leaks a strong harmonic
into a weak one, and each harmonic's error is relative to that harmonic alone.
"""

import numpy as np

HISTORY = 6  # past steps
LARGEST_ANGLE = 0.47  # w dt at the top of the spectrum
STABLE_ANGLE = 0.51


def _of_fourth_order(alpha: list[float], beta: list[float]) -> np.ndarray:
    """The nearest coefficients that are exact for polynomials up to t^4, to the last digit."""
    rounded = np.r_[alpha, beta]
    t, power = -1.0 - np.arange(HISTORY), np.arange(5)[:, None]
    conditions = np.hstack([t**power, power * t ** (power - 1.0)])
    defect = conditions @ rounded - (power[:, 0] == 0)
    return (rounded - np.linalg.lstsq(conditions, defect)[0]).reshape(2, HISTORY)


ALPHA, BETA = _of_fourth_order(
    [2.139008, -2.244020, 0.637259, 1.107761, -1.316808, 0.676801],
    [2.527708, -6.017092, 8.538037, -5.935191, 2.475878, -0.118789],
)
# The same method for the changes d(n+1) = y(n+1) - y(n). They are far smaller than y, and so is
# their rounding, which the parasitic roots amplify.
ALPHA_OF_CHANGES = np.cumsum(ALPHA)[:-1] - 1


def decay_over_step(rates: np.ndarray, step: float) -> np.ndarray:
    """exp(-rate step), but no less than exp(-40): subnormal numbers are slow."""
    return np.exp(-np.minimum(step * rates, 40))


def frequency_error(frequency: np.ndarray, step: float) -> np.ndarray:
    """How far the frequency that the method sees lies from the true one."""
    past = np.exp(-1j * np.outer(frequency * step, 1 + np.arange(HISTORY)))
    return abs((1 - past @ ALPHA) / (past @ BETA) / step - 1j * frequency)


def phase_error(step: float, top_frequency: float, memory: float) -> float:
    """The most that any coherence is off by, in radians, after it has lived for `memory`."""
    return float(frequency_error(np.linspace(0, top_frequency, 50), step).max() * memory)


def is_stable(step: float, top_frequency: float, dephasing: float) -> bool:
    """Pure dephasing is stepped explicitly, so a very short T2 limits the step too."""
    rates = step * (1j * np.linspace(0, top_frequency, 12) - dephasing)
    companion = np.tile(np.eye(HISTORY, k=-1, dtype=complex), (len(rates), 1, 1))
    companion[:, 0] = ALPHA + rates[:, None] * BETA
    *_, parasitic, largest = np.sort(abs(np.linalg.eigvals(companion)), axis=1).max(axis=0)
    return bool(top_frequency * step <= STABLE_ANGLE and parasitic < 0.99 and largest < 1.001)


def choose_step(top_frequency: float, dephasing: float, memory: float, tolerance: float) -> float:
    """The longest step that is stable and keeps `phase_error` within the tolerance."""
    step = LARGEST_ANGLE / top_frequency
    while not is_stable(step, top_frequency, dephasing):
        step *= 0.9
    while phase_error(step, top_frequency, memory) > tolerance:
        step *= 0.97
    return step
