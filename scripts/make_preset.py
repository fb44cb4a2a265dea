"""Turns the model of a finished run into the file of a preset.

swe run workflows/presets/silicon.yaml
python scripts/make_preset.py PK workflows/presets/silicon.yaml
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from aiida import load_profile, orm
from preset_file import write_preset

from swe_aiida.calculations.build_model import atoms_of
from swe_aiida.queries.origin import origin_of
from swe_aiida.queries.provenance import builder_of
from swe_aiida.solver import Model
from swe_aiida.solver.model.bands import default_grid, k_grid
from swe_aiida.solver.model.crystal_group import CrystalGroup, crystal_group
from swe_aiida.solver.model.model_file import read_model
from swe_aiida.solver.model.presets import READY
from swe_aiida.solver.model.symmetrisation import TOLERANCE_ANGSTROM
from swe_aiida.solver.units import ANGSTROM, EV


def zero_in_gap(model: Model, filled: int) -> Model:
    energies = model.energies(k_grid(default_grid(model)))
    middle = (energies[:, filled - 1].max() + energies[:, filled].min()) / 2
    at_home = ~model.cells.any(axis=1)[:, None, None] * np.eye(model.orbitals)
    return replace(model, hamiltonian=model.hamiltonian - middle * at_home)


def method(node: Any) -> str:
    origin = origin_of(node)
    assert origin

    def grid(counts: list[int]) -> str:
        return " x ".join(map(str, counts))

    words = [origin.functional.upper(), *["spin-orbit coupling"] * origin.spin_orbit]
    words += [f"{grid(origin.kpoints)} k points", f"a cutoff of {origin.cutoff_Ry:g} Ry"]
    if origin.correction_kpoints:
        coarse = f"{grid(origin.correction_kpoints)} at {origin.correction_cutoff_Ry:g} Ry"
        words.append(f"the hybrid as a correction from {coarse}")
    if origin.exchange_grid:
        words.append(f"exchange on {grid(origin.exchange_grid)}")
    return ", ".join(words)


def make_preset(node: Any, workflow: Path) -> None:
    model = zero_in_gap(node.get_model(), node.occupation["filled_bands"])
    if model.symmetry is None:
        raise SystemExit(f"node {node.pk} is not symmetrised. {' '.join(model.warnings)}")
    built = builder_of(node).inputs
    atoms, lines = atoms_of(built.structure), built.projections.get_list()

    def group_of(each: Model, is_larger: bool) -> CrystalGroup:
        own = built.choice["larger_projections"] if is_larger else lines
        return crystal_group(each, atoms, own, TOLERANCE_ANGSTROM * ANGSTROM)

    kept = "formula", "functional", "protocol", "preview", "quality"
    about = {key: node.base.attributes.get(key) for key in kept} | {"filling": node.occupation}
    about |= {"method": method(node), "projections": lines, "workflow": workflow.as_posix()}
    path = READY / f"{workflow.stem.removesuffix('_preset')}.npz"
    write_preset(model, path, about, group_of)
    k = np.random.default_rng(0).random((100, 3))
    rounding = abs(read_model(path).energies(k) - model.energies(k)).max() / EV
    print(f"wrote {path.name}: {path.stat().st_size / 1e3:.0f} kB, bands kept to {rounding:.0e} eV")
    print(f"its line in presets.py has the filling {node.occupation}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a swe.model node as a preset's file.")
    parser.add_argument("pk", type=int, help="the model node, in the default AiiDA profile")
    parser.add_argument("workflow", type=Path, help="the file that was run; it names the preset")
    arguments = parser.parse_args()
    load_profile()
    make_preset(orm.load_node(arguments.pk), arguments.workflow)
