"""How long a run will take, roughly. The coefficients are seconds on one x86-64 core.

Each follows the work of a step, and was fitted to runs of the `fast` protocol (docs/screening.md).
"""

import math
import warnings
from typing import Any

import numpy as np
import spglib

from ..calculations.sheet import heights
from ..workflows import dft
from ..workflows.orbitals import count_orbitals

# For each k point, band and unit of the basis (A^3 Ry^1.5, twice that for spinors).
_SCF, _FIXED_POTENTIAL, _OVERLAPS, _HYBRID_SCF = 2.5e-6, 1.0e-6, 8.6e-7, 7e-6
_EXCHANGE = 3.3e-8  # and for each exchange point and filled band
_HHG = 3e-6  # for each cell, pair of orbitals and femtosecond
_CONDUCTIVITY = 5e-5  # for each cell and pair of orbitals, with excitons
_JOB = 2.0
# Where `supercell: auto` typically ends, its earlier attempts included.
_AUTO_CELLS = {2: 40_000, 3: 60_000}


def model_seconds(builder: Any) -> float:
    """For `swe.wannierize`, from the builder of `swe.material`, if its first choices hold."""
    inputs, structure = builder.wannierize, builder.structure
    system, grid = dft.system(inputs.scf), inputs.kpoints.get_kpoints_mesh()[0]
    volume = structure.get_cell_volume()
    if inputs.vacuum is not None:
        volume *= (np.ptp(heights(structure)) + inputs.vacuum.value) / abs(structure.cell[2][2])
    work = system["nbnd"] * volume * system["ecutwfc"] ** 1.5 * _spinor(builder)
    points, distinct = math.prod(grid), _irreducible_points(structure, grid)
    off_grid = len(inputs.off_grid_kpoints.get_kpoints())
    overlaps = _OVERLAPS * points * work
    pbe = (_SCF * distinct + _FIXED_POTENTIAL * (points + off_grid)) * work + overlaps + 6 * _JOB
    if not dft.is_hybrid(inputs.scf):
        return float(pbe)
    pseudos = inputs.scf.pw.pseudos
    filled = sum(pseudos[kind].z_valence for kind in structure.get_site_kindnames()) / 2
    pairs = _spinor(builder) * filled * math.prod(system.get(f"nqx{i}", 1) for i in (1, 2, 3))
    exchange = _EXCHANGE * pairs * (system.get("ecutfock", 1) / system["ecutwfc"]) ** 1.5
    return float(pbe + (_HYBRID_SCF + exchange) * distinct * work + overlaps + 5 * _JOB)


def response_seconds(builder: Any) -> float:
    """For `swe.response`, from the builder of `swe.material`."""
    structure, tasks = builder.structure, builder.response.propagate.parameters.get_dict()
    orbitals = count_orbitals(structure, builder.wannierize.projections.get_list())
    pairs = (_spinor(builder) * orbitals) ** 2
    excitons = builder.screening is not None or "interaction" in tasks

    def cells(name: str) -> int:
        shape = tasks[name].get("supercell", "auto")
        return _AUTO_CELLS[sum(structure.pbc)] if shape == "auto" else math.prod(shape)

    seconds = _JOB
    if "hhg" in tasks:
        duration = max(map(_duration_fs, tasks["hhg"]["pulses"]))
        seconds += _HHG * cells("hhg") * pairs * duration * (1 + excitons)
    if "conductivity" in tasks and excitons:
        seconds += _CONDUCTIVITY * cells("conductivity") * pairs
    return seconds


def _duration_fs(pulse: dict[str, Any]) -> float:
    table = pulse.get("table")
    return float(table[-1][0] - table[0][0] if table else 2 * pulse["fwhm_fs"])


def _spinor(builder: Any) -> int:
    return 2 if dft.system(builder.wannierize.scf).get("noncolin") else 1


def _irreducible_points(structure: Any, grid: list[int]) -> int:
    atoms = structure.get_ase()
    cell = atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        found = spglib.get_ir_reciprocal_mesh(grid, cell)
    return len(set(found[0])) if found else math.prod(grid)
