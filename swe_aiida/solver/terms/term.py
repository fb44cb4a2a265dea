"""What a term of the equation of motion is."""

import copy
from typing import Self

import numpy as np

from .ground_state import GroundState
from .state import State


class Term:
    """One term of d rho / dt = -i [H, rho] + rate - damping * (rho - rho0), in atomic units.

    A subclass overrides `hamiltonian`, `rate` or `damping`, and is passed to `solve` in `terms`.
    Each gives X_ab(R) on the N cells of the supercell, as an array of shape (N, M, M), in the
    Peierls gauge. It must be Hermitian: X_ab(R) = conj(X_ba(-R)).

    To run on `engine: jax` too, `hamiltonian`, `rate` and `energy` take their functions from
    `state.xp`, assign to no element of an array, and branch on nothing that changes in time.

    Attributes:
        fastest_rate: The largest rate or frequency that `hamiltonian` and `rate` add. The time
            step is made short enough for it. It may be set in `prepare`.
        keeps_symmetry: Set it if the term has every symmetry of the crystal. One point of a scan
            may then stand for another, and selection rules tell which harmonics are forbidden.
        damps_pairs: Set it if every electron-hole pair decays under the term. The supercell's
            error is then extrapolated from that decay, which saves a run on a smaller one.

    Example:
        Coherences between different orbitals decay, wherever these lie:

        >>> from swe_aiida.solver import Term, solve
        >>> class OrbitalDephasing(Term):
        ...     def damping(self, ground):
        ...         return 0.01 * (1 - np.eye(ground.model.orbitals))
        >>> pulse = {"wavelength_um": 0.4, "peak_field_MV_cm": 30, "fwhm_fs": 1, "direction": "x"}
        >>> job = {"model": {"preset": "hbn"}, "hhg": {"supercell": [6, 6, 1], "pulses": [pulse]}}
        >>> solve(job, terms=[OrbitalDephasing()]).job["engine"]
        'numpy'
    """

    fastest_rate: float = 0.0
    keeps_symmetry: bool = False
    damps_pairs: bool = False

    def prepare(self, ground: GroundState) -> None:
        """Tabulates what does not change in time. It is called on a copy, for each supercell."""

    def hamiltonian(self, state: State) -> np.ndarray | None:
        """What the term adds to H. The conserving current takes it into the velocity."""
        return None

    def rate(self, state: State) -> np.ndarray | None:
        """What the term adds to d rho / dt, outside the commutator."""
        return None

    def damping(self, ground: GroundState) -> np.ndarray | float:
        """The constant rate at which each element returns to the ground state's.

        It is integrated exactly, so it does not limit the time step however large it is.
        """
        return 0.0

    def energy(self, state: State, hamiltonian: np.ndarray) -> float:
        """The energy per cell and spin that belongs to its `hamiltonian`, for the energy balance.

        This is right for a fixed potential. A self-energy has its own, as `SelfEnergy` shows.
        """
        return trace(hamiltonian, state.rho)

    def prepared(self, ground: GroundState) -> Self:
        """A copy that is ready for this supercell."""
        term = copy.copy(self)
        term.prepare(ground)
        return term


class SelfEnergy(Term):
    """A Hamiltonian that is linear in rho - rho0, as Sigma[rho] - Sigma_0 of Eq. (16) is."""

    def energy(self, state: State, hamiltonian: np.ndarray) -> float:
        return trace(hamiltonian, state.delta) / 2


def trace(x: np.ndarray, y: np.ndarray) -> float:
    """tr(X Y) per cell, of Hermitian X(R) and Y(R): Eq. (63)."""
    return (x.conj() * y).real.sum()
