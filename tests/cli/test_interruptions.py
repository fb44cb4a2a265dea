import resource
import signal
import subprocess
import sys
import time
from contextlib import chdir

import numpy as np
import pytest
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import read_result

JOB = """\
model: {preset: hbn}
interaction: {dielectric: 1, r0_angstrom: 10}
hhg:
  supercell: [36, 36, 1]
  pulses:
    - {wavelength_um: 3, peak_field_MV_cm: 30, fwhm_fs: 100, direction: [1, 0, 0]}
  decoherence: {t2_fs: 5, real_space: {}}
"""
COMMAND = [sys.executable, "-m", "swe_aiida", "solve", "job.yaml", "--threads", "1"]


def solve(folder, *more):
    with chdir(folder):
        return CliRunner().invoke(main, [*COMMAND[3:], *more], catch_exceptions=False)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "job.yaml").write_text(JOB)
    assert solve(folder).exit_code == 0
    return read_result(folder / "result.h5").hhg


def signalled(folder, number):
    """Runs until the checkpoint has been written anew, and then sends the signal."""

    def stamp():
        path = folder / "result.h5.checkpoint"
        return path.exists() and path.stat().st_mtime_ns

    before, command = stamp(), [*COMMAND, "--resume", "--checkpoint-seconds", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        while stamp() == before and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(number)
        return process.communicate()[1], process.returncode


def test_a_run_that_is_killed_three_times_ends_as_an_unbroken_one(tmp_path, unbroken):
    (tmp_path / "job.yaml").write_text(JOB)
    for _ in range(3):
        assert signalled(tmp_path, signal.SIGKILL)[1] == -signal.SIGKILL
        assert not (tmp_path / "result.h5").exists()
    said, status = signalled(tmp_path, signal.SIGTERM)
    assert status == 4 and "continue with --resume" in said

    refused = solve(tmp_path)
    assert refused.exit_code == 2 and "--resume" in refused.stderr
    (tmp_path / "job.yaml").write_text(JOB.replace("t2_fs: 5", "t2_fs: 6"))
    refused = solve(tmp_path, "--resume")
    assert refused.exit_code == 2 and "differs in hhg.decoherence.t2_fs" in refused.stderr

    (tmp_path / "job.yaml").write_text(JOB)
    assert "Continuing" in solve(tmp_path, "--resume", "--threads", "2").stderr
    resumed = read_result(tmp_path / "result.h5").hhg
    for name in "current_au", "conserving_current_au", "populations":
        expected = getattr(unbroken, name)
        assert abs(getattr(resumed, name) - expected).max() < 1e-10 * abs(expected).max()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.yaml", "result.h5"]


def test_a_disk_that_fills_up_harms_no_earlier_result(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    short = JOB.replace("fwhm_fs: 100", "fwhm_fs: 5")
    (tmp_path / "job.yaml").write_text(short)
    assert solve(tmp_path).exit_code == 0
    earlier = read_result(tmp_path / "result.h5").hhg
    (tmp_path / "job.yaml").write_text(short.replace("30", "20"))
    command = [*COMMAND, "--checkpoint-seconds", "0"]
    run = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=small_disk
    )
    assert run.returncode == 2 and "result.h5: cannot be written" in run.stderr
    assert "going on without this checkpoint" in run.stderr
    np.testing.assert_array_equal(
        read_result(tmp_path / "result.h5").hhg.field_au, earlier.field_au
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.yaml", "result.h5"]
