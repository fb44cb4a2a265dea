"""This machine and its programs, as an AiiDA computer and codes of our own."""

import glob
import itertools
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import psutil
from aiida import orm
from aiida.manage import get_config, get_manager

from ..solver import InputError
from .mpi import can_start, own_mpirun

COMPUTER = "swe-local"
PROGRAMS = {
    "pw": ("pw.x", "quantumespresso.pw"),
    "open_grid": ("open_grid.x", "swe.open_grid"),
    "pw2wannier90": ("pw2wannier90.x", "quantumespresso.pw2wannier90"),
    "ph": ("ph.x", "quantumespresso.ph"),
    "wannier90": ("wannier90.x", "swe.wannier90"),
    "swe": ("swe", "swe.propagate"),
}
QE_PROGRAMS = "pw", "open_grid", "pw2wannier90", "ph"
# A run that names its screening and its gap does without.
OPTIONAL = ("ph",)
_OLDEST_QE = 6, 7
# The small cells of a local run have too few planes and k points for more ranks.
_MOST_RANKS = 8
_ONE_THREAD = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1"
# Runs may share this machine, but Open MPI would pin them all to the same cores and spin while it
# waits. It also refuses root, as in a container.
_OPEN_MPI = """\
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
export OMPI_MCA_mpi_yield_when_idle=1
if [ "$(id -u)" = 0 ]; then export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1; fi"""


def find_program(name: str) -> str:
    """Looks beside this Python first: its environment need not be activated."""
    executable = PROGRAMS[name][0]
    if found := _which(executable):
        return found
    raise InputError(
        f"{executable} is not on the PATH. Install the programs with `sudo apt-get install "
        "quantum-espresso wannier90 libopenblas0 openmpi-bin` or `conda install -c conda-forge qe "
        "wannier90`, or name your own AiiDA codes under `codes` in a workflow file"
    )


def find_programs(names: Iterable[str]) -> dict[str, str]:
    """Their paths, less the optional ones that are not installed."""
    return {n: find_program(n) for n in names if n not in OPTIONAL or _which(PROGRAMS[n][0])}


def _which(executable: str) -> str | None:
    found = shutil.which(executable, path=sysconfig.get_path("scripts")) or shutil.which(executable)
    return found and str(Path(found).absolute())


def local_computer(say: Callable[[str], Any], pw: str | None = None) -> orm.Computer:
    """One whose `mpirun` belongs to `pw`, a program of Quantum ESPRESSO.

    Not the user's `localhost`, whose settings we would have to trust or to change. Another MPI
    gets another computer, since runs that are under way still need the old one's command.
    """
    mpirun = own_mpirun(pw) if pw else None
    computers = {computer.label: computer for computer in orm.Computer.collection.all()}
    for number in itertools.count(1):
        label = COMPUTER if number == 1 else f"{COMPUTER}-{number}"
        if label not in computers:
            computer = _new_computer(label, mpirun, like=computers.get(COMPUTER))
            cores = f"cores for each job: up to {computer.get_default_mpiprocs_per_machine()}"
            reason = f", for {pw} needs {mpirun}" if number > 1 else ""
            say(f"Adding the computer '{label}' ({cores}){reason}")
            computer.store()
            break
        computer = computers[label]
        if not (pw and mpirun) or can_start(computer.get_mpirun_command(), pw):
            break
    if not computer.is_configured:
        # A login shell would lose the modules or the conda environment that the user loaded.
        computer.configure(safe_interval=0, use_login_shell=False)
    return computer


def is_our_computer(computer: orm.Computer) -> bool:
    return re.fullmatch(rf"{COMPUTER}(-\d+)?", computer.label) is not None


def _new_computer(label: str, mpirun: str | None, like: orm.Computer | None) -> orm.Computer:
    computer = orm.Computer(
        label=label,
        hostname="localhost",
        description="This machine, as set up by swe-aiida",
        transport_type="core.local",
        scheduler_type="core.direct",
        workdir=_workdir(),
    )
    # Each run lowers this to the cores that it may use.
    cores = psutil.cpu_count(logical=False) or 1
    computer.set_default_mpiprocs_per_machine(min(cores, _MOST_RANKS))
    computer.set_minimum_job_poll_interval(1)
    if like is not None:  # with the folder and the cores that the user may have set
        computer.metadata = dict(like.metadata)
    launcher = mpirun or _which("mpirun") or "mpirun"
    computer.set_mpirun_command([launcher, "-np", "{tot_num_mpiprocs}"])
    return computer


def _workdir() -> str:
    """As a template, for AiiDA fills in `{username}`."""
    profile: Any = get_manager().get_profile()
    folder = str(Path(get_config().dirpath, "scratch", profile.name))
    check_folder(folder)
    return folder.replace("{", "{{").replace("}", "}}")


def check_folder(folder: str) -> None:
    if glob.escape(folder) != folder:
        raise InputError(
            f"{folder}: AiiDA takes *, ? and [ in a path for patterns, and would lose the jobs' "
            "files. Set AIIDA_PATH to a folder without them"
        )


def codes_on(computer: orm.Computer) -> list[orm.InstalledCode]:
    query = orm.QueryBuilder().append(orm.InstalledCode, filters={"dbcomputer_id": computer.pk})
    return query.all(flat=True)


def local_code(
    name: str, path: str, computer: orm.Computer, say: Callable[[str], Any]
) -> orm.AbstractCode:
    """A program that has moved gets a new code: the old one is part of past runs' provenance."""
    codes, plugin = codes_on(computer), PROGRAMS[name][1]
    for code in codes:
        if (str(code.filepath_executable), code.default_calc_job_plugin) == (path, plugin):
            return code
    taken = {code.label for code in codes}
    labels = name, *(f"{name}-{n}" for n in range(2, len(codes) + 3))
    label = next(label for label in labels if label not in taken)
    with_mpi = (
        name in QE_PROGRAMS
        and _is_parallel(path)
        and can_start(computer.get_mpirun_command(), path)
    )
    say(f"Adding the code '{label}@{computer.label}': {path}")
    return orm.InstalledCode(
        label=label,
        computer=computer,
        filepath_executable=path,
        default_calc_job_plugin=plugin,
        with_mpi=with_mpi,
        prepend_text="\n".join([_ONE_THREAD] * (name != "swe") + [_OPEN_MPI] * with_mpi),
    ).store()


def _is_parallel(path: str) -> bool:
    """Reads the banner of a Quantum ESPRESSO program: under mpirun a serial one would run twice."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = subprocess.run(
                [path], input="", cwd=folder, capture_output=True, text=True, timeout=120
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"{path} does not start: {error}") from None
    version = re.search(r"Program \S+ v\.(\d+)\.(\d+)", run.stdout)
    if version is None:
        raise InputError(f"{path} does not start as Quantum ESPRESSO does: {run.stderr[-300:]}")
    if tuple(map(int, version.groups())) < _OLDEST_QE:
        raise InputError(f"{path} is version {version[1]}.{version[2]}; 6.7 or later is needed")
    return "Parallel version (MPI" in run.stdout
