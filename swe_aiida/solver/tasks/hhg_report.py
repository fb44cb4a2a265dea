"""From the last run of the task `hhg` to its result: spectra, fluences and warnings."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from ..model.supercell import Supercell
from ..observables import excitation, harmonic_analysis, harmonic_lines, spectrum
from ..observables.focus import Focus, FocusKeys, sample_focus
from ..observables.harmonic_errors import holds_up_to
from ..system import for_each
from ..units import EV, FS, MV_PER_CM
from .comparison import supercell_fields
from .hhg_part import Harmonics, up_to_harmonic
from .hhg_run import Experiment, Run
from .hhg_sample import Emission, through_sample
from .task import no_array

_MOST_BINDING = 0.4  # of an exciton, over the gap


def report(experiment: Experiment, last: Run, tried: list[Supercell]) -> Harmonics:
    system, pulses, tolerance = experiment.system, experiment.probes, experiment.keys.tolerance
    emission = (
        through_sample(experiment, last) if system.sample else _from_surface(experiment, last)
    )
    last = emission.cell
    run, evidence, photon = last.whole, last.evidence, pulses[0].frequency
    window, required = evidence.window, evidence.required_order
    current, yields = evidence.run.conserving_current, evidence.amplitudes**2
    intensities = harmonic_analysis.intensities(window, current, pulses[0])
    # A term or a pump may break a symmetry.
    is_symmetric = all(term.keeps_symmetry for term in system.terms) and not experiment.pumps
    symmetric = system.model if is_symmetric else None
    faults = _faults(experiment, last, emission)
    induced = _excited_by_decoherence(experiment, last)
    # A model that was not judged by its harmonics may still know which transitions it lacks.
    reached = required * photon, f"with harmonic {required}, the HHG spectrum"
    doubts = [
        *([] if evidence.band_order else system.beyond_the_model(*reached)),
        *excitation.decoherence_warnings(system.level, run.populations, induced),
        *emission.doubts,
    ]
    return Harmonics(
        time_fs=evidence.clock.times / FS,
        field_au=run.field,
        current_au=run.current,
        conserving_current_au=run.conserving_current,
        pump_current_au=run.conserving_current - current if experiment.pumps else no_array(),
        intraband_current_au=run.intraband_current,
        interband_current_au=run.current - run.intraband_current,
        populations=run.populations,
        operator_names=experiment.operator_names,
        expectation_values=run.expectation_values.reshape(len(current), -1),
        energy_eV=window.frequency / EV,
        order=window.frequency / photon,
        **intensities,
        harmonic_yield_au=yields,
        harmonic_is_line=harmonic_lines.lines(
            window, intensities["intensity_au"], yields, pulses, symmetric
        ),
        harmonic_is_driven=harmonic_lines.driven(window, pulses, len(yields)),
        **harmonic_analysis.polarisation(window, current, pulses[0]),
        cutoff_order=evidence.cutoff_order,
        **harmonic_analysis.gabor(window, current, photon, required),
        **last.snapshots,
        step_error=evidence.step_error,
        band_error=evidence.band_error,
        band_converged_order=evidence.band_order,
        photon_energy_eV=photon / EV,
        time_step_au=evidence.clock.step,
        required_order=required,
        step_converged_order=holds_up_to(evidence.step_error, tolerance),
        supercell_converged_order=holds_up_to(evidence.supercell_error, tolerance),
        single_precision=bool(run.single_precision),
        exponential_steps=evidence.clock.exponential,
        noise_floor_au=evidence.noise_floor,
        **asdict(last.checks),
        **supercell_fields(
            system, tried, last.gap, evidence.supercell_error, tolerance, faults, doubts
        ),
        excited_share=excitation.excited_share(run.populations),
        excited_share_from_decoherence=induced,
        inner_peak_field_MV_cm=np.array([pulse.peak_field for pulse in experiment.within])
        / MV_PER_CM,
        **emission.fields,
    )


def _faults(experiment: Experiment, last: Run, emission: Emission) -> list[str]:
    keys, evidence, required = experiment.keys, last.evidence, last.evidence.required_order
    automatic = keys.supercell == "auto"
    larger = "raise hhg.max_cells" if automatic else "enlarge hhg.supercell, or set it to auto"
    is_plate = emission.fields.get("sample_method") == "plate"
    finer = "give sample.method: film" if is_plate else "raise sample.max_layers"
    limits = (
        ("supercell", evidence.supercell_error, larger),
        ("time step", evidence.step_error, "shorten hhg.time_step_au"),
        ("mean over the focus", emission.fields.get("focus_error"), "raise hhg.focus.max_runs"),
        ("sum over the depth", emission.fields.get("sample_error"), finer),
    )
    faults = [
        f"it reaches harmonic {required}, but the {name} is converged "
        f"{up_to_harmonic(order)} ({advice})"
        for name, errors, advice in limits
        if errors is not None and (order := holds_up_to(errors, keys.tolerance)) < required
    ]
    large_enough = evidence.worst(evidence.supercell_error) <= keys.tolerance
    bands, photon = experiment.bands, evidence.photon
    plateau = harmonic_analysis.cutoff_order(
        bands.with_missing(evidence.amplitudes**2), last.gap / photon, evidence.last_resolved
    )
    # Too few cells make a plateau of their own.
    if large_enough and 0 < evidence.band_order < plateau:
        faults.append(
            f"its plateau goes on to harmonic {plateau}, but the model's bands hold "
            f"{up_to_harmonic(evidence.band_order)} (make a model with no projections named, and "
            f"a wannierize.photon_energy_eV above {plateau * photon / EV:.0f})"
        )
    faults += emission.faults
    faults += last.checks.failures(large_enough and experiment.dephasing_moves_populations(last))
    return [f"the HHG spectrum {experiment.system.level} is NOT CONVERGED: {x}" for x in faults]


def _excited_by_decoherence(experiment: Experiment, last: Run) -> float | None:
    if experiment.system.terms:  # which may decohere in ways of their own
        return None
    interaction, evidence = experiment.system.interaction(last.cell), last.evidence
    binding = min(interaction.strongest, _MOST_BINDING * last.gap) if interaction else 0.0
    drive = experiment.decoherence, experiment.pulses, last.whole, evidence.clock
    return excitation.share_from_decoherence(experiment.system, *drive, last.gap - binding)


def _from_surface(experiment: Experiment, last: Run) -> Emission:
    fields = _radiated(experiment, last) if experiment.surface.radiates else {}
    return Emission(fields, last, [], experiment.surface.warnings)


def _radiated(experiment: Experiment, last: Run) -> dict[str, Any]:
    """The fields of `Harmonics` that tell what reaches a detector."""
    surface, evidence, run = experiment.surface, last.evidence, last.evidence.run
    incident = surface.incident_fluence(evidence.clock, run.field, run.conserving_current)

    def fluences(current: np.ndarray, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        spectral = surface.spectral_fluence(evidence.window, share * run.field, current)
        by_order = spectrum.yields(evidence.window.frequency / EV, spectral, evidence.photon / EV)
        return spectral, by_order[: len(evidence.amplitudes)]

    spectral, fluence = fluences(run.conserving_current)
    found = {
        "incident_fluence_J_cm2": incident,
        "spectral_fluence_J_cm2_eV": spectral,
        "harmonic_fluence_J_cm2": fluence,
        "harmonic_efficiency": fluence / (incident or np.inf),
    }
    if not experiment.keys.focus:
        return found
    focus = _over_focus(experiment, last, experiment.keys.focus)
    spectral, fluence = fluences(focus.mean)
    rings = [fluences(j, u)[1] for j, u in zip(focus.values, focus.shares, strict=True)]
    return found | {
        "focus_field_shares": focus.shares,
        "focus_current_au": focus.mean,
        "focus_spectral_fluence_J_cm2_eV": spectral,
        "focus_fluence_J_cm2": fluence,
        "focus_efficiency": focus.of_beam(rings) / (incident or np.inf),
        "focus_error": focus.error(evidence.change),
    }


def _over_focus(experiment: Experiment, centre: Run, keys: FocusKeys) -> Focus:
    """The weaker fields take the centre's supercell, time step and decoherence."""
    crystal, clock = experiment.symmetric(centre.cell), replace(centre.evidence.clock, snapshots=())

    def current_at(share: float) -> np.ndarray:
        task = f"HHG at {100 * share:.4g} % of the peak field"
        pulses = [pulse.scaled(share) for pulse in experiment.pulses]
        run = experiment.system.propagate(task, crystal, experiment.decoherence, pulses, clock)
        pumps = [pulse for pulse in pulses if pulse.pump]
        return experiment.less_pumps(task, crystal, clock, run, pumps).conserving_current

    currents_at = partial(for_each, experiment.system.engine, current_at)
    evidence, tolerance = centre.evidence, experiment.keys.tolerance
    current = evidence.run.conserving_current
    return sample_focus(keys, current, currents_at, evidence.change, evidence.worst, tolerance)
