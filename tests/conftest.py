"""Tests that need AiiDA run the real programs, in a profile that our own set-up makes."""

import functools
import gc
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.tolerances import approx

pytest.approx = approx

# Importing AiiDA fixes its folder, so this comes first. The odd name is part of the test.
HOME = Path(tempfile.mkdtemp(prefix="swe tests "))
(HOME / ".aiida").mkdir()
os.environ["AIIDA_PATH"] = str(HOME)
# Test files run side by side, and ranks or threads that share a core spin.
os.environ["SWE_CORES"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["JAX_PLATFORMS"], os.environ["JAX_NUM_CPU_DEVICES"] = "cpu", "4"


def pytest_collection_finish():
    gc.freeze()  # or each full collection would go through all that was imported


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def shared():
    """Reference answers and other projects' models, which may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("no shared/ folder beside the checkout")
    return folder


def spare_aiidas_bookkeeping():
    """AiiDA spends more time on a small job than the program does, and a third of it on this.

    The commands that the tests start, and the daemon, run AiiDA as it is.
    """
    import sqlalchemy
    from aiida.engine import Process
    from aiida_quantumespresso.parsers.parse_xml import parse

    def do_not_wait_for_the_disk(connection, _):
        connection.execute("PRAGMA synchronous = OFF")

    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", do_not_wait_for_the_disk)
    parse.XMLSchema = functools.cache(parse.XMLSchema)
    # Only the daemon ever loads a checkpoint.
    Process._save_checkpoint = lambda _: None
    # It asks the database at each step, also when there is nothing to attach.
    update_outputs = Process.update_outputs
    Process.update_outputs = lambda process: process.outputs and update_outputs(process)


@pytest.fixture(scope="session")
def codes():
    from swe_aiida.environment import set_up

    spare_aiidas_bookkeeping()
    found = set_up(say=lambda _: None)
    # Most jobs take less than the second for which AiiDA would wait, but each look costs 50 ms.
    found["swe"].computer.set_minimum_job_poll_interval(0.5)
    return found


@pytest.fixture(scope="session")
def swe():
    """Runs the command line as a user would; keywords are environment variables."""

    def run(*arguments, cwd=HOME, **variables):
        command = [sys.executable, "-m", "swe_aiida", *map(str, arguments)]
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        return subprocess.run(
            command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900
        )

    return run


@pytest.fixture
def cheap():
    """Overrides under which the steps to a model of hBN take seconds. The model is poor."""
    return {
        "functional": "pbe",
        "ecutwfc_Ry": 20,
        "vacuum_angstrom": 7,
        "kpoints": [3, 3, 1],
        "projections": ["B:pz", "N:pz"],
        "photon_energy_eV": None,
        "limits": {"band_distance_eV": 5, "edge_hopping_eV": 5, "gap_error_eV": 5},
    }


@pytest.fixture
def small_response():
    pulse = {"wavelength_um": 1, "peak_field_MV_cm": 10, "fwhm_fs": 4, "direction": [0, 1, 0]}
    return {
        "interaction": {"dielectric": 2, "r0_angstrom": 10},
        "scissor_eV": 0,  # or ph.x would run for the gap
        "hhg": {"supercell": [12, 12, 1], "pulses": [pulse]},
        "conductivity": {"supercell": [12, 12, 1], "broadening_eV": 0.3},
    }
