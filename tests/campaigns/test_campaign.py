"""`swe screen` as users type it, with the daemon and the real programs."""

import json
import re
from collections import Counter
from datetime import datetime

import pytest
from aiida import orm
from aiida.common import LinkType
from ase.build import bulk, graphene, mx2
from click.testing import CliRunner

from swe_aiida.campaigns import ledger
from swe_aiida.campaigns.ledger import Need, Task
from swe_aiida.campaigns.settings import Plan, Settings, Stage
from swe_aiida.cli.main import main
from swe_aiida.data import ModelData
from swe_aiida.data.pseudos import unpack_elements
from swe_aiida.solver import preset
from tests.daemon import wait_for

HBN = graphene("BN", a=2.504, vacuum=5)


def write(folder, crystals):
    folder.mkdir()
    for name, atoms in crystals.items():
        atoms.write(folder / f"{name}.extxyz")
    return folder


@pytest.fixture
def mixed(tmp_path):
    crystals = {
        "1 fails": graphene("B2", a=3.2, vacuum=5),
        "2 mos2": mx2("MoS2", vacuum=6),
        "3 hbn": HBN,
        "4 again": graphene("NB", a=2.504, vacuum=8).repeat((2, 1, 1)),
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


def test_a_campaign_then_nothing_new_then_another_pulse(home, mixed, cheap_settings):
    cheap_settings["wannierize"]["bands"] = 14  # too few for MoS2
    cheap_settings["wannierize"]["limits"]["spread_angstrom2"] = 1.3  # too little for boron alone
    command = "screen", mixed, "--settings", home.write("cheap.yaml", cheap_settings)
    first = home.swe(*command)
    assert first.returncode == 1, first.stdout + first.stderr
    for line in (
        r"3 hbn +BN +finished .*r0 \S+ A \(estimate\)",
        r"1 fails, run \d+: .*not good enough: the largest spread",
        "2 mos2.extxyz: .*at least 34",
        "4 again.extxyz: is a duplicate of .*hbn",
        "5 platinum.extxyz: .*aiida-pseudo install",
        "6 broken.cif: holds no structure",
    ):
        assert re.search(line, first.stdout), first.stdout

    (mixed / "2 mos2.extxyz").unlink()
    again = home.swe(*command)
    assert re.search(r" 2  done already\n\nRanked.*3 hbn +BN +finished", again.stdout, re.S)

    other = home.swe(*command, "--wavelength", 1.2, "--campaign", "other")
    assert other.returncode == 1, other.stdout + other.stderr
    assert re.search("3 hbn +BN +finished .* 1.2 um.* other ", other.stdout), other.stdout
    jobs = home.jobs("ctime", "mtime")
    labels = Counter(job[0] for job in jobs)
    assert (labels["PwCalculation"], labels["PropagateCalculation"]) == (2 * 3, 2)
    assert most_at_once(jobs) == 1

    alone = home.write("alone.yaml", cheap_settings | {"material": str(mixed / "3 hbn.extxyz")})
    assert json.loads(home.swe("run", alone, "--dry-run", "--json").stdout)["reuses_run"]


def most_at_once(jobs):
    spans = [[datetime.fromisoformat(text) for text in job[1:]] for job in jobs]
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
    assert most_at_once(jobs) == 2
    # Both stages are PBE here, so the second needs the solver alone.
    assert [job[0] for job in jobs].count("PwCalculation") == 2 * 3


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
    (mixed / "1 fails.extxyz").unlink()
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


def hours(tmp_path, **response):
    keys = {"response": {"hhg": None, "conductivity": None} | response}
    keys["wannierize"] = {"functional": "pbe", "ecutwfc_Ry": 20, "kpoints": [3, 3, 1]}
    (tmp_path / "s.yaml").write_text(json.dumps(keys))
    run = screen_here("mos2", "--settings", tmp_path / "s.yaml", "--dry-run")
    assert run.exit_code == 0, run.output
    amount, unit = re.search(r"About (\S+) (h|min) on one core", run.output).groups()
    return float(amount) / (60 if unit == "min" else 1)


def test_a_dry_run_prices_every_point_of_a_scan(codes, tmp_path):
    scan = {
        "key": "hhg.pulses[0].peak_field_MV_cm",
        "values": {"start": 5, "stop": 50, "count": 10},
    }
    one, ten = hours(tmp_path, hhg={}), hours(tmp_path, hhg={}, scan=scan)
    assert ten == pytest.approx(10 * one, rel=0.05)


PUMP = [{"wavelength_um": 3, "peak_field_MV_cm": 5, "fwhm_fs": 20, "direction": "y"}]


@pytest.mark.parametrize(
    ("task", "keys", "more"),
    [
        ("susceptibility", {"direction": "y", "energies_eV": [1]}, {"energies_eV": [1, 2, 3]}),
        ("transient_absorption", {"pulses": PUMP, "delays_fs": [0]}, {"delays_fs": [*range(9)]}),
        ("excitons", {"count": 10}, {"count": 40}),
    ],
)
def test_a_dry_run_prices_every_task(codes, tmp_path, task, keys, more):
    assert hours(tmp_path, **{task: keys | more}) > 2 * hours(tmp_path, **{task: keys})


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
