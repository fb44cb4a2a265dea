"""`swe screen` as users type it, with the daemon and the real programs."""

import json
import re
from datetime import datetime

import pytest
from ase.build import bulk, graphene

from swe_aiida.screening.settings import Settings, Stage


@pytest.fixture
def folder(home):
    folder = home.folder / "crystals"
    folder.mkdir()
    sheets = {
        "1 fails": graphene("N2", a=2.4, vacuum=5),
        "2 graphene": graphene(vacuum=5),
        "3 hbn": graphene("BN", a=2.504, vacuum=5),
        "4 again": graphene("NB", a=2.504, vacuum=8).repeat((2, 1, 1)),
        "5 silicon": bulk("Si"),
    }
    for name, atoms in sheets.items():
        atoms.write(folder / f"{name}.extxyz")
    (folder / "6 broken.cif").write_text("data_x\n_cell_length_a 3")
    return folder.name


def runs(home):
    return {run["pk"]: run for run in json.loads(home.swe("list", "--json").stdout)}


def test_a_funnel_then_nothing_new_then_another_pulse(home, folder, cheap_settings):
    command = "screen", folder, "--settings", home.write("cheap.yaml", cheap_settings)
    funnel = "--funnel", 1, "--rank-by", "gap_eV", "--max-concurrent", 2

    submitted = home.swe(*command, *funnel, "--submit")
    assert submitted.returncode == 0, submitted.stderr
    for reason in "again.*duplicate of.*hbn", "silicon.*aiida-pseudo install", "broken.*no struct":
        assert re.search(reason, submitted.stdout)
    # A second command, while the first is at work, must start nothing twice.
    waited = home.swe(*command, *funnel)
    assert waited.returncode == 1, waited.stderr
    assert re.search(r"1 fails, run \d+: .*not good enough", waited.stdout)
    assert re.search(r"PBE and independent.*hbn.*graphene.*fails.*Ranked", waited.stdout, re.S)
    assert re.search(r"r0 \S+ A \(estimate\)", waited.stdout)
    first = runs(home)
    assert sorted((r["formula"], r["state"], bool(r["excitons"])) for r in first.values()) == [
        ("BN", "finished", False),
        ("BN", "finished", True),
        ("C2", "finished", False),
        ("N2", "failed", False),
    ]
    jobs = home.jobs("ctime", "mtime")
    spans = [[datetime.fromisoformat(time) for time in job[1:]] for job in jobs]
    assert max(sum(start <= t < end for start, end in spans) for t, _ in spans) == 2
    assert [job[0] for job in jobs].count("PwCalculation") == 3 * 3

    again = home.swe(*command, *funnel)
    assert again.stdout.partition("PBE and")[2] == waited.stdout.partition("PBE and")[2]

    other = home.swe(*command, "--wavelength", 1.2, "--campaign", "other")
    assert other.returncode == 1, other.stderr
    assert [job[0] for job in home.jobs()[len(jobs) :]] == ["PropagateCalculation"] * 2
    new = [run for pk, run in runs(home).items() if pk not in first]
    assert [(run["wavelength_um"], run["campaigns"]) for run in new] == [(1.2, ["other"])] * 2

    retry = home.swe(*command, "--wavelength", 1.2, "--retry", "--dry-run")
    assert (
        re.findall("all steps|done already", retry.stdout) == ["all steps"] + ["done already"] * 2
    )


def test_a_dry_run_stores_nothing(home, folder):
    dry = home.swe("screen", folder, "mos2", "--protocol", "fast", "--dry-run")
    assert dry.returncode == 0, dry.stderr
    minutes = {
        name: int(re.search(rf"{name} .*all steps +(\d+) min", dry.stdout)[1])
        for name in ("hbn", "mos2")
    }
    assert minutes["mos2"] > 3 * minutes["hbn"]
    assert re.search(r"HSE06 \+ SOC +6x6x1 .*Mo:d S:p", dry.stdout)
    assert "Set aside (3)" in dry.stdout
    assert "swe/campaign" not in home.verdi("group", "list", "-a")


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
        (["--funnel", "1", "--rank-by", "exciton_peak_eV"], {}, "no excitons"),
        (["--computer", "nowhere"], {}, "no computer 'nowhere'"),
        (["--max-concurrent", "100"], {}, "worker_process_slots"),
    ],
)
def test_bad_input_stores_nothing(codes, tmp_path, arguments, settings, message):
    from aiida import orm
    from click.testing import CliRunner

    from swe_aiida.cli.main import main

    (tmp_path / "s.yaml").write_text(json.dumps(settings))
    before = orm.QueryBuilder().append(orm.Node).count()
    command = ["screen", "hbn", "--settings", str(tmp_path / "s.yaml"), *arguments]
    run = CliRunner().invoke(main, command)
    assert (run.exit_code, message in run.output) == (2, True), run.output
    assert orm.QueryBuilder().append(orm.Node).count() == before


def stage(wavelength=None, protocol="fast", **keys):
    overrides = Settings(**keys).overrides(wavelength)
    return Stage(protocol=protocol, overrides=overrides, codes={}, options={})


@pytest.mark.parametrize(
    ("other", "same_model", "same_spectra"),
    [
        (stage(step_options={"pw": {"queue_name": "long"}, "swe": {"account": "a"}}), True, True),
        (stage(3.0, wannierize={"functional": "hse06"}, clean_workdir=True), True, True),
        (stage(2.0), True, False),
        (stage(response={"interaction": None}), True, False),
        (stage(wannierize={"spin_orbit": False}), False, True),
        (stage(protocol="balanced"), False, False),
        (stage().cheaper(), False, False),
    ],
)
def test_work_is_reused_only_if_its_physics_is_the_same(other, same_model, same_spectra):
    assert (other.model_key == stage().model_key) == same_model
    assert (other.response_key == stage().response_key) == same_spectra
