"""`swe.propagate.base`: the solver runs out of time, or is killed, and nothing is lost."""

from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.manage import get_manager

from swe_aiida.calculations.propagate import CHECKPOINT, PropagateCalculation
from swe_aiida.data import ModelData
from swe_aiida.solver import preset, solve
from swe_aiida.solver.version import NUMERICS_VERSION
from swe_aiida.workflows import PropagateBaseWorkChain, ResponseWorkChain
from swe_aiida.workflows.launch import run_here

JOB, CHAIN = PropagateCalculation.exit_codes, PropagateBaseWorkChain.exit_codes
PULSE = {"wavelength_um": 3, "peak_field_MV_cm": 20, "fwhm_fs": 40, "direction": [1, 2, 0]}
TASKS = {"hhg": {"supercell": [48, 48, 1], "pulses": [PULSE], "decoherence": {"t2_fs": 4}}}


@pytest.fixture
def builder(codes):
    def build(**options):
        model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
        return ResponseWorkChain.get_builder_from_protocol(
            codes["swe"], model, "balanced", TASKS | {"conductivity": None}, options
        )

    return build


@pytest.fixture(scope="module")
def unbroken():
    return solve(TASKS | {"model": {"preset": "hbn"}}, threads=1).hhg.current_au


def jobs(node):
    found = [job for job in node.called_descendants if isinstance(job, orm.CalcJobNode)]
    return sorted(found, key=lambda job: job.pk)


def checkpoints(node):
    folders = [Path(job.get_remote_workdir()) for job in jobs(node)]
    return [file for folder in folders for file in folder.iterdir() if CHECKPOINT in file.name]


def assert_equal(node, unbroken):
    assert node.is_finished_ok, node.exit_message
    current = node.outputs.hhg.get_harmonics().current_au
    np.testing.assert_allclose(current, unbroken, rtol=0, atol=1e-10 * abs(unbroken).max())
    assert not checkpoints(node)


def signal_first_job(signal):
    """Once it has a checkpoint, and as a scheduler does: to all processes of the job."""
    wait = f"until [ -f {CHECKPOINT} ] || [ -f swe.status ]; do sleep 0.02; done"
    return f"[ -h {CHECKPOINT} ] || ({wait}; kill -{signal} 0) &"


def test_too_little_wall_time_takes_more_jobs(builder, unbroken):
    node = run_here(builder(max_wallclock_seconds=2))
    assert_equal(node, unbroken)
    *stopped, last = jobs(node)
    assert {job.exit_status for job in stopped} == {JOB.ERROR_OUT_OF_WALLTIME.status}
    assert last.inputs.parent_folder.pk == stopped[-1].outputs.remote_folder.pk


@pytest.mark.parametrize(
    ("signal", "label"), [("KILL", "ERROR_NO_RESULT"), ("TERM", "ERROR_OUT_OF_WALLTIME")]
)
def test_a_killed_solver_is_continued(builder, unbroken, monkeypatch, signal, label):
    monkeypatch.setattr("swe_aiida.calculations.propagate._CHECKPOINT_SECONDS", 0.1)
    node = run_here(builder(prepend_text=signal_first_job(signal)))
    assert_equal(node, unbroken)
    first, second = jobs(node)
    assert first.exit_status == JOB[label].status
    assert second.inputs.parent_folder.pk == first.outputs.remote_folder.pk


def test_jobs_that_die_before_a_checkpoint_of_their_own_end_the_run(builder):
    node = run_here(builder(max_wallclock_seconds=1, prepend_text=f"[ -h {CHECKPOINT} ] && exit"))
    assert node.called[0].exit_status == CHAIN.ERROR_NO_PROGRESS.status
    assert "made no progress" in node.exit_message
    first, *idle = jobs(node)
    assert [job.inputs.parent_folder.pk for job in idle] == 2 * [first.outputs.remote_folder.pk]
    assert not checkpoints(node)
    assert "hhg" not in node.outputs


def test_the_cache_key_follows_the_numerics_but_not_the_wall_time(builder, monkeypatch):
    def key(**options):
        inputs = builder(**options)._inputs(prune=True)
        runner = get_manager().create_runner(communicator=None)
        job = PropagateCalculation(inputs["propagate"] | {"model": inputs["model"]}, runner=runner)
        job.close()
        return job.node.base.caching.get_hash()

    assert PropagateCalculation.CACHE_VERSION == NUMERICS_VERSION
    present = key()
    assert key(max_wallclock_seconds=60) == present
    monkeypatch.setattr(PropagateCalculation, "CACHE_VERSION", NUMERICS_VERSION + 1)
    assert key() != present
