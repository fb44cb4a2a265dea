"""Turns a protocol and its overrides into the inputs of `swe.wannierize`."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from aiida import orm
from aiida_pseudo.groups.family import PseudoPotentialFamily as Family
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from ase.data import atomic_numbers
from pydantic import Field

from ...calculations.keywords import check_keywords, check_kinds, check_projections, check_settings
from ...calculations.quality import Limits
from ...calculations.resources import for_one_task
from ...calculations.sheet import SHEET, heights
from ...common.inputs import Section
from ...common.key_types import Count, Positive, Shape
from ...solver import InputError
from ..base import check_beside_pw, job_options
from . import dft, families, grids, orbitals, ranks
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


class StepKeys(Section):
    parameters: dict[str, Any] = Field(default_factory=dict)
    metadata: dict[str, Any] = Field(default_factory=dict)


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


def wannierize_inputs(
    codes: dict[str, orm.AbstractCode],
    structure: orm.StructureData,
    keys: WannierizeKeys,
    protocol: str | None,
    options: dict[str, Any] | None,
) -> dict[str, Any]:
    check_structure(structure)
    steps = {name: step for name in PROGRAMS[1:] if (step := getattr(keys, name))}
    # Before they become nodes, which would refuse some of them in less helpful words.
    keywords = {name: step.parameters for name, step in steps.items()}
    check_keywords(keywords | {"scf.pw": keys.scf["pw"]["parameters"]})
    family = choose_family(structure, keys)
    projects = _projects(codes, structure, keys, family)
    grid = keys.kpoints or _first_grid(structure, keys, projects)
    grids.check_grids(structure.pbc, grid, keys.exchange_grid)
    if projects:
        bands, orbital_inputs = _projection_inputs(codes["swe"], structure, keys, family, options)
    else:
        projections = keys.projections or orbitals.default_projections(structure)
        excluded, bands = _band_counts(structure, keys, family, projections)
        orbital_inputs = {"projections": orm.List(projections), "excluded_bands": orm.Int(excluded)}
    overrides = _scf_overrides(structure, keys, family, grid, bands)
    pw_metadata = overrides["pw"].setdefault("metadata", {})
    pw_metadata["options"] = job_options(
        codes["pw"], {"parser_name": "swe.pw"}, options, pw_metadata.get("options")
    )
    inputs = {
        "structure": structure,
        "kpoints": grids.mesh(grid),
        "off_grid_kpoints": grids.off_grid_points(structure, grid),
        **orbital_inputs,
        "windows": orm.Dict(keys.windows.model_dump(exclude_none=True)),
        "limits": orm.Dict(keys.limits.model_dump()),
        "symmetrise": orm.Bool(keys.symmetrise),
        "preview": orm.Bool(keys.preview),
        "protocol": orm.Str(protocol or "balanced"),
        "clean_workdir": orm.Bool(keys.clean_workdir),
        "scf": dft.scf_inputs(
            codes["pw"], structure, protocol=protocol, overrides=overrides, grid=grid
        ),
    }
    if structure.pbc == SHEET and keys.vacuum_angstrom:
        inputs["vacuum"] = orm.Float(keys.vacuum_angstrom)
    cutoff = cheap_cutoff(structure, keys, family)
    inputs["scf"]["pw"] = ranks.with_pencils(inputs["scf"]["pw"], structure, cutoff)
    for name, step in steps.items():
        # Wannier90 is quick on one core, and often built without MPI.
        parallel = name != "wannier90" or bool(codes[name].with_mpi)
        common = options if parallel else for_one_task(options)
        own = job_options(codes[name], {"withmpi": parallel}, common, step.metadata.get("options"))
        inputs[name] = {
            "code": codes[name],
            "parameters": orm.Dict(step.parameters),
            "metadata": step.metadata | {"options": own},
        }
        if name != "wannier90":
            inputs[name] = ranks.with_pencils(inputs[name], structure, cutoff)
    return inputs


def _system_overrides(keys: WannierizeKeys) -> dict[str, Any]:
    return keys.scf["pw"]["parameters"].get("SYSTEM", {})


def _fixes_exchange(keys: WannierizeKeys) -> bool:
    return bool(keys.exchange_grid) or "nqx1" in _system_overrides(keys)


def _projects(
    codes: dict[str, orm.AbstractCode],
    structure: orm.StructureData,
    keys: WannierizeKeys,
    family: Family,
) -> bool:
    """Whether `swe project` makes the orbitals, as `can_project` will find from the inputs."""
    by_hand = (
        keys.projector == "pw2wannier90"
        or keys.excluded_bands is not None
        or keys.windows != Windows()
        or any(step and step.parameters for step in (keys.wannier90, keys.pw2wannier90))
        or keys.open_grid is None
        or keys.open_grid.parameters
    )
    computers = {name: code.computer and code.computer.uuid for name, code in codes.items()}
    pseudos = family.get_pseudos(structure=structure)
    return (
        not by_hand
        and computers.get("swe") == computers["pw"]
        and suits_projection(keys.projections or (), keys.scf["pw"]["parameters"], pseudos)
    )


def _first_grid(structure: orm.StructureData, keys: WannierizeKeys, projects: bool) -> Shape:
    if not projects or _fixes_exchange(keys):
        return grids.k_grid(structure, keys.kpoints_distance)
    direct = keys.functional == "hse06" and keys.correction is None
    return grids.k_grid(structure, min(keys.kpoints_distance, _PROJECTION_DISTANCE), halves=direct)


def _projection_inputs(
    code: orm.AbstractCode,
    structure: orm.StructureData,
    keys: WannierizeKeys,
    family: Family,
    options: dict[str, Any] | None,
) -> tuple[int, dict[str, Any]]:
    """The bands to compute, and the inputs that only the way through `swe project` has."""
    search = keys.orbital_search.model_dump()
    if keys.kpoints or _fixes_exchange(keys):
        search["denser_grids"] = 0
    own = keys.project.metadata.get("options")
    job = job_options(code, for_one_task(options), own) | {"withmpi": False}
    inputs: dict[str, Any] = {
        "project": {"code": code, "metadata": keys.project.metadata | {"options": job}},
        "orbital_search": orm.Dict(search),
    }
    if (distance := keys.density_kpoints_distance) and not keys.kpoints:
        grid = grids.k_grid(structure, distance, halves=False, key="density_kpoints_distance")
        inputs["density_kpoints"] = grids.mesh(grid)
    if keys.functional == "hse06" and keys.correction and not _fixes_exchange(keys):
        cheap = cheap_cutoff(structure, keys, family)
        inputs["correction"] = orm.Dict(
            {"ecutwfc_Ry": cheap} | keys.correction.model_dump(exclude_none=True)
        )
    # Free-electron states fill the cell at a rate of one in about 3.5 A^3 up to 15 eV above the
    # gap. In a sheet most of them lie in the vacuum, and are of no use.
    empty = max(10, math.ceil(_volume(structure, keys) / (3.5 if all(structure.pbc) else 6)))
    bands = _filled_bands(structure, keys, family) + _spinor(structure, keys) * empty
    if keys.projections:
        inputs["projections"] = orm.List(keys.projections)
        excluded, _ = _band_counts(structure, keys, family, keys.projections)
        size = _spinor(structure, keys) * (orbitals.count_orbitals(structure, keys.projections) + 2)
        bands = max(bands, excluded + size)
    return keys.bands or bands, inputs


def cheap_cutoff(structure: orm.StructureData, keys: WannierizeKeys, family: Family) -> float:
    """In Ry, for the runs that need less than the bands do."""
    return min(_cutoff(structure, keys, family), _cutoff(structure, keys, family, "preview"))


def _cutoff(
    structure: orm.StructureData,
    keys: WannierizeKeys,
    family: Family,
    stringency: str | None = None,
) -> float:
    """In Ry: that of `keys`, or else the pseudopotentials' at `stringency`."""
    if keys.ecutwfc_Ry and not stringency:
        return keys.ecutwfc_Ry
    stringency = stringency or keys.cutoff_stringency
    if stringency != "preview":
        return families.suggested_cutoff(family, structure, stringency)
    if not families.has_cutoffs(family):
        return _CHEAP_CUTOFF_RY
    return float(round(_CHEAP_CUTOFF * families.suggested_cutoff(family, structure, "low")))


def _scf_overrides(
    structure: orm.StructureData, keys: WannierizeKeys, family: Family, grid: Shape, bands: int
) -> dict[str, Any]:
    """The overrides of `PwBaseWorkChain`."""
    cutoff = _cutoff(structure, keys, family)
    stringency = "low" if keys.cutoff_stringency == "preview" else keys.cutoff_stringency
    density = families.density_ratio(family, structure, stringency) * cutoff
    system: dict[str, Any] = {"ecutwfc": cutoff, "ecutrho": density, "nbnd": bands}
    if _spinor(structure, keys) == 2:
        system |= {"noncolin": True, "lspinorb": True}
    if keys.functional == "hse06":
        exchange = keys.exchange_grid or grids.exchange_grid(structure, grid)
        system |= {"input_dft": "hse", "ecutfock": keys.ecutfock_ratio * cutoff}
        system |= dft.exchange_keys(exchange)
    ours = {"pseudo_family": family.label, "pw": {"parameters": {"SYSTEM": system}}}
    return recursive_merge(ours, keys.scf)


def choose_family(structure: orm.StructureData, keys: WannierizeKeys) -> Family:
    """The family of `keys`, if it has every element and suits the run that they ask for."""
    family = families.find_family(keys.pseudo_family, structure)
    spin_orbit, hybrid = _spinor(structure, keys) == 2, keys.functional == "hse06"
    families.check_pseudos(family.get_pseudos(structure=structure), spin_orbit, hybrid)
    return family


def _spinor(structure: orm.StructureData, keys: WannierizeKeys) -> int:
    heavy = any(atomic_numbers[symbol] >= _HEAVY for symbol in structure.get_symbols_set())
    return 2 if (heavy if keys.spin_orbit is None else keys.spin_orbit) else 1


def _valence(structure: orm.StructureData, family: Family) -> dict[str, float]:
    pseudos = family.get_pseudos(structure=structure)
    return {kind: pseudo.z_valence for kind, pseudo in pseudos.items()}


def _filled_bands(structure: orm.StructureData, keys: WannierizeKeys, family: Family) -> int:
    valence = _valence(structure, family)
    electrons = sum(valence[kind] for kind in structure.get_site_kindnames())
    return math.ceil(_spinor(structure, keys) * electrons / 2)


def _volume(structure: orm.StructureData, keys: WannierizeKeys) -> float:
    """In A^3, with the vacuum that a sheet will be given."""
    volume = structure.get_cell_volume()
    if structure.pbc == SHEET and keys.vacuum_angstrom:
        volume *= (np.ptp(heights(structure)) + keys.vacuum_angstrom) / abs(structure.cell[2][2])
    return float(volume)


def _band_counts(
    structure: orm.StructureData,
    keys: WannierizeKeys,
    family: Family,
    projections: list[str],
    ample: bool = False,
) -> tuple[int, int]:
    """Bands to leave out at the bottom, and bands to compute."""
    spinor, filled = _spinor(structure, keys), _filled_bands(structure, keys, family)
    size = spinor * orbitals.count_orbitals(structure, projections)
    excluded = keys.excluded_bands
    if excluded is None:
        excluded = spinor * orbitals.count_deep_bands(
            structure, projections, _valence(structure, family)
        )
    if keys.bands:
        return excluded, keys.bands
    if excluded + size > filled and not ample:
        return excluded, excluded + size + 2 * max(2, size // 6)
    # The empty bands of a pi model lie among free-electron states, whose number grows with the
    # volume: one for each 4 A^3 reaches 15 eV above the gap.
    free = spinor * math.ceil(_volume(structure, keys) / 4)
    return excluded, max(filled, excluded + size) + max(free, size) if ample else filled + free


def default_retries(structure: orm.StructureData, keys: WannierizeKeys) -> list[Retry]:
    """Other choices for a poor model from pw2wannier90.x. What the user chose is never changed."""
    retries = []
    if not (keys.kpoints or _fixes_exchange(keys)):
        grid = grids.denser_grid(structure, grids.k_grid(structure, keys.kpoints_distance))
        exchange = grids.exchange_grid(structure, grid) if keys.functional == "hse06" else None
        retries.append(Retry(kpoints=grid, exchange_grid=exchange))
    chosen = keys.projections, keys.excluded_bands, keys.bands, _system_overrides(keys).get("nbnd")
    by_hand = keys.windows != Windows() or keys.wannier90.parameters
    if by_hand or any(value is not None for value in chosen):
        return retries
    family = choose_family(structure, keys)
    for projections in orbitals.projection_choices(structure)[:2]:
        excluded, bands = _band_counts(structure, keys, family, projections, ample=True)
        pi = projections[0].endswith(":pz")
        windows = Windows(outer_above_eV=12.0) if pi else Windows()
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
        readers += ["pw2wannier90", *["open_grid"] * dft.is_hybrid(inputs["scf"])]
    codes = {name: steps[name]["code"] for name in readers if "code" in steps[name]}
    check_beside_pw(inputs["scf"]["pw"]["code"], codes)
    try:
        grid, offset = inputs["kpoints"].get_kpoints_mesh()
    except AttributeError:
        raise InputError("kpoints should be a mesh, not a list") from None
    if any(offset):
        raise InputError(f"kpoints should be a mesh through Gamma; got the offset {offset}")
    first, second, third = (system.get(f"nqx{axis + 1}", grid[axis]) for axis in range(3))
    grids.check_grids(structure.pbc, grid, (first, second, third))
    if system.get("nspin") == 2:
        raise InputError("scf: a collinear magnet (nspin = 2) needs two models; we make one")
    spinor = 2 if system.get("noncolin") else 1
    projections, excluded = orbitals.given_or_by_rule(inputs)
    size = spinor * orbitals.count_orbitals(structure, projections)
    if "projections" not in inputs and can_project(inputs):
        size = 0  # not chosen yet
    pseudos = inputs["scf"]["pw"]["pseudos"]
    families.check_pseudos(pseudos, bool(system.get("lspinorb")), dft.is_hybrid(inputs["scf"]))
    filled = spinor * sum(pseudos[kind].z_valence for kind in structure.get_site_kindnames()) / 2
    if excluded >= filled:
        raise InputError(f"excluded_bands is {excluded}, but only {filled:g} bands are filled")
    if system.get("nbnd", 0) < (least := max(excluded + size, int(filled) + 1)):
        raise InputError(
            f"bands (nbnd) should be at least {least}, for {excluded} excluded bands, {size} "
            f"orbitals and {filled:g} filled bands; got {system.get('nbnd')}"
        )
