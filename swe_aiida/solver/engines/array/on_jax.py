"""The array engine on JAX's devices: whole stretches of steps are compiled from the same terms.

The ground state, the terms' tables and the linear response stay with NumPy. Each device steps its
own share of a batch, and needs nothing of the others. Double precision is switched on only while
we call JAX, for the setting belongs to the user's program.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ....common.errors import InputError, SolverError
from ....common.machine import memory_bytes
from ...terms.ground_state import GroundState
from ...terms.state import State
from ...terms.term import Term
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from ..multistep import HISTORY, decay_over_step
from ..sizes import bytes_per_cell
from .crystal import MORE_BYTES_PER_ELEMENT, NumpyCrystal
from .equation import Equation, total
from .measurement import Measurement
from .stepper import History, is_bounded, stepped

_STRETCH = 256  # the most steps of one call; a shorter one is padded, and so needs no other program
_MOST_PER_DEVICE = 16  # a larger batch would only put off the first results
_KEPT_PROGRAMS = 16
_SPLIT, _WHOLE = PartitionSpec("batch"), PartitionSpec()
_programs: dict[tuple[str, Mesh], Any] = {}


def devices() -> list[Any]:
    """JAX's own choice: the GPUs that this process may see, or else the processor."""
    try:
        return jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # the latter if it lacks a platform's plugin
        reason = str(error) or "it has none of the kind that JAX_PLATFORMS names"
        raise InputError(f"engine is jax, but JAX cannot start its devices: {reason}") from None


@contextmanager
def _calling_jax() -> Iterator[None]:
    try:
        with jax.enable_x64(True):
            yield
    except jax.errors.JaxRuntimeError as error:  # such as a device that is out of memory
        raise SolverError(f"JAX failed: {_first_line(error)}") from None


class JaxStepper(Stepper):
    def __init__(
        self,
        ground: GroundState,
        terms: Sequence[Term],
        measurement: Measurement,
        step: float | np.ndarray,
        batch: int,
        saved: Arrays | None,
    ) -> None:
        self.ground, self.terms, self.measurement, self.batch = ground, terms, measurement, batch
        self.damping = total(np.asarray(term.damping(ground)) for term in terms)
        self.steps = np.broadcast_to(step, batch).astype(float)
        self.share = math.ceil(batch / len(devices()))
        self.mesh = Mesh(devices()[: math.ceil(batch / self.share)], ("batch",))
        shape = batch, HISTORY, *ground.density.shape
        start = saved["history"].reshape(shape) if saved else np.zeros(shape, complex)
        decays = np.array([decay_over_step(self.damping, step) for step in self.steps])
        with _calling_jax():
            self.history = [self._spread(start[:, j]) for j in range(HISTORY)]
            self.integrator = self._spread(self.steps), self._spread(decays)
            dark = Field(np.zeros(1), *np.zeros((2, batch, 1, 3)))
            self.program, self.tables = self._compile(*self._arguments(dark, np.zeros(1, bool)))

    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        parts = []
        for first in range(0, len(observing), _STRETCH):
            i = slice(first, first + _STRETCH)
            stretch = Field(field.time[..., i], field.E[:, i], field.A[:, i])
            with _calling_jax():
                arguments = self._arguments(stretch, observing[i])
                self.history, samples = self.program(self.tables, *arguments)
                samples, taken = jax.device_get(samples), np.flatnonzero(observing[i])
            parts.append(Observed(**{name: x[: self.batch, taken] for name, x in samples.items()}))
        observed = joined(parts, lambda arrays: np.concatenate(arrays, axis=1))
        if np.isnan(observed.energy).any(axis=1).all():
            raise Diverged(self.steps.max())
        return observed

    def delta(self) -> np.ndarray:
        return np.array(self.history[0])[: self.batch].transpose(0, 2, 3, 1)

    def saved(self) -> Arrays:
        return {"history": np.stack([np.asarray(x)[: self.batch] for x in self.history], axis=1)}

    def _spread(self, array: np.ndarray) -> jax.Array:
        """Over the devices. Crystals in the dark, whose step is zero, fill the last one."""
        padded = _padded(array, 0, self.share * self.mesh.size)
        return jax.device_put(padded, NamedSharding(self.mesh, _SPLIT))

    def _arguments(self, field: Field, observing: np.ndarray) -> tuple[Any, Any, Any]:
        """Those of `_stretch`, for the whole batch."""
        time = np.broadcast_to(field.time, field.E.shape[:2])
        light = [self._spread(_padded(x, 1, _STRETCH).astype(float)) for x in (time, *field[1:])]
        moments = np.int64(len(observing)), _padded(observing, 0, _STRETCH)
        return self.history, (*self.integrator, *light), moments

    def _stretch(self, history: History, own: Any, moments: Any) -> tuple[History, Arrays]:
        """Takes one crystal through a stretch. Samples have a row for each step, taken or not."""
        (step, decay, *light), (count, observing) = own, moments

        def equation_at(n: Any, delta: np.ndarray) -> Equation:
            return Equation(self.terms, State(self.ground, delta, *(x[n] for x in light)))

        def sample(equation: Equation) -> Arrays:
            observed = vars(self.measurement.take(equation, self.damping))
            bounded = is_bounded(equation.state.delta)
            return jax.tree.map(lambda x: jnp.where(bounded, x, jnp.nan), observed)

        def one_step(n: Any, before: tuple[History, Arrays]) -> tuple[History, Arrays]:
            history, samples = before
            equation = equation_at(n, history[0])
            # First, for what the state caches within a branch could not be used outside it.
            history = stepped(history, step * equation.slope(), decay)
            row = jax.lax.cond(observing[n], lambda: sample(equation), lambda: blank)
            return history, jax.tree.map(lambda rows, x: rows.at[n].set(x), samples, row)

        shapes = jax.eval_shape(lambda: sample(equation_at(0, history[0])))
        blank = jax.tree.map(jnp.zeros_like, shapes)
        samples = jax.tree.map(lambda x: jnp.zeros((_STRETCH, *x.shape)), shapes)
        return jax.lax.fori_loop(0, count, one_step, (history, samples))

    def _compile(self, history: Any, own: Any, moments: Any) -> tuple[Any, Any]:
        """The program for all devices, and the tables that are its first argument."""
        on_one = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((self.share, *x.shape[1:]), x.dtype), (history, own)
        )
        stretch = jax.vmap(self._stretch, in_axes=(0, 0, None))
        function, tables = _with_tables_as_argument(stretch, *on_one, moments)
        tables = jax.device_put(tables, NamedSharding(self.mesh, _WHOLE))
        layout = _WHOLE, _SPLIT, _SPLIT, _WHOLE
        on_all = jax.shard_map(
            function, mesh=self.mesh, in_specs=layout, out_specs=_SPLIT, check_vma=False
        )
        lowered = jax.jit(on_all, donate_argnums=1).lower(tables, history, own, moments)
        # JAX knows a function only by its identity, but the next run often has the same text.
        key = lowered.as_text(), self.mesh
        _programs[key] = _programs.pop(key, None) or lowered.compile()
        if len(_programs) > _KEPT_PROGRAMS:
            del _programs[next(iter(_programs))]
        return _programs[key], tables


def _with_tables_as_argument(function: Callable, *examples: Any) -> tuple[Callable, list[Any]]:
    """The arrays that a function reads besides its arguments, and the function of these too.

    JAX would write them into the program, which then compiles slowly and serves no other crystal.
    Tracing finds them wherever they are kept, in a user's term as well.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    jaxpr, outputs = traced.jaxpr, jax.tree.structure(shapes)

    def of_tables(tables: list[Any], *arguments: Any) -> Any:
        flat = jaxpr_as_fun(ClosedJaxpr(jaxpr, tables))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(outputs, flat)

    return of_tables, [np.asarray(table) for table in traced.consts]


def _padded(array: np.ndarray, axis: int, length: int) -> np.ndarray:
    widths = [(0, length - n if i == axis else 0) for i, n in enumerate(array.shape)]
    return np.pad(array, widths)


class JaxCrystal(NumpyCrystal):
    _stepper = JaxStepper

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        for term in self.own_terms:
            _check_tracing(term, self.ground)
        more = MORE_BYTES_PER_ELEMENT * self.model.orbitals**2
        each, found = self.cell.size * (bytes_per_cell(self.model) + more), devices()
        # The host holds each run's ground state, and all states when it writes a checkpoint.
        on_host = memory_bytes() // 2 // each
        room = min((x.memory_stats() or {}).get("bytes_limit", memory_bytes()) for x in found)
        share = max(min(room // each, on_host // len(found), _MOST_PER_DEVICE), 1)
        self.largest_batch = max(min(share * len(found), on_host), 1)


def _check_tracing(term: Term, ground: GroundState) -> None:
    """The term has worked on NumPy's arrays, so whatever it raises here is owed to JAX's."""

    def use(*arrays: Any) -> None:
        state = State(ground, *arrays)
        term.rate(state)
        if (H := term.hamiltonian(state)) is not None:
            term.energy(state, H)

    try:
        with jax.enable_x64(True):
            jax.eval_shape(use, ground.density, 0.0, np.zeros(3), np.zeros(3))
    except Exception as error:
        raise InputError(
            f"{type(term).__name__} cannot run on engine: jax ({_first_line(error)}). In its "
            "hamiltonian, rate and energy, write state.xp in place of np and state.xp.where in "
            "place of if, and assign to no element of an array. Or give engine: numpy"
        ) from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
