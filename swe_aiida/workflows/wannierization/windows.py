"""Chooses the bands and energy windows of Wannier90, once the DFT bands are known."""

from typing import Any

import numpy as np

from ...common.inputs import Section
from ...common.key_types import Positive
from ...projection.edges import Edges

# Keeps a window's end clear of the level that sets it.
_MARGIN_EV = 0.01


class Windows(Section):
    """Distances from the gap, which hold for a hybrid functional and its PBE twin alike."""

    outer_above_eV: Positive | None = None
    frozen_below_eV: Positive | None = None
    frozen_above_eV: Positive | None = None


def band_selection(
    energies: np.ndarray,
    edges: Edges,
    *,
    orbitals: int,
    excluded: int,
    windows: Windows,
    bulk: bool = False,
) -> dict[str, Any]:
    """The keywords that take `orbitals` bands from `energies` (k points, bands; eV)."""
    total, kept = energies.shape[1], energies[:, excluded:]
    holds_all_filled = excluded + orbitals > edges.filled
    left_out = list(range(1, excluded + 1))
    keywords: dict[str, Any] = {"num_wann": orbitals, "num_bands": kept.shape[1]}
    if windows == Windows() and holds_all_filled and _is_isolated(kept, orbitals):
        left_out += range(excluded + orbitals + 1, total + 1)
        keywords["num_bands"] = orbitals
    if keywords["num_bands"] > orbitals:
        chosen = _default_windows(edges, holds_all_filled, bulk).model_copy(
            update=windows.model_dump(exclude_none=True)
        )
        keywords |= _disentanglement(kept, edges, orbitals, chosen)
    return keywords | ({"exclude_bands": left_out} if left_out else {})


def _is_isolated(energies: np.ndarray, orbitals: int) -> bool:
    # An overlap in energy may hide a crossing between the points of the grid.
    above = energies[:, orbitals:]
    return not above.size or bool(above.min() > energies[:, orbitals - 1].max())


def _default_windows(edges: Edges, holds_all_filled: bool, bulk: bool) -> Windows:
    if holds_all_filled:
        # Levels that are not frozen may move by electronvolts, as in diamond. But a sheet has
        # free-electron states not far above its gap, which no atomic orbital can hold.
        return Windows(frozen_above_eV=edges.ceiling - edges.bottom if bulk else 1.0)
    # What remains are pi models. The outer window ends just above the pi* band, for higher states
    # of the same parity would push it up. In hBN nothing can be frozen: free-electron states lie
    # as low as the pi* band, and sigma bands almost as high as the pi band.
    if edges.has_gap:
        return Windows(outer_above_eV=8.5)
    return Windows(outer_above_eV=15.0, frozen_below_eV=2.5, frozen_above_eV=2.5)


def _disentanglement(
    energies: np.ndarray, edges: Edges, orbitals: int, windows: Windows
) -> dict[str, Any]:
    # Enough to settle. Given hundreds, rounding errors can grow and carry a pi model over to the
    # sigma bands, which are smoother.
    keywords: dict[str, Any] = {"dis_num_iter": 40}
    if windows.outer_above_eV:
        least = _least_outer(energies, -np.inf, orbitals)
        keywords["dis_win_max"] = float(max(edges.bottom + windows.outer_above_eV, least))
    if windows.frozen_above_eV or windows.frozen_below_eV:
        floor = energies.min() - _MARGIN_EV
        if windows.frozen_below_eV:
            floor = max(floor, edges.top - windows.frozen_below_eV)
        ceiling = min(
            edges.bottom + (windows.frozen_above_eV or 0.0),
            _most_frozen(energies, floor, orbitals),
            keywords.get("dis_win_max", np.inf),
        )
        keywords |= {"dis_froz_min": float(floor), "dis_froz_max": float(ceiling)}
    return keywords


def mended_windows(words: str, keywords: dict[str, Any], energies: np.ndarray) -> dict[str, float]:
    """The least change to absolute windows that do not fit `energies` (k points, bands; eV).

    Empty if Wannier90's last `words` give another reason, such as a window that misses the bands.
    """
    if not isinstance(excluded := keywords.get("exclude_bands", []), list):
        return {}
    kept = np.delete(energies, [band - 1 for band in excluded], axis=1)
    orbitals, floor = keywords["num_wann"], keywords.get("dis_win_min", -np.inf)
    if "More states in the frozen window" in words:
        frozen_floor = max(floor, keywords.get("dis_froz_min", floor))
        key, end = "dis_froz_max", _most_frozen(kept, frozen_floor, orbitals)
    elif "fewer states than number of target" in words:
        key, end = "dis_win_max", _least_outer(kept, floor, orbitals)
    else:
        return {}
    # A change that was made already would be asked for without end.
    return {key: end} if np.isfinite(end) and not np.isclose(end, keywords.get(key, np.nan)) else {}


def _most_frozen(energies: np.ndarray, floor: float, orbitals: int) -> float:
    """No k point may have more levels in the frozen window than there are orbitals."""
    return float(_levels_from(floor, energies)[:, orbitals].min() - _MARGIN_EV)


def _least_outer(energies: np.ndarray, floor: float, orbitals: int) -> float:
    """And none may have fewer in the outer window."""
    return float(_levels_from(floor, energies)[:, orbitals - 1].max() + _MARGIN_EV)


def _levels_from(floor: float, energies: np.ndarray) -> np.ndarray:
    return np.sort(np.where(energies >= floor, energies, np.inf))
