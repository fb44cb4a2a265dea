"""Transient absorption: the conductivity that a weak, short probe sees at each delay,

    sigma(z, delay) = [j_pump+probe(z) - j_pump(z)] / E_probe(z),    z = w + i broadening.

The broadening damps the probe's signal alone, so the pump's carriers live as the job says.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from ...common.key_types import SERIES, SOME, Direction, Time
from ..drive.clock import Clock
from ..engines import multistep
from ..engines.interface import Arrays
from ..engines.time_step import top_frequency
from ..linear.kubo import photon_energies
from ..model.directions import unit
from ..model.supercell import Supercell
from ..observables.linear_optics import UNITS, in_si_units
from ..observables.spectrum import ohms_law
from ..observables.surface import Surface
from ..pulses.pulse import Pulse, all_axes, span
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import EV, FS
from .comparison import Compared, compared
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

    def highlights(self) -> dict[str, Any]:
        unpumped = self.unpumped_conserving_sigma
        change, peak = abs(self.conserving_sigma - unpumped).max(), abs(unpumped).max()
        return {"largest_change": float(change / peak) if peak else None}

    def __repr__(self) -> str:
        change = self.highlights()["largest_change"] or 0.0
        return (
            f"transient absorption {describe(self)}: the pump changes the conductivity by up to "
            f"{percent(change)} of its peak, over {len(self.delay_fs)} delays of the probe"
        )


def transient_absorption(system: System, keys: TransientKeys) -> TransientAbsorption:
    name, broadening = "transient_absorption", keys.broadening_eV * EV
    surface = Surface(system, keys.pulses, name)
    pumps, energies = surface.pulses, photon_energies(broadening, keys.max_energy_eV * EV)
    decoherence = Decoherence.from_keys(keys.decoherence, pumps)
    direction = unit(np.array(keys.direction)) if keys.direction else pumps[0].direction
    probes = [kick(direction, energies[-1], _PROBE_FIELD, delay * FS) for delay in keys.delays_fs]
    system.sectors(direction[None], f"{name}.direction")  # refuses one in which nothing responds
    axes, followed = all_axes([*pumps, probes[0]]), _LIFETIMES / broadening
    sectors = system.sectors(axes, f"{name}.pulses")

    def on(cell: Supercell) -> Arrays:
        crystal = system.crystal(cell, sectors, axes)
        top = max(top_frequency(crystal, pumps), energies[-1])
        dephasing = decoherence.dephasing + crystal.fastest_rate
        step = multistep.choose_step(top, dephasing, 1 / broadening, PHASE_TOLERANCE)
        step = min(step, probes[0].fwhm / _STEPS_PER_PROBE)
        whole = Clock(span(pumps + probes)[0], span(probes)[1] + followed, step, sample_every=1)

        def currents(task: str, pulses: list[Pulse], clock: Clock) -> np.ndarray:
            run = system.propagate(task, crystal, decoherence, pulses, clock)
            return np.stack([run.current, run.conserving_current], 1)

        def seen(task: str, probe: Pulse, after: list[Pulse]) -> np.ndarray:
            start, end = span([probe])
            clock = replace(whole, start=whole.start if after else start, end=end + followed)
            j = currents(task, [*after, probe], clock)
            j -= pumped[: len(j)] if after else j[0]
            later = clock.times >= start - 2 * step
            t, z = clock.times[later], energies + 1j * broadening
            sigma = ohms_law(t - probe.delay, probe.field(t) @ direction, j[later], z)
            return sigma / system.model.cell_size

        pumped = currents("the pump", pumps, whole)
        sigma = [seen(f"the probe at {x.delay / FS:.10g} fs", x, pumps) for x in probes]
        unpumped = seen("the probe alone", probes[0], [])
        return {"sigma": np.stack(sigma, 1), "unpumped": unpumped, "gap": np.array(crystal.gap)}

    found, evidence = compared(system, name, keys, keys.tolerance, on, _change)
    evidence["warnings"] += tuple(surface.warnings)
    sigma, unpumped = (in_si_units(found[key], system.model) for key in ("sigma", "unpumped"))
    return TransientAbsorption(
        delay_fs=np.array(keys.delays_fs),
        energy_eV=energies / EV,
        direction=direction,
        sigma=sigma[0],
        conserving_sigma=sigma[1],
        unpumped_sigma=unpumped[0],
        unpumped_conserving_sigma=unpumped[1],
        unit=UNITS[system.model.dimensions],
        broadening_eV=keys.broadening_eV,
        **evidence,
    )


def _change(smaller: Arrays, larger: Arrays) -> float:
    return float(abs(larger["sigma"] - smaller["sigma"]).max() / abs(larger["sigma"]).max())


TASK = Task(
    name="transient_absorption",
    keys=TransientKeys,
    part=TransientAbsorption,
    solve=transient_absorption,
    rank=5,
)
