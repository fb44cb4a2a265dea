"""Tells the steps of a relaxation, of which only the last counts, from a collection of crystals."""

import numpy as np
from ase import Atoms

from .notes import Notes, with_notes

# ASE's names for what a program writes as it moves the atoms of one crystal.
_OUTPUTS = "-out", "-output", "-xml", "-xdatcar", "castep-castep", "castep-geom", "castep-md"
_RELAXED_EV_PER_ANGSTROM = 0.1
_SAME_ENERGY_EV = 1e-3


def last_if_relaxation(frames: list[Atoms], kind: str) -> list[Atoms]:
    """`kind` is ASE's name for the format. Other files than a program's output must descend:
    each frame has forces, and the last has the lowest energy."""
    if len(frames) < 2 or any(list(f.numbers) != list(frames[0].numbers) for f in frames):
        return frames
    results = [getattr(frame.calc, "results", {}) for frame in frames]
    energies = [x["energy"] for x in results if {"energy", "forces"} <= x.keys()]
    descends = len(energies) == len(frames) and energies[-1] <= min(energies) + _SAME_ENERGY_EV
    if not (kind.endswith(_OUTPUTS) or descends):
        return frames
    notes = Notes([f"the last of the {len(frames)} geometries in the file is taken"])
    if (forces := results[-1].get("forces")) is not None:
        largest = np.linalg.norm(forces, axis=1).max()
        if largest > _RELAXED_EV_PER_ANGSTROM:
            notes.warnings.append(f"it is not relaxed: a force of {largest:.2g} eV/A remains")
    return [with_notes(frames[-1], notes)]
