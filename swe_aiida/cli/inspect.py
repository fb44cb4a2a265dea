"""`swe inspect`: what a model holds."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..common.inputs import validate
from ..solver import InputError, Model
from ..solver.job import read_job
from ..solver.model import FILLINGS, PRESET_FILES, ModelSource, band_gap, default_path, read_about
from ..solver.model.wannier90 import model_file, read_bands_only
from ..solver.units import ANGSTROM, EV


@click.command()
@click.argument("model")
@click.argument("other_channel", type=click.Path(path_type=Path), required=False)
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
@click.option(
    "--symmetrise/--no-symmetrise",
    default=None,
    help="Symmetrise it first, by the .win file beside it. By default, wherever a job would.",
)
@click.option("--win", type=click.Path(path_type=Path), help="Symmetrise it by this .win file.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def inspect(
    model: str,
    other_channel: Path | None,
    points: tuple[tuple[float, ...], ...],
    filled_bands: int | None,
    symmetrise: bool | None,
    win: Path | None,
    as_json: bool,
) -> None:
    """Describe MODEL: a preset, Wannier90's file, seed name or folder, an .npz model or a job.

    For a collinear magnet, MODEL and OTHER_CHANNEL are the files of its two spins. Their bands are
    counted together.
    """
    if not np.isfinite(points).all():
        raise InputError("--k should be three finite numbers")
    if win and symmetrise is False:
        raise InputError("--win is for symmetrising; leave out the one or --no-symmetrise")
    keys = _keys_of(model, other_channel)
    if win or symmetrise is not None:
        keys["symmetrise"] = {"win": win} if win else symmetrise
    source = validate(ModelSource, keys, model)
    own_filling = source.total_filled_bands
    if isinstance(source.wannier90, Path) and not _is_job(model):
        found, placed = read_bands_only(source.wannier90)
    else:
        found, placed = source.read(), True
    found = source.symmetrised(found, own_filling or filled_bands) if placed else found
    facts = _facts(found, points, own_filling if filled_bands is None else filled_bands)
    if not placed:
        facts |= {"lattice_angstrom": None, "centres_angstrom": None}
    npz = source.npz or PRESET_FILES.get(source.preset or "")
    facts["about"] = read_about(npz) if npz else {}
    title = f"{model} and {other_channel}" if other_channel else model
    click.echo(json.dumps(facts, indent=1) if as_json else _text(title, found, facts))


def _is_job(name: str) -> bool:
    return name.endswith((".yaml", ".yml"))


def _keys_of(name: str, other_channel: Path | None) -> dict[str, Any]:
    """Those of a job's `model` section that would give it."""
    if other_channel:
        return {"wannier90": (name, other_channel)}
    if (known := name.lower()) in FILLINGS and not (name != known and Path(name).exists()):
        return {"preset": known, "filled_bands": FILLINGS[known].filled_bands}
    if name.endswith(".npz"):
        return {"npz": name}
    if _is_job(name):
        return read_job(name).model.with_own_filling().model_dump(exclude_none=True)
    try:
        return {"wannier90": model_file(Path(name))}
    except InputError as error:
        raise InputError(f"{error}. The presets are {', '.join(FILLINGS)}") from None


def _facts(
    model: Model, points: tuple[tuple[float, ...], ...], filled_bands: int | None
) -> dict[str, Any]:
    if filled_bands is None:
        counts = [n for n in range(1, model.orbitals) if band_gap(model, n).indirect_eV > 0.01]
    else:
        counts = [filled_bands]
    return {
        "bands": model.orbitals,
        "periodic": model.periodic,
        "lattice_angstrom": (model.lattice / ANGSTROM).tolist(),
        "centres_angstrom": (model.centres / ANGSTROM).tolist(),
        "gaps": [_gap_facts(model, n) for n in counts],
        "symmetry": model.symmetry and asdict(model.symmetry),
        "screening": model.screening and model.screening.model_dump(),
        "k_reduced": points,
        "energies_eV": (model.energies(points) / EV).tolist() if points else [],
        "warnings": model.warnings,
    }


def _gap_facts(model: Model, filled: int) -> dict[str, Any]:
    gap = band_gap(model, filled)
    valence = model.energies(gap.direct_at)[0, :filled] / EV
    labels = (
        label
        for label, k in default_path(model)
        for sign in (1, -1)
        if label.isalpha() and np.allclose(np.sin(np.pi * (gap.direct_at + sign * np.array(k))), 0)
    )
    return {
        "filled_bands": filled,
        **vars(gap),
        "direct_at_label": next(labels, None),
        "valence_splitting_eV": float(valence[-1] - valence[-2]) if filled > 1 else None,
    }


def _gap_text(gap: dict[str, Any]) -> str:
    splitting = gap["valence_splitting_eV"]
    return (
        f"gap above band {gap['filled_bands']}: {gap['indirect_eV']:.4f} eV; direct "
        f"{gap['direct_eV']:.4f} eV at {gap['direct_at_label'] or 'k'} = {_point(gap['direct_at'])}"
    ) + ("" if splitting is None else f"; valence splitting there {splitting:.4f} eV")


def _origin_text(about: dict[str, Any]) -> list[str]:
    lines = [f"made with {about['method']}"] if "method" in about else []
    lines += [f"by {about['workflow']}"] if "workflow" in about else []
    quality = about.get("quality", {})
    if error := quality.get("off_grid"):
        twin = ", in a PBE run with the same settings" if quality["off_grid_from_twin"] else ""
        lines.append(
            f"interpolation error within 2 eV of the gap: {1e3 * error['rms_eV']:.1f} meV rms, "
            f"at most {1e3 * error['max_eV']:.1f} meV (off the grid{twin})"
        )
    return lines


def _point(k: list[float]) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in k) + ")"


def _text(name: str, model: Model, facts: dict[str, Any]) -> str:
    def row(values: list[float]) -> str:
        return "".join(f"{round(value, 4) + 0:10.4f}" for value in values)

    kind = {1: "chain", 2: "sheet", 3: "bulk crystal"}[sum(facts["periodic"])]
    lines = [f"{name}: a {kind} with {facts['bands']} bands"]
    if facts["lattice_angstrom"]:
        lines.append("lattice vectors (angstrom):")
        for vector, periodic in zip(facts["lattice_angstrom"], facts["periodic"], strict=True):
            lines.append(row(vector) + ("" if periodic else "  across vacuum"))
        lines += ["orbital centres (angstrom):", *map(row, facts["centres_angstrom"])]
    lines += list(map(_gap_text, facts["gaps"])) or ["no gap between any two bands"]
    lines += _origin_text(facts["about"]) + ([str(model.symmetry)] if model.symmetry else [])
    lines += [f"its screening has {model.screening}"] if model.screening else []
    for k, energies in zip(facts["k_reduced"], facts["energies_eV"], strict=True):
        lines += [f"bands at k = {_point(k)} (eV):"]
        lines += [row(energies[i : i + 8]) for i in range(0, len(energies), 8)]
    return "\n".join(lines + [f"warning: {warning}" for warning in facts["warnings"]])
