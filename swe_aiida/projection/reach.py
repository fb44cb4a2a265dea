"""The smallest model that reaches as far as it is asked to, and a larger one to judge it by."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..solver.job import BandErrors, OnLines, Pulse, cutoff_order
from ..solver.units import EV
from .high_bands import (
    MOST_IN_LARGER,
    MOST_ORBITALS,
    Growth,
    with_diffuse_shell,
    with_valence_shells,
)
from .hoppings import hoppings
from .judge import Judge
from .subspace import Subspace

# The larger model is made for photons of so much more energy.
FURTHER_EV = 8.0
# The aim for a pulse's plateau starts at the first and ends at the second, by default. A model's
# harmonics hold the third beyond the levels that it was made for.
_FIRST_AIM_EV, MOST_FOR_A_JOB_EV, _SLACK_EV = 16.0, 30.0, 2.0
# A larger model stands for the crystal as long as no transition is off by more than this share. A
# sheet's high states are resonances, whose weight is spread over twice that.
_TRUSTED_WITHIN, _TRUSTED_IN_A_SHEET = 0.1, 0.2
# Of the yields. The solver allows 2, but with the job's own pulses and a corrected gap.
_AGREE_WITHIN = 1.6
# A model with more than this share of the larger one's orbitals is hardly another.
_SMALLER = 0.9
# A hybrid functional and the gap's correction will widen PBE's gap by about this share. Less then
# tunnels, and a model's faults show more.
_OPENING = 0.5
# Where there is no pulse, one probes the model: of this colour, and this potential across a lattice
# vector, as shares of the gap or of so many eV. That is a usual experiment in any crystal.
_PROBE_PHOTON, _PROBE_POTENTIAL, _PROBE_LEAST_GAP_EV = 0.2, 0.45, 2.5


@dataclass(frozen=True, eq=False)
class Yardstick:
    """A larger model, and the harmonics that it gives under the `drive`."""

    larger: Subspace
    trusted_eV: float
    drive: Pulse
    scissor_eV: float  # with which all models are driven; energies here are without it

    @cached_property
    def plateau_eV(self) -> float:
        """Where its plateau ends; 0 in a crystal that has no gap, or that the drive leaves cold."""
        if not self._lines:
            return 0.0
        photon, gap = self.drive.frequency / EV, self.larger.edges.direct_gap + self.scissor_eV
        last = cutoff_order(self._own, gap / photon, int(np.count_nonzero(self._own)))
        return max(photon * last - self.scissor_eV, 0.0)

    def error_of(self, model: Subspace, highest_eV: float) -> float:
        """The factor by which its worst harmonic up to there is off."""
        if model is self.larger or not highest_eV:
            return 1.0
        orders = round((highest_eV + self.scissor_eV) * EV / self.drive.frequency)
        errors = BandErrors(self._yields(model), self._own)
        return float(errors.factors(orders).max(initial=1))

    @cached_property
    def _lines(self) -> OnLines | None:
        if not self.larger.edges.has_gap:
            return None
        rotations = self.larger.projected.wedge.group.without_time_reversal().rotations
        extent = (self.trusted_eV + self.scissor_eV) * EV, len(self.larger.columns)
        lines = OnLines(_periods(self.larger), rotations, [self.drive], *extent)
        return lines if lines.drives else None

    @cached_property
    def _own(self) -> np.ndarray:
        return self._yields(self.larger)

    def _yields(self, model: Subspace) -> np.ndarray:
        assert self._lines
        return self._lines.yields(hoppings(model, model.hamiltonian()), self.scissor_eV * EV)


@dataclass(frozen=True, eq=False)
class Reach:
    """For the levels and the harmonics up to `photon_energy_eV`, and the plateau of the `pulse`."""

    judge: Judge
    near_gap: Subspace
    photon_energy_eV: float
    pulse: Pulse | None
    plateau_eV: float  # beyond which no bulk model is grown for the pulse
    is_for_a_hybrid: bool
    say: Callable[[str], object]

    def search(self, grows: bool) -> tuple[list[Subspace], Yardstick]:
        """Ever larger models, up to the first that suffices, and what the last was judged by."""
        models: list[Subspace] = []
        is_sheet = self.near_gap.projected.has_vacuum
        for model, yardstick, aim in self._in_a_sheet() if is_sheet else self._in_bulk():
            if not models or len(models[-1].columns) < len(model.columns) <= MOST_ORBITALS:
                models.append(model)
                last = yardstick
                if not grows or self._suffices(model, yardstick, aim):
                    break
        return models, last

    def _in_bulk(self) -> Iterator[tuple[Subspace, Yardstick, float]]:
        """Each candidate, what judges it, and up to which energy."""
        aim = max(self.photon_energy_eV, min(_FIRST_AIM_EV, self.plateau_eV) * bool(self.pulse))
        while True:
            further = aim + FURTHER_EV
            larger = Growth(self.judge, further, MOST_IN_LARGER).grown(self.near_gap)
            yardstick = self._yardstick(larger, _TRUSTED_WITHIN, further)
            wanted = min(yardstick.plateau_eV, self.plateau_eV) if self.pulse else 0.0
            if wanted <= aim + _SLACK_EV:
                break
            self.say(f"its plateau goes on to {yardstick.plateau_eV:.1f} eV")
            aim = wanted
        highest = aim + _SLACK_EV * bool(self.pulse)
        yield self.near_gap, yardstick, highest
        energies = np.maximum(aim + FURTHER_EV * np.arange(-1.5, 1, 0.5), self.photon_energy_eV)
        for energy in np.unique(energies).tolist():
            model = Growth(self.judge, energy).grown(self.near_gap)
            # More harmonics are not worth the loss of a model to judge them by.
            is_judged = len(model.columns) <= _SMALLER * len(larger.columns)
            if is_judged or energy == self.photon_energy_eV:
                yield model, yardstick, highest

    def _in_a_sheet(self) -> Iterator[tuple[Subspace, Yardstick, float]]:
        highest = MOST_FOR_A_JOB_EV if self.pulse else self.photon_energy_eV
        valence = with_valence_shells(self.judge, self.near_gap)
        diffuse = with_diffuse_shell(self.judge, valence)
        yardstick = self._yardstick(diffuse, _TRUSTED_IN_A_SHEET, MOST_FOR_A_JOB_EV)
        yield self.near_gap, yardstick, highest
        yield valence, yardstick, highest
        if (larger := with_diffuse_shell(self.judge, diffuse)) is not diffuse:
            yield diffuse, self._yardstick(larger, _TRUSTED_IN_A_SHEET, MOST_FOR_A_JOB_EV), highest

    def _yardstick(self, larger: Subspace, share: float, most_eV: float) -> Yardstick:
        self.say(f"to judge by: {self.judge.trial(larger, whole=True)}")
        trusted = min(self.judge.photon_reach(larger, share), most_eV)
        scissor = _OPENING * larger.edges.direct_gap * self.is_for_a_hybrid
        return Yardstick(larger, trusted, self.pulse or _probe(larger), scissor)

    def _suffices(self, model: Subspace, yardstick: Yardstick, highest_eV: float) -> bool:
        """By its levels, and then by its response, which its dipoles enter too."""
        reach = self.judge.photon_reach(model)
        self.say(f"{len(model.columns)} orbitals hold the transitions up to {reach:.1f} eV")
        if reach < self.photon_energy_eV:
            return False
        error = yardstick.error_of(model, highest := min(highest_eV, yardstick.plateau_eV))
        self.say(f"and the harmonics up to {highest:.1f} eV to a factor of {error:.3g}")
        return error <= _AGREE_WITHIN


def _periods(model: Subspace) -> np.ndarray:
    return model.projected.states.lattice[model.projected.wedge.shape > 1]


def _probe(model: Subspace) -> Pulse:
    gap = max(model.edges.direct_gap, _PROBE_LEAST_GAP_EV) * EV
    field = _PROBE_POTENTIAL * gap / np.linalg.norm(_periods(model), axis=1).min()
    photon = _PROBE_PHOTON * gap
    return Pulse(photon, field, fwhm=4 * np.pi / photon, cep=0.0, direction=np.eye(3)[0])
