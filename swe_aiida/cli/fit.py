"""`swe fit`: varies keys of a job until it meets a measured spectrum."""

import json
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from .. import fitting
from ..common.output import check_folder, free_name, reserved, tag_of
from ..common.seals import sealed_kind
from ..fitting.search import FIT_LOG
from ..plots.catalogue import save_figure
from ..solver import InputError, write_result
from ..solver.results import RESULT_FILE, stem_of
from .measured_files import detail_options, measurements
from .options import PATH, THREADS, flag, output_option
from .terminal import warn


def _limits(text: str, option: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(
            f"{option} takes a range as LOW:HIGH, as 2.5:10; got {text!r:.60}"
        ) from None
    return low, high


@click.command()
@click.argument("job", type=PATH)
@click.option(
    "--measured",
    type=PATH,
    metavar="FILE",
    required=True,
    help="A harmonic spectrum, or optical curves.",
)
@click.option(
    "--vary",
    metavar="KEY[=LOW:HIGH]",
    multiple=True,
    required=True,
    help="A key of the job, such as hhg.pulses[0].peak_field_MV_cm. By default it goes from half "
    "its value to twice that, and scissor_eV by 1 eV either way. May be repeated.",
)
@click.option(
    "--within", metavar="LOW:HIGH", help="The part to fit: in eV, or in orders if FILE has those."
)
@click.option(
    "--side",
    type=click.Choice(["reflected", "transmitted", "cell"]),
    help="Which harmonics were measured.  [default: transmitted with a sample, or else reflected]",
)
@click.option("--along", metavar="AXIS", help="The polarisation of optical curves.  [default: x]")
@detail_options
@output_option(
    type=PATH, default="fit.h5", show_default=True, help="The result at the fitted values."
)
@THREADS
@flag("--json", "as_json", help="Print the values, the residual and the warnings as JSON.")
def fit(
    job: Path,
    measured: Path,
    vary: Sequence[str],
    within: str | None,
    thickness: float | None,
    columns: Sequence[str],
    output: Path,
    as_json: bool,
    **options: Any,
) -> None:
    """Vary keys of the YAML file JOB until it meets a measurement, and draw both curves."""
    named = [text.partition("=") for text in vary]
    ranges = {key.strip(): _limits(text, "--vary") if sign else None for key, sign, text in named}
    options["within"] = _limits(within, "--within") if within else None
    (measurement,) = measurements([measured], thickness, columns)
    check_folder(output.parent)
    FIT_LOG.addHandler(progress := logging.StreamHandler())
    FIT_LOG.setLevel(logging.INFO)
    try:
        with reserved(output, RESULT_FILE):
            found = fitting.fit(job, measurement, ranges, **options)
            click.echo(json.dumps(_as_json(found)) if as_json else found)
            write_result(found.result, output)
    finally:
        FIT_LOG.removeHandler(progress)
    tag = tag_of(output, output.parent)
    image = free_name(output.with_name(f"{stem_of(output)}.png"), sealed_kind("figure", tag), tag)
    click.echo(f"wrote {output} and {save_figure(found.figure(), image, tag)}", err=as_json)
    warn(*found.warnings, preview=found.result.preview)


def _as_json(found: fitting.Fit) -> dict[str, Any]:
    values = {
        key: {"value": value, "uncertainty": width if math.isfinite(width) else None}
        for key, (value, width) in found.values.items()
    }
    return {"values": values, "residual": found.residual, "warnings": found.warnings}
