"""`swe screen` as users type it, with the daemon and the real programs."""

import json
import os
import re
import shlex
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest
from aiida import orm
from aiida.common import LinkType
from ase.build import bulk, graphene, mx2
from click.testing import CliRunner

from swe_aiida.campaigns import cost, ledger
from swe_aiida.campaigns.ledger import Need, Task
from swe_aiida.campaigns.settings import Plan, Settings, Stage
from swe_aiida.cli.main import main
from swe_aiida.data import ModelData
from swe_aiida.data.pseudos import unpack_elements
from swe_aiida.solver import preset
from tests.daemon import daemons, is_worker, stop_daemon, wait_for

HBN = graphene("BN", a=2.53, vacuum=5)  # stretched, so that no other test has made it


def write(folder, crystals):
    folder.mkdir()
    for name, atoms in crystals.items():
        atoms.write(folder / f"{name}.extxyz")
    return folder


@pytest.fixture
def mixed(tmp_path):
    crystals = {
        "1 hbn": HBN,
        "2 fails": graphene(vacuum=5),
        "3 mos2": mx2("MoS2", vacuum=6),
        "4 again": graphene("NB", a=2.53, vacuum=8).repeat((2, 1, 1)),
        "5 platinum": bulk("Pt"),
    }
    folder = write(tmp_path / "crystals", crystals)
    (folder / "6 broken.cif").write_text("data_x\n_cell_length_a 3")
    return folder


def runs(home):
    return {run["pk"]: run for run in json.loads(home.swe("list", "--json").stdout)}


def screen_here(*arguments):
    return CliRunner().invoke(main, ["screen", *map(str, arguments)])


def count(kind):
    return orm.QueryBuilder().append(kind).count()


def jobs_after(pk):
    query = orm.QueryBuilder().append(orm.CalcJobNode, filters={"id": {">": pk}})
    return query.all(flat=True)


class Gate:
    """Holds the jobs that have a certain input file, so that a worker dies while one is running."""

    def __init__(self, folder, *files):
        self.folder = folder
        folder.mkdir()
        for name in *files, "started":
            (folder / name).touch()
        here = shlex.quote(str(folder))
        self.script = f"pwd >> {here}/started\n" + "".join(
            f"while [ -e {name} -a -e {here}/{name} ]; do sleep 0.1; done\n" for name in files
        )

    @property
    def started(self):
        return [Path(line) for line in (self.folder / "started").read_text().splitlines()]

    def kill_worker_during(self, name, since):
        try:
            wait_for(lambda: any((job / name).exists() for job in self.started), 600)
            wait_for(lambda: all(job.get_job_id() for job in jobs_after(since)), 300)
            (worker,) = filter(is_worker, daemons(os.environ["AIIDA_PATH"])[0].children())
            worker.kill()
        finally:
            (self.folder / name).unlink()


@pytest.fixture
def gate(codes, tmp_path):
    made, computer = Gate(tmp_path / "gate", "aiida.in", "job.yaml"), codes["swe"].computer
    pause = computer.get_minimum_job_poll_interval()
    computer.set_minimum_job_poll_interval(1)  # as for a user: these jobs wait for long
    yield made
    computer.set_minimum_job_poll_interval(pause)
    shutil.rmtree(made.folder)
    stop_daemon(os.environ["AIIDA_PATH"])


def test_a_campaign_outlives_its_workers_and_then_serves_other_pulses(
    swe, gate, mixed, cheap_settings, tmp_path
):
    cheap_settings["wannierize"]["bands"] = 12  # too few for MoS2
    # Without its pseudopotential, pw.x fails for the first crystal.
    cheap_settings["options"] = {"prepend_text": gate.script + "rm -f pseudo/C.upf"}
    (tmp_path / "cheap.yaml").write_text(json.dumps(cheap_settings))
    command, since = (mixed, "--settings", tmp_path / "cheap.yaml"), ledger.latest_pk()
    with ThreadPoolExecutor() as beside:
        running = beside.submit(swe, "screen", *command)
        gate.kill_worker_during("aiida.in", since)
        gate.kill_worker_during("job.yaml", since)
    first = running.result()
    assert first.returncode == 1, first.stdout + first.stderr
    for line in (
        r"1 hbn +BN +finished .*r0 \S+ A \(estimate\)",
        r"2 fails, run \d+: .*pw.x failed: .*C.upf",
        "3 mos2.extxyz: .*at least 27",
        "4 again.extxyz: is a duplicate of .*hbn",
        "5 platinum.extxyz: .*aiida-pseudo install",
        "6 broken.cif: holds no structure",
    ):
        assert re.search(line, first.stdout), first.stdout

    (mixed / "3 mos2.extxyz").unlink()
    again = screen_here(*command)
    assert re.search(r" 2  done already\n\nRanked.*1 hbn +BN +finished", again.output, re.S)

    other = swe("screen", *command, "--wavelength", 1.2, "--campaign", "other")
    assert other.returncode == 1, other.stdout + other.stderr
    assert re.search("1 hbn +BN +finished .* 1.2 um.* other ", other.stdout), other.stdout

    alone = cheap_settings | {"material": str(mixed / "1 hbn.extxyz")}
    (tmp_path / "alone.yaml").write_text(json.dumps(alone))
    submitted = swe("run", tmp_path / "alone.yaml", "--submit")
    assert "reusing that of run" in submitted.stdout, submitted.stdout + submitted.stderr
    node = orm.load_node(int(re.search(r"process (\d+)", submitted.stdout)[1]))
    wait_for(lambda: node.is_terminated, 300)
    assert abs(node.outputs.hhg.get_array("current_au")).max() > 0

    # No step was made twice, no job started twice, and only one ran at a time.
    jobs = jobs_after(since)
    labels = Counter(job.process_label.removesuffix("Calculation") for job in jobs)
    assert labels == {"Pw": 2 + 1, "Project": 2, "Wannier90": 2, "Propagate": 3}
    assert sorted(gate.started) == sorted(Path(job.get_remote_workdir()) for job in jobs)
    assert most_at_once([(job.ctime, job.mtime) for job in jobs]) == 1


def most_at_once(spans):
    return max(sum(start <= t < end for start, end in spans) for t, _ in spans)


@pytest.mark.extended
def test_a_funnel_that_is_killed_and_taken_up_again(home, cheap_settings):
    folder = write(home.folder / "crystals", {"graphene": graphene(vacuum=5), "hbn": HBN})
    command = "screen", folder, "--settings", home.write("cheap.yaml", cheap_settings)
    command += "--funnel", 1, "--rank-by", "gap_eV"

    submitted = home.swe(*command, "--submit")
    assert submitted.returncode == 0, submitted.stderr
    wait_for(lambda: runs(home), 600, pause=2)
    home.verdi("process", "kill", re.search(r"verdi process kill (\d+)", submitted.stdout)[1])
    wait_for(lambda: [run["state"] for run in runs(home).values()] == ["killed"], 600, pause=2)
    earlier = len(home.jobs())

    # A second command, while the first is at work, must start nothing twice.
    assert home.swe(*command, "--max-concurrent", 2, "--submit").returncode == 0
    waited = home.swe(*command, "--max-concurrent", 2)
    assert waited.returncode == 0, waited.stdout + waited.stderr
    assert re.search(r"PBE and independent.*hbn.*graphene.*Ranked.*hbn", waited.stdout, re.S)
    finished = [run for run in runs(home).values() if run["state"] != "killed"]
    assert sorted((r["formula"], r["state"], bool(r["excitons"])) for r in finished) == [
        ("BN", "finished", False),
        ("BN", "finished", True),
        ("C2", "finished", False),
    ]
    jobs = home.jobs("ctime", "mtime")[earlier:]
    assert most_at_once([[*map(datetime.fromisoformat, job[1:])] for job in jobs]) == 2
    # Both stages are PBE here, so the second needs the solver alone.
    assert [job[0] for job in jobs].count("PwCalculation") == 2 * 2


@pytest.mark.parametrize(
    ("state", "status", "retry", "need"),
    [
        ("finished", 0, True, Need.NOTHING),
        ("finished", 401, False, Need.NOTHING),
        ("finished", 401, True, Need.EVERYTHING),
        ("excepted", None, True, Need.EVERYTHING),
        ("killed", None, False, Need.EVERYTHING),
        ("waiting", None, True, Need.RUNNING),
    ],
)
def test_what_an_earlier_run_leaves_to_do(codes, state, status, retry, need):
    run = orm.WorkChainNode().store()
    run.set_process_state(state)
    run.set_exit_status(status)
    group = orm.Group(run.uuid).store()
    ledger.record_run(group, run, Task(run.uuid, stage(), Need.EVERYTHING))

    def needs(latest_pk):
        keys = {"structures": [run.uuid], "retry": retry, "latest_pk": latest_pk}
        plan = Plan(campaign="a", stage=stage(), max_concurrent=1, **keys)
        return ledger.plan_tasks(plan)[0][0].need

    assert needs(run.pk) is need
    # A command never repeats a run of its own, or it might never end.
    assert needs(run.pk - 1) is not Need.EVERYTHING


def test_a_run_that_was_killed_during_ph_leaves_its_model(codes):
    model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1).store()
    run, step = orm.WorkChainNode().store(), orm.WorkChainNode()
    step.base.links.add_incoming(run, LinkType.CALL_WORK, "wannierize")
    model.base.links.add_incoming(step.store(), LinkType.RETURN, "model")
    run.set_process_state("killed")
    ledger.mark_run(run, run.uuid, stage())
    for later, otherwise in (stage(), False), (stage(dielectric={"cheap_cutoff": False}), True):
        keys = {"structures": [run.uuid], "latest_pk": run.pk}
        (task,) = ledger.plan_tasks(Plan(campaign="a", stage=later, max_concurrent=1, **keys))[0]
        assert (task.need, task.model, task.screened_otherwise) == (
            Need.SPECTRA,
            model.pk,
            otherwise,
        )


def test_a_dry_run_stores_nothing(codes, mixed):
    unpack_elements(["B", "N", "Mo", "S"])
    before = count(orm.Node), count(orm.Group)
    (mixed / "2 fails.extxyz").unlink()
    dry = screen_here(mixed, "--protocol", "fast", "--dry-run")
    assert dry.exit_code == 0, dry.output
    minutes = {
        name: int(re.search(rf"{name} .*all steps +(\d+) min", dry.output)[1])
        for name in ("hbn", "mos2")
    }
    assert minutes["mos2"] > 3 * minutes["hbn"]
    assert re.search(r"HSE06 \+ SOC +9x9x1 .*chosen from the bands", dry.output)
    assert "Set aside (3)" in dry.output
    assert (count(orm.Node), count(orm.Group)) == before


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ([], {"wannierize": {"functionl": "pbe"}}, "did you mean 'functional'"),
        ([], {"material": "hbn"}, "unknown key 'material'"),
        ([], {"step_options": {"pw": {"qeue_name": "long"}}}, "qeue_name"),
        (["--wavelength", "-1"], {}, "wavelength_um"),
        (["--wavelength", "2"], {"response": {"hhg": None}}, "one pulse"),
        (["--rank-by", "colour"], {}, "gap_eV"),
        (["--rank-by", "harmonic_yield_au"], {}, "--harmonic"),
        (["--rank-by", "harmonic_efficiency"], {}, "--harmonic"),
        (["--funnel", "1", "--rank-by", "exciton_peak_eV"], {}, "no excitons"),
        (["--computer", "nowhere"], {}, "no computer 'nowhere'"),
        (["--max-concurrent", "100"], {}, "worker_process_slots"),
    ],
)
def test_bad_input_stores_nothing(codes, tmp_path, arguments, settings, message):
    (tmp_path / "s.yaml").write_text(json.dumps(settings))
    before = count(orm.Node)
    run = screen_here("hbn", "--settings", tmp_path / "s.yaml", *arguments)
    assert (run.exit_code, message in run.output) == (2, True), run.output
    assert count(orm.Node) == before


def test_a_dry_run_prices_a_measured_field(codes, tmp_path):
    (tmp_path / "field.txt").write_text("".join(f"{t} {t * (8 - t)}\n" for t in range(9)))
    pulses = "[{table: field.txt, direction: y}]"
    (tmp_path / "s.yaml").write_text(f"response: {{hhg: {{pulses: {pulses}}}}}")
    run = screen_here("hbn", "--settings", tmp_path / "s.yaml", "--dry-run")
    assert (run.exit_code, "on one core" in run.output) == (0, True), run.output


def price(**tasks):
    tasks = {"interaction": {"dielectric": 1, "r0_angstrom": 40}} | tasks
    return cost.solver_seconds(tasks, 22, mx2("MoS2", vacuum=6).cell[:], (True, True, False), False)


PUMP = [{"wavelength_um": 3, "peak_field_MV_cm": 5, "fwhm_fs": 20, "direction": "y"}]


@pytest.mark.parametrize(
    ("task", "keys", "more"),
    [
        ("susceptibility", {"direction": "y", "energies_eV": [1]}, {"energies_eV": [1, 2, 3]}),
        ("transient_absorption", {"pulses": PUMP, "delays_fs": [0]}, {"delays_fs": [*range(9)]}),
        ("excitons", {"count": 10}, {"count": 40}),
    ],
)
def test_a_dry_run_prices_every_task(task, keys, more):
    assert price(**{task: keys | more}) > 2 * price(**{task: keys})


def test_a_dry_run_prices_every_point_of_a_scan():
    scan = {"key": "hhg.pulses[0].angle_deg", "values": {"start": 5, "stop": 50, "count": 10}}
    hhg = {"pulses": PUMP}
    assert price(hhg=hhg, scan=scan) == pytest.approx(10 * price(hhg=hhg))


def test_a_wavelength_takes_the_place_of_a_photon_energy():
    settings = Settings(response={"hhg": {"pulses": [{"photon_energy_eV": 1, "fwhm_fs": 9}]}})
    pulses = settings.overrides(2.0)["response"]["hhg"]["pulses"]
    assert pulses == [{"wavelength_um": 2.0, "fwhm_fs": 9}]


def stage(wavelength=None, protocol="fast", **keys):
    overrides = Settings(**keys).overrides(wavelength)
    return Stage(protocol=protocol, overrides=overrides, codes={}, options={})


@pytest.mark.parametrize(
    ("other", "same_model", "same_spectra"),
    [
        (stage(step_options={"pw": {"queue_name": "long"}, "swe": {"account": "a"}}), True, True),
        (stage(3.0, wannierize={"functional": "hse06"}, clean_workdir=True), True, True),
        (stage(response={"max_concurrent_points": 2}), True, True),
        (stage(2.0), True, False),
        (stage(response={"excitons": {}}), True, False),
        (stage(response={"hhg": {"decoherence": {}}}), True, False),
        (stage(dielectric=None), True, True),
        (stage(response={"interaction": None}), True, False),
        (stage(wannierize={"spin_orbit": False}), False, True),
        (stage(protocol="balanced"), False, False),
        (stage().cheaper(), False, False),
    ],
)
def test_work_is_reused_only_if_its_physics_is_the_same(other, same_model, same_spectra):
    assert (other.model_key == stage().model_key) == same_model
    assert (other.response_key == stage().response_key) == same_spectra


def test_new_numerics_keep_the_model_but_not_the_spectra(monkeypatch):
    model, response = stage().model_key, stage().response_key
    monkeypatch.setattr("swe_aiida.campaigns.settings.NUMERICS_VERSION", -1, raising=False)
    assert (stage().model_key == model, stage().response_key == response) == (True, False)
