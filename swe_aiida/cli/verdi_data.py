"""`verdi data swe.*`: list, show and export for each of our nodes, and import for a model."""

import os
from pathlib import Path
from typing import Any

import click
from aiida import orm
from aiida.cmdline.groups import VerdiCommandGroup
from aiida.cmdline.params.types import DataParamType, NodeParamType
from aiida.cmdline.utils.decorators import with_dbenv
from aiida.plugins import DataFactory

from ..common.files import as_text
from ..common.output import ANY_FILE, write_whole
from ..common.wording import flatten, in_words
from ..solver import InputError
from .options import (
    FILE,
    PATH,
    flag,
    output_option,
)
from .terminal import Commands, text_table, warn


class _Commands(Commands, VerdiCommandGroup):
    pass


def node_commands(name: str, summary: str, columns: tuple[str, ...]) -> click.Group:
    """The commands for the nodes of the entry point `name`; `list` shows these attributes."""
    group = _Commands(name, help=summary)
    datum = click.argument("node", type=DataParamType(sub_classes=(f"aiida.data:{name}",)))

    @group.command("list")
    @with_dbenv()
    def list_nodes() -> None:
        """List the nodes."""
        keys = "formula", *columns, "preview"
        project = ["id", "label", *(f"attributes.{key}" for key in keys)]
        query = orm.QueryBuilder().append(DataFactory(name), project=project, tag="node")
        rows = query.order_by({"node": "id"}).all()
        headings = enumerate(("pk", "label", *keys))
        click.echo(text_table({key: [in_words(row[i], 4) for row in rows] for i, key in headings}))

    @group.command()
    @datum
    def show(node: Any) -> None:
        """Describe NODE."""
        node._check_version()
        attributes = node.base.attributes.all
        facts = {"uuid": node.uuid, "label": node.label or None}
        facts["creator"] = node.creator and f"{node.creator.process_label} {node.creator.pk}"
        facts |= {k: x for k, x in attributes.items() if k != "warnings" and "|" not in k}
        cells = {key: in_words(x) for key, x in flatten(facts).items() if x is not None}
        cells |= {name: f"array {node.get_shape(name)}" for name in node.get_arraynames()}
        click.echo(f"{node.pk}: {node.get_description()}\n")
        click.echo(text_table({"name": list(cells), "value": list(cells.values())}))
        _warn(node)

    @group.command()
    @datum
    @output_option(type=FILE, help="The file. Default: a table goes to the terminal.")
    @click.option("-F", "--format", "form", help="Default: by the file's ending.")
    @flag("-f", "--force", help="Overwrite the file.")
    def export(node: Any, output: Path | None, form: str | None, force: bool) -> None:
        """Write NODE: a model as tb (_tb.dat), npz or json; any other as csv, h5, png or json."""
        forms = node.get_export_formats()
        ending = output.suffix.lstrip(".").lower() if output else "csv" if "csv" in forms else "tb"
        form = form or node._export_format_replacements.get(ending, ending)
        if form not in forms:
            raise InputError(f"the format should be one of {', '.join(forms)}; got {form!r}")
        if output is None and form not in ("csv", "tb", "json"):
            raise InputError(f"{form} is no text; name a file with --output")
        if output and os.path.lexists(output) and not force:
            raise InputError(f"{output} exists; --force overwrites it")
        content = node._exportcontent(form)[0]
        if output:
            write_whole(output, ANY_FILE, content)
        click.echo(f"wrote {output}" if output else content.decode().rstrip("\n"))
        _warn(node)

    return group


def _warn(node: Any) -> None:
    warn(*node.warnings, preview=node.preview)
    if node.base.attributes.get("converged", None) is False:
        click.echo("This is NOT CONVERGED.", err=True)


model = node_commands(
    "swe.model", "Wannier models.", ("orbitals", "gap_eV", "functional", "protocol")
)
conductivity = node_commands(
    "swe.conductivity", "Optical conductivities.", ("excitons", "exciton_peak_eV", "converged")
)
hhg = node_commands(
    "swe.hhg", "Harmonic spectra.", ("excitons", "photon_energy_eV", "cutoff_order", "converged")
)
susceptibility = node_commands(
    "swe.susceptibility",
    "Second and third harmonic, and shift currents.",
    ("excitons", "peak_chi2", "peak_chi3", "converged"),
)
transient_absorption = node_commands(
    "swe.transient_absorption", "Pump-probe spectra.", ("excitons", "largest_change", "converged")
)
excitons = node_commands(
    "swe.excitons",
    "Exciton levels and wavefunctions.",
    ("lowest_energy_eV", "largest_binding_energy_eV", "converged"),
)
task = node_commands("swe.task", "Results of any other task.", ("task", "excitons", "converged"))
scan = node_commands(
    "swe.scan", "Scans over a key of the job.", ("key", "value_count", "excitons", "converged")
)


@model.command("import")
@click.argument("path", type=PATH, nargs=-1)
@click.option("--node", type=NodeParamType(), help="A Wannier90 calculation, or an output of one.")
@click.option("--spin-degeneracy", type=int, help="1 for spinors, 2 for a spinless model.")
@click.option("--filled-bands", type=int, multiple=True, help="Twice if a magnet's spins differ.")
@click.option("--chemical-potential", "chemical_potential_eV", type=float, help="In eV.")
@click.option("--temperature", "temperature_K", type=float, help="In K.")
@click.option("--periodic", type=bool, nargs=3, help="For each lattice vector, as: yes yes no.")
@click.option(
    "--symmetrise/--no-symmetrise", default=None, help="By its .win file; by default if it can be."
)
@click.option("--formula", help="For `swe list` to find it by.")
@click.option("--label", default="")
@with_dbenv()
def import_node(
    path: tuple[Path, ...], node: Any, formula: str | None, label: str, **keys: Any
) -> None:
    """Store the model at PATH: a Wannier90 file, seed name or folder, or an .npz file of ours.

    Say how it is filled: with --filled-bands, or for a metal with --chemical-potential.
    Two paths are the spin channels of a collinear magnet.
    """
    from ..calculations.import_model import model_from_calculation, model_from_files

    # Only a magnet takes two counts. Otherwise the last one holds, as with any repeated option.
    if len(filled := keys["filled_bands"]) < 2 or len(path) < 2:
        keys["filled_bands"] = filled[-1] if filled else None
    keys = {key: value for key, value in keys.items() if value is not None}
    if (not path) == (node is None):
        raise InputError("give either PATH or --node")
    if node and formula:
        raise InputError("--formula goes with a PATH, not with --node")
    data = model_from_files(path, keys, formula) if path else model_from_calculation(node, keys)
    data.label = as_text(label)
    click.echo(f"Stored as node {data.store().pk}: {data.get_description()}")
    _warn(data)
