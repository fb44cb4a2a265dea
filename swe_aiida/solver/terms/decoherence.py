"""Pure dephasing, relaxation and real-space dephasing, as rates in atomic units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.inputs import Section
from ...common.key_types import NonNegative, naming_one_fault
from ..pulses.pulse import Pulse
from ..units import ANGSTROM, EV, FS
from .pure_dephasing import PureDephasing
from .real_space_dephasing import RealSpaceDephasing
from .relaxation import Relaxation
from .term import Term


class RealSpaceKeys(Section):
    cutoff_angstrom: NonNegative | Literal["paper"] = 5.0
    alpha: Annotated[float, Field(gt=0, le=20)] = 2.0
    beta_au: NonNegative | None = None
    spare_carriers: bool | None = None

    _cutoff_fault = naming_one_fault("cutoff_angstrom", "paper, or a length from 0 up")

    def with_defaults(self, free_carriers: bool) -> "RealSpaceKeys":
        """A steeper onset makes rho(k) ring out of its range, and an earlier one ionises the
        crystal by itself. Spared carriers are still dressed by the field, and dephasing their
        dressing overfills the bands in proportion to beta (docs/physics/equations.md)."""
        spare = free_carriers if self.spare_carriers is None else self.spare_carriers
        beta = (1.5e-6 if spare else 3e-6) if self.beta_au is None else self.beta_au
        return self.model_copy(update={"beta_au": beta, "spare_carriers": spare})

    def cutoff(self, pulses: Sequence[Pulse]) -> float:
        """The paper's is 4 pi w / E0, for the pulse that makes it shortest."""
        if self.cutoff_angstrom != "paper":
            return self.cutoff_angstrom * ANGSTROM
        if not (ranges := [pulse.excursion for pulse in pulses if pulse.peak_field]):
            raise InputError("real_space.cutoff_angstrom should be a length when the field is zero")
        return min(ranges)


class DecoherenceKeys(Section):
    t2_fs: Annotated[float, Field(ge=1e-3)] | None = None
    relaxation_eV: NonNegative = 0.0
    real_space: RealSpaceKeys | None = None


@dataclass(frozen=True)
class Decoherence:
    dephasing: float = 0.0  # gamma_D = 1 / T2, between field-free bands
    relaxation: float = 0.0  # gamma_r
    cutoff: float = 0.0  # gamma_rs(r) = beta (r - cutoff)^alpha beyond the cutoff
    alpha: float = 2.0
    beta: float = 0.0
    spare_carriers: bool = False

    @classmethod
    def from_keys(cls, keys: DecoherenceKeys | None, pulses: Sequence[Pulse]) -> "Decoherence":
        """Of a task whose defaults are filled in."""
        assert keys is not None
        rates = 1 / (keys.t2_fs * FS) if keys.t2_fs else 0.0, keys.relaxation_eV * EV
        if (real_space := keys.real_space) is None:
            return cls(*rates)
        cutoff, beta = real_space.cutoff(pulses), real_space.beta_au or 0.0
        return cls(*rates, cutoff, real_space.alpha, beta, bool(real_space.spare_carriers and beta))

    def terms(self) -> list[Term]:
        terms = [Relaxation(self.relaxation), self._real_space]
        return [*terms, PureDephasing(self.dephasing)] if self.dephasing else terms

    @property
    def _real_space(self) -> RealSpaceDephasing:
        return RealSpaceDephasing(self.cutoff, self.alpha, self.beta, self.spare_carriers)

    def damping(self, distance: np.ndarray) -> np.ndarray:
        """The rate at which a coherence over this distance returns to the ground state's."""
        return self.relaxation + self._real_space.gamma(distance)

    def reach_of_pairs(self, speed: float, decays: float) -> float:
        """How far a pair gets before real-space dephasing has weakened it by exp(-decays)."""
        if not self.beta:
            return np.inf
        power = self.alpha + 1  # from the integral of beta (r - cutoff)^alpha over its flight
        return float(self.cutoff + (decays * power * speed / self.beta) ** (1 / power))
