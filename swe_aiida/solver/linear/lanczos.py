"""The conductivity with excitons, from a Lanczos recursion on the Bethe-Salpeter equation.

With the generator L = -i w G of `LinearisedEquation`, and u = a v the scaled velocity,

    sigma_ab(z) = (2 spin / N size) u_a . (-i z - L)^-1 u_b,

and the conserving conductivity has G u_a in place of u_a. One recursion serves every energy.

Its coefficients are the hoppings of a chain, down which the response runs like a wave. An end of
that chain would reflect the wave, so the chain is continued for ever with its last mean hoppings.
"""

from collections.abc import Callable

import numpy as np

from ...common.errors import InputError, SolverError
from ..drive.progress import Progress
from ..engines.interface import Arrays, LinearisedEquation
from ..units import EV

# The recursion ends when a tenth more iterations move sigma by less than this share of its peak.
TOLERANCE = 3e-6
# One that has taken about a second, in iterations x cells x orbitals^2, may end at what is allowed.
_COSTLY = 1e8
UNSTABLE = (
    "the ground state is unstable: this interaction binds an exciton by more than the gap. "
    "Raise interaction.dielectric, r0_angstrom or r_min_angstrom. In a doped crystal these must "
    "stand for the carriers' screening too, which the model's own lacks"
)
# The error falls by e every (top frequency / broadening) iterations, or faster.
_DECAYS_EXPECTED = 9
_MOST_OVER_EXPECTED = 5
_MOST_LINE_WIDTHS = 200_000  # below the top frequency; each costs iterations, and memory for them
_STABILITY_ITERATIONS = 300
_STABILITY_RESIDUAL = 1e-3  # of what a random vector has along any one direction


def conductivity_column(
    equation: LinearisedEquation,
    axis: int,
    z: np.ndarray,
    progress: Progress,
    allowed: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
) -> np.ndarray:
    """The paper's and the conserving sigma for a field along `axis`, shape (2, m, 3).

    `allowed` gives the error that may be left at each energy, from the column's size there.
    """
    crystal, sigma = equation.crystal, np.zeros((2, len(z), 3), complex)
    if axis not in equation.axes:
        return sigma
    unit = 2 * crystal.occupation.spin_degeneracy / (crystal.cell.size * crystal.model.cell_size)
    work = crystal.cell.size * crystal.model.orbitals**2
    if equation.top_frequency > _MOST_LINE_WIDTHS * z[0].imag:
        raise InputError(
            f"the model's transitions reach {equation.top_frequency / EV:.3g} eV. With excitons "
            f"that may be at most {_MOST_LINE_WIDTHS} times conductivity.broadening_eV"
        )
    expected = int(_DECAYS_EXPECTED * equation.top_frequency / z[0].imag) + 20
    limit = _MOST_OVER_EXPECTED * expected
    equation.start(axis, limit)
    equation.iterate(0, 1)
    done, check_at, before = 1, 1, np.array(np.inf)
    # A checkpoint without the mark holds vectors of less symmetry, which are of no use.
    if (saved := progress.saved_state()) and "on_wedge" in saved:
        done = len(saved["overlaps"])
        equation.basis[...], equation.overlaps[:done] = saved["basis"], saved["overlaps"]

    def state() -> Arrays:
        overlaps = equation.overlaps[:done]
        return {"basis": equation.basis, "overlaps": overlaps, "on_wedge": np.array(True)}

    while check_at < limit:
        check_at = min(check_at + max(check_at // 10, expected // 40, 10), limit)
        while done < check_at:
            last = min(done + progress.batch(done, max(expected // 2, check_at), state), check_at)
            equation.iterate(done, last)
            done = last
        overlaps = _usable_overlaps(equation, check_at)
        exhausted = len(overlaps) < check_at
        response = unit * _resolvent(overlaps, z, -1j * z if exhausted else _endless(overlaps, z))
        size, change = abs(response).max(axis=0), abs(response - before).max(axis=0)
        least = allowed(size) if check_at * work > _COSTLY else 0
        if exhausted or np.all(change <= np.maximum(least, TOLERANCE * size.max())):
            progress.finish()
            sigma[..., equation.axes] = response.reshape(2, -1, len(z)).swapaxes(1, 2)
            return sigma
        before = response
    raise SolverError(f"the conductivity's recursion did not converge in {limit} iterations")


def _usable_overlaps(equation: LinearisedEquation, iterations: int) -> np.ndarray:
    """Those from before the recursion ran out of new directions. A negative b^2 is a runaway."""
    overlaps = equation.overlaps[:iterations].sum(axis=1)
    squares, negligible = overlaps[:, 0], 1e-18 * max(equation.top_frequency, 1e-3) ** 2
    going = squares > negligible
    going[0] = squares[0] > 0
    if going.all():
        return overlaps
    if (end := going.argmin()) > 0 and abs(squares[end]) <= negligible:
        return overlaps[:end]
    raise SolverError(UNSTABLE)


def _endless(overlaps: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The tail t = s + b^2 / (s + c^2 / t) of a chain whose hoppings go on as b, c, b, c."""
    last = np.sqrt(overlaps[-2 * max(len(overlaps) // 8, 1) :, 0])
    b, c, s = last[::2].mean(), last[1::2].mean(), -1j * z
    middle = (s**2 + b**2 - c**2) / (2 * s)
    return middle + np.sqrt(middle**2 + c**2)  # the root that absorbs


def _resolvent(overlaps: np.ndarray, z: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Each probe's overlap with (-i z - L)^-1 q_0 b_0, as a continued fraction from its far end."""
    b = np.sqrt(overlaps[:, 0])
    total = np.zeros((overlaps.shape[1] - 1, len(z)), complex)
    for norm, probes in zip(b[::-1], overlaps[::-1, 1:, None], strict=True):
        ratio = norm / tail  # c_n / c_(n-1)
        total = (total + probes / norm) * ratio
        tail = norm * ratio - 1j * z
    return total


def check_stability(equation: LinearisedEquation, progress: Progress) -> None:
    """Raises if the ground state would run away with no field at all: if G is not positive.

    Conjugate gradients cannot shrink the part of their residual along which G is negative before
    they meet a negative curvature. The start is random, so that it has such a part whatever the
    symmetry. It leaves out the populations, which cannot run away by themselves.
    """
    moving = equation.pairs().frequency > 0
    noise = np.random.default_rng(0).standard_normal((*moving.shape, 2)).view(complex)
    residual = direction = noise[..., 0] * moving
    square = np.vdot(residual, residual).real
    for iteration in range(_STABILITY_ITERATIONS):
        if square < _STABILITY_RESIDUAL**2:
            return
        progress.batch(iteration, max(20, iteration + 3))
        force = equation.metric_times(direction) * moving
        if not (curvature := np.vdot(direction, force).real) > 0:
            raise SolverError(UNSTABLE)
        residual = residual - square / curvature * force
        before, square = square, np.vdot(residual, residual).real
        direction = residual + square / before * direction
