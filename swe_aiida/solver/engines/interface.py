"""What an engine provides: a crystal that can be stepped in time, or linearised."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError, SolverError
from ..model import Model
from ..model.occupation import Occupation
from ..model.operators import NO_OPERATORS, Operators
from ..model.supercell import Supercell
from ..terms.decoherence import Decoherence
from ..terms.hartree import coulomb_sum
from ..terms.interaction import Interaction

Arrays = dict[str, np.ndarray]


class KernelsUnavailable(Exception):
    """The compiled kernels can be neither loaded nor built on this machine."""


class Diverged(SolverError):
    """The density matrix left the range that any density matrix can have."""

    def __init__(self, step: float) -> None:
        super().__init__(
            f"the density matrix diverged with a step of {step:.3g} a.u. "
            "Try a shorter time step, a larger supercell or a weaker interaction"
        )


class Field(NamedTuple):
    """The light on each crystal of a batch, at n moments that are one time step apart."""

    time: np.ndarray  # (n,), or (batch, n) where each crystal has a step of its own
    E: np.ndarray  # (batch, n, 3)
    A: np.ndarray  # likewise: minus the integral of E


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """What a crystal shows at a series of moments: per cell, spin included, in atomic units."""

    current: np.ndarray
    conserving_current: np.ndarray
    intraband_current: np.ndarray
    # What pairs that are a half, or a quarter, of the supercell apart would add to the current
    # if the supercell were that much smaller.
    half_way_current: np.ndarray
    quarter_way_current: np.ndarray
    energy: np.ndarray  # tr(h rho) + tr(Sigma delta) / 2
    bath_power: np.ndarray  # the rate at which decoherence adds energy
    populations: np.ndarray  # of each band
    lowest_population: np.ndarray  # of any state
    highest_population: np.ndarray
    # Of the user's operators. A checkpoint of format 1 may lack them.
    expectation_values: np.ndarray = field(default_factory=lambda: np.zeros(0))


OBSERVABLES = [each.name for each in fields(Observed)]


def joined(parts: Sequence[Observed], join: Callable[[list[np.ndarray]], np.ndarray]) -> Observed:
    return Observed(**{name: join([vars(part)[name] for part in parts]) for name in OBSERVABLES})


class Stepper(ABC):
    """The density matrices of a batch of equal crystals, each under its own field."""

    @abstractmethod
    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        """Takes one step from each moment of the field, of which the first is the present one.

        It needs no later field, so the next may depend on the current that this call gives.

        Args:
            field: It must have been zero until the first call.
            observing: For each moment, whether the crystals are observed before the step from it.

        Returns:
            Arrays whose first axes are the batch and the moments observed.

        Raises:
            Diverged: The step is too long. JAX raises it only if that holds for the whole batch,
                and until then gives NaN for the crystals that have diverged.
        """

    @abstractmethod
    def delta(self) -> np.ndarray:
        """The present rho - p rho0 of each crystal as the engine stores it, with the cells last."""

    @abstractmethod
    def saved(self) -> Arrays:
        """All that a new stepper needs to go on from here, whatever the number of threads."""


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
    memory_share: float = 1.0  # what symmetry leaves
    # How many runs the engine would step at once. Above 1, each may have a step of its own.
    largest_batch: int = 1

    @cached_property
    def gap(self) -> float:
        return self.occupation.direct_gap(np.sort(self.energies, axis=1))

    @property
    def is_inverted(self) -> bool:
        return self.occupation.gain_range(np.sort(self.energies, axis=1)) > 0

    @cached_property
    def band_edges(self) -> np.ndarray:
        """The lowest and the highest energy of each block."""
        ends = np.cumsum([basis.shape[1] for basis in self.bases])
        return np.array([(x.min(), x.max()) for x in np.hsplit(self.energies, ends[:-1])])

    @property
    def hartree(self) -> np.ndarray | None:
        """The potential on orbital a of one more electron of each spin on orbital b."""
        if not (self.interaction and self.interaction.hartree):
            return None
        return self.occupation.spin_degeneracy * coulomb_sum(self.model, self.interaction.r_min)

    @abstractmethod
    def stepper(
        self,
        decoherence: Decoherence,
        step: float,
        *,
        batch: int = 1,
        operators: Operators = NO_OPERATORS,
        precision: str = "double",
        saved: Arrays | None = None,
        exponential: bool = False,
    ) -> Stepper:
        """From the ground state, or from what another has `saved`. Only the kernels have a
        "single" precision, and take `exponential` steps. These lead to each moment that they are
        handed, and not from it."""

    def migrated(self, saved: Arrays, operators: Operators, E: np.ndarray) -> Arrays:
        """Today's form of a run under way in a checkpoint of format 1 or 2, with `E` at its
        samples."""
        return saved

    def linearised(self) -> LinearisedEquation:
        if self.is_inverted:
            raise InputError(
                "these carriers invert the bands, and with excitons their gain needs a run in "
                "time. Give conductivity.method: kick and no task excitons, or fewer carriers"
            )
        return self._linearised()

    @abstractmethod
    def _linearised(self) -> LinearisedEquation: ...

    @abstractmethod
    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        """The matrices, shape (N, M, M), of a snapshot that has been transformed to k."""
