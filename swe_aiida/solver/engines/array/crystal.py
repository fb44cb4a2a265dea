"""A crystal for the NumPy engine: whole matrices on every cell, with no use of symmetry."""

from collections.abc import Callable, Sequence

import numpy as np

from ....common.errors import InputError
from ...model import Model, dagger
from ...model.occupation import Occupation
from ...model.operators import NO_OPERATORS, Operators
from ...model.supercell import Supercell
from ...terms.decoherence import Decoherence
from ...terms.ground_state import GroundState
from ...terms.interaction import Interaction
from ...terms.state import State
from ...terms.term import Term
from ..far_pairs import far_probes
from ..interface import Arrays, Crystal, Stepper
from ..sizes import check_bytes
from .linearised import Linearised
from .measurement import Measurement
from .stepper import ArrayStepper

_METHODS = "hamiltonian", "rate", "damping"
MORE_BYTES_PER_ELEMENT = 350  # than the kernels need: some twenty more copies of rho


class NumpyCrystal(Crystal):
    _stepper: Callable[..., Stepper] = ArrayStepper

    def __init__(
        self,
        model: Model,
        occupation: Occupation,
        cell: Supercell,
        interaction: Interaction | None,
        own_terms: Sequence[Term] = (),
    ) -> None:
        more = MORE_BYTES_PER_ELEMENT * model.orbitals**2
        check_bytes(model, "with the array engine, the supercell", cell.shape, more)
        self.model, self.occupation, self.cell = model, occupation, cell
        self.ground = ground = GroundState(model, occupation, cell)
        self.k, self.energies, self.filling = ground.k, ground.energies, ground.filling
        self.bases = [np.eye(model.orbitals)]
        self.interaction = interaction
        self.self_energies = self._prepared(interaction.terms() if interaction else [])
        self.own_terms = self._prepared(own_terms)
        self.fastest_rate = sum(term.fastest_rate for term in self.own_terms)
        for term in self.own_terms:
            _check_term(term, ground)

    def _prepared(self, terms: Sequence[Term]) -> list[Term]:
        return [term.prepared(self.ground) for term in terms]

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
        assert not exponential
        terms = self.self_energies + self._prepared(decoherence.terms()) + self.own_terms
        measurement = Measurement(self.ground, operators, far_probes(self))
        return self._stepper(self.ground, terms, measurement, step, batch, saved)

    def _linearised(self) -> Linearised:
        return Linearised(self, self.ground, self.self_energies)

    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        return snapshot_at_k.transpose(2, 0, 1)


def _check_term(term: Term, ground: GroundState) -> None:
    """Tries a user's term on a random state, since a slip would otherwise give wrong numbers."""
    name, shape = type(term).__name__, ground.density.shape
    if all(getattr(type(term), method) is getattr(Term, method) for method in _METHODS):
        raise InputError(f"{name} does nothing: it overrides none of {', '.join(_METHODS)}")
    real, imaginary = 1e-3 * np.random.default_rng(0).standard_normal((2, *shape))
    noise = real + 1j * imaginary
    state = State(ground, ground.to_real(noise + dagger(noise)), E=np.full(3, 1e-3))
    damping = np.asarray(term.damping(ground))
    if damping.shape not in ((), shape[1:], shape) or not np.all(damping == abs(damping)):
        raise InputError(
            f"{name}.damping should give rates that are real and not negative: one number, or an "
            f"array of the shape {shape[1:]} or {shape}"
        )
    given = {
        "hamiltonian": term.hamiltonian(state),
        "rate": term.rate(state),
        "damping": np.broadcast_to(damping, shape),
    }
    for method, matrices in given.items():
        if matrices is None:
            continue
        if np.shape(matrices) != shape:
            raise InputError(
                f"{name}.{method} should give one matrix for each cell, an array of the shape "
                f"{shape}; got {np.shape(matrices)}"
            )
        at_k = ground.to_k(matrices)
        if not abs(at_k - dagger(at_k)).max() <= 1e-8 * abs(at_k).max() + 1e-15:
            raise InputError(
                f"{name}.{method} should be finite and Hermitian, X_ab(R) = conj(X_ba(-R))"
            )
