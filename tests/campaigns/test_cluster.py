"""A campaign as on a cluster: SLURM, PostgreSQL and RabbitMQ, each started here on loopback."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from swe_aiida.environment.codes import PROGRAMS, find_program
from tests.campaigns.loopback import free_port, listens, server

pytestmark = pytest.mark.extended
ROOT = os.geteuid() == 0


def program(name, *folders):
    path = os.pathsep.join([*map(str, folders), "/usr/sbin", os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


@pytest.fixture
def folder():
    """Short, for the names of sockets, and open to the account that PostgreSQL runs as."""
    with tempfile.TemporaryDirectory(prefix="swe-", ignore_cleanup_errors=True) as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture
def postgres(folder):
    places = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    tools = Path(program("initdb", *places)).resolve().parent
    data, port = folder / "postgres", free_port()
    data.mkdir(mode=0o700)
    account = {"cwd": folder} | ({"user": "postgres"} if ROOT else {})
    if ROOT:  # which PostgreSQL refuses to be
        shutil.chown(data, "postgres")
    options = "--username=aiida", "--auth=trust", "--encoding=UTF8", "--no-sync"
    subprocess.run([tools / "initdb", *options, data], check=True, capture_output=True, **account)
    command = [tools / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
    ask = [tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
    with server(command, folder / "postgres.log", lambda: not subprocess.call(ask), **account):
        yield port


@pytest.fixture
def rabbitmq(folder):
    broker, mapper = program("rabbitmq-server", "/usr/lib/rabbitmq/bin"), program("epmd")
    port, names = free_port(), free_port()
    (folder / "plugins").write_text("[].")
    variables = os.environ | {
        "HOME": str(folder),
        "ERL_EPMD_PORT": str(names),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "RABBITMQ_NODENAME": "swe@localhost",
        "RABBITMQ_NODE_IP_ADDRESS": "127.0.0.1",
        "RABBITMQ_NODE_PORT": str(port),
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_MNESIA_BASE": str(folder / "mnesia"),
        "RABBITMQ_LOG_BASE": str(folder),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 -kernel inet_dist_use_interface {127,0,0,1}",
    }
    with (
        server([mapper], folder / "epmd.log", lambda: listens(names), env=variables),
        server([broker], folder / "broker.log", lambda: listens(port), env=variables, cwd=folder),
    ):
        yield port


@pytest.fixture
def slurm(folder):
    """One node with two partitions. Gives the variables that its commands need."""
    munge, controller, node = map(program, ("munged", "slurmctld", "slurmd"))
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("SLURM listens at the host name's address, which here is not loopback")
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    lines = f"""ClusterName=swe SlurmctldHost={host}(127.0.0.1) SlurmUser={user} SlurmdUser={user}
        SlurmctldPort={(port := free_port())} SlurmdPort={free_port()}
        CommunicationParameters=NoCtldInAddrAny,NoInAddrAny AuthInfo=socket={folder}/munge
        StateSaveLocation={folder}/state SlurmdSpoolDir={folder}/spool MailProg=/bin/true
        SlurmctldPidFile={folder}/slurmctld.pid SlurmdPidFile={folder}/slurmd.pid
        ProctrackType=proctrack/pgid TaskPlugin=task/none MpiDefault=none ReturnToService=2
        SlurmdParameters=config_overrides SchedulerParameters=batch_sched_delay=0
        JobCompType=jobcomp/filetxt JobCompLoc={folder}/jobs""".split()
    lines += [f"NodeName={host} NodeAddr=127.0.0.1 CPUs=1"]
    lines += [f"PartitionName={name} Nodes={host} State=UP" for name in ("dft", "short")]
    (folder / "slurm.conf").write_text("\n".join(lines) + "\n")
    variables = {"SLURM_CONF": str(folder / "slurm.conf")}
    environment = os.environ | variables

    def is_idle():
        return b"idle" in subprocess.run(["sinfo"], env=environment, capture_output=True).stdout

    files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    authenticator = [munge, "--foreground", *(f"--{k}={folder / v}" for k, v in files.items())]
    with contextlib.ExitStack() as running:
        for command, is_ready in (
            (authenticator, (folder / "munge").exists),
            ([controller, "-D"], lambda: listens(port)),
            ([node, "-D"], is_idle),
        ):
            log = folder / f"{Path(command[0]).name}.log"
            running.enter_context(server(command, log, is_ready, env=environment, cwd=folder))
        yield variables


def set_up_cluster(home, folder, postgres, rabbitmq):
    """The steps of docs/howto/cluster.md."""
    profile = "-n --profile-name cluster --email aiida@localhost --first-name A --last-name B"
    profile += " --institution C --database-hostname 127.0.0.1 --database-name postgres"
    profile += f" --database-port {postgres} --database-username aiida --database-password none"
    profile += f" --repository-uri file://{folder}/repository --broker none"
    home.verdi("profile", "setup", "core.psql_dos", *profile.split())
    broker = f"core.rabbitmq -n --broker-host 127.0.0.1 --broker-port {rabbitmq}"
    home.verdi("profile", "configure-broker", *broker.split())
    computer = f"-n -L cluster -H localhost -T core.local -S core.slurm -w {folder}/work"
    prepend = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"
    home.verdi("computer", "setup", *computer.split(), "--prepend-text", prepend)
    transport = "core.local cluster -n --safe-interval 0 --no-use-login-shell"
    home.verdi("computer", "configure", *transport.split())
    (folder / "poll.py").write_text("load_computer('cluster').set_minimum_job_poll_interval(1)")
    home.verdi("run", folder / "poll.py")
    missing = home.swe("screen", "hbn", "--computer", "cluster")
    assert (missing.returncode, "verdi code create" in missing.stderr) == (2, True)
    for name, (_, plugin) in PROGRAMS.items():
        code = f"core.code.installed -n -L {name}-1.0 -Y cluster -P {plugin} --no-with-mpi"
        home.verdi("code", "create", *code.split(), "-X", find_program(name))


def test_hbn_from_structure_to_spectrum(folder, postgres, rabbitmq, slurm, home, cheap_settings):
    home.variables |= slurm
    set_up_cluster(home, folder, postgres, rabbitmq)
    cheap_settings["options"] = {
        "resources": {"num_machines": 1, "num_mpiprocs_per_machine": 1},
        "queue_name": "short",
        "max_wallclock_seconds": 600,
    }
    cheap_settings["step_options"] = {"pw": {"queue_name": "dft", "max_wallclock_seconds": 1200}}
    settings = home.write("cluster.yaml", cheap_settings)
    command = "screen", "hbn", "--computer", "cluster", "--settings", settings
    run = home.swe(*command)
    assert run.returncode == 0, run.stdout + run.stderr
    status = home.verdi("status")
    assert "postgresql" in status and "RabbitMQ" in status

    (listed,) = json.loads(home.swe("list", "--json").stdout)
    assert (listed["formula"], listed["state"], listed["excitons"]) == ("BN", "finished", True)
    assert 2 < listed["exciton_peak_eV"] < listed["direct_gap_eV"]
    # SLURM's own record of each job that AiiDA knows.
    lines = (folder / "jobs").read_text().splitlines()
    records = [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]
    seen = {r["JobId"]: (r["JobState"], r["Partition"], r["TimeLimit"]) for r in records}
    jobs = home.jobs("attributes.job_id")
    assert len(jobs) == 7
    for label, number in jobs:
        wanted = ("dft", "20") if label == "PwCalculation" else ("short", "10")
        assert seen[number] == ("COMPLETED", *wanted)
    assert home.swe(*command).returncode == 0
    assert len(home.jobs()) == 7
