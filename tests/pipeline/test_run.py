"""`swe run` as users type it."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import yaml
from aiida import orm
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import read_result
from tests.daemon import stop_daemon, wait_for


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


def test_a_users_profile_only_gains_what_is_announced(swe, tmp_path):
    home = {"AIIDA_PATH": tmp_path}
    verdi("presto", "--no-broker", "--profile-name", "mine", **home)
    config = json.loads((tmp_path / ".aiida/config.json").read_text())
    run = swe("run", "hbn", "--submit", **home)
    assert (run.returncode, "no broker" in run.stderr) == (2, True)
    assert run.stdout.count("Adding the") == 8  # a family, a computer and six codes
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
