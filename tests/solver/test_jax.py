"""`engine: jax`, on the four simulated devices that `tests/conftest.py` asks for.

Each kind of run takes seconds to compile, so the tests share a few.
"""

import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
import yaml

from benchmarks.models import random_model
from examples.energy_dependent_dephasing import EnergyDependentDephasing
from swe_aiida.solver import Checkpoint, InputError, Interrupted, SolverError, Term, preset, solve
from swe_aiida.solver.drive import driver
from swe_aiida.solver.engines.array.crystal import NumpyCrystal
from swe_aiida.solver.engines.interface import Field
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.operators import Operators
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import Interaction

jax = pytest.importorskip("jax")
from swe_aiida.solver.engines.array import on_jax  # noqa: E402

PULSE = {"wavelength_um": 0.4, "peak_field_MV_cm": 20, "fwhm_fs": 1, "direction": "y"}
FIELDS = [5, 60, 120, 180]


def job(key="peak_field_MV_cm", values=None, engine="jax", **keys):
    hhg = {"supercell": [6, 6, 1], "pulses": [PULSE], "decoherence": {"relaxation_eV": 2}} | keys
    scan = {"scan": {"key": f"hhg.pulses[0].{key}", "values": values}} if values else {}
    return {"model": {"preset": "hbn"}, "engine": engine, "hhg": hhg} | scan


def assert_same_points(found, expected):
    assert len(found.points) == len(expected.points) > 0
    for one, other in zip(found.points, expected.points, strict=True):
        assert one.hhg.time_step_au == other.hhg.time_step_au
        np.testing.assert_array_equal(one.hhg.supercells_tried, other.hhg.supercells_tried)
        for name in "current_au", "populations", "snapshot_populations":
            if (wanted := getattr(other.hhg, name)) is not None:
                np.testing.assert_allclose(getattr(one.hhg, name), wanted, 0, 1e-13, False, name)


@pytest.fixture
def batches(monkeypatch):
    """For each stepper, its crystals and how many of them each device holds."""
    made, init = [], on_jax.JaxStepper.__init__

    def watched(stepper, *arguments):
        init(stepper, *arguments)
        shards = {x.device: len(x.data) for x in stepper.history[0].addressable_shards}
        made.append((stepper.batch, list(shards.values())))

    monkeypatch.setattr(on_jax.JaxStepper, "__init__", watched)
    return made


class Gate(Term):
    """Depends on the time, as the manual says that one may on JAX."""

    def hamiltonian(self, state):
        size = state.xp.where(state.time > 1, 0.01 * state.xp.sin(state.time), 0)
        return size * state.from_blocks(np.zeros((1, 3), int), np.diag(np.arange(5.0))[None])


def test_every_term_and_observable_is_that_of_numpy_in_a_batch_that_fills_no_devices_evenly():
    model = random_model(5)
    cell = Supercell(model.lattice, model.periodic, (4, 3, 1))
    electrons = model, Occupation(2, 2), cell, Interaction(3.0, None, 5.0, 20.0, hartree=True)
    terms = Gate(), EnergyDependentDephasing(5, 4)
    means = Decoherence(0.01, 0.002, 2.0, 2.0, 1e-4, True), 0.05
    options = {"batch": 5, "operators": Operators({"first": np.diag(np.eye(5)[0])})}
    plain, stepper = (
        crystal(*electrons, terms).stepper(*means, **options)
        for crystal in (NumpyCrystal, on_jax.JaxCrystal)
    )
    peaks, done = np.random.default_rng(0).normal(0, 0.01, (5, 1, 3)), 0
    for count in 1, 7, on_jax._STRETCH + 3:
        t = 0.05 * (done + np.arange(count))
        field = Field(t, peaks * np.sin(t)[:, None], peaks * (np.cos(t) - 1)[:, None])
        observing, done = np.arange(count) % 43 == 0, done + count
        expected, found = (vars(x.advance(field, observing)) for x in (plain, stepper))
        for name in expected:
            np.testing.assert_allclose(
                found[name], expected[name], 0, 1e-12, False, name, strict=True
            )
    assert abs(plain.delta()).max() > 1e-3
    np.testing.assert_allclose(stepper.delta(), plain.delta(), 0, 1e-13)
    assert [len(x.data) for x in stepper.history[0].addressable_shards] == [2, 2, 2]
    assert not jax.config.jax_enable_x64 and jax.numpy.ones(1).dtype == np.float32
    # The tables are arguments, and no device waits for another.
    assert any(x.shape == (12, 5, 5) for x in stepper.tables)
    assert not any(x in stepper.program.as_text() for x in ("all-gather", "all-reduce"))


def test_a_scan_on_four_devices_is_one_batch_and_equals_that_on_one(batches, monkeypatch):
    scan = job(values=FIELDS, snapshots_fs=[0.2])
    on_four = solve(scan)
    assert batches == [(4, [1, 1, 1, 1])] and on_four.job["engine"] == "jax"
    assert len({point.hhg.time_step_au for point in on_four.points}) > 1
    assert_same_points(on_four, solve(scan | {"engine": "numpy"}))
    monkeypatch.setattr(on_jax, "devices", lambda: jax.devices()[:1])
    assert_same_points(solve(scan), on_four)
    assert batches[1:] == [(4, [4])]


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("angle_deg", [0, 5, 10, 15]),
        ("ellipticity", [0, 0.1, 0.2, 0.3]),
        ("cep_deg", [0, 20, 40, 60]),
        ("delay_fs", [0, 0.3, 0.6, 0.9]),
    ],
)
def test_points_that_differ_in_their_pulses_share_a_batch_and_a_program(key, values, batches):
    solve(job(values=FIELDS))
    compiled, pulses = set(on_jax._programs), [PULSE, PULSE | {"wavelength_um": 0.3}]
    found = solve(job(key, values, pulses=pulses))
    assert [size for size, _ in batches] == [4, 4] and set(on_jax._programs) == compiled
    assert_same_points(found, solve(job(key, values, "numpy", pulses=pulses)))


def test_points_share_a_batch_on_each_supercell_that_auto_tries(batches):
    scan = job(values=FIELDS, supercell="auto", max_cells=1296, decoherence={})
    found = solve(scan)
    assert len(found.points[0].hhg.supercells_tried) > 1
    assert [size for size, _ in batches] == [4] * len(found.points[0].hhg.supercells_tried)
    assert_same_points(found, solve(scan | {"engine": "numpy"}))


@pytest.mark.parametrize(
    ("key", "values"),
    [("hhg.decoherence.relaxation_eV", [2, 3]), ("hhg.pulses[0].fwhm_fs", [1, 3])],
)
def test_points_of_another_crystal_or_length_run_alone(key, values, batches):
    scan = job() | {"scan": {"key": key, "values": values}}
    assert_same_points(solve(scan), solve(scan | {"engine": "numpy"}))
    assert batches == [(1, [1])] * 2


def test_a_long_scan_holds_no_more_crystals_than_fit(batches, monkeypatch):
    alive, most, init = weakref.WeakSet(), [], on_jax.JaxCrystal.__init__

    def counted(crystal, *arguments):
        init(crystal, *arguments)
        alive.add(crystal)
        most.append(len(alive))

    monkeypatch.setattr(on_jax.JaxCrystal, "__init__", counted)
    each = 36 * (on_jax.bytes_per_cell(preset("hbn")) + 4 * on_jax.MORE_BYTES_PER_ELEMENT)
    monkeypatch.setattr(on_jax, "memory_bytes", lambda: 9 * each)
    assert len(solve(job(values=list(range(10, 23)))).points) == 13
    assert [size for size, _ in batches] == [4, 4, 4, 1] and max(most) == 4


def test_a_point_that_diverges_or_is_refused_costs_only_itself(batches, monkeypatch):
    expected, field = solve(job(values=FIELDS, time_step_au=0.2)), driver.total_field

    def ruinous(pulses, t):
        return field(pulses, t) * (1e6 if pulses[0].peak_field > 0.04 else 1)

    monkeypatch.setattr(driver, "total_field", ruinous)
    with pytest.raises(SolverError, match=r"= 250: .*diverged.*1 more") as failure:
        solve(job(values=[5, 250, 9000, 60, 120], time_step_au=0.2))
    assert [size for size, _ in batches] == [4, 4]
    for found, wanted in zip(failure.value.partial_result.points, expected.points[:3], strict=True):
        np.testing.assert_array_equal(found.hhg.current_au, wanted.hhg.current_au)


def test_a_batch_for_which_the_memory_fails_is_run_one_by_one(batches, monkeypatch):
    compile_ = on_jax.JaxStepper._compile

    def cramped(stepper, *arguments):
        if stepper.batch > 1:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile_(stepper, *arguments)

    monkeypatch.setattr(on_jax.JaxStepper, "_compile", cramped)
    assert len(solve(job(values=FIELDS[:2])).points) == len(batches) == 2


def test_a_batch_is_continued_from_its_checkpoint_also_in_other_batches(tmp_path, monkeypatch):
    scan, counts, advance = job(values=FIELDS, snapshots_fs=[0.2]), [], driver._advance
    monkeypatch.setattr(driver, "_FEWEST_STEPS", 100)
    monkeypatch.setattr(on_jax, "_MOST_PER_DEVICE", 1)

    def counted(stepper, courses, count):
        counts.extend(count for course in courses if course.left)
        advance(stepper, courses, count)

    monkeypatch.setattr(driver, "_advance", counted)
    whole, needed, stops = solve(scan), sum(counts), 0
    counts.clear()
    while True:
        # One point begins alone, the others join it, and then each ends alone.
        found = jax.devices()[: 4 if stops in (1, 2) else 1]
        monkeypatch.setattr(on_jax, "devices", found.copy)
        try:
            checkpoint = Checkpoint(tmp_path / "checkpoint", resume=True, max_seconds=1e-9)
            result = solve(scan, checkpoint=checkpoint)
            break
        except Interrupted:
            stops += 1
    assert stops > 4 and sum(counts) == needed
    assert_same_points(result, whole)


def test_a_stop_just_after_a_batch_loses_none_of_its_runs(tmp_path, batches, monkeypatch):
    scan, step = job(values=FIELDS, focus={"max_runs": 4}), driver._step
    checkpoint = Checkpoint(tmp_path / "checkpoint")
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(driver, "_step", lambda *given: (step(*given), checkpoint.stop()))
        solve(scan, checkpoint=checkpoint)
    found = solve(scan, checkpoint=Checkpoint(checkpoint.path, resume=True))
    # Each focus has one field at half of the peak, and then two more at once.
    assert [size for size, _ in batches] == [4] + [1, 2] * 4
    expected = solve(scan | {"engine": "numpy"})
    for one, other in zip(found.points, expected.points, strict=True):
        np.testing.assert_allclose(one.hhg.focus_current_au, other.hhg.focus_current_au, 0, 1e-12)


def test_the_linear_tasks_give_what_numpy_gives():
    cells = {"supercell": [6, 6, 1]}
    keys = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 2, "r0_angstrom": 10}}
    keys |= {"conductivity": cells | {"broadening_eV": 4}, "excitons": cells | {"count": 2}}
    found, expected = (solve(keys | {"engine": engine}) for engine in ("jax", "numpy"))
    np.testing.assert_array_equal(found.conductivity.sigma, expected.conductivity.sigma)
    np.testing.assert_array_equal(found.excitons.energy_eV, expected.excitons.energy_eV)


@pytest.mark.parametrize(
    "rate",
    [
        lambda _, state: -0.01 * np.cos(state.time) * state.delta,
        lambda _, state: -0.01 * state.delta if state.time > 0 else None,
    ],
)
def test_a_term_that_needs_numpy_is_told_how_to_do_without(rate):
    terms = [type("Plain", (Term,), {"rate": rate})()]
    assert solve(job(engine="numpy"), terms=terms).hhg
    with pytest.raises(InputError, match=r"Plain cannot run on engine: jax .*state\.xp"):
        solve(job(), terms=terms)


def test_jax_is_needed_only_by_a_job_that_asks_for_it(tmp_path):
    (tmp_path / "jax.py").write_text("raise ModuleNotFoundError('No module named jax')")
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def run(engine):
        (tmp_path / "job.yaml").write_text(yaml.safe_dump(job(values=[5, 9], engine=engine)))
        command = [sys.executable, "-m", "swe_aiida", "solve", "job.yaml"]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    refused = run("jax")
    assert refused.returncode == 2 and "pip install '.[jax]'" in refused.stderr
    assert run("numpy").returncode == 0
