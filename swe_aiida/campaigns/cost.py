"""How long a run will take, roughly. The coefficients are seconds on one x86-64 core.

Each follows the work of a step, and was fitted to runs of the default route and to the presets.
"""

import math
from typing import Any

import numpy as np

from ..calculations.sheet import volume_as_computed
from ..common.inputs import validate
from ..solver.job import Pulse, Tasks, most_cells, span, with_directions
from ..solver.scan import scanned_jobs
from ..solver.symmetry.group import ask_spglib
from ..solver.units import EV, FS
from ..workflows.wannierization import dft
from ..workflows.wannierization.demand import Demand
from ..workflows.wannierization.orbitals import count_orbitals, projection_choices
from ..workflows.wannierization.projection_keys import Correction

# For each k point, band and unit of the basis (A^3 Ry^1.5, twice that for spinors).
_SCF, _FIXED_POTENTIAL, _OVERLAPS, _HYBRID_SCF = 1.5e-6, 3.5e-7, 8.6e-7, 7e-6
_BANDS_THAT_DOUBLE = 120  # the cost of each, which must be made orthogonal to all others
_DIELECTRIC = 3e-5  # of pw.x and ph.x, for each filled band
_EXCHANGE = 5e-8  # and for each exchange point and filled band
_PHONONS = 0.75  # of each atom, over the electric field
_PROJECTION = 2e-4  # for each k point and pair of orbitals, from their choice to the model
_PROPAGATION = 6e-7  # for each cell, pair of orbitals and femtosecond
_ARRAY_ENGINE = 6  # times as long to step, in NumPy or in JAX on a processor
_CONDUCTIVITY = 1e-5  # for each cell and pair of orbitals, with excitons, broadened by 0.1 eV
_EXCITON = 1e-5  # for each cell, pair of orbitals and state
# How long the solver follows a steady wave, and a probe's signal.
_WAVE_LIFETIMES, _WAVE_CYCLES, _PROBE_LIFETIMES = 16, 3, 9
# Over a lone crystal with its smaller supercells.
_RUNS_OF_A_SHEET, _RUNS_OF_A_FILM = 4, 12
_JOB = 3.0
# Where `supercell: auto` typically ends, its earlier attempts included. In bulk, harmonics take
# three times as many cells, with steps that are as many times quicker.
_AUTO_CELLS = {1: 2000, 2: 8000, 3: 100_000}
# With one of these a crystal's gap is likely to be wide, and the hybrid's grid coarse.
_WIDE_GAP_ELEMENTS = {"C", "N", "O", "F", "Cl"}
_HIGH_ORBITALS = 0.022  # that a bulk model gains, for each A^3 and each eV of its reach


def runs_ph(builder: Any) -> bool:
    """Of the builder of `swe.material`."""
    return builder.dielectric.scf.kpoints is not None


def model_seconds(builder: Any) -> float:
    """For the model and its screening, from the builder of `swe.material`."""
    orbitals = _wannierize_seconds(builder) if builder.model is None else 0.0
    return orbitals + (_dielectric_seconds(builder) if runs_ph(builder) else 0.0)


def _dielectric_seconds(builder: Any) -> float:
    scf = builder.dielectric.scf
    work = _filled_bands(builder) * _volume(builder) * dft.system(scf)["ecutwfc"] ** 1.5
    points = _irreducible_points(builder.structure, scf.kpoints.get_kpoints_mesh()[0])
    if builder.dielectric.linear_response.ph.parameters["INPUTPH"].get("trans"):
        work *= 1 + _PHONONS * len(builder.structure.sites)
    return float(_DIELECTRIC * points * work + 2 * _JOB)


def _filled_bands(builder: Any) -> float:
    return dft.electrons(builder.structure, builder.wannierize.scf.pw.pseudos) / 2


def _volume(builder: Any) -> float:
    vacuum = builder.wannierize.vacuum
    return volume_as_computed(builder.structure, vacuum and vacuum.value)


def _wannierize_seconds(builder: Any) -> float:
    """If its first choices hold."""
    inputs, structure = builder.wannierize, builder.structure
    system, grid = dft.system(inputs.scf), inputs.kpoints.get_kpoints_mesh()[0]
    bands, filled, spinor = system["nbnd"], _filled_bands(builder), _spinor(builder)
    basis = _volume(builder) * system["ecutwfc"] ** 1.5
    work = bands * basis * spinor
    points, distinct = math.prod(grid), _irreducible_points(structure, grid)
    computed = len(inputs.off_grid_kpoints.get_kpoints())
    if inputs.project.code is None:
        computed, overlaps = computed + points, _OVERLAPS * points * work
        density = _SCF * distinct * work
    else:
        computed += distinct
        overlaps = _PROJECTION * points * expected_orbitals(builder)[0] ** 2
        mesh = inputs.get("density_kpoints", inputs.kpoints).get_kpoints_mesh()[0]
        density = _SCF * _irreducible_points(structure, mesh) * (filled + 4) * basis
    states = _FIXED_POTENTIAL * computed * work * (1 + bands / _BANDS_THAT_DOUBLE)
    pbe = density + states + overlaps + 6 * _JOB
    if not dft.is_hybrid(inputs.scf):
        return float(pbe)
    partners = math.prod(system.get(f"nqx{i}", 1) for i in (1, 2, 3))
    fock = system.get("ecutfock", 1) / system["ecutwfc"]
    if inputs.correction is not None:
        keys = Correction(**inputs.correction.get_dict())
        is_wide = _WIDE_GAP_ELEMENTS & structure.get_symbols_set()
        coarse = keys.grid(structure, direct_gap_eV=math.inf if is_wide else 0)
        cutoff = keys.ecutwfc_Ry or system["ecutwfc"]
        work = (
            (inputs.orbital_search["bands_near_gap"] or bands)
            / spinor
            * _volume(builder)
            * cutoff**1.5
        )
        distinct = _irreducible_points(structure, list(coarse))
        partners, spinor, fock = math.prod(keys.exchange(structure, coarse)), 1, 1
    exchange = _EXCHANGE * spinor * filled * partners * fock**1.5
    return float(pbe + (_SCF + _HYBRID_SCF + exchange) * distinct * work + 2 * _JOB)


def expected_orbitals(builder: Any) -> tuple[int, str]:
    """For the builder of `swe.material`: how many orbitals, spin included, and their names.

    Where they will be chosen from the bands, the elements give an estimate of their number.
    """
    inputs, structure = builder.wannierize, builder.structure
    if inputs.projections is None:
        by_rule = count_orbitals(structure, projection_choices(structure)[0])
        if inputs.photon_energy is not None and all(structure.pbc):
            pulse = inputs.pulse and inputs.pulse.get_dict()
            demand = Demand(photon_energy_eV=inputs.photon_energy.value, pulse=pulse)
            reach = demand.likely_reach_eV(inputs.orbital_search["plateau_eV"])
            by_rule += round(_HIGH_ORBITALS * _volume(builder) * reach)
        elif inputs.photon_energy is not None:
            # An s and a p shell on each atom, and beyond neon mostly a d shell too.
            by_rule = max(by_rule, int(np.where(structure.get_ase().numbers > 10, 8, 4).sum()))
        return _spinor(builder) * by_rule, "chosen from the bands"
    projections = sorted(inputs.projections.get_list())
    return _spinor(builder) * count_orbitals(structure, projections), " ".join(projections)


def response_seconds(builder: Any) -> float:
    """For `swe.response`, from the builder of `swe.material`."""
    tasks, structure = builder.response.propagate.parameters.get_dict(), builder.structure
    orbitals, estimated = expected_orbitals(builder)[0], builder.screening is not None
    return solver_seconds(tasks, orbitals, np.array(structure.cell), structure.pbc, estimated)


def solver_seconds(
    tasks: dict[str, Any], orbitals: int, lattice: np.ndarray, periodic: Any, estimated: bool
) -> float:
    """For a job's keys. `estimated` says that an interaction is still to come.

    Every value of a scan counts, though symmetry may spare some.
    """
    if estimated:
        tasks = tasks | {"interaction": {"dielectric": 1}, "compare_independent": True}
    whole = validate(Tasks, tasks, "response")
    jobs = [whole]
    if whole.scan and whole.scan.key.startswith("model."):
        jobs *= len(whole.scan.values)
    elif whole.scan:
        jobs, rest = scanned_jobs(whole)
        jobs += [validate(Tasks, rest, "response")] if rest else []
    resolved = (Tasks(**with_directions(job, lattice, periodic)) for job in jobs)
    return sum(
        _JOB + orbitals**2 * _seconds_per_pair(job, sum(periodic), orbitals) for job in resolved
    )


def _seconds_per_pair(job: Tasks, dimensions: int, orbitals: int) -> float:
    def cells(keys: Any, task: str = "") -> int:
        if keys.supercell != "auto":
            return math.prod(keys.supercell)
        return min(
            _AUTO_CELLS[dimensions], keys.max_cells or most_cells(orbitals, dimensions, task)
        )

    def lifetime_fs(broadening_eV: float) -> float:
        return float(1 / (broadening_eV * EV) / FS)

    cell_fs, seconds = 0.0, 0.0
    if keys := job.hhg:
        start, end = _span_fs(keys.pulses)
        runs = (keys.focus.max_runs if keys.focus else 1) * (1 + any(x.pump for x in keys.pulses))
        if sample := job.sample_in_beam():
            runs *= _RUNS_OF_A_SHEET if sample.is_sheet else _RUNS_OF_A_FILM
        whole = cells(keys, "hhg") * (end - start + keys.after_pulse_fs)
        cell_fs += runs * min(whole, (keys.budget or math.inf) / orbitals)
    if waves := job.susceptibility:
        settling = _WAVE_LIFETIMES * lifetime_fs(waves.width_eV)
        periods = [2 * math.pi / (energy * EV) / FS for energy in waves.energies_eV]
        cell_fs += cells(waves) * sum(settling + _WAVE_CYCLES * period for period in periods)
    if probed := job.transient_absorption:
        # A run for each delay, one for the pump alone and one for the probe alone.
        start = min(_span_fs(probed.pulses)[0], *probed.delays_fs)
        ends = [*probed.delays_fs, max(probed.delays_fs), start]
        decay = _PROBE_LIFETIMES * lifetime_fs(probed.broadening_eV)
        cell_fs += cells(probed) * sum(end - start + decay for end in ends)
    if (linear := job.conductivity) and job.interaction:
        size = min(cells(linear), (linear.budget or math.inf) / orbitals)
        seconds += _CONDUCTIVITY * size * 0.1 / linear.broadening_eV
    if job.excitons:
        seconds += _EXCITON * cells(job.excitons) * job.excitons.count
    if job.engine in ("numpy", "jax") or any(map(job.array_terms, job.asked_for())):
        cell_fs *= _ARRAY_ENGINE
    return seconds + _PROPAGATION * cell_fs * (1 + job.compare_independent)


def _span_fs(pulses: list[Any]) -> tuple[float, float]:
    start, end = span([Pulse.from_keys(pulse) for pulse in pulses])
    return start / FS, end / FS


def _spinor(builder: Any) -> int:
    return 2 if dft.system(builder.wannierize.scf).get("noncolin") else 1


def _irreducible_points(structure: Any, grid: list[int]) -> int:
    atoms = structure.get_ase()
    cell = atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers
    found = ask_spglib("get_ir_reciprocal_mesh", grid, cell)
    return len(set(found[0])) if found else math.prod(grid)
