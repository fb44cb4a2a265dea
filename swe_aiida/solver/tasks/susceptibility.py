"""Nonlinear response to a weak, steady wave E(t) = E(w) exp(-i w t) + c.c.:

    P(2w) = eps0 chi2 E(w)^2,    P(3w) = eps0 chi3 E(w)^3,    j(0) = 2 sigma_shift |E(w)|^2,

with P(nw) = j(nw) / (-i n w). A photon energy whose second harmonic is resonant takes one run to
the steady state. Below that, the orders are solved for one by one, and need no broadening.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...common.key_types import SERIES, SOME, Direction, Tolerance, naming_one_fault
from ..drive.clock import Clock
from ..engines import multistep
from ..engines.interface import Arrays, Crystal
from ..engines.time_step import top_frequency
from ..model.bands import k_grid
from ..model.directions import unit
from ..model.grid_sums import grid_energies
from ..model.supercell import Supercell
from ..pulses.pulse import Pulse
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import EV, METRE, MV_PER_CM, SIEMENS
from .below_the_gap import MEMORY, BelowTheGap, unbroadened_orders
from .comparison import Compared, compared
from .keys import OnSupercell
from .task import Columns, Task, components, describe, no_array

# The field's work across a cell, over the broadening. The next order is smaller by its square,
# and the third harmonic still stands far above rounding errors.
_WEAKNESS = 0.02
_USUAL_BROADENING_EV = 0.1
_RISE, _SETTLE = 3, 13  # in lifetimes
_CYCLES, _SAMPLES_PER_CYCLE = 3, 12
_PHASE_TOLERANCE = 0.02
_RESPONSES = "chi2", "chi3", "shift_conductivity"
_IN_WORDS = "second harmonic |chi2|", "third harmonic |chi3|", "shift conductivity"
_UNITS = {  # by the crystal's dimensions
    1: ("m^3/V", "m^4/V^2", "A m^2/V^2"),
    2: ("m^2/V", "m^3/V^2", "A m/V^2"),
    3: ("m/V", "m^2/V^2", "A/V^2"),
}
_CONSERVING = {name: f"conserving_{name}" for name in _RESPONSES}
_ORDERS = np.array([0, 1, 2, 3])
# Below these shares of the linear current, an order counts as forbidden by symmetry.
_NEGLIGIBLE = np.array([1e-6, 1, 1e-6, 1e-10])
_VOLTS_PER_METRE = MV_PER_CM / 1e8


class SusceptibilityKeys(OnSupercell):
    energies_eV: Annotated[list[Annotated[float, Field(ge=1e-3, le=100)]], SOME, SERIES]
    direction: Direction
    broadening_eV: Annotated[float, Field(ge=0.01, le=10)] | Literal["auto"] = "auto"
    tolerance: Tolerance = 0.05

    _broadening_fault = naming_one_fault("broadening_eV", "auto, or from 0.01 to 10")

    @property
    def width_eV(self) -> float:
        """Of the resonances."""
        return _USUAL_BROADENING_EV if self.broadening_eV == "auto" else self.broadening_eV


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Susceptibility(Compared):
    """The vector of each response, at m photon energies of a field along `direction`."""

    energy_eV: np.ndarray  #: (m,)
    direction: np.ndarray
    chi2: np.ndarray  #: (m, 3), complex
    chi3: np.ndarray  #: (m, 3), complex
    shift_conductivity: np.ndarray  #: (m, 3)
    conserving_chi2: np.ndarray
    conserving_chi3: np.ndarray
    conserving_shift_conductivity: np.ndarray
    units: tuple[str, ...]  #: of chi2, chi3 and the shift conductivity
    broadening_eV: float
    #: (m,): up to this harmonic, 0, 2 or 3, there is no resonance and no broadening
    unbroadened_order: np.ndarray = field(default_factory=no_array)
    k_mesh: tuple[int, ...] = ()  #: of independent electrons, where there is no broadening

    def columns(self) -> Columns:
        columns = {"energy_eV": self.energy_eV}
        for name, its_unit in zip(
            (*_CONSERVING.values(), *_RESPONSES), 2 * self.units, strict=True
        ):
            columns |= components(name, getattr(self, name), its_unit)
        return columns

    def highlights(self) -> dict[str, Any]:
        sizes = {name: np.linalg.norm(getattr(self, x), axis=1) for name, x in _CONSERVING.items()}
        return {f"peak_{name}": float(size.max()) for name, size in sizes.items()}

    def __repr__(self) -> str:
        rows = zip(_IN_WORDS, self.highlights().values(), self.units, strict=True)
        peaks = (f"{name} up to {peak:.3g} {unit}" for name, peak, unit in rows)
        return f"susceptibility {describe(self)}: {', '.join(peaks)}"


@dataclass(frozen=True, eq=False)
class _Wave(Pulse):
    """E0 cos(w t), once it has risen between 0 and `fwhm`."""

    def _rise(self, t: np.ndarray) -> np.ndarray:
        return np.pi * np.clip(t / self.fwhm, 0, 1)

    def potential(self, t: np.ndarray) -> np.ndarray:
        wave = np.sin(self._rise(t) / 2) ** 2 * np.sin(self.frequency * t) / self.frequency
        return np.outer(-self.peak_field * wave, self.direction)

    def field(self, t: np.ndarray) -> np.ndarray:
        rise, phase = self._rise(t), self.frequency * t
        rising = np.pi / (2 * self.fwhm * self.frequency) * np.sin(rise) * np.sin(phase)
        wave = np.sin(rise / 2) ** 2 * np.cos(phase) + rising
        return np.outer(self.peak_field * wave, self.direction)


def susceptibility(system: System, keys: SusceptibilityKeys) -> Susceptibility:
    model, broadening = system.model, keys.width_eV * EV
    direction = unit(np.array(keys.direction))
    frequencies = np.array(keys.energies_eV) * EV
    peak = _WEAKNESS * broadening / np.linalg.norm(model.shortest_vectors, axis=1).max()
    waves = [_Wave(w, peak, _RISE / broadening, 0.0, direction) for w in frequencies]
    sectors = system.sectors(direction[None], "susceptibility.direction")

    unbroadened = np.zeros(len(waves), int)
    if keys.broadening_eV == "auto":
        unbroadened = unbroadened_orders(system, frequencies)
    below, resonant = np.flatnonzero(unbroadened), np.flatnonzero(unbroadened == 0)
    mesh, mesh_error = tuple[int, ...](), 0.0

    def in_place(per_field: np.ndarray | float) -> np.ndarray:
        """Those of the waves below the gap, among all."""
        currents = np.zeros((len(_ORDERS), 2, len(waves), 3), complex)
        currents[1:, :, below] = per_field * (peak / 2) ** _ORDERS[1:, None, None, None]
        return currents

    if below.size:
        widths = broadening * (_ORDERS[1:] > unbroadened[below, None])
        slow = BelowTheGap(
            system, direction, np.outer(frequencies[below], _ORDERS[1:]) + 1j * widths
        )
        independent, mesh, mesh_error = slow.independent(
            keys.max_cells or math.prod(map(int, keys.supercell)),
            lambda coarse, fine: _share(in_place(fine - coarse), in_place(fine)),
            keys.tolerance,
        )

    def on(cell: Supercell) -> Arrays:
        currents, missed = slow.on(cell, independent) if below.size else (0.0, 0.0)
        found = {"currents": in_place(currents), "missed": in_place(missed)}
        if not resonant.size:
            energies = grid_energies(model, k_grid(cell.shape))
            return found | {"gap": np.array(system.occupation.direct_gap(energies))}
        crystal = system.crystal(cell, sectors, direction[None])
        for i in resonant:
            found["currents"][:, :, i] = _steady_currents(system, crystal, broadening, waves[i])
        return found | {"gap": np.array(crystal.gap)}

    memory = MEMORY if below.size else 1.0
    found, evidence = compared(
        system, "susceptibility", keys, keys.tolerance, on, _change, memory, mesh_error
    )
    j = found["currents"] / model.cell_size
    E, length = peak / 2, METRE ** (model.dimensions - 3)
    # Of the paper's and the conserving current, along the first axis.
    P = {n: j[n] / (-1j * n * frequencies[:, None]) for n in (2, 3)}
    chi2, chi3 = (4 * np.pi * P[n] / E**n * _VOLTS_PER_METRE ** (n - 1) * length for n in P)
    shift = j[0].real / (2 * E**2) / SIEMENS * METRE * _VOLTS_PER_METRE * length
    responses = dict(zip(_RESPONSES, (chi2, chi3, shift), strict=True))
    return Susceptibility(
        **{name: both[0] for name, both in responses.items()},
        **{_CONSERVING[name]: both[1] for name, both in responses.items()},
        energy_eV=np.array(keys.energies_eV),
        direction=direction,
        units=_UNITS[model.dimensions],
        broadening_eV=keys.width_eV,
        unbroadened_order=unbroadened,
        k_mesh=mesh,
        **evidence,
    )


def _steady_currents(
    system: System, crystal: Crystal, broadening: float, wave: _Wave
) -> np.ndarray:
    """j(nw) for each order, of the paper's and the conserving current: shape (4, 2, 3)."""
    top = top_frequency(crystal, [wave])
    longest = multistep.choose_step(top, crystal.fastest_rate, 1 / broadening, _PHASE_TOLERANCE)
    # A whole number of samples to a cycle keeps the strong first harmonic out of the others.
    period = 2 * np.pi / wave.frequency
    every = int(np.ceil(period / _SAMPLES_PER_CYCLE / longest))
    end = (_RISE + _SETTLE) / broadening + _CYCLES * period
    clock = Clock(0.0, end, period / _SAMPLES_PER_CYCLE / every, every)
    task = f"the susceptibility at {wave.frequency / EV:.10g} eV"
    run = system.propagate(task, crystal, Decoherence(relaxation=broadening), [wave], clock)
    count = _CYCLES * _SAMPLES_PER_CYCLE
    currents = np.stack([run.current, run.conserving_current], 1)
    hann = np.sin(np.pi * np.arange(count) / count) ** 2 * 2 / count
    tones = hann * np.exp(1j * wave.frequency * np.outer(_ORDERS, clock.times[-count:]))
    return np.tensordot(tones, currents[-count:] - currents[0], 1)


def _change(smaller: Arrays, larger: Arrays) -> float:
    errors = larger["currents"] - smaller["currents"], larger["missed"]
    return max(_share(error, larger["currents"]) for error in errors)


def _share(error: np.ndarray, currents: np.ndarray) -> float:
    """The most that an order is off, as a share of its peak."""
    off, peak = (abs(x[:, 1]).max(axis=(1, 2)) for x in (error, currents))
    # Below the gap the shift current vanishes, and is measured against the second harmonic's.
    peak[0] = max(peak[0], 0.1 * peak[2])
    return float((off / np.maximum(peak, _NEGLIGIBLE * peak[1])).max())


TASK = Task(
    name="susceptibility",
    keys=SusceptibilityKeys,
    part=Susceptibility,
    solve=susceptibility,
    scanned=_CONSERVING,
    rank=3,
)
