"""Why a spectrum counts as converged, or does not (docs/convergence.md)."""

from typing import Any, NamedTuple

from ..solver import Conductivity, Harmonics
from ..wording import grid_in_words


class Check(NamedTuple):
    name: str
    value: str
    holds: bool | None = None  # None for a figure that is given without a verdict


def checks(part: Any) -> list[Check]:
    found = [Check("converged", "yes" if part.converged else "NO", part.converged)]
    if isinstance(part, Conductivity | Harmonics):
        tried = ", ".join(grid_in_words(shape) for shape in part.supercells_tried)
        found.append(Check("supercell", grid_in_words(part.supercell)))
        found += [Check("supercells tried", tried)] * (len(part.supercells_tried) > 1)
        found.append(Check("tolerance", _percent(part.tolerance)))
    if isinstance(part, Conductivity):
        error = f"{_percent(part.supercell_error)} of the peak"
        found.append(Check("supercell's error", error, part.supercell_error <= part.tolerance))
    return found + (_of_harmonics(part) if isinstance(part, Harmonics) else [])


def _of_harmonics(hhg: Harmonics) -> list[Check]:
    needed = hhg.required_order
    orders = {"supercell": hhg.supercell_converged_order, "time step": hhg.step_converged_order}
    return [
        Check("must hold up to", f"harmonic {needed}"),
        *(Check(f"{name} holds up to", f"harmonic {n}", n >= needed) for name, n in orders.items()),
        Check("time step", f"{hhg.time_step_au:.3g} a.u."),
        Check("noise floor", f"{hhg.noise_floor_au:.1e} a.u."),
        Check("electron count's error", f"{hhg.electron_count_error:.1e}"),
        Check("populations", f"{hhg.lowest_population:.4f} to {hhg.highest_population:.4f}"),
        Check("energy balance's error", f"{hhg.energy_balance_error:.1e}"),
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"
