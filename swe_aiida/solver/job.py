"""The keys of a job file, with their units, ranges and defaults (docs/jobs.md)."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .errors import InputError
from .inputs import Section, read_yaml, validate
from .key_types import Count as Count
from .key_types import NonNegative, Positive, Shape, Tolerance, Vector
from .model_source import ModelKeys

Broadening = Annotated[float, Field(ge=1e-3, le=10)]


class InteractionKeys(Section):
    dielectric: Annotated[float, Field(ge=1)]
    r0_angstrom: Positive | None = None
    r_min_angstrom: Positive | None = None
    cutoff_angstrom: Positive | None = None
    hartree: bool = True


class PulseKeys(Section):
    wavelength_um: Positive
    peak_field_MV_cm: NonNegative
    fwhm_fs: Positive
    cep_deg: float = 0.0
    direction: Vector

    @field_validator("direction")
    @classmethod
    def _points_somewhere(cls, direction: Vector) -> Vector:
        if not any(direction):
            raise ValueError("should not be zero; a field along x is [1, 0, 0]")
        return direction

    @model_validator(mode="after")
    def _is_in_micrometres(self) -> Self:
        period_fs = self.wavelength_um / 0.299792458
        if self.wavelength_um >= 100 and self.fwhm_fs < period_fs / 4:
            raise ValueError(
                f"wavelength_um is {self.wavelength_um:g}, so one cycle lasts {period_fs:.0f} fs, "
                f"far longer than the pulse. For nanometres, write {self.wavelength_um / 1e3:g}"
            )
        return self


class RealSpaceKeys(Section):
    cutoff_angstrom: NonNegative | None = None
    alpha: Positive = 2.0
    beta_au: NonNegative = 6.7736e-5


class DecoherenceKeys(Section):
    t2_fs: Positive | None = None
    relaxation_eV: NonNegative = 0.0
    real_space: RealSpaceKeys | None = None


class _OnSupercell(Section):
    supercell: Shape | Literal["auto"] = "auto"
    max_cells: Count | None = None

    @field_validator("supercell", mode="before")
    @classmethod
    def _is_auto_or_a_shape(cls, value: Any) -> Any:
        whole = isinstance(value, list | tuple) and all(type(n) is int and n > 0 for n in value)
        if value != "auto" and not (whole and len(value) == 3):
            raise ValueError(
                f"should be auto, or three counts such as [60, 60, 1]; got {value!r:.60}"
            )
        return value

    @model_validator(mode="after")
    def _has_a_use_for_its_budget(self) -> Self:
        if self.max_cells and self.supercell != "auto":
            raise ValueError("max_cells limits supercell: auto; leave it out, or the supercell")
        return self


class HHGKeys(_OnSupercell):
    pulses: Annotated[list[PulseKeys], Field(min_length=1)]
    decoherence: DecoherenceKeys = Field(default_factory=DecoherenceKeys)
    after_pulse_fs: NonNegative = 0.0
    tolerance: Tolerance = 0.1
    time_step_au: Positive | None = None


class ConductivityKeys(_OnSupercell):
    broadening_eV: Broadening = 0.1
    max_energy_eV: Annotated[float, Field(gt=0, le=1000)] = 10.0
    method: Literal["frequency", "kick"] = "frequency"
    tolerance: Tolerance = 0.02


class BandsKeys(Section):
    path: Annotated[list[tuple[str, Vector]], Field(min_length=2)] | None = None
    grid: Shape | None = None
    broadening_eV: Broadening = 0.1


class Tasks(Section):
    """What to compute, for a model that is given elsewhere."""

    interaction: InteractionKeys | None = None
    hhg: HHGKeys | None = None
    conductivity: ConductivityKeys | None = None
    bands: BandsKeys | None = None
    compare_independent: bool = False
    preview: bool = False

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.hhg or self.conductivity or self.bands):
            raise ValueError("nothing to compute: give hhg, conductivity or bands")
        if self.compare_independent and not self.interaction:
            raise ValueError("compare_independent needs an interaction to compare with")
        return self

    def given_shapes(self) -> dict[str, Shape]:
        shapes = {
            "hhg.supercell": self.hhg and self.hhg.supercell,
            "conductivity.supercell": self.conductivity and self.conductivity.supercell,
            "bands.grid": self.bands and self.bands.grid,
        }
        return {key: shape for key, shape in shapes.items() if isinstance(shape, tuple)}


class Job(Tasks):
    model: ModelKeys


def check_geometry(tasks: Tasks, periodic: tuple[bool, bool, bool]) -> None:
    """Refuses tasks that do not suit a crystal that is periodic along these lattice vectors."""
    kind = {1: "a chain", 2: "a sheet", 3: "a bulk crystal"}[sum(periodic)]
    for key, shape in tasks.given_shapes().items():
        if tuple(n > 1 for n in shape) != tuple(periodic):
            like = ", ".join(f"N{i}" if p else "1" for i, p in enumerate(periodic, start=1))
            raise InputError(
                f"{key} is {list(shape)}, but the model is {kind}: it should be [{like}], with "
                "more than one cell along each periodic lattice vector (see model.periodic)"
            )
    if tasks.interaction and (tasks.interaction.r0_angstrom is None) == (kind == "a sheet"):
        raise InputError(
            "interaction.r0_angstrom is missing: a sheet needs its screening length"
            if kind == "a sheet"
            else f"interaction.r0_angstrom is for sheets, but the model is {kind}. Leave it out "
            "for Coulomb's law over the dielectric constant"
        )


def read_job(path: str | Path) -> Job:
    """Reads and checks a job file. A model's path in it is relative to the file."""
    job = validate(Job, read_yaml(path), str(path))
    return job.model_copy(update={"model": job.model.seen_from(Path(path).parent)})
