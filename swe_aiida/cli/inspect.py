"""`swe inspect`: what a model holds."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..solver import InputError, Model, preset, read_wannier90
from ..solver.bands import band_gap, band_gaps
from ..solver.presets import PRESET_GAPS_EV
from ..solver.units import ANGSTROM, EV


@click.command()
@click.argument("model")
@click.option(
    "--k",
    "points",
    type=float,
    nargs=3,
    multiple=True,
    metavar="K1 K2 K3",
    help="Print the bands at this point, in reduced coordinates. May be repeated.",
)
@click.option("--filled-bands", type=int, help="Report the gap above this band, not every gap.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def inspect(
    model: str, points: tuple[tuple[float, ...], ...], filled_bands: int | None, as_json: bool
) -> None:
    """Describe MODEL, a preset's name or a Wannier90 _tb.dat file."""
    if model in PRESET_GAPS_EV:
        found, filled_bands = preset(model), 1 if filled_bands is None else filled_bands
    elif Path(model).exists():
        found = read_wannier90(model)
    else:
        raise InputError(f"{model} is neither a file nor a preset ({', '.join(PRESET_GAPS_EV)})")
    if not np.isfinite(points).all():
        raise InputError("--k should be three finite numbers")
    facts = _facts(found, points, filled_bands)
    click.echo(json.dumps(facts, indent=1) if as_json else _text(model, facts))


def _facts(
    model: Model, points: tuple[tuple[float, ...], ...], filled_bands: int | None
) -> dict[str, Any]:
    if filled_bands is None:
        gaps = {n: gap for n, gap in enumerate(band_gaps(model), 1) if gap.indirect_eV > 0.01}
    else:
        gaps = {filled_bands: band_gap(model, filled_bands)}
    return {
        "bands": model.orbitals,
        "periodic": model.periodic,
        "lattice_angstrom": (model.lattice / ANGSTROM).tolist(),
        "centres_angstrom": (model.centres / ANGSTROM).tolist(),
        "gaps": [{"filled_bands": n, **vars(gap)} for n, gap in gaps.items()],
        "k_reduced": points,
        "energies_eV": (model.energies(points) / EV).tolist() if points else [],
        "warnings": model.warnings,
    }


def _text(name: str, facts: dict[str, Any]) -> str:
    def row(values: list[float]) -> str:
        return "".join(f"{round(value, 4) + 0:10.4f}" for value in values)

    def point(k: list[float]) -> str:
        return "(" + ", ".join(f"{x:.4g}" for x in k) + ")"

    kind = {1: "chain", 2: "sheet", 3: "bulk crystal"}[sum(facts["periodic"])]
    lines = [f"{name}: a {kind} with {facts['bands']} bands", "lattice vectors (angstrom):"]
    for vector, periodic in zip(facts["lattice_angstrom"], facts["periodic"], strict=True):
        lines.append(row(vector) + ("" if periodic else "  across vacuum"))
    lines += ["orbital centres (angstrom):", *map(row, facts["centres_angstrom"])]
    lines += [
        f"gap above band {gap['filled_bands']}: {gap['indirect_eV']:.4f} eV; "
        f"direct {gap['direct_eV']:.4f} eV at k = {point(gap['direct_at'])}"
        for gap in facts["gaps"]
    ] or ["no gap between any two bands"]
    for k, energies in zip(facts["k_reduced"], facts["energies_eV"], strict=True):
        lines += [f"bands at k = {point(k)} (eV):"]
        lines += [row(energies[i : i + 8]) for i in range(0, len(energies), 8)]
    return "\n".join(lines + [f"warning: {warning}" for warning in facts["warnings"]])
