"""Tells each pulse in an experimenter's terms, so that a slip of units shows at once."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..pulses.keys import HC_EV_UM, MV_CM_AT_1_W_CM2, PulseKeys, typical_photon_eV, without_crystal
from ..pulses.pulse import Pulse, widths_in_words
from ..tasks.catalogue import TASKS
from ..units import EV, MV_PER_CM

PULSE_LOG = logging.getLogger("swe_aiida.pulses")

# Wide bounds of what has driven solids: from 0.1 THz to the vacuum ultraviolet, and from a
# terahertz probe's field to beyond the damage threshold of silica in a single cycle.
_PHOTON_EV = 4e-4, 25.0
_FIELD_MV_CM = 1e-3, 300.0
_CYCLES = 0.2, 3000.0
_FEWEST_ROWS_IN_A_CYCLE = 5
_MOST_MISMATCH = 5  # between a table's frequencies and the one that its keys name


def describe_pulses(job: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """A line for each pulse among a job's checked keys, and the warnings. It needs no model."""
    lines, warnings = [], []
    for task in TASKS:
        for i, given in enumerate((job.get(task) or {}).get("pulses", ())):
            arrives = task == "hhg" and job.get("sample") is not None
            keys = without_crystal({**given, "incident": True} if arrives else given)
            name, pulse = f"{task}.pulses[{i}]", Pulse.from_keys(keys)
            lines.append(f"{name}: {_in_words(keys, pulse)}")
            warnings += [f"{name}: {doubt}" for doubt in _doubts(keys, pulse)]
    return lines, warnings


def _in_words(keys: PulseKeys, pulse: Pulse) -> str:
    photon, field = pulse.frequency / EV, pulse.peak_field / MV_PER_CM
    # E0 is that of linear light of the same intensity; an ellipse's long axis is shorter.
    peak = field / math.hypot(1, keys.ellipticity)
    intensity = (pulse.linear_peak_field / MV_PER_CM / MV_CM_AT_1_W_CM2) ** 2
    return (
        f"photon energy {photon:.3g} eV ({HC_EV_UM / photon:.4g} um), peak field {peak:.3g} MV/cm, "
        f"intensity {intensity:.3g} W/cm2, {widths_in_words(keys)}"
        + ", as it arrives from the laser"
        * keys.incident
    )


def _doubts(keys: PulseKeys, pulse: Pulse) -> list[str]:
    photon, field = pulse.frequency / EV, pulse.peak_field / MV_PER_CM
    cycles = pulse.fwhm * pulse.frequency / (2 * math.pi)
    advice = "check the units"
    if keys.table:
        advice = "a table is read as fs and MV/cm, unless its heading names other units"
    values = (
        (f"a photon energy of {photon:.3g} eV", photon, _PHOTON_EV, "eV"),
        (f"a peak field of {field:.3g} MV/cm", field, _FIELD_MV_CM, "MV/cm"),
        (f"a width of {cycles:.3g} cycles", cycles, _CYCLES, "cycles"),
    )
    doubts = [
        f"{what} is unlike any experiment on solids ({least:g} to {most:g} {unit}); {advice}"
        for what, value, (least, most), unit in values
        if value and not least <= value <= most
    ]
    if keys.table and not keys.columns:  # an envelope has no cycles of its own
        own = typical_photon_eV(keys.table)
        if keys.wavelength and not 1 / _MOST_MISMATCH < own / photon < _MOST_MISMATCH:
            doubts.append(f"the table oscillates at about {own:.2g} eV, not {photon:.3g}; {advice}")
        elif (rows := _rows_in_a_cycle(pulse)) < _FEWEST_ROWS_IN_A_CYCLE:
            doubts.append(f"the table has only {rows:.2g} rows in a cycle, too few to interpolate")
    return doubts


def _rows_in_a_cycle(table: Pulse) -> float:
    return 2 * math.pi / table.frequency / float(np.median(np.diff(table.joints)))
