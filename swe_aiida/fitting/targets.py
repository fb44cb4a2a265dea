"""What of a measurement is fitted, and what a result predicts for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..measured import Measurement
from ..solver import Harmonics, InputError, Result
from ..solver.optics import HARMONIC_QUANTITIES, Curve

Side = Literal["reflected", "transmitted", "cell"]
_POINTS_PER_ORDER = 4  # with fewer, a row is one harmonic's yield and no part of a spectrum
_LINE = 0.4  # in orders: so far to either side must a harmonic have been measured
_AT_AN_ORDER = 0.25


@dataclass(frozen=True, eq=False)
class Target:
    """Values `at` photon energies or, for the task `hhg`, at harmonic orders."""

    name: str
    task: str
    at: np.ndarray
    values: np.ndarray
    predict: Callable[[Result], np.ndarray]
    has_unit: bool = True

    def predicted(self, result: Result) -> np.ndarray:
        """In the measurement's unit, even if that is arbitrary."""
        found = self.predict(result)
        return found if self.has_unit else found * np.exp(np.log(self.values / found).mean())

    def residuals(self, result: Result) -> np.ndarray:
        """Harmonics span decades, so theirs are logarithms. A curve's are shares of its peak."""
        if self.task == "hhg":
            return np.log(self.predicted(result) / self.values)
        return (self.predicted(result) - self.values) / abs(self.values).max()


def task_for(measured: Measurement) -> str:
    return "hhg" if measured.curves.keys() & HARMONIC_QUANTITIES else "conductivity"


def targets(
    measured: Measurement,
    first: Result,
    within: tuple[float, float] | None,
    side: Side | None,
    along: str | None,
) -> list[Target]:
    """The `first` result says which points can be predicted."""
    low, high = within or (0, np.inf)
    if task_for(measured) == "conductivity":
        return _curves(measured, first, low, high, along)
    if side not in (None, *get_args(Side)):
        raise InputError(f"the side should be one of {', '.join(get_args(Side))}; got {side!r:.40}")
    assert first.hhg
    name = next(name for name in HARMONIC_QUANTITIES if name in measured.curves)
    outside = "transmitted" if first.hhg.sample_method else "reflected"
    usual = "cell" if measured.is_of_one_cell or not first.hhg.harmonic_efficiency.size else outside
    return [_harmonics(name, measured.curves[name], first.hhg, low, high, side or usual)]


def _harmonics(
    quantity: str, curve: Curve, hhg: Harmonics, low: float, high: float, side: str
) -> Target:
    array = "harmonic_yield_au"
    if side != "cell" or quantity == "efficiency":
        beam, behind = (
            "focus_" * bool(hhg.focus_error.size),
            "transmitted_" * (side == "transmitted"),
        )
        array = f"{beam + behind or 'harmonic_'}efficiency"
    if not getattr(hhg, array).size or (side == "cell" and quantity == "efficiency"):
        raise InputError(f"the job has no {side} {quantity}; a transmitted one needs a sample")
    unit = 1 if curve.by_order else hhg.photon_energy_eV
    orders = np.arange(2, hhg.required_order + 1)
    made = hhg.harmonic_is_line[orders - 1] & ~hhg.harmonic_is_driven[orders - 1]
    orders = orders[made & (low <= orders * unit) & (orders * unit <= high)]
    yields = _yields(curve.at / unit, curve.values, orders, quantity == "intensity")
    orders, yields = orders[yields > 0], yields[yields > 0]

    def predict(result: Result) -> np.ndarray:
        found = getattr(result.hhg, array)
        return np.pad(found, (0, orders.max(initial=0)))[orders - 1] + 1e-300

    name = "yield per cell" if side == "cell" else f"{side} {quantity}"
    return Target(name, "hhg", orders, yields, predict, quantity == "efficiency")


def _yields(at: np.ndarray, values: np.ndarray, orders: np.ndarray, is_density: bool) -> np.ndarray:
    """Of these orders; 0 for one that was not measured. They do not depend on the resolution."""
    yields = np.zeros(len(orders))
    for i, n in enumerate(orders):
        near = abs(at - n) <= 0.5
        if is_density and near.sum() >= _POINTS_PER_ORDER:
            if at[0] <= n - _LINE and n + _LINE <= at[-1]:
                x = np.r_[max(n - 0.5, at[0]), at[near], min(n + 0.5, at[-1])]
                yields[i] = np.trapezoid(np.interp(x, at, values), x)
        elif (own := abs(at - n) <= _AT_AN_ORDER).any() and not _is_spectrum(at, is_density):
            yields[i] = values[own].mean()
    return yields


def _is_spectrum(at: np.ndarray, is_density: bool) -> bool:
    return is_density and len(np.unique(at)) > _POINTS_PER_ORDER * (np.ptp(at) + 1) / 2


def _curves(
    measured: Measurement, first: Result, low: float, high: float, along: str | None
) -> list[Target]:
    assert first.conductivity
    part, own = first.conductivity, first.conductivity.optics()
    known = measured.curves
    if not known.keys() & own.keys():  # a film's n and k, for a sheet
        known = {name: x for name, x in measured._beside(part).items() if "sigma" in name}

    def target(name: str, curve: Curve) -> Target:
        axis = along or next(iter(own[name]))
        if axis not in own[name]:
            raise InputError(f"the polarisation should be one of {', '.join(own[name])}")
        kept = (low <= curve.at) & (curve.at <= min(high, part.energy_eV[-1]))

        def predict(result: Result) -> np.ndarray:
            assert result.conductivity
            found = result.conductivity
            return np.interp(curve.at[kept], found.energy_eV, found.optics()[name][axis])

        return Target(name, "conductivity", curve.at[kept], curve.values[kept], predict)

    found = (target(name, curve) for name, curve in known.items() if name in own)
    return [x for x in found if x.values.any()]
