"""Transient absorption: the conductivity that a weak, short probe sees at each delay,

    sigma(z, delay) = [j_pump+probe(z) - j_pump(z)] / E_probe(z),    z = w + i broadening.

The broadening damps the probe's signal alone, so the pump's carriers live as the job says.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from ...common.key_types import SERIES, SOME, Direction, Time
from ..drive.checkpoint import Arrays
from ..drive.clock import Clock
from ..engines import multistep
from ..engines.interface import Crystal, Trajectory
from ..engines.time_step import top_frequency
from ..linear.kubo import photon_energies
from ..model.directions import unit
from ..model.supercell import Supercell
from ..observables.spectrum import fourier_sum
from ..observables.surface import Surface
from ..pulses.pulse import Pulse, all_axes, span
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import EV, FS
from .comparison import Compared, converge
from .conductivity import UNITS, in_si_units
from .keys import DrivenKeys, SpectrumKeys
from .kick import PHASE_TOLERANCE, kick
from .task import Columns, Task, components, describe, percent

_PROBE_FIELD = 1e-7  # linear to 1e-5, and ten decades above the rounding of the pump's current
_LIFETIMES = 9
_STEPS_PER_PROBE = 20  # its high frequencies need not be followed, only kept from aliasing


class TransientKeys(DrivenKeys, SpectrumKeys):
    delays_fs: Annotated[list[Time], SOME, SERIES]
    direction: Direction | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransientAbsorption(Compared):
    """The probe's current vector over its field along `direction`, at d delays and m energies."""

    delay_fs: np.ndarray  #: (d,)
    energy_eV: np.ndarray  #: (m,)
    direction: np.ndarray
    sigma: np.ndarray  #: (d, m, 3), complex
    conserving_sigma: np.ndarray
    unpumped_sigma: np.ndarray  #: (m, 3)
    unpumped_conserving_sigma: np.ndarray
    unit: str
    broadening_eV: float

    def columns(self) -> Columns:
        delay, energy = np.meshgrid(self.delay_fs, self.energy_eV, indexing="ij")
        columns = {"delay_fs": delay.ravel(), "energy_eV": energy.ravel()}
        for name in "conserving_sigma", "unpumped_conserving_sigma", "sigma", "unpumped_sigma":
            sigma = np.broadcast_to(getattr(self, name), self.sigma.shape)
            columns |= components(name, sigma.reshape(-1, 3), self.unit)
        return columns

    @property
    def _largest_change(self) -> float | None:
        unpumped = self.unpumped_conserving_sigma
        change, peak = abs(self.conserving_sigma - unpumped).max(), abs(unpumped).max()
        return float(change / peak) if peak else None

    def highlights(self) -> dict[str, Any]:
        return {"largest_change": self._largest_change}

    def __repr__(self) -> str:
        change = self._largest_change or 0.0
        return (
            f"transient absorption {describe(self)}: the pump changes the conductivity by up to "
            f"{percent(change)} of its peak, over {len(self.delay_fs)} delays of the probe"
        )


class _PumpProbe:
    def __init__(self, system: System, keys: TransientKeys) -> None:
        self.system, self.broadening = system, keys.broadening_eV * EV
        self.surface = Surface(system, keys.pulses, "transient_absorption")
        self.pumps = self.surface.pulses
        self.decoherence = Decoherence.from_keys(keys.decoherence, self.pumps)
        self.energies = photon_energies(self.broadening, keys.max_energy_eV * EV)
        self.direction = (
            unit(np.array(keys.direction)) if keys.direction else self.pumps[0].direction
        )
        self.probes = [
            kick(self.direction, self.energies[-1], _PROBE_FIELD, delay * FS)
            for delay in keys.delays_fs
        ]
        system.sectors(self.direction[None], "transient_absorption.direction")
        self.axes = all_axes([*self.pumps, self.probes[0]])
        self.sectors = system.sectors(self.axes, "transient_absorption.pulses")

    def on(self, cell: Supercell) -> Arrays:
        crystal = self.system.crystal(cell, self.sectors, self.axes)
        pulses = self.pumps + self.probes
        top = max(top_frequency(crystal, self.pumps), self.energies[-1])
        dephasing = self.decoherence.dephasing + crystal.fastest_rate
        step = multistep.choose_step(top, dephasing, 1 / self.broadening, PHASE_TOLERANCE)
        step = min(step, self.probes[0].fwhm / _STEPS_PER_PROBE)
        clock = Clock(span(pulses)[0], self._end(*self.probes), step, sample_every=1)
        pumped = self._run("the pump", crystal, self.pumps, clock)
        columns = []
        for probe in self.probes:
            task = f"the probe at {probe.delay / FS:.10g} fs"
            until = replace(clock, end=self._end(probe))
            both = self._run(task, crystal, [*self.pumps, probe], until)
            columns.append(
                self._sigma(probe, until, _currents(both) - _currents(pumped)[: until.samples])
            )
        probe = self.probes[0]
        alone = replace(clock, start=probe.joints[0], end=self._end(probe))
        currents = _currents(self._run("the probe alone", crystal, [probe], alone))
        unpumped = self._sigma(probe, alone, currents - currents[0])
        return {"sigma": np.stack(columns, 1), "unpumped": unpumped, "gap": np.array(crystal.gap)}

    def _end(self, *probes: Pulse) -> float:
        return span(probes)[1] + _LIFETIMES / self.broadening

    def _run(self, task: str, crystal: Crystal, pulses: list[Pulse], clock: Clock) -> Trajectory:
        return self.system.propagate(task, crystal, self.decoherence, pulses, clock)

    def _sigma(self, probe: Pulse, clock: Clock, currents: np.ndarray) -> np.ndarray:
        """Of the paper's and the conserving current, shape (2, m, 3)."""
        later = clock.times >= probe.joints[0] - 2 * clock.step
        t, z = clock.times[later], self.energies + 1j * self.broadening
        signals = np.c_[probe.field(t) @ self.direction, currents[later]]
        E, j = np.split(fourier_sum(t - probe.delay, signals, z), [1], axis=1)
        return (j / E).reshape(-1, 2, 3).swapaxes(0, 1) / self.system.model.cell_size


def transient_absorption(system: System, keys: TransientKeys) -> TransientAbsorption:
    problem = _PumpProbe(system, keys)
    name = "transient_absorption"
    found, evidence = converge(system, name, keys, keys.tolerance, problem.on, _change)
    evidence["warnings"] += tuple(problem.surface.warnings)
    sigma, unpumped = (in_si_units(found[key], system.model) for key in ("sigma", "unpumped"))
    return TransientAbsorption(
        delay_fs=np.array(keys.delays_fs),
        energy_eV=problem.energies / EV,
        direction=problem.direction,
        sigma=sigma[0],
        conserving_sigma=sigma[1],
        unpumped_sigma=unpumped[0],
        unpumped_conserving_sigma=unpumped[1],
        unit=UNITS[system.model.dimensions],
        broadening_eV=keys.broadening_eV,
        **evidence,
    )


def _currents(run: Trajectory) -> np.ndarray:
    return np.hstack([run.current, run.conserving_current])


def _change(smaller: Arrays, larger: Arrays) -> float:
    return float(abs(larger["sigma"] - smaller["sigma"]).max() / abs(larger["sigma"]).max())


TASK = Task(
    name="transient_absorption",
    keys=TransientKeys,
    part=TransientAbsorption,
    solve=transient_absorption,
    rank=5,
)
