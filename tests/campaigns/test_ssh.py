"""A computer that is reached over SSH: an sshd of the test's own, on loopback, with new keys."""

import getpass
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import swe_aiida
from swe_aiida.environment.codes import PROGRAMS, find_program
from tests.campaigns.loopback import free_port, listens, server

pytestmark = pytest.mark.extended


@pytest.fixture
def sshd(tmp_path):
    """Gives the variables under which the host `cluster` is this server. No key, agent or setting
    of the user's is read, at either end."""
    program = shutil.which("sshd", path=os.pathsep.join(["/usr/sbin", os.environ["PATH"]]))
    if program is None:
        pytest.skip("sshd is not installed")
    if os.geteuid() == 0:  # Debian's service would make it, and as root sshd needs it
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)
    client, remote, port = tmp_path / "client" / ".ssh", tmp_path / "remote", free_port()
    client.mkdir(parents=True)
    remote.mkdir()
    for key in client / "key", remote / "key":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    (client / "known_hosts").write_text(f"[127.0.0.1]:{port} {(remote / 'key.pub').read_text()}")
    (client / "config").write_text(
        f"Host cluster\nHostName 127.0.0.1\nPort {port}\nUser {getpass.getuser()}\n"
        f'IdentityFile "{client}/key"\nIdentitiesOnly yes\nIdentityAgent none\n'
    )
    (remote / "sshd_config").write_text(
        f'ListenAddress 127.0.0.1:{port}\nHostKey "{remote}/key"\nPidFile none\n'
        f'AuthorizedKeysFile "{client}/key.pub"\nStrictModes no\nAuthenticationMethods publickey\n'
        f'DisableForwarding yes\nPermitUserRC no\nSetEnv "HOME={remote}"\n'
        "Subsystem sftp internal-sftp\n"
    )
    command = [program, "-D", "-e", "-f", remote / "sshd_config"]
    with server(command, remote / "sshd.log", lambda: listens(port)):
        yield {"HOME": str(client.parent), "SSH_AUTH_SOCK": ""}


def add_computer(home, work):
    """The steps of the manual's page on clusters, with no scheduler."""
    checkout = shlex.quote(str(Path(swe_aiida.__file__).parents[1]))
    prepend = f"export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH={checkout}\n"
    prepend += 'echo "$SSH_CONNECTION" > connection'
    home.verdi("presto", "--use-zeromq")
    computer = "-n -L cluster -H cluster -T core.ssh_async -S core.direct --mpiprocs-per-machine 1"
    home.verdi("computer", "setup", *computer.split(), "-w", work, "--prepend-text", prepend)
    transport = "core.ssh_async cluster -n --safe-interval 0 --no-use-login-shell"
    home.verdi("computer", "configure", *transport.split())
    lines = ["from aiida import orm", "cluster = orm.load_computer('cluster')"]
    lines += ["cluster.set_minimum_job_poll_interval(1)"]
    lines += [
        f"orm.InstalledCode(computer=cluster, filepath_executable={find_program(name)!r}, "
        f"label={name!r}, default_calc_job_plugin={plugin!r}, with_mpi=False).store()"
        for name, (_, plugin) in PROGRAMS.items()
    ]
    (home.folder / "codes.py").write_text("\n".join(lines))
    home.verdi("run", home.folder / "codes.py")


def test_hbn_from_structure_to_spectrum(sshd, home, tmp_path, cheap_settings):
    home.variables |= sshd
    add_computer(home, tmp_path / "remote" / "work")
    cheap_settings["response"]["hhg"] = None
    workflow = home.write("hbn.yaml", {"material": "hbn"} | cheap_settings)
    run = home.swe("run", workflow, "--computer", "cluster", "-o", "out")
    assert run.returncode == 0, run.stdout + run.stderr
    assert (home.folder / "out" / "result.h5").exists()

    (listed,) = json.loads(home.swe("list", "--json").stdout)
    assert (listed["formula"], listed["state"], listed["excitons"]) == ("BN", "finished", True)
    assert 2 < listed["exciton_peak_eV"] < listed["direct_gap_eV"]
    jobs = home.jobs("attributes.remote_workdir")
    labels = [label.removesuffix("Calculation") for label, _ in jobs]
    assert set(labels) == {"Pw", "Project", "Wannier90", "Propagate"}
    for _, folder in jobs:
        assert Path(folder, "connection").read_text().startswith("127.0.0.1 ")
