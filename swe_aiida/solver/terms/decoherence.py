"""A task's `decoherence`: a key for each channel, and the rates of those that the kernels have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, create_model

from ...common.inputs import Section
from ..model import Model
from ..model.occupation import Occupation
from ..pulses.pulse import Pulse
from ..units import EV, FS
from .channel import Channel, declared
from .pure_dephasing import PureDephasing
from .real_space_dephasing import RealSpaceDephasing
from .relaxation import Relaxation
from .term import Term

CHANNELS: list[Channel] = declared("CHANNEL", __package__)
_keys: dict[str, Any] = {c.name: (c.keys, Field(c.absent, description=c.meaning)) for c in CHANNELS}
_ChannelKeys: Any = create_model("_ChannelKeys", __base__=Section, **_keys)


class DecoherenceKeys(_ChannelKeys):
    def with_defaults(self, model: Model, occupation: Occupation) -> dict[str, Any]:
        return {c.name: c.with_defaults(keys, model, occupation) for c, keys in _named(dict(self))}

    def array_terms(self) -> dict[str, Term]:
        """By their keys, the terms that the array engine alone has."""
        return {c.name: c.term(keys) for c, keys in _named(dict(self)) if c.term}


def _named(given: Mapping[str, Any]) -> list[tuple[Channel, Any]]:
    return [(c, given[c.name]) for c in CHANNELS if given.get(c.name, c.absent) != c.absent]


def decoherence_in_words(given: Mapping[str, Any]) -> str:
    return " and ".join(filter(None, (c.words(keys) for c, keys in _named(given)))) or "none"


@dataclass(frozen=True)
class Decoherence:
    """Pure dephasing, relaxation and real-space dephasing, in atomic units, for either engine."""

    dephasing: float = 0.0  # gamma_D = 1 / T2, between field-free bands
    relaxation: float = 0.0  # gamma_r
    cutoff: float = 0.0  # gamma_rs(r) = beta (r - cutoff)^alpha beyond the cutoff
    alpha: float = 2.0
    beta: float = 0.0
    spare_carriers: bool = False

    @classmethod
    def from_keys(cls, keys: Any, pulses: Sequence[Pulse]) -> "Decoherence":
        """Of the `DecoherenceKeys` of a task whose defaults are filled in."""
        dephasing = 1 / (keys.t2_fs * FS) if keys.t2_fs else 0.0
        real_space = vars(keys.real_space.term(pulses)) if keys.real_space else {}
        return cls(dephasing, keys.relaxation_eV * EV, **real_space)

    def terms(self) -> list[Term]:
        terms = [Relaxation(self.relaxation), self.real_space]
        return [*terms, PureDephasing(self.dephasing)] if self.dephasing else terms

    @property
    def real_space(self) -> RealSpaceDephasing:
        return RealSpaceDephasing(self.cutoff, self.alpha, self.beta, self.spare_carriers)

    def damping(self, distance: np.ndarray) -> np.ndarray:
        """The rate at which a coherence over this distance returns to the ground state's."""
        return self.relaxation + self.real_space.gamma(distance)

    def reach_of_pairs(self, speed: float, decays: float) -> float:
        return self.real_space.reach_of_pairs(speed, decays)
