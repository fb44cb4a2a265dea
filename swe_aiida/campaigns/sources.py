"""Where structures come from. A bad source is an error; a bad structure in one is set aside."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ase.db
import numpy as np
from aiida import orm
from ase import Atoms

from ..common.files import as_text
from ..materials import read_workflow
from ..materials.formats import read_all
from ..materials.structure_file import LEAST_MOMENT
from ..solver import InputError
from . import optimade

GROUP_PREFIX = "group:"
_BUILT_IN = "hbn", "graphene", "mos2"


@dataclass(frozen=True)
class Entry:
    """One structure of a source, or the reason why it is of no use."""

    source: str  # where it can be found again
    name: str
    atoms: Atoms | None = None
    reason: str | None = None
    node: orm.StructureData | None = None  # if it came from AiiDA

    def __post_init__(self) -> None:
        for key in "source", "name", "reason":  # they are stored, and may hold a file's name
            if words := getattr(self, key):
                object.__setattr__(self, key, as_text(words))

    def set_aside(self, error: InputError | str) -> "Entry":
        return replace(self, reason=str(error).removeprefix(f"{self.source}: "))


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def read_sources(
    sources: Sequence[str],
    optimade_filter: str | None = None,
    selection: str | None = None,
    warn: Callable[[str], Any] = warnings.warn,
) -> list[Entry]:
    """`optimade_filter` narrows OPTIMADE servers, and `selection` ASE databases.

    `warn` is told of a server's warnings.
    """
    if optimade_filter and not any(map(_is_url, sources)):
        raise InputError("--filter is for OPTIMADE servers, but no source is a URL")
    entries: list[Entry] = []
    for source in sources:
        if _is_url(source):
            found = optimade.query(source, optimade_filter, warn)
            entries += [_optimade_entry(source, resource) for resource in found]
        else:
            entries += _read(source, selection)
    if selection and entries and not any("@id=" in entry.source for entry in entries):
        raise InputError("--select chose no row of an ASE database (.db) among the sources")
    return entries


def _read(source: str, selection: str | None) -> list[Entry]:
    path = Path(source).expanduser()
    if path.is_dir():
        return list(_folder(path, selection))
    if path.is_file():
        return _file(path, selection)
    if source.startswith(GROUP_PREFIX):
        return _group(source.removeprefix(GROUP_PREFIX))
    if source.lower() in _BUILT_IN:
        return [Entry(source, source, read_workflow(source).atoms)]
    raise InputError(
        f"{source}: there is no such file or folder. A source may also be {GROUP_PREFIX}LABEL, "
        f"the URL of an OPTIMADE server, or one of {', '.join(_BUILT_IN)}"
    )


def _folder(folder: Path, selection: str | None) -> Iterator[Entry]:
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or path.is_dir():
            continue
        try:
            yield from _file(path, selection)
        except InputError as error:  # a bad database spoils no folder
            yield Entry(str(path), path.stem).set_aside(error)


def _file(path: Path, selection: str | None) -> list[Entry]:
    if path.suffix.lower() == ".db":
        return _database(path, selection)
    try:
        found = read_all(path)
    except InputError as error:
        return [Entry(str(path), path.stem).set_aside(error)]
    # Each material may have a folder of its own, with a file of the same name in each.
    generic = path.name in ("POSCAR", "CONTCAR") or path.stem == "structure"
    name = path.absolute().parent.name if generic else path.stem
    if not found:
        return [Entry(str(path), name, reason="holds no structure")]
    if len(found) == 1:
        return [Entry(str(path), name, found[0])]
    return [Entry(f"{path}@{i}", f"{name}@{i}", atoms) for i, atoms in enumerate(found)]


def _database(path: Path, selection: str | None) -> list[Entry]:
    # ASE would add its tables to any other file that SQLite opens.
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if not head.startswith(b"SQLite format 3") or b"CREATE TABLE systems" not in head:
        raise InputError(f"{path}: is no ASE database")
    try:
        rows: Iterable[Any] = ase.db.connect(path, type="db").select(selection, include_data=False)
        return [_row_entry(path, row) for row in rows]
    except Exception as error:  # ASE refuses a selection in many ways
        wanted = f" with the selection {selection!r}" if selection else ""
        raise InputError(f"{path}: cannot be read{wanted}: {error}") from None


def _row_entry(path: Path, row: Any) -> Entry:
    source, name = f"{path}@id={row.id}", str(row.get("uid") or row.get("name") or row.formula)
    atoms = row.toatoms()
    moments = [row.get(key) for key in ("magmom", "magmoms") if row.get(key) is not None]
    verdict = row.get("is_magnetic")
    if verdict or any(np.abs(moment).max() > LEAST_MOMENT for moment in moments):
        return Entry(source, name, reason="is magnetic, but magnets are not supported")
    if moments or verdict is not None:
        # The moments with which that calculation started have died out.
        atoms.set_initial_magnetic_moments(None)
    return Entry(source, name, atoms)


def _group(label: str) -> list[Entry]:
    query = orm.QueryBuilder().append(orm.Group, filters={"label": label}, tag="group")
    if not query.count():
        raise InputError(f"{GROUP_PREFIX}{label}: there is no such group; see `verdi group list`")
    query.append(orm.StructureData, with_group="group", tag="structure")
    nodes = query.order_by({"structure": "id"}).all(flat=True)
    return [_node_entry(f"{GROUP_PREFIX}{label}@{node.pk}", node) for node in nodes]


def _node_entry(source: str, node: orm.StructureData) -> Entry:
    name = node.label or node.get_formula()
    if node.is_alloy or node.has_vacancies:
        return Entry(source, name, reason="has partly occupied sites; give an ordered structure")
    return Entry(source, name, node.get_ase(), node=node)


def _optimade_entry(url: str, resource: Any) -> Entry:
    name = str(resource.get("id"))
    source = f"{optimade.endpoint(url)}/{name}"
    try:
        return Entry(source, name, optimade.to_atoms(resource.get("attributes")))
    except InputError as error:
        return Entry(source, name, reason=str(error))
