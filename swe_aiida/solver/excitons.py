"""Excitons: the normal modes of the linearised equation, dark ones too (docs/physics.md)."""

from functools import partial

import numpy as np

from .checkpoint import Arrays
from .comparison import converge
from .crystal import Crystal
from .davidson import lowest_modes, vectors_kept
from .eigenstates import by_lanes, by_slots
from .errors import InputError
from .interaction import Interaction
from .job import ExcitonKeys
from .kernels.structs import to_lanes
from .lanczos import LinearResponse
from .model import dagger
from .result import Excitons
from .sectors import Sectors
from .sizes import check_bytes
from .supercell import Supercell
from .system import System
from .units import ANGSTROM, EV

_LEAST_GAP = 0.01 * EV


class _Pairs:
    """The coherences x from a filled to an empty band, as one vector: i dx/dt = A x + B conj(x)."""

    def __init__(self, crystal: Crystal, interaction: Interaction, tamm_dancoff: bool) -> None:
        filling = crystal.states.filling
        if crystal.gap < _LEAST_GAP or np.ptp(filling, axis=0).max() > 1e-6:
            raise InputError(
                "excitons need a gap between full and empty bands; this model has none"
            )
        self.crystal, self.tamm_dancoff = crystal, tamm_dancoff
        self.response = LinearResponse(crystal, interaction, 1.0)
        frequency, amplitude = map(_by_slots, (self.response.frequency, self.response.amplitude))
        self.active = amplitude**2 * frequency > 0.5
        self.frequency = frequency[self.active]
        self.dipoles = np.zeros((3, len(self.frequency)), complex)
        for axis, probe in zip(self.response.axes, self.response.probes, strict=False):
            self.dipoles[axis] = by_slots(probe)[self.active] / (1j * np.sqrt(self.frequency))

    def _spread(self, x: np.ndarray) -> np.ndarray:
        every = np.zeros(self.active.shape, complex)
        every[self.active] = x
        return every

    def _force(self, x: np.ndarray) -> np.ndarray:
        root = np.sqrt(self.frequency)
        metric = self.response.metric_times(to_lanes(by_lanes(self._spread(root * x))))
        return root * by_slots(metric)[self.active]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        direct, turned = self._force(x), 1j * self._force(1j * x)
        return np.array([direct - turned, (direct + turned) * (not self.tamm_dancoff)]) / 2

    def in_orbitals(self, X: np.ndarray) -> np.ndarray:
        """psi_ab(k), with the electron on orbital a and the hole on b; shape (N, M, M)."""
        states, (window,) = self.crystal.states, self.response.windows
        ((_, table),) = states.blocks(slice(0, len(states.k)))
        U = np.pad(by_slots(table), ((0, 0), (0, 0), (0, 1)))
        lower, upper = U[..., : window.lower], U[..., window.first_upper :][..., : window.upper]
        x = self._spread(X).reshape(-1, window.lower, window.upper).swapaxes(1, 2)
        return (upper @ x @ dagger(lower))[states.real][states.point[states.real].argsort()]


def excitons(system: System, keys: ExcitonKeys) -> Excitons:
    def on(cell: Supercell) -> Arrays:
        return system.progress("the bound states", cell).once(partial(_states, system, keys, cell))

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
        wavefunction=found["wavefunction"],
        tamm_dancoff=keys.tamm_dancoff,
        **evidence,
    )


def _states(system: System, keys: ExcitonKeys, cell: Supercell) -> Arrays:
    model, interaction = system.model, system.interaction(cell)
    assert interaction  # the job's keys see to it
    vectors = vectors_kept(keys.count) / 4 + 2 * keys.count * keys.wavefunctions
    check_bytes(model, "excitons.supercell", cell.shape, int(16 * vectors * model.orbitals**2))
    crystal = system.crystal(cell, Sectors.whole(model.orbitals))
    pairs = _Pairs(crystal, interaction, keys.tamm_dancoff)
    progress = system.progress("the bound states", cell)
    W, X, Z = lowest_modes(pairs, pairs.frequency, keys.count, progress)
    dipoles = X @ dagger(pairs.dipoles) + Z.conj() @ pairs.dipoles.T
    offsets = (model.centres[None] - model.centres[:, None]).reshape(-1, 3)
    squares = cell.distances(offsets).reshape(model.orbitals, model.orbitals, -1) ** 2
    rows, spins = [], system.occupation.spin_degeneracy
    for x in X / np.linalg.norm(X, axis=1, keepdims=True):
        in_k = pairs.in_orbitals(x).transpose(1, 2, 0)
        psi = cell.to_real(in_k) * np.sqrt(cell.size)
        weight = abs(psi) ** 2
        rows.append(
            {
                "radius": np.sqrt((weight * squares).sum()),
                "probability": weight.sum(axis=(0, 1)),
                "k_probability": (abs(in_k) ** 2).sum(axis=(0, 1)),
                "wavefunction": psi.transpose(2, 0, 1).astype(np.complex64)[
                    : cell.size * keys.wavefunctions
                ],
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | {
        "frequency": W,
        "strength": 2 * spins * W[:, None] * abs(dipoles) ** 2 / cell.size,
        "gap": np.array(crystal.gap),
    }


def _by_slots(lanes: np.ndarray) -> np.ndarray:
    return lanes.swapaxes(1, 2).reshape(-1, lanes.shape[1])


def _change(smaller: Arrays, larger: Arrays) -> float:
    """In eV."""
    before, after = smaller["frequency"], larger["frequency"]
    return float(abs(after - before).max() / EV) if len(before) == len(after) else np.inf
