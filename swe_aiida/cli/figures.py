"""`swe plot`, `swe report` and `swe compare`: pictures of results, and of measured curves."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import click

from ..common.output import Kind, check_folder, check_replaceable, free_name, tag_of, write_whole
from ..common.seals import sealed, sealed_kind, tag_in
from ..common.wording import in_words
from ..measured import Measurement
from ..solver import InputError, read_result
from .csv_files import save_tables
from .measured_files import measured_options, measurements
from .options import (
    CSV,
    FILE,
    PATH,
    output_option,
)
from .runs import has_profile, open_runs
from .terminal import text_table, warn


def _checked_output(given: Path | None, name: str, tag: str, kind: Kind, *endings: str) -> Path:
    """By default `name` with the first ending, unless that holds what another source gave."""
    path = given or free_name(Path(name + endings[0]), sealed_kind(name, tag), tag)
    if path.suffix.lower() not in endings:
        wanted = f"{', '.join(endings[:-1])} or {endings[-1]}"
        raise InputError(f"{path}: the {name}'s name should end in {wanted}")
    check_folder(path.parent)
    check_replaceable(path, kind)
    return path


@click.command()
@click.argument("result", type=PATH)
@output_option(type=PATH, help="The folder for the figures. Default: that of RESULT.")
@click.option("--title", default="", help="What to call the material.")
@CSV
@measured_options
def plot(result: Path, output: Path | None, title: str, as_csv: bool, **measured: Any) -> None:
    """Draw the figures of the file RESULT."""
    from ..plots import save_figures

    found, folder = read_result(result), output or result.parent
    check_folder(folder)
    written = save_figures(found, folder, title, measurements(**measured), file=result)
    if as_csv:
        # A table cannot say whose it is, but the figures beside it can.
        displaced = any(path.stem.endswith(tag_of(result, folder)) for path in written)
        shared = displaced and not folder.samefile(result.parent)
        written += save_tables(found, result, folder, shared)
    for path in written:
        click.echo(f"wrote {path}")


@click.command()
@click.argument("source")
@output_option(type=FILE, help="The page.  [default: report.html]")
@measured_options
def report(source: str, output: Path | None, **measured: Any) -> None:
    """Write a page that needs no other file and no network.

    SOURCE is a result file, a run's number, or a campaign's name.
    """
    tag, kind = tag_of(Path(source)), Kind("report as swe-aiida wrote it", _is_report)
    output = _checked_output(output, "report", tag, kind, ".html", ".htm")
    page = _page(source, measurements(**measured))
    write_whole(output, kind, sealed(page.encode(errors="replace"), tag))
    click.echo(f"wrote {output}")


def _is_report(file: BinaryIO) -> bool:
    """Version 0.1.0 set no seal, but its footer names it."""
    if file.read(100).lstrip().startswith(b"<!DOCTYPE html>"):
        file.seek(0)
        return b"<footer>Page written by swe-aiida 0.1.0." in file.read() or bool(tag_in(file))
    return False


def _page(source: str, measured: list[Measurement]) -> str:
    from ..report import campaign_report, result_report, run_report

    path = Path(source)
    if not source.isdecimal() and (os.path.isfile(path) or path.suffix == ".h5"):  # noqa: PTH113 (Path.is_file raises where access is denied)
        return result_report(read_result(path), path.name, measured)
    if not has_profile():
        raise InputError(f"{source} is no file, and there is no AiiDA profile to look in")
    if source.isdecimal():
        return run_report(int(source), measured)
    from ..queries.listing import load_campaign

    try:
        load_campaign(source)
    except InputError as error:
        raise InputError(f"{source} is no file, and {error}") from None
    if measured:
        raise InputError("--measured goes with one result file or run, not with a campaign")
    return campaign_report(source)


@click.command()
@click.argument("pks", metavar="PK PK...", type=int, nargs=-1, required=True)
@output_option(type=FILE, help="The figure: .png, .pdf or .svg.  [default: comparison.png]")
def compare(pks: tuple[int, ...], output: Path | None) -> None:
    """List how the inputs of runs differ, and overlay their spectra."""
    pks, tag = tuple(dict.fromkeys(pks)), tag_of(str(sorted(set(pks))))
    kind = sealed_kind("figure")
    output = _checked_output(output, "comparison", tag, kind, ".png", ".pdf", ".svg")
    open_runs()
    from ..plots.catalogue import save_figure
    from ..plots.overlay import overlay_figure, overlay_panels
    from ..queries import compare_runs, find_runs, provenance
    from ..queries.cells import run_columns, run_name

    differences = compare_runs(pks)
    runs = sorted(find_runs(pks=pks), key=lambda run: pks.index(run.pk))
    columns = {
        f"run {pk}": [in_words(row[place], 12) for row in differences.values()]
        for place, pk in enumerate(pks)
    }
    inputs = text_table({"input": list(differences)} | columns)
    click.echo(text_table(run_columns(runs)))
    click.echo(f"\n{inputs if differences else 'Their inputs are the same.'}\n")
    results = {}
    for run in runs:
        if result := provenance.result_of(provenance.load_run(run.pk)):
            results[run_name(run)] = result
        else:
            warn(f"run {run.pk} ({run.state}) has no spectra to draw")
    if panels := overlay_panels(results):
        save_figure(overlay_figure(panels), output, tag)
        click.echo(f"wrote {output}")
