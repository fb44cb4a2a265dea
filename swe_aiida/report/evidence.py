"""Why a part of a result counts as converged, or does not (docs/physics/convergence.md)."""

from typing import Any, NamedTuple

import numpy as np

from ..common.wording import grid_in_words
from ..solver import Conductivity, Excitons, Harmonics, Scan


class Check(NamedTuple):
    name: str
    value: str
    holds: bool | None = None  # None for a figure that is given without a verdict


def checks(part: Any) -> list[Check]:
    verdict = Check("converged", "yes" if part.converged else "NO", part.converged)
    if isinstance(part, Scan):
        return [verdict, *_of_scan(part)]
    if not hasattr(part, "supercells_tried"):
        return [verdict]
    tried = ", ".join(grid_in_words(shape) for shape in part.supercells_tried)
    found = [verdict, Check("supercell", grid_in_words(part.supercell))]
    found += [Check("supercells tried", tried)] * (len(part.supercells_tried) > 1)
    found.append(Check("tolerance", in_units(part, part.tolerance)))
    if isinstance(part, Harmonics):
        return found + _of_harmonics(part)
    name = "supercell's error" if isinstance(part, Conductivity) else "change with the supercell"
    error = part.supercell_error
    return [*found, Check(name, in_units(part, error), error <= part.tolerance)]


def in_units(part: Any, error: float) -> str:
    """A part's error or its tolerance."""
    if error == float("inf"):
        return "unknown"
    return f"{1e3 * error:.3g} meV" if isinstance(part, Excitons) else f"{100 * error:.3g} %"


def _of_harmonics(hhg: Harmonics) -> list[Check]:
    needed = hhg.required_order
    orders = {"supercell": hhg.supercell_converged_order, "time step": hhg.step_converged_order}
    for name, error in ("focus", hhg.focus_error), ("sum over the depth", hhg.sample_error):
        if error.size:
            orders[name] = int(np.argmin([*(error <= hhg.tolerance), False]))
    induced, bands = hhg.excited_share_from_decoherence, hhg.band_converged_order
    return [
        Check("must converge up to", f"harmonic {needed}"),
        *(
            Check(f"{name} converged up to", f"harmonic {n}" if n else "no harmonic", n >= needed)
            for name, n in orders.items()
        ),
        Check("bands hold up to", f"harmonic {bands}" if bands else "not checked"),
        Check("time step", f"{hhg.time_step_au:.3g} a.u."),
        Check("noise floor", f"{hhg.noise_floor_au:.1e} a.u."),
        Check("electron count's error", f"{hhg.electron_count_error:.1e}"),
        Check("populations", f"{hhg.lowest_population:.4f} to {hhg.highest_population:.4f}"),
        Check("energy balance's error", f"{hhg.energy_balance_error:.1e}"),
        Check("excited share", f"{hhg.excited_share:.1e}"),
        Check("of it, by decoherence", "unknown" if induced is None else f"about {induced:.1e}"),
        *(_of_sample(hhg) if hhg.sample_method else ()),
    ]


def _of_sample(hhg: Harmonics) -> list[Check]:
    shares = hhg.reflectance, hhg.transmittance, hhg.absorbance, hhg.passive_absorbance
    names = "reflected", "transmitted", "absorbed by the crystal", "absorbed by passive layers"
    return [
        Check("sample solved as", f"a {hhg.sample_method}"),
        *(Check(f"energy {name}", f"{x:.4f}") for name, x in zip(names, shares, strict=True)),
        Check("their sum, less 1", f"{hhg.sample_energy_error or 0:.1e}"),
    ]


def _of_scan(scan: Scan) -> list[Check]:
    failed = [label for label, x in zip(scan.labels, scan.point_converged, strict=True) if not x]
    return [
        Check("values", str(len(scan.values))),
        Check("runs, after using symmetry", str(scan.point.max() + 1)),
        *[Check("not converged at", ", ".join(failed), False)] * bool(failed),
    ]
