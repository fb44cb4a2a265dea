"""`swe list`, `swe show` and `swe compare`: questions about past runs."""

import json
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from ..common.files import as_text
from ..common.output import check_folder, check_replaceable, free_name, tag_of
from ..common.seals import sealed_kind
from ..common.wording import csv_text, in_words
from ..solver import InputError

_FIGURE = sealed_kind("figure")


class _Range(click.ParamType):
    name = "LEAST:MOST"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            if ":" not in value:
                return float(value)
            least, most = (float(end) if end.strip() else None for end in value.split(":"))
        except ValueError:
            self.fail(f"should be a range such as 1.5:3, 1.5: or :3, or a number; got {value!r}")
        return least, most


def open_runs() -> None:
    """Asking a question makes no profile."""
    if not has_profile():
        raise InputError("there is no AiiDA profile, and so no run; `swe run` makes both")


def has_profile() -> bool:
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")
    from aiida.manage import get_config

    from ..environment.profile import open_profile

    if found := bool(get_config(create=True).profiles):
        open_profile()
    return found


@click.command("list")
@click.option("--formula", help="In any order and multiple: WSe2 finds Se2W, and C finds C2.")
@click.option("--elements", metavar="A,B", help="It holds at least these.")
@click.option("--gap", "gap_eV", type=_Range(), help="In eV.")
@click.option("--exciton-peak", "exciton_peak_eV", type=_Range(), help="In eV.")
@click.option("--optical-gap", "optical_gap_eV", type=_Range(), help="In eV.")
@click.option("--cutoff", "cutoff_order", type=_Range(), help="The cutoff's harmonic order.")
@click.option("--harmonic", type=int, help="The harmonic whose yield and efficiency are shown.")
@click.option("--yield", "harmonic_yield_au", type=_Range(), help="That yield, in atomic units.")
@click.option("--efficiency", "harmonic_efficiency", type=_Range(), help="That efficiency.")
@click.option("--wavelength", "wavelength_um", type=_Range(), help="The first pulse's, in um.")
@click.option("--field", "peak_field_MV_cm", type=_Range(), help="Its peak field, in MV/cm.")
@click.option("--fwhm", "fwhm_fs", type=_Range(), help="Its width, in fs.")
@click.option("--functional", help="Such as hse06 or pbe.")
@click.option("--protocol", type=click.Choice(["fast", "balanced", "stringent"]))
@click.option("--converged/--not-converged", default=None, help="Of all its spectra.")
@click.option("--state", type=click.Choice(["finished", "failed", "running", "killed"]))
@click.option("--campaign", type=as_text, metavar="NAME")
@click.option("--sort", default="created", metavar="KEY", help="A key of --json, such as gap_eV.")
@click.option("--descending", is_flag=True)
@click.option("--limit", type=click.IntRange(min=0), help="Only the first so many.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def list_runs(elements: str | None, as_json: bool, as_csv: bool, **filters: Any) -> None:
    """Past and present runs, the oldest first.

    A range is written 1.5:3, 1.5: or :3. A lone number stands for itself, to 0.1 %.
    """
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    found = has_profile()
    from ..queries import Run, find_runs
    from .table import table

    symbols = (elements or "").replace(",", " ").split()
    runs = find_runs(elements=symbols, **filters) if found else []
    records = [vars(run) | {"created": run.created.isoformat(timespec="seconds")} for run in runs]
    if as_json:
        click.echo("[" + ",\n ".join(map(json.dumps, records)) + "]")
    elif as_csv:
        names = [field.name for field in fields(Run)]
        rows = ([_csv_cell(row[name]) for name in names] for row in records)
        sys.stdout.write(csv_text([names, *rows]))
    else:
        click.echo(table(runs) if runs else "No runs found.")


def _csv_cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return ";".join(value)
    return in_words(value) if isinstance(value, bool) else value


@click.command()
@click.argument("pk", type=int)
def show(pk: int) -> None:
    """The story of the run with the number PK, from its structure to its spectra."""
    open_runs()
    from ..queries import describe_run

    click.echo(describe_run(pk))


@click.command()
@click.argument("pks", metavar="PK PK...", type=int, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The figure: .png, .pdf or .svg.  [default: comparison.png]",
)
def compare(pks: tuple[int, ...], output: Path | None) -> None:
    """List how the inputs of runs differ, and overlay their spectra."""
    tag = tag_of(str(sorted(set(pks))))
    output = output or free_name(Path("comparison.png"), sealed_kind("figure", tag), tag)
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{output}: the figure's name should end in .png, .pdf or .svg")
    check_folder(output.parent)
    check_replaceable(output, _FIGURE)
    open_runs()
    from ..queries import compare_runs, find_runs
    from .table import table, text_table

    pks = tuple(dict.fromkeys(pks))
    differences = compare_runs(pks)
    runs = sorted(find_runs(pks=pks), key=lambda run: pks.index(run.pk))
    columns = {
        f"run {pk}": [in_words(row[place], 12) for row in differences.values()]
        for place, pk in enumerate(pks)
    }
    inputs = text_table({"input": list(differences)} | columns)
    click.echo(f"{table(runs)}\n\n{inputs if differences else 'Their inputs are the same.'}\n")
    _draw(runs, output, tag)


def _draw(runs: list[Any], output: Path, tag: str) -> None:
    from ..plots.catalogue import save_figure
    from ..plots.overlay import overlay_figure, overlay_panels
    from ..queries import provenance
    from ..queries.cells import run_name

    results = {}
    for run in runs:
        if result := provenance.result_of(provenance.load_run(run.pk)):
            results[run_name(run)] = result
        else:
            click.echo(f"warning: run {run.pk} ({run.state}) has no spectra to draw", err=True)
    if panels := overlay_panels(results):
        save_figure(overlay_figure(panels), output, tag)
        click.echo(f"wrote {output}")
