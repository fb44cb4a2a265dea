"""The gap of a set of DFT bands, and how far a model's levels lie from those around it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

# Bands count from this far below the filled ones' top to this far above the empty ones' bottom.
WINDOW_EV = 2.0
# Bands that come closer than this touch: the crystal is a metal or a semimetal.
LEAST_GAP_EV = 0.05
# A model holds a DFT level if it has one of its own as near as this.
HELD_EV = 0.3
# No deeper band is taken in: its shell would take the place of one that the empty bands need.
_DEEPEST_EV = 25.0

Distance = dict[str, float]  # rms_eV and max_eV


@dataclass(frozen=True)
class Edges:
    """Where the filled DFT bands end and the empty ones begin; in a metal, the Fermi level."""

    top: float
    bottom: float
    filled: float  # bands, so a half for each unpaired electron
    direct_gap: float
    photon_energy: float = 0.0  # the bands between which such a photon fits are judged too

    @classmethod
    def of(cls, energies: np.ndarray, filled: float, fermi_level: float) -> "Edges":
        """`energies` has the shape (k points, bands)."""
        if float(filled).is_integer():
            lower, upper = energies[:, int(filled) - 1], energies[:, int(filled)]
            if upper.min() - lower.max() > LEAST_GAP_EV:
                direct_gap = float((upper - lower).min())
                return cls(float(lower.max()), float(upper.min()), filled, direct_gap)
        return cls(fermi_level, fermi_level, filled, 0.0)

    @property
    def has_gap(self) -> bool:
        return self.bottom > self.top

    @property
    def middle(self) -> float:
        return (self.top + self.bottom) / 2

    @property
    def ceiling(self) -> float:
        """Up to which a model is judged: above the direct gap, since free-electron states that it
        leaves out may lie well below its own first empty band."""
        near_gap = max(self.bottom, self.top + self.direct_gap) + WINDOW_EV
        return max(near_gap, self.top + self.photon_energy)

    @property
    def floor(self) -> float:
        return float(
            np.clip(self.bottom - self.photon_energy, self.top - _DEEPEST_EV, self.top - WINDOW_EV)
        )

    def depth(self, energies: np.ndarray) -> np.ndarray:
        """How far inside the judged window each lies; negative outside."""
        return np.minimum(energies - self.floor, self.ceiling - energies)


def band_distance(
    levels: np.ndarray,
    dft: np.ndarray,
    edges: Edges,
    needed: np.ndarray | None = None,
    judged: np.ndarray | None = None,
) -> Distance | None:
    """How far a model's levels near the gap lie from DFT levels; None if it has none there.

    The model may leave out bands (hBN's sigma bands, say), so levels are paired by energy, each
    DFT level once. One that is `needed` and left over counts by its depth in the window.
    With `judged`, only the pairs of those DFT levels count.
    """
    errors: list[float] = []
    for point, (own, reference) in enumerate(zip(levels, dft, strict=True)):
        ours, theirs = linear_sum_assignment((own[:, None] - reference) ** 2)
        pairs = np.array([own[ours], reference[theirs]])
        if judged is not None:
            pairs = pairs[:, judged[point, theirs]]
        errors.extend(abs(pairs[0] - pairs[1])[(edges.depth(pairs) > 0).any(axis=0)])
        if needed is not None:
            missing = np.delete(edges.depth(reference) * needed[point], theirs)
            errors.extend(missing[missing > 0])
    if not errors:
        return None
    return {"rms_eV": float(np.sqrt(np.mean(np.square(errors)))), "max_eV": float(max(errors))}


def photon_reach(
    levels: np.ndarray, dft: np.ndarray, edges: Edges, needed: np.ndarray, share: float = 0.0
) -> float:
    """The energy of the lowest vertical transition between `needed` DFT levels that a model lacks
    or misplaces; at most that into the highest band which pw.x has computed.

    A level may also be off by this `share` of its distance from the gap's other side.
    """
    reach = []
    for own, reference, counts in zip(levels, dft, needed, strict=True):
        filled = reference < edges.middle
        height = np.where(filled, edges.bottom - reference, reference - edges.top)
        misses = abs(own[:, None] - reference) / np.maximum(HELD_EV, share * height)
        # A level goes to one that is needed, if it can hold that.
        ours, theirs = linear_sum_assignment(np.where(counts & (misses < 1), misses**2 - 1e3, 0))
        lacking = counts.copy()
        lacking[theirs[misses[ours, theirs] < 1]] = False
        highest = reference[filled].max(initial=-np.inf)
        lowest = reference[~filled & counts].min(initial=np.inf)
        reach.append(reference[lacking & ~filled].min(initial=reference[-1]) - highest)
        reach.append(lowest - reference[lacking & filled].max(initial=-np.inf))
    return float(min(reach))
