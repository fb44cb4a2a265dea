"""The cache of compiled kernels, the thread count, and what the solver does not import."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from swe_aiida.common import machine
from swe_aiida.solver.engines.compiled.kernels import native


@pytest.fixture(scope="module")
def code():
    native.load("recurse")
    name = f"recurse-double-{native._fingerprint()}.o"
    return next(
        p for folder in native._cache_folders() if (p := folder / name).exists()
    ).read_bytes()[:-32]


@pytest.fixture
def compilations(code, tmp_path, monkeypatch):
    """Empty caches, and a compiler that only counts its calls."""
    calls = []
    monkeypatch.setattr(native, "_compile", lambda name, _: calls.append(name) or code)
    monkeypatch.setenv("SWE_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(native.tempfile, "tempdir", str(tmp_path))
    return calls


def load():
    return native.load.__wrapped__("recurse")


def test_jobs_that_start_together_compile_once(compilations, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: load(), range(4)))
    assert compilations == ["recurse"]
    assert len(list((tmp_path / "chosen").glob("*.o"))) == 1


def test_a_damaged_file_is_compiled_again(compilations, tmp_path):
    load()
    (file,) = (tmp_path / "chosen").glob("*.o")
    file.write_bytes(file.read_bytes()[:-100])
    load(), load()
    assert len(compilations) == 2


def test_folders_that_cannot_be_written_are_passed_over(compilations, tmp_path):
    for name in "chosen", "home":
        (tmp_path / name).touch()  # a file in the way stops even root
    load(), load()
    assert len(compilations) == 1
    assert list((tmp_path / f"swe-aiida-{os.getuid()}").glob("*.o"))


def test_code_is_not_taken_from_a_temporary_folder_that_others_can_write(compilations, tmp_path):
    folder = tmp_path / f"swe-aiida-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert folder not in native._cache_folders()


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 16),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8"}, 4),
        ({"NCPUS": "64"}, 16),
        ({"OMP_NUM_THREADS": "x", "NSLOTS": "3"}, 3),
    ],
)
def test_the_thread_count_follows_the_scheduler(monkeypatch, tmp_path, variables, threads):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "absent")
    assert machine.allocated_threads() == threads


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_the_thread_count_follows_a_container(monkeypatch, tmp_path, membership, files, threads):
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert machine.allocated_threads() == threads


def test_solving_imports_nothing_slow(code):
    script = """
import sys
from swe_aiida.cli import main, solve
solve.solver.solve({"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10},
                    "conductivity": {"supercell": [6, 6, 1]}})
slow = {"aiida", "ase", "joblib", "matplotlib", "numba", "scipy", "spglib", "tabulate"}
print(*sorted(slow & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == ""
