"""How far the bands that a model lacks would change its harmonics (docs/physics/bands.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..engines.interface import Arrays
from ..model.bands import undoped_gap
from ..model.larger_model import Hoppings
from ..model.model_group import model_group
from ..pulses.pulse import Pulse
from ..system import System
from .harmonics_on_lines import OnLines
from .spectrum import last_holding

_HOLDS_WITHIN = 2.0  # a factor of the yield
# A harmonic that is this much weaker than on the lines of k lies below what their sum resolves.
_UNRESOLVED = 0.01
_STAGE = "the comparison with more bands"


@dataclass(frozen=True, eq=False)
class BandErrors:
    """The yields that `OnLines` gives for a model and for a larger one, from harmonic 1 on.

    They end where nothing more is known. With none, the model was not judged.
    """

    own: np.ndarray
    larger: np.ndarray

    @classmethod
    def of(cls, system: System, pulses: Sequence[Pulse]) -> Self:
        """Against the larger model that the system's carries."""
        model, nothing = system.model, {"own": np.zeros(0), "larger": np.zeros(0)}
        if not (model.larger and (gap := undoped_gap(model, system.occupation))):
            return cls(**nothing)
        larger, stage = model.larger, system.stage(_STAGE)

        def compare() -> Arrays:
            rotations = model_group(model).without_time_reversal().rotations
            extent = larger.photon_reach + system.scissor, larger.blocks.shape[-1]
            lines = OnLines(model.shortest_vectors, rotations, pulses, *extent)
            if not lines.drives:
                return nothing
            own = Hoppings(model.cells @ model.lattice, model.blocks, gap[0])
            return {
                "own": lines.yields(own, 0.0, system.threads, stage.pause),  # it has its scissor
                "larger": lines.yields(larger, system.scissor, system.threads, stage.pause),
            }

        if _STAGE not in system.shared:
            system.shared[_STAGE] = stage.once(compare)
        return cls(**system.shared[_STAGE])

    def vouching_for(self, yields: np.ndarray, cutoff: int) -> Self:
        """For a run with these yields, whose plateau ends at that order.

        So few lines, and no decoherence, leave a floor of false harmonics. Where the run's tail
        has fallen far below it, that two models agree on the floor says nothing.
        """
        count = min(len(self._ratios), len(yields))
        if count <= max(cutoff, 3):
            return self
        shares = np.convolve(yields, [0.5, 1, 0.5], "same")[:count] / self.own[:count]
        resolved = shares >= _UNRESOLVED * np.median(shares[2 : max(cutoff, 3)])
        known = last_holding(resolved | (np.arange(count) < max(cutoff, 2)))
        return type(self)(self.own[:known], self.larger[:known])

    @property
    def last_order(self) -> int:
        """Up to which every harmonic holds."""
        return last_holding(self.factors(len(self.own)) <= _HOLDS_WITHIN)

    def factors(self, count: int) -> np.ndarray:
        """By which each of so many harmonics is off, either way; infinite where that is unknown."""
        known = np.maximum(self._ratios, 1 / self._ratios)[:count]
        return np.pad(known, (0, count - len(known)), constant_values=np.inf)

    def with_missing(self, yields: np.ndarray) -> np.ndarray:
        """The yields, raised where the larger model's are stronger, as in a second plateau."""
        ratios = np.maximum(self._ratios[: len(yields)], 1)
        return yields * np.pad(ratios, (0, len(yields) - len(ratios)), constant_values=1)

    @property
    def _ratios(self) -> np.ndarray:
        known = last_holding(self.own * self.larger > 0)
        ratios = self.larger[:known] / self.own[:known]
        ratios[:2] = 1  # the pulse's own colour, to which every band adds, and its wing
        return ratios
