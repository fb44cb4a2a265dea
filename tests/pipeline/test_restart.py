"""`swe.propagate.base`: the solver runs out of time, or is killed, and nothing is lost."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.manage.caching import enable_caching

from swe_aiida.calculations import propagate
from swe_aiida.calculations.propagate import CHECKPOINT, PropagateCalculation
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.solver import preset, solve
from swe_aiida.solver.version import NUMERICS_VERSION
from swe_aiida.workflows import MaterialWorkChain, PropagateBaseWorkChain, ResponseWorkChain
from swe_aiida.workflows.launch import run_here

JOB, CHAIN = PropagateCalculation.exit_codes, PropagateBaseWorkChain.exit_codes
PULSE = {"wavelength_um": 3, "peak_field_MV_cm": 20, "fwhm_fs": 40, "direction": [1, 2, 0]}
HHG = {"supercell": [48, 48, 1], "pulses": [PULSE], "decoherence": {"t2_fs": 4}}
# AiiDA starts each job in a session of its own, so `kill 0` reaches that job alone. The loop also
# ends with the job.
WHEN_CHECKPOINTED = f"until [ -f {CHECKPOINT} ] || [ -f swe.status ]; do sleep 0.02; done"


@pytest.fixture
def builder(codes):
    def build(hhg=HHG, **options):
        model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
        tasks = {"hhg": hhg, "conductivity": None, "bands": None}
        return ResponseWorkChain.get_builder_from_protocol(
            codes["swe"], model, "balanced", tasks, options
        )

    return build


@pytest.fixture
def short_jobs(monkeypatch):
    """The first `count` jobs stop after their first steps, however fast the machine is."""

    def limit(count):
        limits = iter([["--max-seconds", "1e-6"]] * count)
        monkeypatch.setattr(propagate, "_time_limits", lambda _: next(limits, []))

    return limit


@pytest.fixture(scope="module")
def unbroken():
    return solve({"model": {"preset": "hbn"}, "hhg": HHG}, threads=1).hhg.current_au


def jobs(node):
    found = [job for job in node.called_descendants if isinstance(job, orm.CalcJobNode)]
    return sorted(found, key=lambda job: job.pk)


def log(job):
    return job.outputs.retrieved.base.repository.get_object_content("swe.out")


def checkpoints(node):
    """Files, not the links to them."""
    files = (file for job in jobs(node) for file in Path(job.get_remote_workdir()).iterdir())
    return [file for file in files if CHECKPOINT in file.name and not file.is_symlink()]


def assert_equal(node, unbroken):
    assert node.is_finished_ok, node.exit_message
    current = node.outputs.hhg.get_harmonics().current_au
    np.testing.assert_allclose(current, unbroken, rtol=0, atol=1e-10 * abs(unbroken).max())
    assert "Continuing from" in log(jobs(node)[-1])
    assert not checkpoints(node)


def test_too_little_time_takes_more_jobs(builder, short_jobs, unbroken):
    short_jobs(2)
    node = run_here(builder())
    assert_equal(node, unbroken)
    first, second, last = jobs(node)
    assert first.exit_status == second.exit_status == JOB.ERROR_OUT_OF_WALLTIME.status
    assert last.inputs.parent_folder.pk == second.outputs.remote_folder.pk


@pytest.mark.parametrize("wall", [1, 60, 600, 86400])
def test_the_solver_stops_before_the_scheduler_would(wall):
    _, limit, _, interval = propagate._time_limits(wall)
    assert 0 < float(interval) < float(limit) <= 0.95 * wall


@pytest.mark.parametrize(
    ("signal", "label"), [("KILL", "ERROR_NO_RESULT"), ("TERM", "ERROR_OUT_OF_WALLTIME")]
)
def test_a_killed_solver_is_continued(builder, unbroken, monkeypatch, signal, label):
    monkeypatch.setattr(propagate, "_CHECKPOINT_SECONDS", 0.001)
    killer = f"[ -h {CHECKPOINT} ] || ({WHEN_CHECKPOINTED}; kill -{signal} 0) &"
    node = run_here(builder(prepend_text=killer))
    assert_equal(node, unbroken)
    first, second = jobs(node)
    assert first.exit_status == JOB[label].status
    assert second.inputs.parent_folder.pk == first.outputs.remote_folder.pk


def test_jobs_that_gain_nothing_end_the_run_but_spare_its_checkpoint(builder, short_jobs, unbroken):
    short_jobs(1)
    # As a solver does that gets SIGTERM before its first step.
    stopped_at_once = f"[ -h {CHECKPOINT} ] && echo 4 > swe.status && exit"
    node = run_here(builder(prepend_text=stopped_at_once))
    assert node.called[0].exit_status == CHAIN.ERROR_NO_PROGRESS.status
    assert "made no progress" in node.exit_message
    assert "hhg" not in node.outputs
    first, *idle = jobs(node)
    assert [job.inputs.parent_folder.pk for job in idle] == 2 * [first.outputs.remote_folder.pk]
    assert len(checkpoints(node)) == 1

    advice = orm.Log.collection.get_logs_for(node.called[0], order_by=[{"id": "asc"}])[-1].message
    again = builder()
    again.propagate.parent_folder = orm.load_node(int(re.search(r"give node (\d+)", advice)[1]))
    assert_equal(run_here(again), unbroken)


def test_the_cache_answers_until_the_numerics_change(builder, monkeypatch):
    def from_cache(**options):
        given = builder(HHG | {"supercell": [6, 6, 1]}, **options)
        job = PropagateCalculation.get_builder()
        job._update(given.propagate._inputs(prune=True), model=given.model)
        with enable_caching(identifier="aiida.calculations:swe.propagate"):
            node = run_here(job)
        assert node.outputs.hhg.get_harmonics().supercell == (6, 6, 1)
        return node.base.caching.is_created_from_cache

    assert PropagateCalculation.CACHE_VERSION == NUMERICS_VERSION
    assert [from_cache(), from_cache(max_wallclock_seconds=600)] == [False, True]
    monkeypatch.setattr(PropagateCalculation, "CACHE_VERSION", NUMERICS_VERSION + 1)
    assert not from_cache()


@pytest.mark.extended
def test_a_material_with_too_little_wall_time_runs_no_step_twice(codes, cheap, small_response):
    solver = {"metadata": {"options": {"max_wallclock_seconds": 2}}}
    response = small_response | {"hhg": HHG | {"supercell": [96, 96, 1]}, "propagate": solver}
    structure = orm.StructureData(ase=read_workflow("hbn").atoms)
    overrides = {"wannierize": cheap, "response": response}
    node = run_here(
        MaterialWorkChain.get_builder_from_protocol(codes, structure, "fast", overrides)
    )
    assert node.is_finished_ok, node.exit_message
    ours = [job for job in jobs(node) if job.process_class is PropagateCalculation]
    others = [job for job in jobs(node) if job not in ours]
    assert all(job.is_finished_ok for job in others)
    assert len({job.base.caching.get_hash() for job in others}) == len(others)
    assert {job.exit_status for job in ours[:-1]} == {JOB.ERROR_OUT_OF_WALLTIME.status}
    stages = Counter(re.findall(r"(?m)^(.*): done in", "".join(map(log, ours))))
    assert set(stages.values()) == {1}

    model, tasks = node.outputs.model, ours[0].inputs.parameters.get_dict()
    alone = solve(tasks | {"model": model.occupation}, model=model.get_model(), threads=1)
    current, expected = node.outputs.hhg.get_array("current_au"), alone.hhg.current_au
    error = abs(current - expected).max() / abs(expected).max()
    print(f"{len(others)} DFT jobs, {len(ours)} solver jobs, {len(stages)} stages; off by {error}")
    assert error < 1e-10
