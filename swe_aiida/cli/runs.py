"""`swe list` and `swe show`: questions about past runs."""

import json
import sys
from dataclasses import fields
from typing import Any

import click

from ..common.errors import InputError
from ..common.files import as_text
from ..common.wording import csv_text, in_words
from .options import (
    PROTOCOLS,
    flag,
)
from .terminal import text_table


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
@click.option("--protocol", type=PROTOCOLS)
@click.option("--converged/--not-converged", default=None, help="Of all its spectra.")
@click.option("--state", type=click.Choice(["finished", "failed", "running", "killed"]))
@click.option("--campaign", type=as_text, metavar="NAME")
@click.option("--sort", default="created", metavar="KEY", help="A key of --json, such as gap_eV.")
@flag("--descending")
@click.option("--limit", type=click.IntRange(min=0), help="Only the first so many.")
@flag("--json", "as_json", help="Print JSON.")
@flag("--csv", "as_csv", help="Print CSV.")
def list_runs(elements: str | None, as_json: bool, as_csv: bool, **filters: Any) -> None:
    """Past and present runs, the oldest first.

    A range is written 1.5:3, 1.5: or :3. A lone number stands for itself, to 0.1 %.
    """
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    found = has_profile()
    from ..queries import Run, find_runs
    from ..queries.cells import run_columns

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
        click.echo(text_table(run_columns(runs)) if runs else "No runs found.")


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
