"""The one way in for `swe run` and `swe screen`: from atoms as read to a crystal to compute."""

import copy
from pathlib import Path
from typing import Annotated

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.neighborlist import neighbor_list
from pydantic import Field

from ..common.errors import InputError
from ..common.files import naming
from ..common.inputs import Section
from .formats import read_all
from .limits import check_count
from .notes import notes_of, with_notes
from .periodicity import as_sheet_or_bulk
from .standard import primitive_cell
from .symmetry import rounding_of, symmetrised

_LEAST_DISTANCE_ANGSTROM = 0.5
_LONGEST_ANGSTROM = 1000.0
# Below this, in Bohr magnetons, a moment is noise.
LEAST_MOMENT = 0.05
# Most files carry no moments, but an open 3d, 4f or 5f shell nearly always has one.
_MAGNETIC = {*chemical_symbols[23:29], *chemical_symbols[58:70], *chemical_symbols[92:]}


class StructureKeys(Section):
    """What a workflow file, or the settings of a campaign, say about their structures."""

    nonmagnetic: bool = False
    symmetry_tolerance_angstrom: Annotated[float, Field(ge=1e-5, le=0.2)] | None = None


_DEFAULTS = StructureKeys()


def read_structure(
    path: Path, keys: StructureKeys = _DEFAULTS, keep_cell_for: str | None = None
) -> Atoms:
    found = read_all(path)
    if len(found) != 1:
        raise InputError(
            f"{path}: should hold one structure, but holds {len(found)}; `swe screen` takes several"
        )
    return as_crystal(found[0], str(path), keys, keep_cell_for)


def as_crystal(
    atoms: Atoms, source: str, keys: StructureKeys = _DEFAULTS, keep_cell_for: str | None = None
) -> Atoms:
    """Bulk, or a sheet in xy: checked, exactly symmetric, and in its primitive cell.

    It keeps its Cartesian orientation, and `notes_of` it tells what was changed. `keep_cell_for`
    names a setting that counts bands or k points in the given cell, which then stays.
    """
    notes = copy.deepcopy(notes_of(atoms))
    with naming(source):
        _check_sites(atoms)
        if not keys.nonmagnetic:
            _refuse_magnet(atoms)
        crystal = as_sheet_or_bulk(atoms, notes)
        if len(neighbor_list("d", crystal, _LEAST_DISTANCE_ANGSTROM)):
            raise InputError(f"two atoms are closer than {_LEAST_DISTANCE_ANGSTROM} A")
        crystal = symmetrised(crystal, rounding_of(atoms), keys.symmetry_tolerance_angstrom, notes)
        primitive = primitive_cell(crystal)
    smaller = len(primitive) < len(crystal)
    if keep_cell_for:
        if smaller:
            notes.warnings.append(
                f"the cell of {len(crystal)} atoms is kept, since {keep_cell_for} counts in it; "
                f"the primitive cell has {len(primitive)}, and would cost far less"
            )
        return with_notes(crystal, notes)
    if smaller:
        notes.changes.append(f"{len(crystal)} atoms became the primitive cell of {len(primitive)}")
    elif primitive is not crystal:
        notes.changes.append("the lattice vectors are now the standard ones of the same lattice")
    return with_notes(primitive, notes)


def _check_sites(atoms: Atoms) -> None:
    check_count(len(atoms))
    if not len(atoms) or not (np.abs([*atoms.positions, *atoms.cell]) <= _LONGEST_ANGSTROM).all():
        raise InputError(
            f"should hold atoms, with finite positions and a cell within {_LONGEST_ANGSTROM:g} A"
        )
    if not ((atoms.numbers > 0) & (atoms.numbers <= 118)).all():
        raise InputError("has an atom of no known element")
    shares = [x for site in atoms.info.get("occupancy", {}).values() for x in site.values()]
    if not all(x in ("?", ".") or (isinstance(x, int | float) and x >= 0.999) for x in shares):
        raise InputError("has partly occupied sites; give an ordered structure")


def _refuse_magnet(atoms: Atoms) -> None:
    """The moments with which a calculation ended come before those with which it began."""
    results = getattr(atoms.calc, "results", {})
    computed = [results[key] for key in ("magmom", "magmoms") if results.get(key) is not None]
    moments = computed or [atoms.get_initial_magnetic_moments()]
    largest = max(np.abs(moment).max() for moment in moments)
    if largest > LEAST_MOMENT:
        evidence = f"has magnetic moments of up to {largest:.2g} Bohr magnetons"
    elif suspects := sorted(_MAGNETIC.intersection(atoms.symbols)):
        evidence = f"holds {', '.join(suspects)} and is probably magnetic"
    else:
        return
    raise InputError(
        f"{evidence}, but magnets are not supported. If it is none, set `nonmagnetic: true` in the "
        "workflow file or the settings"
    )
