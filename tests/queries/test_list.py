"""`swe list` and `find_runs`."""

import csv
import io
import json

import pytest
from aiida import orm
from aiida.common import LinkType
from aiida.engine import ProcessState
from aiida.manage import get_manager

from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.queries import SORT_KEYS, find_runs, load_result
from swe_aiida.solver import InputError, preset
from swe_aiida.solver.model.presets import honeycomb
from swe_aiida.solver.units import ANGSTROM, EV
from swe_aiida.workflows import ResponseWorkChain, launch

AWKWARD = 'a, "b"\n\x1b[2J'


@pytest.fixture(scope="module")
def runs(codes):
    """Two that the solver ran, and three of `swe.material` that never came to a model."""

    def respond(model, label, **overrides):
        builder = ResponseWorkChain.get_builder_from_protocol(
            codes["swe"], model, "balanced", overrides
        )
        builder.metadata.label = label
        return launch.run_here(builder)

    def started(material, label, state=None):
        builder = read_workflow(material).get_builder(codes, "stringent")
        builder.metadata.label = label
        node = get_manager().create_runner(communicator=None).instantiate_process(builder).node
        node.set_process_state(state or ProcessState.WAITING)
        return node

    filling = {"spin_degeneracy": 2, "filled_bands": 1}
    wide = ModelData.from_solver_model(
        preset("hbn"), formula="BN", functional="hse06", protocol="balanced", **filling
    )
    narrow = honeycomb(2 * EV, 1 * EV, 1.9 * ANGSTROM)
    narrow = ModelData.from_solver_model(narrow, formula="Se4W2", functional="pbe", **filling)
    # 1 um and 10 MV/cm, and a field that is 4 fs wide
    pulse = {"photon_energy_eV": 1.2398, "intensity_W_cm2": 1.3272e11, "direction": [0, 1, 0]}
    pulse |= {"envelope": "gaussian", "width_of": "intensity", "fwhm_fs": 2.8284}
    screened = {
        "interaction": {"dielectric": 2, "r0_angstrom": 10},
        "hhg": {"supercell": [12, 12, 1], "pulses": [pulse]},
        "conductivity": {"supercell": [12, 12, 1]},
    }
    nodes = [
        respond(wide, "wide", **screened),
        respond(narrow, "narrow", hhg=None, conductivity={"broadening_eV": 0.5}),
        started("mos2", "waiting"),
        started("graphene", AWKWARD, ProcessState.KILLED),
        started("hbn", "crashed", ProcessState.EXCEPTED),
    ]
    nodes[-1].set_exception(
        "Traceback (most recent call last):\nOSError: the disk is full\n\nThe above exception was "
        "the direct cause of the following exception:\n\nPreSubmitException: in presubmit\n"
    )
    orm.Group("swe/campaign/list_100%").store().add_nodes(nodes)
    return {node.label: node for node in nodes}


def find(**filters):
    return [run.label for run in find_runs(campaign="list_100%", **filters)]


@pytest.mark.parametrize(
    ("filters", "labels"),
    [
        ({}, ["wide", "narrow", "waiting", AWKWARD, "crashed"]),
        ({"formula": "NB"}, ["wide", "crashed"]),
        ({"formula": "WSe2"}, ["narrow"]),
        ({"formula": "WSe"}, []),
        ({"formula": "C"}, [AWKWARD]),
        ({"elements": ["S"]}, ["waiting"]),
        ({"elements": "Se"}, ["narrow"]),
        ({"elements": ["B", "S"]}, []),
        ({"gap_eV": (None, 3)}, ["narrow"]),
        ({"gap_eV": (0, None)}, ["wide", "narrow"]),
        ({"gap_eV": 4.52}, ["wide"]),
        ({"exciton_peak_eV": (3, 4.52)}, ["wide"]),
        ({"optical_gap_eV": (3, 4.5)}, ["wide"]),
        ({"optical_gap_eV": 2}, ["narrow"]),
        ({"sort": "optical_gap_eV", "limit": 2}, ["narrow", "wide"]),
        ({"harmonic": 3, "harmonic_efficiency": (1e-15, 1e-3)}, ["wide"]),
        ({"cutoff_order": (1, None)}, ["wide"]),
        ({"harmonic": 3, "harmonic_yield_au": (0, 1e3)}, ["wide"]),
        ({"harmonic": 3, "harmonic_yield_au": (1e3, None)}, []),
        ({"wavelength_um": 3}, ["waiting", AWKWARD, "crashed"]),
        ({"peak_field_MV_cm": (20, 35)}, ["waiting"]),
        ({"fwhm_fs": (None, 10)}, ["wide"]),
        ({"functional": "HSE06"}, ["wide", "waiting", AWKWARD, "crashed"]),
        ({"functional": "pbe"}, ["narrow"]),
        ({"protocol": "stringent", "elements": ["N"]}, ["crashed"]),
        ({"protocol": "balanced"}, ["wide"]),
        ({"converged": True}, ["narrow"]),
        ({"converged": False}, ["wide"]),
        ({"state": "finished"}, ["wide", "narrow"]),
        ({"state": "running"}, ["waiting"]),
        ({"state": "killed"}, [AWKWARD]),
        ({"state": "failed"}, ["crashed"]),
        ({"sort": "gap_eV", "limit": 3}, ["narrow", "wide", "waiting"]),
        ({"sort": "gap_eV", "descending": True, "limit": 3}, ["wide", "narrow", "waiting"]),
        ({"descending": True, "limit": 1}, ["crashed"]),
    ],
)
def test_filters_and_order(runs, filters, labels):
    assert find(**filters) == labels


def test_every_key_sorts_runs_that_lack_it_too(runs):
    for key in SORT_KEYS:
        assert sorted(find(sort=key, harmonic=1)) == sorted(runs)


def test_the_figures_are_the_solvers_and_no_array_is_read(runs, monkeypatch):
    result = load_result(runs["wide"].pk)
    monkeypatch.delattr(orm.ArrayData, "get_array")
    monkeypatch.delattr(type(get_manager().get_profile_storage().get_repository()), "open")
    (run,) = find_runs(pks=[runs["wide"].pk], harmonic=5)
    assert run.harmonic_yield_au == pytest.approx(result.hhg.harmonic_yield_au[4], rel=1e-12, abs=0)
    assert run.harmonic_efficiency == pytest.approx(result.hhg.harmonic_efficiency[4])
    assert run.optical_gap_eV == pytest.approx(result.conductivity.optical_gap_eV)
    assert run.exciton_peak_eV == pytest.approx(result.conductivity.exciton_peak_eV)
    assert (run.cutoff_order, run.excitons) == (result.hhg.cutoff_order, True)


def test_a_plain_query_sees_the_attributes(runs):
    filters = {"attributes.yield_au.h3": {">": 0.0}, "attributes.cutoff_order": {">": 0}}
    found = orm.QueryBuilder().append(orm.Data, filters=filters, project="id").all(flat=True)
    assert runs["wide"].outputs.hhg.pk in found
    assert runs["narrow"].inputs.model.base.attributes.get("elements") == ["Se", "W"]


def test_a_reused_model_brings_its_method_and_a_step_is_no_run(archived):
    runs = find_runs(campaign="archived")
    assert [(run.label, run.state) for run in runs] == [
        ("hbn", "finished"),
        ("redder", "finished"),
        ("experiments", "finished"),
        ("scan", "finished"),
        ("unstable", "failed"),
    ]
    shared = {(run.formula, run.functional, run.protocol, run.model_pk) for run in runs}
    assert shared == {("BN", "pbe", "fast", archived.hbn.outputs.model.pk)}
    assert not find_runs(pks=[step.pk for step in archived.hbn.called])


def test_a_pump_counts_as_a_pulse_and_a_scanned_setting_has_no_one_value(archived):
    pumped, scan = find_runs(pks=[archived.experiments.pk, archived.scan.pk])
    assert (pumped.wavelength_um, pumped.scan, pumped.converged) == (1, None, False)
    assert (scan.wavelength_um, scan.scan) == (1, "hhg.pulses[0].angle_deg")

    keys = archived.scan.inputs.propagate.parameters.get_dict()
    keys["scan"] = {"key": "hhg.pulses[0].wavelength_um", "values": [2, 3]}
    node = orm.WorkChainNode(process_type=archived.scan.process_type)
    node.base.links.add_incoming(
        orm.Dict(keys).store(), LinkType.INPUT_WORK, "propagate__parameters"
    )
    (run,) = find_runs(pks=[node.store().pk])
    assert (run.wavelength_um, run.peak_field_MV_cm) == (None, 10)


def test_json_csv_and_the_table_agree(runs, cli):
    words = "list", "--campaign", "list_100%", "--harmonic", 3
    records = json.loads(cli(*words, "--json").stdout)
    rows = list(csv.DictReader(io.StringIO(cli(*words, "--csv").stdout)))
    assert [row["label"] for row in rows] == [row["label"] for row in records] == list(runs)
    assert [float(row["gap_eV"]) for row in rows[:2]] == [row["gap_eV"] for row in records[:2]]
    assert (
        records[0].items() >= {"pk": runs["wide"].pk, "formula": "BN", "state": "finished"}.items()
    )
    assert records[-1]["failure"] == "OSError: the disk is full"
    lines = cli(*words).stdout.splitlines()
    assert len(lines) == 2 + len(runs)
    assert ["NOT CONVERGED" in line for line in lines[2:4]] == [True, False]
    assert f"{records[0]['harmonic_yield_au']:.3e}" in lines[2]


def test_the_flags_reach_the_filters(runs, cli):
    flags = (
        "--formula BN --elements B,N --gap 4: --exciton-peak :4.52 --cutoff 1:99 --harmonic 3 "
        "--optical-gap 3: --efficiency 1e-30: "
        "--yield 1e-30: --wavelength 1 --field 10 --fwhm 4 --functional hse06 --protocol balanced "
        "--not-converged --state finished --campaign list_100% --sort gap_eV --descending --limit 9"
    )
    found = json.loads(cli("list", "--json", *flags.split()).stdout)
    assert [run["label"] for run in found] == ["wide"]
    assert cli("list", "--gap", "99:").stdout == "No runs found.\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gap 3:1", "from less to more"),
        ("--gap nan", "from less to more"),
        ("--gap 1,5", "such as 1.5:3"),
        ("--gap 1:2:3", "such as 1.5:3"),
        ("--formula mos2", "as BN or MoS2"),
        ("--elements Mo,Xx", "got 'Xx'"),
        ("--elements S2", "got 'S2'"),
        ("--yield 1e-9:", "harmonic"),
        ("--sort harmonic_yield_au", "harmonic"),
        ("--sort harmonic_efficiency", "harmonic"),
        ("--harmonic 0", "from 1 up"),
        ("--sort gap", "gap_eV"),
        ("--campaign list_10", "'list_100%'"),
        ("--json --csv", "not both"),
    ],
)
def test_a_bad_question_is_refused(runs, cli, flags, message):
    answer = cli("list", *flags.split())
    assert (answer.exit_code, answer.stdout) == (2, "")
    assert message in answer.stderr


def test_the_api_refuses_an_unknown_state(codes):
    with pytest.raises(InputError, match="finished, failed"):
        find_runs(state="done")


def test_without_a_profile_there_are_no_runs_and_none_is_made(swe, tmp_path):
    answer = swe("list", "--json", AIIDA_PATH=tmp_path)
    assert (answer.returncode, answer.stdout, answer.stderr) == (0, "[]\n", "")
    assert not list(tmp_path.rglob("*.sqlite"))


@pytest.mark.parametrize("scan", [None, {"key": "hhg.pulses[0].cep_deg", "values": [0]}])
def test_a_preview_lists_the_pulse_that_ran(codes, scan):
    pulse = {"wavelength_um": 1, "peak_field_MV_cm": 10, "fwhm_fs": 40, "direction": [0, 1, 0]}
    tasks = {"hhg": {"pulses": [pulse], "budget": 1000}, "conductivity": None, "bands": None}
    model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
    builder = ResponseWorkChain.get_builder_from_protocol(
        codes["swe"], model, "fast", tasks | {"scan": scan}
    )
    (run,) = find_runs(pks=[launch.run_here(builder).pk], state="finished")
    assert run.fwhm_fs == 6.7  # two cycles
