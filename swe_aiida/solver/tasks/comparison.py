"""Estimates a supercell's error by the change from a smaller one, where nothing cheaper can."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.key_types import Shape
from ..drive.checkpoint import Arrays
from ..model.supercell import Supercell
from ..system import System
from ..units import EV
from .keys import OnSupercell
from .task import Part, percent

_GROWTH = 1.4  # of each edge, from one supercell to the next


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Compared(Part):
    """The evidence of a part whose supercell was held against a smaller one."""

    gap_eV: float
    scissor_eV: float | None = None  #: which `gap_eV` includes
    supercell: tuple[int, ...]
    supercells_tried: np.ndarray  #: (attempts, 3)
    supercell_error: float
    tolerance: float
    excitons: bool
    converged: bool
    warnings: tuple[str, ...]


def converge(
    system: System,
    name: str,
    keys: OnSupercell,
    tolerance: float,
    compute: Callable[[Supercell], Arrays],
    change: Callable[[Arrays, Arrays], float],
) -> tuple[Arrays, dict[str, Any]]:
    """What `compute` gives on the last supercell, its `gap` among it, and the fields of `Compared`.

    `name` is the task's key in the job, and `change(smaller, larger)` is held to the tolerance.
    """
    if keys.supercell == "auto":
        ladder = system.ladder(keys.max_cells)
        tried, found, error = [ladder.cell], compute(ladder.cell), np.inf
        if ladder.below:
            tried, error = [ladder.below, *tried], change(compute(ladder.below), found)
        while error > tolerance and ladder.leap(_GROWTH):
            tried.append(ladder.cell)
            before, found = found, compute(ladder.cell)
            error = change(before, found)
    else:
        tried = [
            system.supercell(shape) for shape in (smaller_shape(keys.supercell), keys.supercell)
        ]
        found = compute(tried[1])
        error = change(compute(tried[0]), found) if tried[0].size < tried[1].size else np.inf
    warnings, holds = system.warnings(tried[-1]), bool(error <= tolerance)
    if not holds:
        limit = "max_cells" if keys.supercell == "auto" else "supercell"
        if name == "excitons":
            what, found_change = "the excitons' energy", f"{error:.2g} eV"
            allowed = f"{tolerance:g} eV"
        else:
            what = f"the {name.replace('_', ' ')} {system.level}"
            found_change, allowed = f"{percent(error)} of its peak", f"{100 * tolerance:g} %"
        reason = (
            f"it differs by {found_change} from that on a smaller supercell (tolerance {allowed})"
            if len({cell.size for cell in tried}) > 1
            else "there was no second supercell to compare it with"
        )
        warnings.append(f"{what} is NOT CONVERGED: {reason}. Raise {name}.{limit}")
    return found, {
        "gap_eV": float(found["gap"]) / EV,
        "scissor_eV": system.scissor / EV,
        "supercell": tried[-1].shape,
        "supercells_tried": np.array([cell.shape for cell in tried]),
        "supercell_error": float(error),
        "tolerance": tolerance,
        "excitons": system.interaction_keys is not None,
        "converged": holds,
        "warnings": tuple(warnings),
    }


def smaller_shape(shape: Shape) -> Shape:
    """Three quarters as long; a multiple of 3 stays one, and so keeps a honeycomb's K."""
    first, second, third = (
        3 * (n // 4) if n % 3 == 0 and n > 3 else max(3 * n // 4, min(n, 2)) for n in shape
    )
    return first, second, third
