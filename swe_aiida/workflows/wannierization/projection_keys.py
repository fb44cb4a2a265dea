"""The settings of the way through `swe project`, and when that way is open."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from aiida import orm
from pydantic import Field

from ...common.inputs import Section
from ...common.key_types import Positive, Shape
from . import families, grids

# With these, the states of pw.x lack some symmetry that the atoms have.
_LESS_SYMMETRY = {"nosym", "noinv", "starting_magnetization", "tefield", "lelfield", "gate"}
# Below this direct gap of PBE, the density matrix and with it the exact exchange reach further.
_NARROW_GAP_EV = 3.0
_Width = Annotated[float, Field(gt=0, le=200)]


class Search(Section):
    aim_eV: Positive = 0.035
    denser_grids: Annotated[int, Field(ge=0)] = 2


class Correction(Section):
    """The coarse run of the hybrid functional. Its grids are given as the supercells' widths."""

    ecutwfc_Ry: Positive | None = None
    supercell_angstrom: _Width = 12.0
    narrow_gap_supercell_angstrom: _Width = 18.0
    exchange_angstrom: _Width | None = None

    def grid(self, structure: orm.StructureData, direct_gap_eV: float) -> Shape:
        narrow = direct_gap_eV < _NARROW_GAP_EV
        width = self.narrow_gap_supercell_angstrom if narrow else self.supercell_angstrom
        return grids.spanning(structure, width)

    def exchange(self, structure: orm.StructureData, grid: Shape) -> Shape:
        width = self.exchange_angstrom or self.narrow_gap_supercell_angstrom
        return grids.divisor_spanning(structure, grid, width)


def suits_projection(
    projections: Iterable[str], pw_parameters: Mapping[str, Any], pseudos: Mapping[str, Any]
) -> bool:
    """Whether `swe project` can read this run of pw.x, and knows these orbitals."""
    keywords = {
        key.lower().partition("(")[0]
        for namelist in pw_parameters.values()
        for key, value in namelist.items()
        if value
    }
    hybrids = any("sp" in line.partition(":")[2].replace(" ", "") for line in projections)
    return not (hybrids or keywords & _LESS_SYMMETRY) and families.have_plain_orbitals(pseudos)


def can_project(inputs: Any) -> bool:
    """Of the inputs of `swe.wannierize`. What only Wannier90's own way can honour selects that."""
    if "code" not in inputs.get("project", {}):
        return False
    by_hand = [inputs.get("windows"), inputs["wannier90"].get("parameters")]
    by_hand.append(inputs["pw2wannier90"].get("parameters"))
    if "excluded_bands" in inputs or any(keys and keys.get_dict() for keys in by_hand):
        return False
    pw = inputs["scf"]["pw"]
    projections = inputs["projections"].get_list() if "projections" in inputs else []
    beside_pw = inputs["project"]["code"].computer.uuid == pw["code"].computer.uuid
    return beside_pw and suits_projection(projections, pw["parameters"].get_dict(), pw["pseudos"])
