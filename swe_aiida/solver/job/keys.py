"""The keys of a job file, with their units, ranges and defaults (docs/reference/jobs.md)."""

import copy
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from ...common.errors import InputError
from ...common.inputs import Section, read_yaml, validate
from ...common.key_types import SERIES, SOME, Shape, naming_one_fault
from ..model.carriers import CarrierKeys
from ..model.model_source import ModelKeys
from ..optics.sample import Sample, SampleKeys
from ..optics.surroundings import Surroundings, SurroundingsKeys
from ..system import Engine
from ..tasks.catalogue import RESPONSES, TASKS
from ..terms.interaction import InteractionKeys
from ..terms.term import Term
from .named_files import with_tables

# An optional section for each task.
_sections: dict[str, Any] = {name: (task.keys | None, None) for name, task in TASKS.items()}
_TaskSections: Any = create_model("_TaskSections", __base__=Section, **_sections)


class ScanKeys(Section):
    key: str
    values: Annotated[list[Any], SOME, SERIES]


class Tasks(_TaskSections):
    """What to compute, for a model that is given elsewhere."""

    interaction: InteractionKeys | None = None
    surroundings: SurroundingsKeys | None = None
    sample: SampleKeys | None = None
    carriers: CarrierKeys | None = None
    scissor_eV: Annotated[float, Field(ge=-100, le=100)] | Literal["auto"] | None = None
    scan: ScanKeys | None = None
    compare_independent: bool = False
    preview: bool = False
    engine: Engine | None = None

    _scissor_fault = naming_one_fault("scissor_eV", "auto, or from -100 to 100")

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        wanted = RESPONSES if self.scan else list(TASKS)
        if not any(getattr(self, name) for name in wanted):
            raise ValueError(f"nothing to compute: give one of {', '.join(wanted)}")
        if self.compare_independent and not self.interaction:
            raise ValueError("compare_independent needs an interaction to compare with")
        for name in self.asked_for():
            if TASKS[name].interaction == "required" and not self.interaction:
                raise ValueError(f"{name} needs an interaction between the electrons")
            self.check_engine([f"{name}.decoherence.{key}" for key in self.array_terms(name)])
        return self

    def asked_for(self) -> dict[str, Any]:
        """The keys of each of its tasks, by the task's name."""
        return {name: keys for name in TASKS if (keys := getattr(self, name))}

    def array_terms(self, task: str) -> dict[str, Term]:
        """By their keys, the terms of a task's `decoherence` that the kernels lack."""
        decoherence = getattr(getattr(self, task), "decoherence", None)
        return decoherence.array_terms() if decoherence else {}

    def check_engine(self, array_terms: list[str]) -> None:
        if array_terms and self.engine == "compiled":
            raise InputError(
                f"the job has engine: compiled, but the kernels lack {' and '.join(array_terms)}. "
                "Leave engine out, or give engine: numpy or jax"
            )

    def media(self) -> Surroundings:
        """Of a sheet. If the job gives only their mean, it lies on a substrate in vacuum."""
        if self.surroundings and not (self.sample and self.sample.thickness_nm):
            return self.surroundings.media()
        return Surroundings.substrate((self.interaction and self.interaction.dielectric) or 1.0)

    def sample_in_beam(self) -> Sample | None:
        """Layers and dispersive media make a sample of a sheet, even if the job names none."""
        around = self.surroundings or SurroundingsKeys()
        if not self.sample and around.are_clear_half_spaces:
            return None
        keys = self.sample or SampleKeys()
        if not (self.surroundings or keys.thickness_nm):
            around = SurroundingsKeys(below=self.media().below)
        return Sample(keys, *around.claddings())

    def given_shapes(self) -> dict[str, Shape]:
        shapes = {f"{n}.supercell": getattr(getattr(self, n), "supercell", None) for n in TASKS}
        shapes["bands.grid"] = self.bands and self.bands.grid
        return {key: shape for key, shape in shapes.items() if isinstance(shape, tuple)}


class Job(Tasks):
    model: ModelKeys


def check_geometry(tasks: Tasks, periodic: tuple[bool, bool, bool], screens: bool = False) -> None:
    """Refuses tasks that do not suit a crystal that is periodic along these lattice vectors.

    `screens` says whether its model carries its own screening.
    """
    kind = {1: "a chain", 2: "a sheet", 3: "a bulk crystal"}[sum(periodic)]
    for key, shape in tasks.given_shapes().items():
        if tuple(n > 1 for n in shape) != tuple(periodic):
            like = ", ".join(f"N{i}" if p else "1" for i, p in enumerate(periodic, start=1))
            raise InputError(
                f"{key} is {list(shape)}, but the model is {kind}: it should be [{like}], with "
                "more than one cell along each periodic lattice vector (see model.periodic)"
            )
    _check_sample(tasks, kind)
    if tasks.carriers:
        tasks.carriers.check_units(sum(periodic))
    lacking = "the model does not carry its own, as those of `swe run` and most presets do"
    if tasks.scissor_eV == "auto" and not screens:
        raise InputError(f"scissor_eV: auto needs a screening, and {lacking}")
    if not (keys := tasks.interaction):
        return
    if keys.r0_angstrom and kind != "a sheet":
        raise InputError(
            f"interaction.r0_angstrom is for sheets, but the model is {kind}. Leave it out "
            "for Coulomb's law over the dielectric constant"
        )
    if keys.r0_angstrom and not (keys.dielectric or tasks.surroundings):
        raise InputError(
            "interaction.dielectric is missing: r0_angstrom needs it (1 in vacuum), or surroundings"
        )
    mean = tasks.media().mean
    if keys.dielectric and not math.isclose(keys.dielectric, mean, rel_tol=1e-3):
        raise InputError(
            f"interaction.dielectric is {keys.dielectric:g}, but the mean of the surroundings is "
            f"{mean:g}. Give one of the two"
        )
    if keys.leaves_screening_to_model(sum(periodic)) and not screens:
        raise InputError(
            f"interaction.r0_angstrom is missing: a sheet needs its screening length, and {lacking}"
            if kind == "a sheet"
            else f"interaction.dielectric is missing (or give a table): {lacking}"
        )


def _check_sample(tasks: Tasks, kind: str) -> None:
    keys, pulses = tasks.sample or SampleKeys(), tasks.hhg.pulses if tasks.hhg else []
    if kind == "a chain" and (tasks.sample or tasks.surroundings):
        raise InputError(
            "sample and surroundings are for sheets and bulk, but the model is a chain"
        )
    if kind == "a bulk crystal" and (tasks.sample or tasks.surroundings) and not keys.thickness_nm:
        raise InputError(
            "sample.thickness_nm is missing: the model is a bulk crystal, which has surroundings "
            "only as a film or a plate"
        )
    if kind == "a sheet" and (keys.thickness_nm or keys.method != "auto"):
        raise InputError(
            "the model is a sheet, which has no thickness_nm or method: give sample: {}"
        )
    if not tasks.sample_in_beam():
        return
    if not tasks.sample and not all(pulse.incident for pulse in pulses):
        raise InputError(
            "in these surroundings a pulse is given as it arrives, not within the sheet. Add "
            "sample: {} to say that it is"
        )
    if any(pulse.refractive_index for pulse in pulses):
        raise InputError(
            "a sample has the crystal's own index; leave out a pulse's refractive_index"
        )


def read_job(path: str | Path) -> Job:
    """Reads and checks a job file. Paths in it are relative to the file."""
    job = validate(Job, with_tables(read_yaml(path), Path(path).parent), str(path))
    return job.model_copy(update={"model": job.model.seen_from(Path(path).parent)})


def path_of(key: str) -> list[str | int]:
    """Of a key deep in a job, written as a scan names it: hhg.pulses[0].angle_deg."""
    words = re.findall(r"[^.\[\]]+", key) or [key]
    return [int(word) if word.isdecimal() else word for word in words]


def with_value(job: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy, with this value at such a key."""
    place: Any = (job := copy.deepcopy(job))
    *sections, last = path_of(key)
    try:
        for word in sections:
            place = place.setdefault(word, {}) if isinstance(place, dict) else place[word]
        place[last] = value
    except (IndexError, TypeError):
        raise InputError(
            f"{key!r} is no key of this job; one is written as hhg.pulses[0].angle_deg"
        ) from None
    return job
