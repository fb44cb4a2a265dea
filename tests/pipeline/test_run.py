"""`swe run` as users type it."""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from aiida import orm
from aiida.common import LinkType
from aiida.tools.graph.graph_traversers import traverse_graph
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import read_result
from tests.daemon import daemons, is_worker, stop_daemon, wait_for


def verdi(*arguments, **variables):
    command = [Path(sys.executable).with_name("verdi"), *map(str, arguments)]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.fixture
def workflow(tmp_path, cheap, small_response):
    def write(options=None, **changes):
        keys = {"material": "hbn", "protocol": "fast", "response": small_response}
        keys["options"] = options or {}
        path = tmp_path / "my workflow.yaml"
        path.write_text(yaml.safe_dump(keys | {"wannierize": cheap | changes}))
        return path

    return write


def test_hbn_from_its_atoms(codes, swe, tmp_path):
    run = swe("run", "hbn", "--protocol", "fast", "--fresh", "-o", "my results", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert "PREVIEW" in run.stdout
    assert "Traceback" not in run.stdout + run.stderr
    folder = tmp_path / "my results"
    assert {path.stem for path in folder.glob("*.png")} >= {"bands", "conductivity", "hhg"}

    result = read_result(folder / "result.h5")
    assert result.preview
    # PBE has 4.7 eV at K.
    assert 5.8 < result.conductivity.dft_gap_eV < 6.5
    # Measured: 6.1 eV.
    assert result.conductivity.optical_gap_eV == pytest.approx(6.1, abs=0.3)
    assert result.hhg.excited_share < 1e-4  # with a T2 of 4 fs it is 8e-3
    sigma = result.conductivity.sigma
    # Unsymmetrised, Wannier90's position matrix would break the threefold symmetry by 2.5 %.
    assert abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() < 1e-5 * abs(sigma).max()
    exciton = result.conductivity.energy_eV[sigma[:, 0, 0].real.argmax()]
    assert 1 < result.conductivity.gap_eV - exciton < 2.5
    independent = result.independent_conductivity
    assert independent.energy_eV[independent.sigma[:, 0, 0].real.argmax()] > independent.gap_eV
    across, along = abs(result.hhg.current_au[:, :2]).max(axis=0)
    assert across < 1e-6 * along

    node = orm.load_node(int(re.search(r"Run (\d+) finished", run.stdout)[1]))
    assert np.array_equal(node.outputs.hhg.get_array("current_au"), result.hhg.current_au)
    backward = [LinkType.CREATE, LinkType.INPUT_CALC]
    ancestors = traverse_graph([node.outputs.hhg.pk], links_backward=backward)["nodes"]
    assert {node.inputs.structure.pk, node.outputs.model.pk} <= ancestors
    assert node.outputs.model.screening.r0_angstrom == pytest.approx(6.0, rel=0.15)  # C2DB's
    assert node.outputs.quality["off_grid_from_twin"]
    assert node.outputs.quality["off_grid"]["rms_eV"] < 0.06


@pytest.mark.extended
def test_submit_on_a_new_profile(swe, workflow, tmp_path):
    home = {"AIIDA_PATH": tmp_path / "new"}
    try:
        run = swe("run", workflow(), "--submit", **home)
        assert run.returncode == 0, run.stderr
        assert "Creating the AiiDA profile" in run.stdout
        pk = re.search(r"process (\d+)", run.stdout)[1]
        early = swe("export", pk, **home)
        assert (early.returncode, "has not finished" in early.stderr) == (2, True)
        wait_for(
            lambda: time.sleep(5) or swe("export", pk, cwd=tmp_path, **home).returncode != 2, 300
        )
    finally:
        stop_daemon(tmp_path / "new")
    assert read_result(tmp_path / "results/my workflow/result.h5").independent_hhg


def program_of_latest_job(log, word):
    """Each job script notes its process id and its folder in `log`."""
    with contextlib.suppress(IndexError, psutil.Error):
        script = psutil.Process(int(log.read_text().splitlines()[-1].split()[0]))
        below = reversed(script.children(recursive=True))
        return next((p for p in below if word in (p.name(), *p.cmdline())), None)


@pytest.mark.extended
def test_a_worker_that_is_killed_during_pw_and_the_solver_repeats_no_step(
    codes, swe, workflow, tmp_path
):
    home, log = os.environ["AIIDA_PATH"], tmp_path / "jobs.log"
    log.touch()
    path = workflow(options={"prepend_text": f'echo "$$ $PWD" >> {shlex.quote(str(log))}'})
    killed = []
    try:
        run = swe("run", path, "--submit", "--fresh")
        assert run.returncode == 0, run.stderr
        node = orm.load_node(int(re.search(r"process (\d+)", run.stdout)[1]))

        def jobs():
            return [n for n in node.called_descendants if isinstance(n, orm.CalcJobNode)]

        for word in "pw.x", "solve":
            program = wait_for(partial(program_of_latest_job, log, word), 900, pause=0.1)
            # Held, so that the kill falls within its run however busy the machine is.
            program.suspend()
            try:
                wait_for(lambda: all(job.get_job_id() for job in jobs()), 300)
                (worker,) = filter(is_worker, daemons(home)[0].children())
                worker.kill()
                killed.append(worker.pid)
            finally:
                program.resume()
        wait_for(lambda: node.is_terminated, 900, pause=2)
    finally:
        stop_daemon(home)
    assert node.is_finished_ok, node.exit_message
    assert len(set(killed)) == 2
    assert sorted(job.process_label.removesuffix("Calculation") for job in jobs()) == [
        *("Propagate", "Pw", "Pw", "Pw", "Pw2wannier90", "Wannier90", "Wannier90")
    ]
    started = [line.partition(" ")[2] for line in log.read_text().splitlines()]
    assert sorted(started) == sorted(job.get_remote_workdir() for job in jobs())
    assert abs(node.outputs.hhg.get_array("current_au")).max() > 0


def test_a_users_profile_only_gains_what_is_announced(swe, tmp_path):
    home = {"AIIDA_PATH": tmp_path}
    verdi("presto", "--no-broker", "--profile-name", "mine", **home)
    config = json.loads((tmp_path / ".aiida/config.json").read_text())
    first, second = (swe("run", "hbn", "--submit", **home) for _ in range(2))
    assert (first.returncode, "no broker" in first.stderr) == (2, True)
    assert first.stdout.count("Adding the") == 8  # a family, a computer and six codes
    assert "Adding" not in second.stdout
    assert json.loads((tmp_path / ".aiida/config.json").read_text()) == config


def test_a_failed_step_leaves_no_files(codes, workflow, tmp_path):
    scf = {"max_iterations": 1, "pw": {"parameters": {"ELECTRONS": {"electron_maxstep": 1}}}}
    run = CliRunner().invoke(main, ["run", str(workflow(scf=scf)), "-o", str(tmp_path / "out")])
    assert run.exit_code == 1
    assert "ERROR_SUB_PROCESS_FAILED_SCF" in run.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_ctrl_c_stops_the_programs(codes, tmp_path):
    scratch = codes["pw"].computer.get_workdir()

    def our_pw():
        found = psutil.process_iter(["name", "cwd"])
        return [p for p in found if p.info["name"] == "pw.x" and scratch in (p.info["cwd"] or "")]

    command = [sys.executable, "-m", "swe_aiida", "run", "mos2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            wait_for(our_pw, 120)
            time.sleep(1)
        finally:
            run.send_signal(signal.SIGINT)
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 130
    wait_for(lambda: not our_pw(), 10)
    node = orm.load_node(int(re.search(r"run (\d+) was interrupted", errors)[1]))
    assert all(child.is_terminated for child in node.called_descendants)


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        (["hbm"], {}, "did you mean hbn"),
        (["hbn", "-o", f"{__file__}/out"], {}, "cannot be written"),
        (["hbn"], {"PATH": ""}, "conda install"),
    ],
)
def test_bad_input_makes_no_profile(swe, tmp_path, arguments, variables, message):
    if "PATH" in variables and Path(sys.executable).with_name("pw.x").exists():
        pytest.skip("pw.x lies beside Python, where it is always found")
    run = swe("run", *arguments, AIIDA_PATH=tmp_path, **variables)
    assert run.returncode == 2
    assert len(run.stderr.splitlines()) == 1
    assert message in run.stderr
    assert not (tmp_path / ".aiida/repository").exists()
