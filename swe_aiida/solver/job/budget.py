"""Fits a run of harmonics into `hhg.budget`, for a preview.

A supercell suffices if real-space dephasing ends every pair before it is half-way round. Where
that supercell costs too much, the pulse is shortened, and then the dephasing is made steeper.
The run's own evidence says how far that has converged it.
"""

import math
from typing import Any

import numpy as np

from ...common.key_types import Shape
from ..model import Model
from ..model.velocity import largest_pair_speed
from ..pulses.keys import PulseKeys
from ..pulses.pulse import Pulse, span
from ..units import ANGSTROM, FS
from .keys import Job

# The fastest pair's coherence falls by so many factors of e on its way to the supercell's edge.
_DECAYS = 3.0
_LEAST_CYCLES = 2.0  # within a pulse's width; with fewer, its harmonics run into each other
_MOST_STEEPER = 20  # the dephasing would then ionise the crystal, and make harmonics of its own
_LEAST_RADIUS = 15 * ANGSTROM  # whatever the budget
_QUICK_SIZES = sorted(2**a * 3**b * 5**c for a in range(12) for b in range(4) for c in range(3))


def within_budget(job: Job, model: Model) -> tuple[Job, list[str]]:
    """A job whose defaults are filled in, with a supercell in place of its budget; and in words
    what else had to change."""
    if not (job.hhg and job.hhg.budget):
        return job, []
    keys = job.model_dump(exclude_none=True)
    hhg, changes = keys["hhg"], []
    cell_fs, dephasing = hhg.pop("budget") / model.orbitals, hhg["decoherence"]["real_space"]
    most_cells = hhg.pop("max_cells")
    term = job.hhg.decoherence.real_space.term(_pulses(hhg))
    wanted = term.reach_of_pairs(largest_pair_speed(model), _DECAYS)

    excess = math.prod(_around(model, wanted)) * _duration_fs(hhg) / cell_fs
    if excess > 1 and (widths := _shorten(hhg, excess)):
        changes.append("the pulse is shortened from {:.3g} to {:.3g} fs".format(*widths))
    radius, most_cells = wanted, min(most_cells, cell_fs / _duration_fs(hhg))
    while math.prod(_around(model, radius)) > most_cells and radius > _LEAST_RADIUS:
        radius /= 1.01
    if radius < wanted:
        before, flight = dephasing["beta_au"], max(radius - term.cutoff, ANGSTROM)
        steeper = ((wanted - term.cutoff) / flight) ** (term.alpha + 1)
        dephasing["beta_au"] *= min(max(steeper, 1.0), _MOST_STEEPER)
        changes.append(
            f"real-space dephasing has a beta_au of {dephasing['beta_au']:.2g} in place of "
            f"{before:.2g}"
        )
    hhg["supercell"] = _around(model, radius)
    hhg["precision"] = "double"  # no smaller supercell could tell if single will do
    warning = f"to fit the supercell that hhg.budget allows, {', and '.join(changes)}"
    return Job.model_validate(keys), [warning] if changes else []


def _around(model: Model, radius: float) -> Shape:
    """The least supercell that holds a sphere, and transforms quickly."""
    lattice = model.lattice * np.array(model.periodic)[:, None]
    counts = 2 * radius * np.linalg.norm(np.linalg.pinv(lattice), axis=0)
    first, second, third = (
        next((n for n in _QUICK_SIZES if n >= max(count, 2)), _QUICK_SIZES[-1]) if periodic else 1
        for count, periodic in zip(counts, model.periodic, strict=True)
    )
    return first, second, third


def _pulses(hhg: dict[str, Any]) -> list[Pulse]:
    return [Pulse.from_keys(PulseKeys(**pulse)) for pulse in hhg["pulses"]]


def _duration_fs(hhg: dict[str, Any]) -> float:
    start, end = span(_pulses(hhg))
    return float((end - start) / FS + hhg["after_pulse_fs"])


def _shorten(hhg: dict[str, Any], factor: float) -> tuple[float, float] | None:
    """The width before and after. Only a lone, plain pulse stays the same experiment."""
    pulse, *others = hhg["pulses"]
    if others or hhg["snapshots_fs"] or "gate_fs" in hhg or {"table", "ramp_fs"} & pulse.keys():
        return None
    cycle_fs = 2 * math.pi / _pulses(hhg)[0].frequency / FS
    before = pulse["fwhm_fs"]
    after = round(max(before / factor, _LEAST_CYCLES * cycle_fs), 1)
    if not 0 < after < before:
        return None
    pulse["fwhm_fs"] = after
    return before, after
