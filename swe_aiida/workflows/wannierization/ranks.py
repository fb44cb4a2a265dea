"""How the MPI ranks of a job of Quantum ESPRESSO share its work."""

import math
from typing import Any

from aiida import orm

from ...calculations.resources import mpi_ranks
from ...common.key_types import Shape
from ...solver.units import ANGSTROM
from .grids import shape_of


def ranks_of(job: dict[str, Any]) -> int:
    """`job` holds the inputs of a calculation."""
    options = job["metadata"]["options"]
    return mpi_ranks(job["code"].computer, options["resources"]) if options["withmpi"] else 1


def pools(ranks: int, structure: orm.StructureData, grid: Shape) -> int:
    """Pools of k points scale best, but symmetry may leave few points to share."""
    operations = 48 if all(structure.pbc) else 12
    most = min(math.prod(grid) // operations + 1, 8)
    return max(n for n in range(1, most + 1) if ranks % n == 0)


def with_fewer_pools(inputs: dict[str, Any]) -> dict[str, Any]:
    """The inputs of a run whose grid is coarser than that for which its pools were chosen."""
    pw = inputs["pw"]
    if "parallelization" in pw and (count := pw["parallelization"].get("npool")):
        fewer = {"npool": pools(count, pw["structure"], shape_of(inputs["kpoints"]))}
        pw["parallelization"] = orm.Dict(pw["parallelization"].get_dict() | fewer)
    return inputs


def with_pencils(
    job: dict[str, Any], structure: orm.StructureData, cutoff_Ry: float
) -> dict[str, Any]:
    """From 6.8 to 7.1 a program stops if a rank gets no plane of an FFT grid, unless it is told
    to share out pencils. The coarsest grid, the exact exchange's, just holds the wave functions."""
    planes = math.sqrt(cutoff_Ry) * structure.cell_lengths[2] * ANGSTROM / math.pi
    return with_flag(job, "-pd", ".true.") if ranks_of(job) > planes else job


def with_flag(job: dict[str, Any], flag: str, value: str) -> dict[str, Any]:
    """On the program's command line, unless the user has put it there."""
    given = job["settings"].get_dict() if "settings" in job else {}
    settings = {key.upper(): x for key, x in given.items()}
    if flag in (words := settings.get("CMDLINE", [])):
        return job
    return job | {"settings": orm.Dict(settings | {"CMDLINE": [*words, flag, value]})}
