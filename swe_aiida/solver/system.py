"""What every task of a job starts from: the electrons, and the means to solve for them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from ..common.errors import InputError
from ..common.key_types import Shape
from .drive.checkpoint import Checkpoint
from .drive.clock import Clock
from .drive.driver import Driver, Suffices, Trajectory
from .drive.fingerprints import effects
from .drive.progress import Progress
from .engines.array.crystal import NumpyCrystal
from .engines.interface import Arrays, Crystal, Diverged, KernelsUnavailable
from .linear.lanczos import check_stability
from .model import Model
from .model.occupation import Occupation
from .model.operators import NO_OPERATORS, Operators
from .model.remainder import remainder
from .model.sectors import Sectors, find_sectors
from .model.setting import Setting
from .model.supercell import Supercell
from .model.velocity import velocity
from .optics.sample import Sample
from .optics.surroundings import Surroundings
from .pulses.pulse import Pulse
from .terms.decoherence import Decoherence
from .terms.interaction import Interaction, InteractionKeys
from .terms.term import Term
from .units import EV

Engine = Literal["compiled", "numpy", "jax"]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_STEPS = " with a step of ", " with an exponential step of "  # in the name of a stage
_MOST_STEPS = 5_000_000  # 60 ps at a usual step; the spectrum of such a run takes gigabytes


def for_each(
    engine: Engine | None, work: Callable[[Item], Outcome], items: Iterable[Item]
) -> list[Outcome]:
    """The work for items that differ only in their pulses. JAX steps their runs in batches."""
    if engine != "jax":
        return [work(item) for item in items]
    from .drive.batches import side_by_side

    return side_by_side(work, items)


def jax_devices() -> str:
    """In words. It refuses the engine where JAX is missing."""
    try:
        from .drive import batches  # noqa: F401
        from .engines.array.on_jax import devices
    except ImportError as error:
        raise InputError(
            f"engine: jax needs the extra jax ({error}). Install it with pip install '.[jax]' in "
            "a clone of swe-aiida, or leave engine out"
        ) from None
    return f"{len(devices())} x {devices()[0].device_kind}"


def level(excitons: bool) -> str:
    """The level of theory, in words."""
    return "with excitons" if excitons else "of independent particles"


@dataclass(frozen=True, eq=False)
class System:
    model: Model
    occupation: Occupation
    interaction_keys: InteractionKeys | None
    threads: int
    checkpoint: Checkpoint | None = None
    label: str = ""  # tells the points of a scan apart
    engine: Engine = "compiled"
    terms: Sequence[Term] = ()  # the user's own, and those of the task that the kernels lack
    operators: Operators = NO_OPERATORS
    surroundings: Surroundings = field(default_factory=Surroundings)  # vacuum, unless a sheet
    sample: Sample | None = None
    scissor: float = 0.0  # what `model` has already had added to its gap
    setting: Setting | None = None  # what has made `model` of the user's cell
    tried_before: Sequence[Shape] = ()  # the supercells of independent particles in this task
    # What the job's runs with and without excitons need alike, and so work out only once.
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def level(self) -> str:
        return level(self.interaction_keys is not None)

    @property
    def remainder(self) -> np.ndarray:
        """The polarisability of the bands that the model lacks."""
        if "remainder" not in self.shared:
            self.shared["remainder"] = remainder(self.model, self.occupation, self.scissor)
        return np.asarray(self.shared["remainder"])

    def supercell(self, shape: Shape) -> Supercell:
        return Supercell(self.model.lattice, self.model.periodic, shape)

    def interaction(self, cell: Supercell) -> Interaction | None:
        return Interaction.from_keys(self.interaction_keys, self.model, cell)

    def crystal(
        self,
        cell: Supercell,
        sectors: Sectors,
        field_axes: np.ndarray | None = None,
        across_cells: bool = False,
    ) -> Crystal:
        """With a stable ground state.

        The kernels treat the `sectors` apart, and use the operations that keep the `field_axes`.
        `find_symmetry` says when these may take an orbital `across_cells`.
        """
        crystal = self._lay_out(cell, sectors, field_axes, across_cells)
        # No exciton is bound by more than W(0), and the Hartree term only repels.
        may_collapse = crystal.interaction and crystal.interaction.strongest >= crystal.gap
        if may_collapse and not crystal.is_inverted:
            whole = self._lay_out(cell, Sectors.whole(self.model.orbitals), None)
            check_stability(whole.linearised(), self.progress("the check of stability", cell))
        return crystal

    def _lay_out(
        self,
        cell: Supercell,
        sectors: Sectors,
        field_axes: np.ndarray | None,
        across_cells: bool = False,
    ) -> Crystal:
        occupation = self.occupation.on_mesh(self.model, cell.shape)
        electrons = self.model, occupation, cell, self.interaction(cell)
        if self.engine == "numpy":
            return NumpyCrystal(*electrons, self.terms)
        if self.engine == "jax":
            from .engines.array.on_jax import JaxCrystal

            return JaxCrystal(*electrons, self.terms)
        try:
            from .engines.compiled.crystal import CompiledCrystal
        except (ImportError, OSError) as error:  # of llvmlite, which loads the kernels
            raise KernelsUnavailable(str(error)) from error
        return CompiledCrystal(*electrons, sectors, self.threads, field_axes, across_cells)

    def sectors(self, axes: np.ndarray, key: str) -> Sectors:
        """For fields along these axes, of which one at least must move something."""
        v = velocity(self.model, np.random.default_rng(0).random((3, 3)))
        if abs(np.tensordot(axes, v, 1)).max() <= 1e-10 * abs(v).max():
            raise InputError(
                f"{key}: the field points across the vacuum, and the model's orbitals have no "
                "extent that way, so nothing responds. Choose a direction along the crystal"
            )
        return find_sectors(self.model, axes)

    def stage(self, name: str) -> Progress:
        """One that depends on neither the supercell nor the interaction."""
        return Progress(self.label + name, self.checkpoint)

    def progress(self, task: str, cell: Supercell, detail: str = "") -> Progress:
        cells = " x ".join(map(str, cell.shape))
        # The kernels and the arrays cannot read each other's state in a checkpoint.
        detail += {"compiled": "", "numpy": " in NumPy", "jax": " in JAX"}[self.engine]
        return Progress(
            f"{self.label}{task} {self.level} on {cells} cells", self.checkpoint, detail
        )

    def began_without_exponential_steps(self, task: str) -> bool:
        """As every run of release 0.1.0 did. Its checkpoint then goes on without them."""
        stages = self.checkpoint._stages() if self.checkpoint else []
        own = "".join(x for x in stages if x.startswith(f"{self.label}{task} {self.level} "))
        return _STEPS[False] in own and _STEPS[True] not in own

    def propagate(
        self,
        task: str,
        crystal: Crystal,
        decoherence: Decoherence,
        pulses: Sequence[Pulse],
        clock: Clock,
        operators: Operators = NO_OPERATORS,
        suffices: Suffices | None = None,
    ) -> Trajectory:
        """`task` must differ between the runs of one job on one supercell and step."""
        if clock.steps > _MOST_STEPS:
            raise InputError(
                f"{task} would take {clock.steps:.1e} steps of {clock.step:.2g} a.u., and at most "
                f"{_MOST_STEPS:.0e} are allowed. Check the units of its times and energies"
            )
        progress = self.progress(task, crystal.cell, f"{_STEPS[clock.exponential]}{clock.step:.6g}")
        own_operators = self.operators if operators else NO_OPERATORS
        progress.insist_on(lambda: effects(self.terms, own_operators, crystal, pulses, clock))
        driver = Driver(crystal, decoherence, pulses, clock, operators)

        def evolve() -> Arrays:
            if self.engine == "jax":
                from .drive.batches import in_a_batch

                return in_a_batch(driver, progress)
            try:
                return vars(driver.run(progress, suffices))
            except Diverged:
                return {}

        if not (arrays := progress.once(evolve)):
            raise Diverged(clock.step)
        return Trajectory(**arrays)  # type: ignore[arg-type]

    def beyond_the_model(self, photon_energy: float, spectrum: str) -> list[str]:
        """A warning if the crystal has transitions below this energy that its model lacks."""
        reach = (self.model.photon_reach or np.inf) + self.scissor
        if photon_energy <= reach:
            return []
        return [
            f"{spectrum} goes up to {photon_energy / EV:.1f} eV, but above {reach / EV:.1f} eV the "
            "crystal has transitions that the model lacks"
        ]

    def warnings(self, cell: Supercell) -> list[str]:
        interaction = self.interaction(cell)
        return cell.reach_warnings(self.model) + (interaction.warnings(cell) if interaction else [])
