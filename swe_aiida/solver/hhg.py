"""The strong-field response of a job: currents, populations and the harmonic spectrum."""

import logging

import numpy as np

from . import multistep, spectrum
from .crystal import Crystal
from .decoherence import Decoherence
from .errors import InputError, SolverError
from .interaction import Interaction
from .job import HHGKeys, InteractionKeys
from .model import Model
from .occupation import Occupation
from .progress import Progress
from .propagator import Clock, Diverged, Evolution, Trajectory
from .pulse import Pulse
from .result import Harmonics
from .sectors import find_sectors
from .supercell import Supercell
from .time_step import top_frequency
from .units import ANGSTROM, EV, FS

_log = logging.getLogger(__name__)


def harmonics(
    model: Model,
    occupation: Occupation,
    interaction_keys: InteractionKeys | None,
    keys: HHGKeys,
    threads: int,
) -> Harmonics:
    pulses = [Pulse.from_keys(pulse) for pulse in keys.pulses]
    cell = Supercell(model.lattice, model.periodic, keys.supercell)
    interaction = interaction_keys and Interaction.from_keys(interaction_keys, model, cell)
    decoherence = Decoherence.from_keys(keys.decoherence, pulses)
    sectors = find_sectors(model, np.array([pulse.direction for pulse in pulses]))
    crystal = Crystal(model, occupation, cell, sectors, threads)
    top = top_frequency(crystal, interaction, pulses)
    step = keys.time_step_au or multistep.choose_step(
        top, decoherence.dephasing, 200, keys.tolerance
    )
    half = max(pulse.fwhm for pulse in pulses)
    clock = Clock.covering(-half, half + keys.after_pulse_fs * FS, step, 2)
    run = Evolution(crystal, interaction, decoherence, pulses, clock).run(Progress("HHG"))
    frequency, acceleration = spectrum.acceleration(clock.times, run.current)
    along = acceleration @ pulses[0].direction
    across = acceleration - np.outer(along, pulses[0].direction)
    error = max(-run.lowest_population, run.highest_population - 1)
    return Harmonics(
        time_fs=clock.times / FS,
        field_au=run.field,
        current_au=run.current,
        conserving_current_au=run.conserving_current,
        intraband_current_au=run.intraband_current,
        interband_current_au=run.current - run.intraband_current,
        populations=run.populations,
        energy_eV=frequency / EV,
        order=frequency / pulses[0].frequency,
        intensity_au=(abs(acceleration) ** 2).sum(axis=1),
        parallel_intensity_au=abs(along) ** 2,
        perpendicular_intensity_au=(abs(across) ** 2).sum(axis=1),
        photon_energy_eV=pulses[0].frequency / EV,
        gap_eV=crystal.gap / EV,
        supercell=cell.shape,
        time_step_au=step,
        step_error=multistep.phase_error(step, top, 200),
        supercell_error=error,
        excitons=interaction is not None,
        r_min_angstrom=interaction and interaction.r_min / ANGSTROM,
        cutoff_angstrom=interaction and interaction.cutoff / ANGSTROM,
        converged=error < 1e-3,
        warnings=() if error < 1e-3 else ("the harmonics are NOT CONVERGED in the supercell",),
    )
