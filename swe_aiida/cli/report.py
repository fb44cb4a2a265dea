"""`swe report`: one HTML page of a result file, a run or a campaign."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import click

from ..common.output import Kind, check_folder, check_replaceable, free_name, tag_of, write_whole
from ..common.seals import sealed, sealed_kind, tag_in
from ..solver import InputError, read_result
from .measured import measured_options, read_all
from .runs import has_profile


def _is_report(file: BinaryIO) -> bool:
    """Version 0.1.0 set no seal, but its footer names it."""
    if file.read(100).lstrip().startswith(b"<!DOCTYPE html>"):
        file.seek(0)
        return b"<footer>Page written by swe-aiida 0.1.0." in file.read() or bool(tag_in(file))
    return False


_REPORT = Kind("report as swe-aiida wrote it", _is_report)


@click.command()
@click.argument("source")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page.  [default: report.html]",
)
@measured_options
def report(
    source: str,
    output: Path | None,
    measured: tuple[Path, ...] = (),
    thickness: float | None = None,
    columns: tuple[str, ...] = (),
) -> None:
    """Write a page that needs no other file and no network.

    SOURCE is a result file, a run's number, or a campaign's name.
    """
    tag = tag_of(Path(source))
    output = output or free_name(Path("report.html"), sealed_kind("report", tag), tag)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the page's name should end in .html")
    check_folder(output.parent)
    check_replaceable(output, _REPORT)
    page = _page(source, read_all(measured, thickness, columns))
    write_whole(output, _REPORT, sealed(page.encode(errors="replace"), tag))
    click.echo(f"wrote {output}")


def _page(source: str, measured: list[Any]) -> str:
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
