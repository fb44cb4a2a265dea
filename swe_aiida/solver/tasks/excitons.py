"""Excitons: the normal modes of the linearised equation, dark ones too."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.key_types import Shape, Tolerance
from ..drive.checkpoint import Arrays
from ..drive.progress import Progress
from ..engines.interface import Crystal
from ..engines.sizes import check_bytes
from ..linear.davidson import RESIDUAL, lowest_modes, rough_modes, vectors_kept
from ..model import dagger
from ..model.sectors import Sectors
from ..model.supercell import Supercell
from ..system import System
from ..units import ANGSTROM, EV
from .comparison import Compared, converge
from .keys import OnSupercell
from .task import Columns, Task, components, on_cells

_LEAST_GAP = 0.01 * EV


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
        strength = self.oscillator_strength.sum(axis=1)
        dark = self.is_dark
        states = (
            f"{energy:.3f} ({'dark' if dark[n] else f'{strength[n]:.2g}'})"
            for n, energy in enumerate(self.energy_eV[:8])
        )
        return (
            f"excitons {on_cells(self)}: the lowest has a binding energy of "
            f"{self.binding_energy_eV[0]:.3f} eV. Energies in eV, with oscillator strengths: "
            f"{', '.join(states)}"
        )


class _Pairs:
    """The coherences x from a filled to an empty band, as one vector: i dx/dt = A x + B conj(x)."""

    def __init__(self, crystal: Crystal, tamm_dancoff: bool) -> None:
        if crystal.gap < _LEAST_GAP or np.ptp(crystal.filling, axis=0).max() > 1e-6:
            raise InputError(
                "excitons need a gap between full and empty bands; this model has none"
            )
        self.equation, self.tamm_dancoff = crystal.linearised(), tamm_dancoff
        frequency, amplitude, velocity = self.equation.pairs()
        self.active = amplitude**2 * frequency > 0.5  # this is the difference in filling
        self.frequency = frequency[self.active]
        self._root = np.sqrt(self.frequency)
        self.dipoles = velocity[:, self.active] / (1j * self._root)

    def _spread(self, x: np.ndarray) -> np.ndarray:
        every = np.zeros(self.active.shape, complex)
        every[self.active] = x
        return every

    def force(self, x: np.ndarray) -> np.ndarray:
        """A x + B conj(x)."""
        return self._root * self.equation.metric_times(self._spread(self._root * x))[self.active]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        direct, turned = self.force(x), 1j * self.force(1j * x)
        return np.array([direct - turned, (direct + turned) * (not self.tamm_dancoff)]) / 2

    def rough_modes(self, count: int, progress: Progress) -> np.ndarray:
        interaction = self.equation.crystal.interaction
        assert interaction
        reach = 2 * interaction.strongest  # no exciton is bound by more than W(0)
        return rough_modes(self.force, self.frequency, count, reach, progress)

    def in_orbitals(self, X: np.ndarray) -> np.ndarray:
        """psi_ab(k), with the electron on orbital a and the hole on b; shape (N, M, M)."""
        return self.equation.in_orbitals(self._spread(X))

    def from_orbitals(self, psi: np.ndarray) -> np.ndarray:
        return self.equation.from_orbitals(psi)[self.active]


def excitons(system: System, keys: ExcitonKeys) -> Excitons:
    if system.terms:
        raise InputError("excitons are found with no time stepping, so not with your own terms")

    @cache
    def states(shape: Shape) -> Arrays:
        cell = system.supercell(shape)
        return system.progress("the bound states", cell).once(partial(_states, system, keys, cell))

    def on(cell: Supercell) -> Arrays:
        if keys.supercell == "auto" or keys.supercell == cell.shape:
            return states(cell.shape)
        larger = system.supercell(keys.supercell), states(keys.supercell)["wavefunction"]
        compared = partial(_energies, system, keys, cell, *larger)
        return system.progress("the bound states", cell).once(compared)

    found, evidence = converge(system, "excitons", keys, keys.tolerance_eV, on, _change)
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


def _states(system: System, keys: ExcitonKeys, cell: Supercell) -> Arrays:
    model = system.model
    vectors = vectors_kept(keys.count) / 4 + 2 * keys.count
    check_bytes(model, "excitons.supercell", cell.shape, int(16 * vectors * model.orbitals**2))
    crystal = system.crystal(cell, Sectors.whole(model.orbitals))
    pairs = _Pairs(crystal, keys.tamm_dancoff)
    progress = system.progress("the bound states", cell)
    guess = partial(pairs.rough_modes, keys.count, progress)
    W, X, Z = lowest_modes(pairs, pairs.frequency, keys.count, progress, guess)
    dipoles = X @ dagger(pairs.dipoles) + Z.conj() @ pairs.dipoles.T
    offsets = (model.centres[None] - model.centres[:, None]).reshape(-1, 3)
    squares = cell.distances(offsets).reshape(model.orbitals, model.orbitals, -1) ** 2
    rows, spins = [], system.occupation.spin_degeneracy
    kept = cell.size if keys.wavefunctions or keys.supercell != "auto" else 0  # for `_energies`
    for x in X / np.linalg.norm(X, axis=1, keepdims=True):
        in_k = pairs.in_orbitals(x).transpose(1, 2, 0)
        psi = cell.to_real(in_k) * np.sqrt(cell.size)
        weight = abs(psi) ** 2
        rows.append(
            {
                "radius": np.sqrt((weight * squares).sum()),
                "probability": weight.sum(axis=(0, 1)),
                "k_probability": (abs(in_k) ** 2).sum(axis=(0, 1)),
                "wavefunction": psi.transpose(2, 0, 1).astype(np.complex64)[:kept],
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | {
        "frequency": W,
        "strength": 2 * spins * W[:, None] * abs(dipoles) ** 2 / cell.size,
        "gap": np.array(crystal.gap),
    }


def _energies(
    system: System, keys: ExcitonKeys, cell: Supercell, larger: Supercell, psi: np.ndarray
) -> Arrays:
    """On this supercell, for comparison: found from the wave functions on the `larger` one."""
    crystal = system.crystal(cell, Sectors.whole(system.model.orbitals))
    pairs, progress = _Pairs(crystal, keys.tamm_dancoff), system.progress("the bound states", cell)

    def guess() -> np.ndarray:
        if not psi.size:  # from the checkpoint of a version that did not keep them
            return pairs.rough_modes(keys.count, progress)
        images = np.rint(cell.positions() @ np.linalg.inv(cell.lattice)).astype(int)
        cut = psi[:, larger.index(images)].transpose(0, 2, 3, 1)
        return np.array([pairs.from_orbitals(cell.to_k(x).transpose(2, 0, 1)) for x in cut])

    residual = max(RESIDUAL, keys.tolerance_eV * EV / 5)
    modes = lowest_modes(pairs, pairs.frequency, keys.count, progress, guess, residual)
    return {"frequency": modes.frequency}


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
