"""From the entries of sources to a campaign's structures: checked, standardised, each once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from aiida import orm
from aiida.engine import calcfunction
from ase import Atoms

from ..materials.notes import notes_of
from ..materials.standard import is_same_crystal, standardise
from ..materials.structure_file import StructureKeys, as_crystal
from ..solver import InputError
from .sources import Entry

# The extras of a standardised structure. By the first, later campaigns find it and its runs.
_FORMULA, _SOURCE = "swe_formula", "swe_source"


@dataclass(frozen=True)
class Candidate:
    entry: Entry
    structure: orm.StructureData  # stored only if a campaign has met this crystal before
    warnings: tuple[str, ...] = ()
    keys: StructureKeys = field(default_factory=StructureKeys)


@dataclass
class Intake:
    candidates: list[Candidate] = field(default_factory=list)
    set_aside: list[Entry] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [f"{c.entry.source}: {words}" for c in self.candidates for words in c.warnings]


def take_in(
    entries: Iterable[Entry],
    nonmagnetic: bool = False,
    symmetry_tolerance_angstrom: float | None = None,
) -> Intake:
    """Stores nothing. The last two arguments are the settings of the same names."""
    keys = StructureKeys(
        nonmagnetic=nonmagnetic, symmetry_tolerance_angstrom=symmetry_tolerance_angstrom
    )
    intake = Intake()
    seen: dict[str, list[tuple[Atoms, Entry]]] = defaultdict(list)
    for entry in {entry.source: entry for entry in entries}.values():
        try:
            if entry.atoms is None:
                raise InputError(entry.reason)
            checked = as_crystal(entry.atoms, entry.source, keys)
            crystal = standardise(checked, entry.source)
        except InputError as error:
            intake.set_aside.append(entry.set_aside(error))
            continue
        alike = seen[crystal.get_chemical_formula()]
        if first := next((e for other, e in alike if is_same_crystal(crystal, other)), None):
            intake.set_aside.append(entry.set_aside(f"is a duplicate of {first.source}"))
            continue
        alike.append((crystal, entry))
        structure = _known(crystal) or orm.StructureData(ase=crystal, label=entry.name)
        warnings = tuple(notes_of(checked).warnings)
        intake.candidates.append(Candidate(entry, structure, warnings, keys))
    return intake


def _known(crystal: Atoms) -> orm.StructureData | None:
    filters = {f"extras.{_FORMULA}": crystal.get_chemical_formula()}
    query = orm.QueryBuilder().append(orm.StructureData, filters=filters, tag="structure")
    nodes = query.order_by({"structure": "id"}).all(flat=True)
    return next((node for node in nodes if is_same_crystal(crystal, node.get_ase())), None)


@calcfunction
def standardise_structure(
    structure: orm.StructureData, keys: orm.Dict | None = None
) -> orm.StructureData:
    """Links a campaign's structure to the node that it came from."""
    given = StructureKeys(**({} if keys is None else keys.get_dict()))
    crystal = standardise(as_crystal(structure.get_ase(), "structure", given), "structure")
    return orm.StructureData(ase=crystal)


def store(candidate: Candidate) -> orm.StructureData:
    structure, entry = candidate.structure, candidate.entry
    if structure.is_stored:
        return structure
    if entry.node is not None:
        structure = standardise_structure(entry.node, orm.Dict(candidate.keys.model_dump()))
        structure.label = entry.name
    else:
        structure.source = {"uri": entry.source}
        structure.store()
    formula = structure.get_ase().get_chemical_formula()
    structure.base.extras.set_many({_FORMULA: formula, _SOURCE: entry.source})
    return structure


def source_of(uuid: str) -> str:
    """Where a campaign first found this structure."""
    return str(orm.load_node(uuid).base.extras.get(_SOURCE))
