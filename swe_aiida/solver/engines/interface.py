"""What an engine provides: a crystal that can be stepped in time, or linearised."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.errors import SolverError
from ..drive.clock import Clock
from ..drive.progress import Progress
from ..model import Model
from ..model.occupation import Occupation
from ..model.operators import Operators
from ..model.supercell import Supercell
from ..pulses.pulse import Pulse
from ..terms.decoherence import Decoherence
from ..terms.hartree import coulomb_sum
from ..terms.interaction import Interaction


class KernelsUnavailable(Exception):
    """The compiled kernels can be neither loaded nor built on this machine."""


class Diverged(SolverError):
    """The density matrix left the range that any density matrix can have."""

    def __init__(self, step: float) -> None:
        super().__init__(
            f"the density matrix diverged with a step of {step:.3g} a.u. "
            "Try a shorter time step, a larger supercell or a weaker interaction"
        )


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What a run observed at the clock's times: per cell, spin included, in atomic units."""

    field: np.ndarray
    current: np.ndarray
    conserving_current: np.ndarray
    intraband_current: np.ndarray
    # What pairs that are a half, or a quarter, of the supercell apart would add to the current
    # if the supercell were that much smaller.
    half_way_current: np.ndarray
    quarter_way_current: np.ndarray
    energy: np.ndarray  # tr(h rho) + tr(Sigma delta) / 2
    bath_power: np.ndarray  # the rate at which decoherence adds energy
    populations: np.ndarray
    lowest_population: float  # of any state at any time
    highest_population: float
    snapshots: np.ndarray  # delta at the clock's snapshots as the engine stores it, cells last
    # Of the user's operators, shape (n, operators). A checkpoint of format 1 may lack them.
    expectation_values: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    single_precision: bool = False


Suffices = Callable[[Trajectory], bool]


class Pairs(NamedTuple):
    """The pairs of a lower and an upper band at each k point, in the engine's own order."""

    frequency: np.ndarray
    amplitude: np.ndarray  # a, as `transitions.pairs` gives it
    velocity: np.ndarray  # a v along x, y and z, on a first axis of its own


class LinearisedEquation(ABC):
    """The equation of motion to first order in the field: the Bethe-Salpeter equation.

    A vector y holds the coherence of each pair of bands, scaled so that

        dy/dt = -i w G y,    G y = y + a U^+ Sigma[U (a y) U^+ + h.c.] U,

    with w the pair's frequency and a its amplitude. The generator is antisymmetric in the product
    Re(y^+ G y'), so Lanczos's recursion has no diagonal: b' q' = -i w G q + b q_before.
    """

    crystal: "Crystal"
    axes: list[int]  # those of x, y and z along which there is a velocity u
    top_frequency: float
    basis: np.ndarray  # b q of the even and of the odd iterations, and G times the latest
    # [iteration][part of a sum][b^2, the overlap of b q with each u, and that with each G u]
    overlaps: np.ndarray

    @abstractmethod
    def start(self, axis: int, iterations: int) -> None:
        """Makes room for a recursion from the velocity along `axis`."""

    @abstractmethod
    def iterate(self, first: int, last: int) -> None:
        """Iteration n makes b_n q_n, G times it, and their overlaps. Iteration 0 is the start."""

    @abstractmethod
    def pairs(self) -> Pairs: ...

    @abstractmethod
    def metric_times(self, y: np.ndarray) -> np.ndarray:
        """G y, for a vector in the shape of the `pairs`."""

    @abstractmethod
    def in_orbitals(self, y: np.ndarray) -> np.ndarray:
        """U y U^+, with the electron's orbital first and the hole's second; shape (N, M, M).

        The crystal must be one whole block.
        """

    @abstractmethod
    def from_orbitals(self, at_k: np.ndarray) -> np.ndarray:
        """The vector that comes nearest to giving this `in_orbitals`."""


class Crystal(ABC):
    """A model on a supercell, in its ground state, as an engine has laid it out."""

    model: Model
    occupation: Occupation
    cell: Supercell
    interaction: Interaction | None
    bases: list[np.ndarray]  # of the blocks of orbitals that the engine treats apart
    k: np.ndarray
    energies: np.ndarray  # (k, M), ascending within each block
    filling: np.ndarray
    fastest_rate: float = 0.0  # of the user's terms

    @cached_property
    def gap(self) -> float:
        return self.occupation.direct_gap(np.sort(self.energies, axis=1))

    @property
    def hartree(self) -> np.ndarray | None:
        """The potential on orbital a of one more electron of each spin on orbital b."""
        if not (self.interaction and self.interaction.hartree):
            return None
        return self.occupation.spin_degeneracy * coulomb_sum(self.model, self.interaction.r_min)

    @abstractmethod
    def evolve(
        self,
        decoherence: Decoherence,
        pulses: Sequence[Pulse],
        clock: Clock,
        operators: Operators,
        progress: Progress,
        suffices: Suffices | None = None,
    ) -> Trajectory:
        """Steps from the ground state through the clock's times. It may raise `Diverged`.

        An engine may try single precision first, if it is told how to see whether that `suffices`.
        """

    @abstractmethod
    def linearised(self) -> LinearisedEquation: ...

    @abstractmethod
    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        """The matrices, shape (N, M, M), of a snapshot that has been transformed to k."""
