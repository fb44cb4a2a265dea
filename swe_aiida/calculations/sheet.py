"""Puts a sheet where Wannier90 handles it well."""

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

SHEET = (True, True, False)


def heights(structure: orm.StructureData) -> np.ndarray:
    """Each atom's z above the middle of the sheet, also where the cell's edge cuts through it."""
    period = abs(structure.cell[2][2])
    z = np.array([site.position[2] for site in structure.sites])
    ordered = np.sort(z % period)
    bottom = ordered[np.diff(ordered, prepend=ordered[-1] - period).argmax()]
    above = (z - bottom + 1e-6) % period - 1e-6
    return above - above.max() / 2


def as_computed(structure: orm.StructureData, vacuum: orm.Float | None) -> orm.StructureData:
    """What pw.x is given: a sheet centred in its vacuum, and bulk as it is."""
    return centre_sheet(structure, vacuum) if structure.pbc == SHEET else structure


def volume_as_computed(structure: orm.StructureData, vacuum: float | None) -> float:
    """In A^3, with the `vacuum` (A) that a sheet will be given."""
    volume = structure.get_cell_volume()
    if structure.pbc == SHEET and vacuum:
        volume *= (np.ptp(heights(structure)) + vacuum) / abs(structure.cell[2][2])
    return float(volume)


@calcfunction
def centre_sheet(
    structure: orm.StructureData, vacuum: orm.Float | None = None
) -> orm.StructureData:
    """The sheet at z = 0, with `vacuum` (A) between its images.

    Wannier90 takes z from a phase, which wraps round at the middle of the cell: a sheet that lies
    there gets a scrambled position matrix.
    """
    z = heights(structure)
    period = abs(structure.cell[2][2]) if vacuum is None else np.ptp(z) + vacuum.value
    centred = orm.StructureData(cell=[*structure.cell[:2], [0, 0, period]], pbc=SHEET)
    for kind in structure.kinds:
        centred.append_kind(kind)
    for site, height in zip(structure.sites, z, strict=True):
        centred.append_site(
            orm.Site(kind_name=site.kind_name, position=(*site.position[:2], height))
        )
    return centred
