"""The settings of the route through `swe project`, and when that route is open."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from aiida import orm
from pydantic import Field

from ...common.inputs import Section
from ...common.key_types import Count, Positive, Shape
from ...projection.reach import MOST_FOR_A_JOB_EV
from . import families, grids

# With these, the states of pw.x lack some symmetry that the atoms have.
_LESS_SYMMETRY = {"nosym", "noinv", "starting_magnetization", "tefield", "lelfield", "gate"}
# Below this direct gap of PBE, the density matrix and with it the exact exchange reach further.
_NARROW_GAP_EV = 3.0
_Width = Annotated[float, Field(gt=0, le=200)]


class Search(Section):
    aim_eV: Positive = 0.035
    denser_grids: Annotated[int, Field(ge=0)] = 2
    bands_near_gap: Count | None = None  # of which the first search makes its orbitals
    plateau_eV: Annotated[float, Field(gt=0, le=50)] = MOST_FOR_A_JOB_EV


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


def suits_projection(code: Any, pw: Mapping[str, Any], projections: Iterable[str]) -> bool:
    """Whether `swe project` can read the run of pw.x with these inputs, and knows the orbitals."""
    if code is None or code.computer.uuid != pw["code"].computer.uuid:
        return False
    namelists = dict(pw["parameters"]).values()
    given = {key.lower().partition("(")[0] for keys in namelists for key in keys if keys[key]}
    hybrids = any("sp" in line.partition(":")[2].replace(" ", "") for line in projections)
    return not (hybrids or given & _LESS_SYMMETRY) and families.have_plain_orbitals(pw["pseudos"])


def can_project(inputs: Any) -> bool:
    """Of the inputs of `swe.wannierize`. What only pw2wannier90.x can honour selects that."""
    by_hand = [inputs[step].get("parameters") for step in ("wannier90", "pw2wannier90")]
    if "excluded_bands" in inputs or any(dict(x or {}) for x in (inputs.get("windows"), *by_hand)):
        return False
    code = inputs.get("project", {}).get("code")
    return suits_projection(code, inputs["scf"]["pw"], inputs.get("projections", ()))
