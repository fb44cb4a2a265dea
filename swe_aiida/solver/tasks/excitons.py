"""Excitons: the normal modes of the linearised equation, dark ones too."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.key_types import Shape, Tolerance
from ..drive.progress import Progress
from ..engines.interface import Arrays
from ..engines.sizes import check_bytes
from ..linear.davidson import BetheSalpeter, vectors_kept
from ..model.sectors import Sectors
from ..model.supercell import Supercell
from ..system import System
from ..units import ANGSTROM, EV
from .comparison import Compared, compared
from .keys import OnSupercell
from .task import Columns, Task, components, on_cells


class ExcitonKeys(OnSupercell):
    count: Annotated[int, Field(ge=1, le=200)] = 8
    tamm_dancoff: bool = False
    wavefunctions: bool = False
    tolerance_eV: Tolerance = 0.005


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excitons(Compared):
    """The lowest n excitons at zero momentum, on N cells. Their error and tolerance are in eV."""

    energy_eV: np.ndarray  #: (n,)
    binding_energy_eV: np.ndarray  #: (n,)
    oscillator_strength: np.ndarray  #: (n, 3), per cell
    radius_angstrom: np.ndarray  #: (n,)
    separation_angstrom: np.ndarray  #: (N, 3), from the hole's cell to the electron's
    probability: np.ndarray  #: (n, N)
    k_per_angstrom: np.ndarray  #: (N, 3)
    k_probability: np.ndarray  #: (n, N)
    wavefunction: np.ndarray  #: (n, N, M, M), electron then hole; empty unless it was asked for
    tamm_dancoff: bool

    @property
    def is_dark(self) -> np.ndarray:
        """Whether each state's oscillator strength is zero, but for its numerical error."""
        strength = self.oscillator_strength.sum(axis=1)
        return strength < 1e-6 * max(strength.max(), 1e-6)

    def columns(self) -> Columns:
        names = "energy_eV", "binding_energy_eV", "radius_angstrom"
        strengths = components("oscillator_strength", self.oscillator_strength)
        return {name: getattr(self, name) for name in names} | strengths

    def highlights(self) -> dict[str, Any]:
        return {
            "lowest_energy_eV": float(self.energy_eV.min()),
            "largest_binding_energy_eV": float(self.binding_energy_eV.max()),
        }

    def __repr__(self) -> str:
        strength, dark = self.oscillator_strength.sum(axis=1), self.is_dark
        states = (
            f"{energy:.3f} ({'dark' if dark[n] else f'{strength[n]:.2g}'})"
            for n, energy in enumerate(self.energy_eV[:8])
        )
        return (
            f"excitons {on_cells(self)}: the lowest has a binding energy of "
            f"{self.binding_energy_eV[0]:.3f} eV. Energies in eV, with oscillator strengths: "
            f"{', '.join(states)}"
        )


def excitons(system: System, keys: ExcitonKeys) -> Excitons:
    if system.terms:
        raise InputError("excitons are found with no time stepping, so not with your own terms")

    @cache
    def on(shape: Shape) -> Arrays:
        cell = system.supercell(shape)
        progress = system.progress("the bound states", cell)
        if keys.supercell == "auto" or keys.supercell == shape:
            return progress.once(lambda: _states(system, keys, cell, progress))
        larger = system.supercell(keys.supercell), on(keys.supercell)["wavefunction"]
        return progress.once(lambda: _energies(system, keys, cell, progress, *larger))

    found, evidence = compared(
        system, "excitons", keys, keys.tolerance_eV, lambda cell: on(cell.shape), _change
    )
    cell = system.supercell(evidence["supercell"])
    return Excitons(
        energy_eV=found["frequency"] / EV,
        binding_energy_eV=(found["gap"] - found["frequency"]) / EV,
        oscillator_strength=found["strength"],
        radius_angstrom=found["radius"] / ANGSTROM,
        separation_angstrom=-cell.positions() / ANGSTROM,
        probability=found["probability"],
        k_per_angstrom=cell.wave_vectors() * ANGSTROM,
        k_probability=found["k_probability"],
        wavefunction=found["wavefunction"][:, : cell.size * keys.wavefunctions],
        tamm_dancoff=keys.tamm_dancoff,
        **evidence,
    )


def _states(system: System, keys: ExcitonKeys, cell: Supercell, progress: Progress) -> Arrays:
    model, M = system.model, system.model.orbitals
    vectors = vectors_kept(keys.count) / 4 + 2 * keys.count
    check_bytes(model, "excitons.supercell", cell.shape, int(16 * vectors * M**2))
    equation = BetheSalpeter(system.crystal(cell, Sectors.whole(M)), keys.tamm_dancoff)
    W, X, Z = equation.lowest_modes(keys.count, progress)
    squares = cell.distances((model.centres - model.centres[:, None]).reshape(-1, 3)) ** 2
    kept = cell.size if keys.wavefunctions or keys.supercell != "auto" else 0  # for `_energies`

    def extent(x: np.ndarray) -> Arrays:
        in_k = equation.in_orbitals(x / np.linalg.norm(x))
        psi = cell.to_real(in_k) * np.sqrt(cell.size)
        weight = abs(psi.reshape(M * M, -1)) ** 2
        return {
            "radius": np.sqrt((weight * squares).sum()),
            "probability": weight.sum(axis=0),
            "k_probability": (abs(in_k) ** 2).sum(axis=(0, 1)),
            "wavefunction": psi.transpose(2, 0, 1)[:kept].astype(np.complex64),
        }

    rows, strength = [extent(x) for x in X], equation.oscillator_strength(W, X, Z)
    found = {"frequency": W, "strength": strength, "gap": np.array(equation.crystal.gap)}
    return found | {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _energies(
    system: System,
    keys: ExcitonKeys,
    cell: Supercell,
    progress: Progress,
    larger: Supercell,
    psi: np.ndarray,
) -> Arrays:
    """On this supercell, for comparison: found from the wave functions on the `larger` one."""
    crystal = system.crystal(cell, Sectors.whole(system.model.orbitals))
    equation, guess = BetheSalpeter(crystal, keys.tamm_dancoff), None
    if psi.size:  # the checkpoint of an earlier version lacks them
        images = np.rint(cell.positions() @ np.linalg.inv(cell.lattice)).astype(int)
        cut = psi[:, larger.index(images)].transpose(0, 2, 3, 1)
        guess = np.array([equation.from_orbitals(cell.to_k(x)) for x in cut])
    modes = equation.lowest_modes(keys.count, progress, guess, keys.tolerance_eV * EV / 5)
    return {"frequency": modes[0]}


def _change(smaller: Arrays, larger: Arrays) -> float:
    """In eV."""
    before, after = smaller["frequency"], larger["frequency"]
    return float(abs(after - before).max() / EV) if len(before) == len(after) else np.inf


TASK = Task(
    name="excitons",
    keys=ExcitonKeys,
    part=Excitons,
    solve=excitons,
    interaction="required",
    scanned={"exciton_energy_eV": "energy_eV"},
    rank=2,
)
