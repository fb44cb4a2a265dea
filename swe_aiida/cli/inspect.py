"""`swe inspect`: what a model holds."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from ..solver import InputError, Model, preset
from ..solver.job import read_job
from ..solver.model import (
    FILLINGS,
    PRESET_FILES,
    Gap,
    SymmetriseKeys,
    band_gap,
    band_gaps,
    default_path,
    load_model,
    read_about,
    read_model,
    symmetrised,
    symmetrised_by_default,
)
from ..solver.model.wannier90 import beside, model_file, read_bands_only, read_magnet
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
    if other_channel and (symmetrise or win):
        raise InputError("magnetic groups are not supported; leave out --symmetrise and --win")
    if win and symmetrise is False:
        raise InputError("--win is for symmetrising; leave out the one or --no-symmetrise")
    by_default = symmetrise is None and not win
    if other_channel:
        paths = Path(model), other_channel
        loaded = _Loaded(read_magnet(paths), files=paths)
    else:
        loaded = _load(model, as_job_says=by_default)
    found, own_filling, npz, placed, files = loaded
    if placed and files and by_default:
        found = symmetrised_by_default(found, files, filled_bands)
    if placed and (symmetrise or win):
        if model in FILLINGS:
            raise InputError("a preset is symmetric already; leave out --symmetrise and --win")
        found = symmetrised(found, SymmetriseKeys(win=win or beside(Path(model), ".win")))
    facts = _facts(found, points, own_filling if filled_bands is None else filled_bands)
    if not placed:
        facts |= {"lattice_angstrom": None, "centres_angstrom": None}
    facts["about"] = read_about(npz) if npz else {}
    title = f"{model} and {other_channel}" if other_channel else model
    click.echo(json.dumps(facts, indent=1) if as_json else _text(title, found, facts))


class _Loaded(NamedTuple):
    model: Model
    filled_bands: int | None = None
    origin: Path | None = None  # the file that tells how it was made
    placed: bool = True  # whether its lattice and centres are known
    files: tuple[Path, ...] = ()  # of Wannier90


def _load(name: str, as_job_says: bool) -> _Loaded:
    if (known := name.lower()) in FILLINGS and not (name != known and Path(name).exists()):
        return _Loaded(preset(known), FILLINGS[known].filled_bands, PRESET_FILES.get(known))
    if (path := Path(name)).suffix == ".npz":
        return _Loaded(read_model(path), None, path)
    if path.suffix in (".yaml", ".yml"):
        keys = read_job(path).model.with_own_filling()
        if not as_job_says:
            keys = keys.model_copy(update={"symmetrise": False})
        origin = keys.npz or PRESET_FILES.get(keys.preset or "")
        return _Loaded(load_model(keys), keys.total_filled_bands, origin)
    try:
        path = model_file(path)
    except InputError as error:
        raise InputError(f"{error}. The presets are {', '.join(FILLINGS)}") from None
    model, placed = read_bands_only(path)
    return _Loaded(model, placed=placed, files=(path,))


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
        "gaps": [_gap_facts(model, n, gap) for n, gap in gaps.items()],
        "symmetry": model.symmetry and asdict(model.symmetry),
        "screening": model.screening and model.screening.model_dump(),
        "k_reduced": points,
        "energies_eV": (model.energies(points) / EV).tolist() if points else [],
        "warnings": model.warnings,
    }


def _gap_facts(model: Model, filled: int, gap: Gap) -> dict[str, Any]:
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
