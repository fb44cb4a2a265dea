"""The harmonics that leave a sample: the choice of its method, and its part of the result."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..observables import spectrum
from ..observables.focus import sample_focus
from ..observables.harmonic_lines import own_bands
from ..optics.stack import IMPEDANCE
from ..sample.film import Film, layers_needed
from ..sample.plate import Plate, transparent_epsilon
from ..sample.setup import Setup
from ..sample.solution import Solution
from ..units import EV, FS, J_PER_CM2, MV_PER_CM, NANOMETRE
from .hhg_run import Experiment, Run

_log = logging.getLogger(__name__)
_MOST_LAYERS_UNASKED = 32  # a film that would start with more is taken for a plate
_CUT_OFF = 1e-7  # of a field's energy: its last echoes, which are not stored


@dataclass(frozen=True, eq=False)
class Emission:
    """`fields` are those of `Harmonics`, and `cell` is the run that its other fields describe."""

    fields: dict[str, Any]
    cell: Run
    faults: list[str]
    doubts: list[str]


def through_sample(experiment: Experiment, last: Run) -> Emission:
    return _Passing(experiment, last).emission()


class _Passing:
    def __init__(self, experiment: Experiment, last: Run) -> None:
        self.experiment, self.last, system = experiment, last, experiment.system
        sample = system.sample
        assert sample
        self.setup = setup = Setup(
            system=system,
            sample=sample,
            crystal=experiment.symmetric(last.cell),
            axes=experiment.axes,
            direction=experiment.pulses[0].direction,
            decoherence=experiment.decoherence,
            centre=last.evidence,
            top=experiment.step.top,
            window_on=experiment.window,
            tolerance=experiment.keys.tolerance,
        )
        arriving = sorted(experiment.surface.given, key=lambda pulse: pulse.pump)
        self.method = "sheet" if sample.is_sheet else sample.keys.method
        if self.method in ("auto", "plate"):
            self.light = setup.light(partial(transparent_epsilon, setup), arriving)
        if self.method == "auto":
            most = min(_MOST_LAYERS_UNASKED, sample.keys.max_layers)
            self.method = "film" if layers_needed(setup, self.light) <= most else "plate"
        _log.info("%sHHG: the sample is solved as a %s", system.label, self.method)
        if self.method != "plate":
            self.light = setup.light(setup.response.causal_epsilon, arriving)
        self.incident, pumps = self.light.incident(arriving), [x for x in arriving if x.pump]
        self.pumps = self.light.incident(pumps) if pumps else None
        self.solver = (
            Plate(setup, self.light)
            if self.method == "plate"
            else Film(setup, self.light, self.incident)
        )
        self.faults: list[str] = []

    def emission(self) -> Emission:
        found = self._solved("HHG", 1.0)
        seen, cell = self._seen(found), self.last
        spectral, fluence = self._fluences(seen)
        fields = (
            self._in_time(found)
            | self._energies(found)
            | {
                "sample_method": self.method,
                "sample_error": found.error,
                "spectral_fluence_J_cm2_eV": spectral[0],
                "harmonic_fluence_J_cm2": fluence[0],
                "harmonic_efficiency": fluence[0] / self._probe_fluence,
                "transmitted_spectral_fluence_J_cm2_eV": spectral[1],
                "transmitted_fluence_J_cm2": fluence[1],
                "transmitted_efficiency": fluence[1] / self._probe_fluence,
            }
        )
        if isinstance(self.solver, Film) and self.method == "sheet":
            clock, axes = self.solver.passage.clock, self.light.axes
            drives = (
                self.setup.drive(x[0], axes, clock)
                for x in (found.fields, found.pump_fields)
                if x is not None
            )
            cell = self.experiment.in_own_field(self.last, *drives)
        if self.experiment.keys.focus:
            fields |= self._over_focus(seen)
        photon, required = self.light.carrier / EV, self.setup.centre.required_order
        doubts = self.setup.sample.beyond_the_tables(photon, required * photon)
        return Emission(fields, cell, [*dict.fromkeys(self.faults)], doubts)

    def _solved(self, name: str, share: float) -> Solution:
        pumps = None if self.pumps is None else share * self.pumps
        found = self.solver.solve(name, share * self.incident, pumps)
        self.faults += found.faults
        return found

    @property
    def _probe(self) -> np.ndarray:
        return self.incident if self.pumps is None else self.incident - self.pumps

    @property
    def _probe_fluence(self) -> float:
        return self.light.incident_fluence(self._probe) / J_PER_CM2 or np.inf

    def _seen(self, found: Solution) -> np.ndarray:
        """The pulses' own light counts only at their colours, or its wings would bury harmonics."""
        own = np.any(
            [x for _, x in own_bands(self.light.frequency, self.experiment.probes)], axis=0
        )
        whole = found.outgoing - (0 if found.pump_outgoing is None else found.pump_outgoing)
        return np.where(np.reshape(own, (-1, 1)), whole, found.emitted)

    def _fluences(self, outgoing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each eV, at the lone crystal's frequencies, and in each harmonic; of both sides."""
        light, centre = self.light, self.setup.centre
        fluxes = light.slab.fluxes(outgoing).sum(axis=-1)
        fine = fluxes / (np.pi * IMPEDANCE) * EV / J_PER_CM2
        # The mean over each bin, for echoes make fringes that are finer still.
        ratio = (len(light.frequency) - 1) // (len(centre.window.frequency) - 1)
        padded = np.pad(fine, ((0, 0), (ratio // 2, ratio - 1 - ratio // 2)), "edge")
        by_order = [spectrum.yields(light.frequency / EV, x, light.carrier / EV) for x in fine]
        return padded.reshape(2, -1, ratio).mean(axis=2), np.array(by_order)[
            :, : len(centre.amplitudes)
        ]

    def _in_time(self, found: Solution) -> dict[str, np.ndarray]:
        light = self.light
        fields = light.in_time(np.array([self.incident, *found.outgoing]))
        energy = (fields**2).sum(axis=2).cumsum(axis=1)
        count = max(np.searchsorted(x, (1 - _CUT_OFF) * x[-1]) for x in energy)
        count = min(count + self.setup.centre.clock.samples // 4, light.size)
        names = "incident_field_au", "reflected_field_au", "transmitted_field_au"
        stored = dict(zip(names, fields[:, :count] @ light.axes, strict=True))
        return {"sample_time_fs": light.times[:count] / FS} | stored

    def _energies(self, found: Solution) -> dict[str, Any]:
        given = self.light.incident_fluence(self.incident) or np.inf
        reflected, transmitted = self.light.outgoing_fluences(found.outgoing)
        nanometre = np.inf if self.method == "sheet" else NANOMETRE
        return {
            "incident_fluence_J_cm2": self.light.incident_fluence(self._probe) / J_PER_CM2,
            "reflectance": reflected / given,
            "transmittance": transmitted / given,
            "absorbance": float(found.left.fluence.sum()) / given,
            "passive_absorbance": float(found.left.passive_fluence) / given,
            "layer_depth_nm": found.left.depth / nanometre,
            "layer_thickness_nm": found.left.thickness / nanometre,
            "layer_energy_J_cm2": found.left.fluence / J_PER_CM2,
            "layer_peak_field_MV_cm": found.left.peak_field / MV_PER_CM,
            "layer_excited_share": found.left.excited_share,
        }

    def _over_focus(self, centre: np.ndarray) -> dict[str, np.ndarray]:
        """Each ring of the beam crosses the sample by itself."""
        setup, keys = self.setup, self.experiment.keys
        assert keys.focus

        def at(shares: list[float]) -> list[np.ndarray]:
            names = (f"HHG at {100 * share:.4g} % of the peak field" for share in shares)
            return [
                self._seen(self._solved(name, u)) for name, u in zip(names, shares, strict=True)
            ]

        def change(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return setup.error(self.light, first - second, first)

        focus = sample_focus(keys.focus, centre, at, change, setup.centre.worst, keys.tolerance)
        spectral, fluence = self._fluences(focus.mean)
        beam = focus.of_beam([self._fluences(x)[1] for x in focus.values]) / self._probe_fluence
        return {
            "focus_field_shares": focus.shares,
            "focus_spectral_fluence_J_cm2_eV": spectral[0],
            "focus_fluence_J_cm2": fluence[0],
            "focus_efficiency": beam[0],
            "focus_transmitted_spectral_fluence_J_cm2_eV": spectral[1],
            "focus_transmitted_fluence_J_cm2": fluence[1],
            "focus_transmitted_efficiency": beam[1],
            "focus_error": focus.error(change),
        }
