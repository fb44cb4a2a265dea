"""The evidence that a task's supercell suffices, and its comparison with a smaller one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..convergence import Supercells, converge
from ..engines.interface import Arrays
from ..model.bands import default_energies
from ..model.carriers import Carriers
from ..model.supercell import Supercell
from ..system import System
from ..units import ANGSTROM, EV
from .keys import OnSupercell
from .task import Part, percent

_GROWTH = 1.4  # of each edge, from one supercell to the next


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Compared(Part):
    """A part that was computed on a supercell, with the evidence that this suffices."""

    gap_eV: float
    scissor_eV: float | None = None  #: which `gap_eV` includes
    supercell: tuple[int, ...]
    supercells_tried: np.ndarray  #: (attempts, 3)
    supercell_error: float
    tolerance: float
    excitons: bool
    electron_level_eV: float | None = None  #: of `carriers`: above the empty bands' bottom
    hole_level_eV: float | None = None  #: below the top of the full ones
    r_min_angstrom: float | None = None
    cutoff_angstrom: float | None = None
    converged: bool
    warnings: tuple[str, ...]


def supercell_fields(
    system: System,
    tried: Sequence[Supercell],
    gap: float,
    error: float | np.ndarray,
    tolerance: float,
    faults: Sequence[str],
    doubts: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields of `Compared`. Both are warnings, but only `faults` make it unconverged."""
    interaction = system.interaction(tried[-1])
    return {
        "gap_eV": float(gap) / EV,
        "scissor_eV": system.scissor / EV,
        "supercell": tried[-1].shape,
        "supercells_tried": np.array([cell.shape for cell in tried]),
        "supercell_error": error,
        "tolerance": tolerance,
        "excitons": interaction is not None,
        "r_min_angstrom": interaction.r_min / ANGSTROM if interaction else None,
        "cutoff_angstrom": interaction.cutoff / ANGSTROM if interaction else None,
        "converged": not faults,
        "warnings": (*faults, *doubts, *system.warnings(tried[-1])),
    } | _levels(system, tried[-1])


def _levels(system: System, cell: Supercell) -> dict[str, float]:
    carriers = system.occupation.on_mesh(system.model, cell.shape)
    if not (isinstance(carriers, Carriers) and (filled := carriers.filled_bands)):
        return {}
    full, empty = default_energies(system.model).T[filled - 1 : filled + 1]
    return {
        "electron_level_eV": float(carriers.electron_level - empty.min()) / EV,
        "hole_level_eV": float(full.max() - carriers.hole_level) / EV,
    }


def compared(
    system: System,
    name: str,
    keys: OnSupercell,
    tolerance: float,
    compute: Callable[[Supercell], Arrays],
    change: Callable[[Arrays, Arrays], float],
    memory_share: float = 1.0,
    least_error: float = 0.0,
) -> tuple[Arrays, dict[str, Any]]:
    """What `compute` gives on the last supercell, its `gap` among it, and the fields of `Compared`.

    `name` is the task's key in the job, and `change(smaller, larger)` is held to the tolerance.
    `least_error` is that of a part which no supercell changes.
    """
    cells = Supercells(system, keys.supercell, keys.max_cells, compute, memory_share)

    def error_of(found: Arrays) -> float:
        return float(change(smaller, found)) if (smaller := cells.smaller()) else np.inf

    found = converge(cells.compute, lambda x: error_of(x) > tolerance and cells.grow(_GROWTH))
    error, faults = max(error_of(found), least_error), []
    if not error <= tolerance:
        limit = "max_cells" if keys.supercell == "auto" else "supercell"
        if name == "excitons":
            what, found_change = "the excitons' energy", f"{error:.2g} eV"
            allowed = f"{tolerance:g} eV"
        else:
            what = f"the {name.replace('_', ' ')} {system.level}"
            found_change, allowed = f"{percent(error)} of its peak", f"{100 * tolerance:g} %"
        reason = (
            f"it differs by {found_change} from that on a smaller supercell (tolerance {allowed})"
            if cells.smaller()
            else "there was no second supercell to compare it with"
        )
        faults.append(f"{what} is NOT CONVERGED: {reason}. Raise {name}.{limit}")
    return found, supercell_fields(
        system, cells.tried, float(found["gap"]), error, tolerance, faults
    )
