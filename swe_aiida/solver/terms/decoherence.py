"""Pure dephasing, relaxation and real-space dephasing, as rates in atomic units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.inputs import Section
from ...common.key_types import NonNegative
from ..pulses.pulse import Pulse
from ..units import ANGSTROM, EV, FS
from .pure_dephasing import PureDephasing
from .real_space_dephasing import RealSpaceDephasing
from .relaxation import Relaxation
from .term import Term


class RealSpaceKeys(Section):
    cutoff_angstrom: NonNegative | None = None
    alpha: Annotated[float, Field(gt=0, le=20)] = 2.0
    beta_au: NonNegative = 6.7736e-5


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

    @classmethod
    def from_keys(cls, keys: DecoherenceKeys, pulses: Sequence[Pulse]) -> "Decoherence":
        rates = 1 / (keys.t2_fs * FS) if keys.t2_fs else 0.0, keys.relaxation_eV * EV
        if (real_space := keys.real_space) is None:
            return cls(*rates)
        given = real_space.cutoff_angstrom
        cutoff = default_range(pulses) if given is None else given * ANGSTROM
        return cls(*rates, cutoff, real_space.alpha, real_space.beta_au)

    def terms(self) -> list[Term]:
        terms = [Relaxation(self.relaxation), self._real_space]
        return [*terms, PureDephasing(self.dephasing)] if self.dephasing else terms

    @property
    def _real_space(self) -> RealSpaceDephasing:
        return RealSpaceDephasing(self.cutoff, self.alpha, self.beta)

    def damping(self, distance: np.ndarray) -> np.ndarray:
        """The rate at which a coherence over this distance returns to the ground state's."""
        return self.relaxation + self._real_space.gamma(distance)

    def reach_of_pairs(self, speed: float, decays: float) -> float:
        """How far a pair gets before real-space dephasing has weakened it by exp(-decays)."""
        if not self.beta:
            return np.inf
        power = self.alpha + 1  # from the integral of beta (r - cutoff)^alpha over its flight
        return float(self.cutoff + (decays * power * speed / self.beta) ** (1 / power))


def default_range(pulses: Sequence[Pulse]) -> float:
    """The paper's 4 pi w / E0, for the pulse that makes it shortest."""
    ranges = [pulse.excursion for pulse in pulses if pulse.peak_field]
    if not ranges:
        raise InputError("decoherence.real_space needs cutoff_angstrom when the field is zero")
    return min(ranges)
