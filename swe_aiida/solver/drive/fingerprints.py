"""A few numbers that tell whether a model, or what a user has added to it, is still the same."""

import hashlib
from collections.abc import Sequence

import numpy as np

from ..engines.interface import Crystal
from ..model import Model, dagger
from ..model.bands import k_grid
from ..model.bloch_states import BlochStates
from ..model.operators import Operators
from ..pulses.pulse import Pulse, total_field, total_potential
from ..terms.ground_state import GroundState
from ..terms.state import State
from ..terms.term import Term
from .clock import Clock

_STEPS_PER_TRIAL, _MOST_TRIALS = 16, 256
_MOST_ELEMENTS = 1 << 20  # of an operator, over all k points
_AT_A_TIME = 1 << 15


def fingerprint_of(model: Model) -> str:
    digest = hashlib.sha256(bytes(model.periodic))
    for array in model.lattice, model.cells, model.hamiltonian, model.position, model.centres:
        # As real numbers, and in parts that fit the cache: a bulk model has millions.
        numbers = array.ravel().view(array.real.dtype)
        for part in np.array_split(numbers, 1 + len(numbers) // _AT_A_TIME):
            # Rounded, for a model that is unfolded or symmetrised anew on another processor.
            digest.update((np.round(part, 9) + 0).data)
    return digest.hexdigest()


def effects(
    terms: Sequence[Term],
    operators: Operators,
    crystal: Crystal,
    pulses: Sequence[Pulse],
    clock: Clock,
) -> dict[str, np.ndarray]:
    """What each term and operator does in this very run, whatever holds its settings and code."""
    found: dict[str, np.ndarray] = {}
    if terms:
        ground = GroundState(crystal.model, crystal.occupation, crystal.cell)
        for i, term in enumerate(terms):
            tried = _on_a_random_state(term.prepared(ground), ground, pulses, clock)
            found |= {f"terms[{i}], {type(term).__name__}.{name}": x for name, x in tried.items()}
    if operators:
        k = np.random.default_rng(0).permutation(k_grid(crystal.cell.shape))
        k = k[: _MOST_ELEMENTS // crystal.model.orbitals**2]
        matrices = operators.components(BlochStates(crystal.model, crystal.occupation, k))
        found |= {f"operators, {name}": _overlaps(X) for name, X in matrices.items()}
    return found


def _on_a_random_state(
    term: Term, ground: GroundState, pulses: Sequence[Pulse], clock: Clock
) -> dict[str, np.ndarray]:
    """At times all through the run, for a term may act only in a part of it."""
    random, shape = np.random.default_rng(0), ground.density.shape
    noise = random.normal(size=shape) + 1j * random.normal(size=shape)
    delta = ground.to_real(noise + dagger(noise))
    count = min(2 + clock.steps // _STEPS_PER_TRIAL, _MOST_TRIALS)
    times, sizes = np.linspace(clock.start, clock.end, count), 10 ** random.uniform(-4, -1, count)
    fields = total_field(pulses, times), total_potential(pulses, times)
    hamiltonians, rates, energies = [], [], []
    for size, t, E, A in zip(sizes, times, *fields, strict=True):
        state = State(ground, size * delta, t, E, A)
        H, rate = term.hamiltonian(state), term.rate(state)
        hamiltonians.append(0 if H is None else np.vdot(noise, H))
        rates.append(0 if rate is None else np.vdot(noise, rate))
        energies.append(0 if H is None else term.energy(state, H))
    found = {"hamiltonian": hamiltonians, "rate": rates, "energy": energies}
    damping = np.broadcast_to(term.damping(ground), shape)
    return {name: _overlaps(np.array(x)) for name, x in (found | {"damping": damping}).items()}


def _overlaps(array: np.ndarray) -> np.ndarray:
    """With a few random arrays. Any change of an element changes them."""
    # A term need not be defined on every random state, and one NaN would hide all the rest.
    random, array = np.random.default_rng(1), np.nan_to_num(array, posinf=0, neginf=0)
    return np.array([np.vdot(random.normal(size=array.shape), array) for _ in range(4)])
