"""Turns a protocol and its overrides into the inputs of `swe.wannierize`."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from ase.data import atomic_numbers
from pydantic import Field

from ...calculations.keywords import check_keywords, check_kinds, check_projections, check_settings
from ...calculations.quality import Limits
from ...calculations.resources import for_one_task
from ...calculations.sheet import SHEET, volume_as_computed
from ...common.inputs import Section
from ...common.key_types import Count, Positive, Shape, naming_one_fault
from ...solver import InputError
from ..base import check_beside_pw, job_options
from . import dft, families, grids, orbitals, ranks
from .demand import Demand, PhotonEnergy
from .projection_keys import Correction, Search, can_project, suits_projection
from .retries import Retry
from .windows import Windows

PROGRAMS = "pw", "open_grid", "pw2wannier90", "wannier90"
# From gallium on, spin-orbit splittings reach the 0.1 eV to which spectra are broadened.
_HEAVY = 31
# In 1/A. `swe project` needs only the irreducible points, so it never starts coarser than this.
_PROJECTION_DISTANCE = 0.3
# With this share of the lowest suggested cutoff, the gaps of GaAs, MgO and ZnO are within 40 meV.
_CHEAP_CUTOFF = 0.75
_CHEAP_CUTOFF_RY = 40.0  # for a family that suggests none

Options = dict[str, Any] | None


class StepKeys(Section):
    parameters: dict[str, Any] = Field(default_factory=dict)
    metadata: dict[str, Any] = Field(default_factory=dict)

    def job(self, code: orm.AbstractCode, mpi: bool, options: Options) -> dict[str, Any]:
        """The inputs of this step's calculation. Its own options come before `options`."""
        common = options if mpi else for_one_task(options)
        own = job_options(code, {"withmpi": mpi}, common, self.metadata.get("options"))
        metadata = self.metadata | {"options": own}
        return {"code": code, "parameters": orm.Dict(self.parameters), "metadata": metadata}


class WannierizeKeys(Section):
    """The keys of a protocol and of its overrides (docs/reference/workflows.md)."""

    functional: Literal["hse06", "pbe"]
    spin_orbit: bool | None = None
    pseudo_family: str
    cutoff_stringency: Literal["preview", "low", "normal", "high"] = "normal"
    ecutwfc_Ry: Positive | None = None
    ecutfock_ratio: Annotated[float, Field(ge=1, le=4)]
    vacuum_angstrom: Annotated[float, Field(ge=5)] | None
    kpoints_distance: Positive
    density_kpoints_distance: Positive | None = None
    kpoints: Shape | None = None
    exchange_grid: Shape | None = None
    photon_energy_eV: PhotonEnergy | Literal["auto"] | None = "auto"
    of_job: Demand | None = None  # what `auto` stands for; `swe.material` sets it
    projections: list[str] | None = None
    excluded_bands: Annotated[int, Field(ge=0)] | None = None
    bands: Count | None = None
    projector: Literal["swe", "pw2wannier90"] = "swe"
    orbital_search: Search = Search()
    correction: Correction | None = None
    windows: Windows = Windows()
    limits: Limits = Limits()
    symmetrise: bool = True
    preview: bool = False
    clean_workdir: bool = False
    scf: dict[str, Any]
    open_grid: StepKeys | None = StepKeys()
    project: StepKeys = StepKeys()
    pw2wannier90: StepKeys = StepKeys()
    wannier90: StepKeys = StepKeys()

    _energy_fault = naming_one_fault("photon_energy_eV", "auto, null, or above 0 and up to 50")

    @property
    def demand(self) -> Demand | None:
        if (energy := self.photon_energy_eV) == "auto":
            return self.of_job
        return None if energy is None else Demand(photon_energy_eV=energy)

    @property
    def system(self) -> dict[str, Any]:
        return self.scf["pw"]["parameters"].get("SYSTEM", {})

    @property
    def fixes_exchange(self) -> bool:
        return bool(self.exchange_grid) or "nqx1" in self.system


def check_structure(structure: orm.StructureData) -> None:
    if structure.is_alloy or structure.has_vacancies:
        raise InputError("the structure has partly occupied sites; give an ordered one")
    check_kinds(structure)
    cell = np.array(structure.cell)
    upright = np.allclose([*cell[:2, 2], *cell[2, :2]], 0, atol=1e-4) and abs(cell[2, 2]) > 1
    if not (all(structure.pbc) or (structure.pbc == SHEET and upright)):
        raise InputError(
            "the structure should be a bulk crystal, or a sheet in the xy plane with its third "
            f"lattice vector along z; got the periodicity {list(structure.pbc)} in the cell "
            f"{cell.round(3).tolist()}"
        )


class Setup:
    """What follows from the keys for one structure: its pseudopotentials, cutoffs and bands."""

    def __init__(self, structure: orm.StructureData, keys: WannierizeKeys) -> None:
        self.structure, self.keys = structure, keys
        heavy = any(atomic_numbers[symbol] >= _HEAVY for symbol in structure.get_symbols_set())
        spin_orbit = heavy if keys.spin_orbit is None else keys.spin_orbit
        self.hybrid, self.spin = keys.functional == "hse06", 2 if spin_orbit else 1
        self.family = families.find_family(keys.pseudo_family, structure)
        self.pseudos = self.family.get_pseudos(structure=structure)
        families.check_pseudos(self.pseudos, spin_orbit, self.hybrid)
        self.filled_bands = math.ceil(self.spin * dft.electrons(structure, self.pseudos) / 2)
        self.volume = volume_as_computed(structure, keys.vacuum_angstrom)

    @cached_property
    def cutoffs(self) -> tuple[float, float]:
        """In Ry: of the wave functions, and of the density."""
        preview = self.keys.cutoff_stringency == "preview"
        stringency = "low" if preview else self.keys.cutoff_stringency
        suggested, ratio = families.cutoffs(self.family, self.structure, stringency)
        if not (waves := self.keys.ecutwfc_Ry or (self._preview_cutoff if preview else suggested)):
            label = self.family.label
            raise InputError(f"the family {label!r} suggests no cutoffs: give ecutwfc_Ry")
        return waves, ratio * waves

    @property
    def cheap_cutoff(self) -> float:
        """In Ry, for the runs that need less than the bands do."""
        return min(self.cutoffs[0], self._preview_cutoff)

    @cached_property
    def _preview_cutoff(self) -> float:
        low, _ = families.cutoffs(self.family, self.structure, "low")
        return float(round(_CHEAP_CUTOFF * low)) if low else _CHEAP_CUTOFF_RY

    def counts(self, projections: list[str]) -> tuple[int, int]:
        """The bands to leave out at the bottom, and the model's bands."""
        deep = self.spin * orbitals.count_deep_bands(self.structure, projections, self.pseudos)
        excluded = deep if self.keys.excluded_bands is None else self.keys.excluded_bands
        return excluded, self.spin * orbitals.count_orbitals(self.structure, projections)

    def bands_for_wannier90(self, projections: list[str], ample: bool = False) -> int:
        """How many to compute, where Wannier90 is to disentangle these orbitals from them."""
        excluded, size = self.counts(projections)
        # The empty bands of a pi model lie among free-electron states, whose number grows with the
        # volume: one for each 4 A^3 reaches 15 eV above the gap.
        free = self.spin * math.ceil(self.volume / 4)
        if ample:
            return max(self.filled_bands, excluded + size) + max(free, size)
        if excluded + size > self.filled_bands:
            return excluded + size + 2 * max(2, size // 6)
        return self.filled_bands + free

    def bands_for_projection(self) -> int:
        if not (demand := self.keys.demand):
            return self.bands_near_gap()
        limits = self.cutoffs[0], self.keys.orbital_search.plateau_eV
        empty = demand.empty_bands(self.volume, all(self.structure.pbc), *limits)
        return max(self.bands_near_gap(), self.filled_bands + self.spin * empty)

    def bands_near_gap(self) -> int:
        # Free-electron states fill the cell at a rate of one in about 3.5 A^3 up to 15 eV above the
        # gap. In a sheet most of them lie in the vacuum, and are of no use.
        empty = max(10, math.ceil(self.volume / (3.5 if all(self.structure.pbc) else 6)))
        least = sum(self.counts(self.keys.projections)) if self.keys.projections else 0
        return max(self.filled_bands + self.spin * empty, least + 2 * self.spin)

    def scf_overrides(self, grid: Shape, bands: int) -> dict[str, Any]:
        """The overrides of `PwBaseWorkChain`."""
        keys, (waves, density) = self.keys, self.cutoffs
        system: dict[str, Any] = {"ecutwfc": waves, "ecutrho": density, "nbnd": keys.bands or bands}
        if self.spin == 2:
            system |= {"noncolin": True, "lspinorb": True}
        if self.hybrid:
            exchange = keys.exchange_grid or grids.exchange_grid(self.structure, grid)
            system |= {"input_dft": "hse", "ecutfock": keys.ecutfock_ratio * waves}
            system |= dft.exchange_keys(exchange)
        ours = {"pseudo_family": self.family.label, "pw": {"parameters": {"SYSTEM": system}}}
        return recursive_merge(ours, keys.scf)


def wannierize_inputs(
    codes: dict[str, orm.AbstractCode],
    structure: orm.StructureData,
    keys: WannierizeKeys,
    protocol: str | None,
    options: Options,
) -> dict[str, Any]:
    check_structure(structure)
    steps = {name: step for name in PROGRAMS[1:] if (step := getattr(keys, name))}
    # Before they become nodes, which would refuse some of them in less helpful words.
    keywords = {name: step.parameters for name, step in steps.items()}
    check_keywords(keywords | {"scf.pw": keys.scf["pw"]["parameters"]})
    setup = Setup(structure, keys)
    projects = _projects(codes, setup)
    grid = keys.kpoints or _first_grid(setup, projects)
    grids.check_grids(structure.pbc, grid, keys.exchange_grid)
    if projects:
        bands, inputs = setup.bands_for_projection(), _for_projection(codes["swe"], setup, options)
    else:
        projections = keys.projections or orbitals.projection_choices(structure)[0]
        bands, (excluded, _) = setup.bands_for_wannier90(projections), setup.counts(projections)
        inputs = {"projections": orm.List(projections), "excluded_bands": orm.Int(excluded)}
    # Where it is only the job's, a model by hand stays as it is; a named one is then refused.
    if keys.demand and (projects or keys.photon_energy_eV != "auto"):
        inputs |= keys.demand.inputs()
    overrides = setup.scf_overrides(grid, bands)
    own = overrides["pw"].get("metadata", {}).get("options")
    job = {"options": job_options(codes["pw"], {"parser_name": "swe.pw"}, options, own)}
    overrides = recursive_merge(overrides, {"pw": {"metadata": job}})
    inputs |= {
        "structure": structure,
        "kpoints": grids.mesh(grid),
        "off_grid_kpoints": grids.off_grid_points(structure, grid),
        "windows": orm.Dict(keys.windows.model_dump(exclude_none=True)),
        "limits": orm.Dict(keys.limits.model_dump()),
        "symmetrise": orm.Bool(keys.symmetrise),
        "preview": orm.Bool(keys.preview),
        "protocol": orm.Str(protocol or "balanced"),
        "clean_workdir": orm.Bool(keys.clean_workdir),
        "scf": dft.scf_inputs(codes["pw"], structure, protocol, overrides, grid),
    }
    if structure.pbc == SHEET and keys.vacuum_angstrom:
        inputs["vacuum"] = orm.Float(keys.vacuum_angstrom)
    inputs["scf"]["pw"] = ranks.with_pencils(inputs["scf"]["pw"], structure, setup.cheap_cutoff)
    # Wannier90 is quick on one core, and often built without MPI.
    code = codes["wannier90"]
    inputs["wannier90"] = steps.pop("wannier90").job(code, bool(code.with_mpi), options)
    for name, step in steps.items():
        job = step.job(codes[name], True, options)
        inputs[name] = ranks.with_pencils(job, structure, setup.cheap_cutoff)
    return inputs


def _projects(codes: dict[str, orm.AbstractCode], setup: Setup) -> bool:
    """Whether `swe project` makes the orbitals, as `can_project` will find from the inputs."""
    keys = setup.keys
    by_hand = (
        keys.projector == "pw2wannier90"
        or keys.excluded_bands is not None
        or keys.windows != Windows()
        or keys.open_grid is None
        or any(step.parameters for step in (keys.open_grid, keys.pw2wannier90, keys.wannier90))
    )
    pw = {"code": codes["pw"], "parameters": keys.scf["pw"]["parameters"], "pseudos": setup.pseudos}
    return not by_hand and suits_projection(codes.get("swe"), pw, keys.projections or ())


def _first_grid(setup: Setup, projects: bool) -> Shape:
    distance, halves = setup.keys.kpoints_distance, True
    if projects and not setup.keys.fixes_exchange:
        distance = min(distance, _PROJECTION_DISTANCE)
        halves = setup.hybrid and setup.keys.correction is None
    return grids.k_grid(setup.structure, distance, halves)


def _for_projection(code: orm.AbstractCode, setup: Setup, options: Options) -> dict[str, Any]:
    """The inputs that only the route through `swe project` has."""
    keys, job = setup.keys, setup.keys.project.job(code, False, options)
    del job["parameters"]
    job["metadata"]["options"]["withmpi"] = False
    search = keys.orbital_search.model_dump()
    if keys.kpoints or keys.fixes_exchange:
        search["denser_grids"] = 0
    if keys.demand and not (keys.bands or search["bands_near_gap"]):
        search["bands_near_gap"] = setup.bands_near_gap()
    inputs: dict[str, Any] = {"project": job, "orbital_search": orm.Dict(search)}
    if (distance := keys.density_kpoints_distance) and not keys.kpoints:
        grid = grids.k_grid(setup.structure, distance, halves=False, key="density_kpoints_distance")
        inputs["density_kpoints"] = grids.mesh(grid)
    if setup.hybrid and keys.correction and not keys.fixes_exchange:
        given = keys.correction.model_dump(exclude_none=True)
        inputs["correction"] = orm.Dict({"ecutwfc_Ry": setup.cheap_cutoff} | given)
    if keys.projections:
        inputs["projections"] = orm.List(keys.projections)
    return inputs


def default_retries(setup: Setup) -> list[Retry]:
    """Other choices for a poor model from pw2wannier90.x. What the user chose is never changed."""
    retries, structure, keys = [], setup.structure, setup.keys
    if not (keys.kpoints or keys.fixes_exchange):
        grid = grids.denser_grid(structure, grids.k_grid(structure, keys.kpoints_distance))
        exchange = grids.exchange_grid(structure, grid) if setup.hybrid else None
        retries.append(Retry(kpoints=grid, exchange_grid=exchange))
    chosen = keys.projections, keys.excluded_bands, keys.bands, keys.system.get("nbnd")
    by_hand = keys.windows != Windows() or keys.wannier90.parameters
    if by_hand or any(value is not None for value in chosen):
        return retries
    for projections in orbitals.projection_choices(structure)[:2]:
        excluded, _ = setup.counts(projections)
        bands = setup.bands_for_wannier90(projections, ample=True)
        windows = Windows(outer_above_eV=12.0) if projections[0].endswith(":pz") else Windows()
        retries.append(
            Retry(projections=projections, excluded_bands=excluded, bands=bands, windows=windows)
        )
    return retries


def check_jobs(jobs: dict[str, Any]) -> None:
    """The text among the inputs of each calculation, under the name of its step."""
    check_keywords({n: x["parameters"].get_dict() for n, x in jobs.items() if "parameters" in x})
    for name, job in jobs.items():
        if "settings" in job:
            check_settings(job["settings"].get_dict(), f"{name}.settings")


def check_inputs(inputs: Any) -> None:
    """Finds, before anything is computed, what would stop a later step."""
    structure, system = inputs["structure"], dft.system(inputs["scf"])
    check_structure(structure)
    if "projections" in inputs:
        check_projections(inputs["projections"].get_list())
    steps = {name: inputs.get(name, {}) for name in PROGRAMS[1:]} | {"scf.pw": inputs["scf"]["pw"]}
    check_jobs(steps)
    readers = ["wannier90"]
    if not can_project(inputs):
        if "photon_energy" in inputs or "pulse" in inputs:
            raise InputError(
                "photon_energy_eV needs the orbitals of `swe project`, but these settings or "
                "pseudopotentials select pw2wannier90.x. Leave it out, and name the projections"
            )
        readers += ["pw2wannier90", *["open_grid"] * dft.is_hybrid(inputs["scf"])]
    codes = {name: steps[name]["code"] for name in readers if "code" in steps[name]}
    check_beside_pw(inputs["scf"]["pw"]["code"], codes)
    try:
        grid, offset = inputs["kpoints"].get_kpoints_mesh()
    except AttributeError:
        raise InputError("kpoints should be a mesh, not a list") from None
    if any(offset):
        raise InputError(f"kpoints should be a mesh through Gamma; got the offset {offset}")
    grids.check_grids(structure.pbc, grid, dft.exchange_grid_of(system, grid))
    if system.get("nspin") == 2:
        raise InputError("scf: a collinear magnet (nspin = 2) needs two models; we make one")
    _, excluded, size = orbitals.given_or_by_rule(inputs)
    if "projections" not in inputs and can_project(inputs):
        size = 0  # not chosen yet
    pseudos = inputs["scf"]["pw"]["pseudos"]
    families.check_pseudos(pseudos, bool(system.get("lspinorb")), dft.is_hybrid(inputs["scf"]))
    filled = dft.spin_components(inputs["scf"]) * dft.electrons(structure, pseudos) / 2
    if excluded >= filled:
        raise InputError(f"excluded_bands is {excluded}, but only {filled:g} bands are filled")
    if system.get("nbnd", 0) < (least := max(excluded + size, int(filled) + 1)):
        raise InputError(
            f"bands (nbnd) should be at least {least}, for {excluded} excluded bands, {size} "
            f"orbitals and {filled:g} filled bands; got {system.get('nbnd')}"
        )
