"""`verdi data swe.*` and `node.export()`."""

import gzip
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.cmdline.commands.cmd_verdi import verdi
from aiida.common.log import configure_logging
from click.testing import CliRunner

from swe_aiida.data import ModelData
from swe_aiida.queries import load_result
from swe_aiida.solver import InputError, preset, read_result

K = [[0.1, 0.23, 0], [1 / 3, 1 / 3, 0]]
FILLING = "--spin-degeneracy", 2, "--filled-bands", 1


@pytest.fixture
def data(cli):
    def run(kind, *words):
        words = ["data", f"swe.{kind}", *map(str, words)]
        return CliRunner().invoke(verdi, words, catch_exceptions=False)

    yield run
    # verdi takes the database's log handler away, which later tests read.
    configure_logging(with_orm=True)


@pytest.fixture
def imported(data):
    def imported(*words):
        answer = data("model", "import", *words)
        assert answer.exit_code == 0, answer.output
        return orm.load_node(int(re.search(r"node (\d+)", answer.stdout)[1]))

    return imported


@pytest.fixture
def hbn(codes):
    return ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1).store()


def wannier90_jobs(run):
    jobs = [p for p in run.called_descendants if p.process_label == "Wannier90Calculation"]
    return sorted(jobs, key=lambda job: job.ctime)


@pytest.mark.parametrize("name", ["my model_tb.dat", "model.npz"])
def test_a_model_survives_export_and_import(archived, data, imported, name):
    node = archived.hbn.outputs.model
    assert data("model", "export", node.pk, "-o", name).exit_code == 0
    back = imported(name, *FILLING, "--formula", "BN", "--label", "again")
    first, second = node.get_model(), back.get_model()
    for operator in "hamiltonian", "position":
        at_k = [model.bloch(getattr(model, operator), K) for model in (first, second)]
        np.testing.assert_allclose(*at_k, atol=1e-13)
    np.testing.assert_allclose(first.lattice, second.lattice, atol=1e-13)
    assert (back.label, second.periodic, back.occupation) == (
        "again",
        first.periodic,
        node.occupation,
    )
    assert back.base.attributes.get_many(["elements", "imported_from"]) == [["B", "N"], name]


@pytest.mark.parametrize("path", ["run/hbn_tb.dat.gz", "run/hbn", "run"])
def test_import_takes_what_the_solver_reads(hbn, data, imported, path):
    Path("run").mkdir()
    text = data("model", "export", hbn.pk).stdout
    Path("run/hbn_tb.dat.gz").write_bytes(gzip.compress(text.encode()))
    assert imported(path, *FILLING).base.attributes.get("gap_eV") == pytest.approx(4.52)


@pytest.mark.parametrize("port", [None, "retrieved", "output_parameters"])
def test_a_wannier90_calculation_is_imported_with_its_provenance(archived, imported, port):
    job = wannier90_jobs(archived.hbn)[-1]
    node = imported("--node", (job.outputs[port] if port else job).pk, "--filled-bands", 1)
    assert node.creator.inputs.retrieved.creator.pk == job.pk
    assert (node.base.attributes.get("formula"), node.occupation["spin_degeneracy"]) == ("BN", 2)
    assert node.get_model().symmetry.operations == 12
    energies = [x.get_model().energies(K) for x in (node, archived.hbn.outputs.model)]
    np.testing.assert_allclose(*energies, atol=1e-3)
    if not port:
        as_it_is = "--no-symmetrise", "--periodic", "yes", "yes", "no"
        assert not imported("--node", job.pk, "--filled-bands", 1, *as_it_is).get_model().symmetry


def test_a_bad_import_names_its_cause_and_stores_no_model(archived, hbn, data):
    hbn.export("hbn_tb.dat")
    Path("cut_tb.dat").write_text(Path("hbn_tb.dat").read_text()[:900])
    set_up, job = wannier90_jobs(archived.hbn)
    models = orm.QueryBuilder().append(ModelData)
    before = models.count()
    for words, message in {
        FILLING: "either PATH or --node",
        ("absent_tb.dat", *FILLING): "absent_tb.dat",
        ("cut_tb.dat", *FILLING): "cut_tb.dat",
        ("hbn_tb.dat", "--filled-bands", 1): "spin_degeneracy is missing",
        ("hbn_tb.dat", "--spin-degeneracy", 2): "filled_bands is missing",
        ("hbn_tb.dat", "--spin-degeneracy", 2, "--filled-bands", 3): "filled",
        ("hbn_tb.dat", *FILLING, "--formula", "boron nitride"): "as BN or MoS2",
        ("--node", hbn.pk, *FILLING): "neither a Wannier90 calculation",
        ("--node", archived.hbn.pk, *FILLING): "neither a Wannier90 calculation",
        ("--node", set_up.pk, *FILLING): f"calculation {set_up.pk}: retrieved",
        ("--node", job.pk): "filled_bands is missing",
    }.items():
        answer = data("model", "import", *words)
        assert (answer.exit_code, message in answer.stderr) == (2, True), answer.output
    assert models.count() == before


def test_spectra_are_exported_to_the_last_digit(archived, data):
    outputs, result = archived.hbn.outputs, load_result(archived.hbn.pk)
    text = data("conductivity", "export", outputs.conductivity.pk).stdout
    table = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    for name, (a, b) in {"xy": (0, 1), "yy": (1, 1)}.items():
        sigma = table[f"re_sigma_{name}_S"] + 1j * table[f"im_sigma_{name}_S"]
        assert np.array_equal(sigma, result.conductivity.sigma[:, a, b])
    for name in "a.json", "a.png":
        outputs.conductivity.export(name)
    sigma = json.loads(Path("a.json").read_text())["sigma"]
    assert np.array_equal(sigma["imag"], result.conductivity.sigma.imag)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")

    for name in "b.csv", "b.h5":
        answer = data("hhg", "export", outputs.independent_hhg.pk, "-o", name)
        assert "PREVIEW" in answer.stderr
    intensity = np.genfromtxt("b.csv", delimiter=",", names=True)["intensity_au"]
    assert np.array_equal(intensity, result.independent_hhg.intensity_au)
    back = read_result("b.h5")
    assert np.array_equal(back.independent_hhg.current_au, result.independent_hhg.current_au)
    assert (back.hhg, back.preview) == (None, True)
    assert "NOT CONVERGED" in data("hhg", "export", outputs.hhg.pk, "-o", "c.h5").stderr
    assert not read_result("c.h5").hhg.converged


def test_export_harms_no_file(hbn, data):
    Path("mine_tb.dat").write_text("mine")
    for words, message in {
        ("-o", "mine_tb.dat"): "--force",
        ("-o", "a.xyz"): "json, npz, tb",
        ("-F", "npz"): "--output",
        ("-o", "mine_tb.dat/a_tb.dat"): "cannot be written",
    }.items():
        answer = data("model", "export", hbn.pk, *words)
        assert (answer.exit_code, message in answer.stderr) == (2, True), answer.output
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert data("model", "export", hbn.pk, "-o", "mine_tb.dat", "--force").exit_code == 0
    assert Path("mine_tb.dat").read_text() != "mine"


@pytest.mark.parametrize(
    ("kind", "key"),
    [("model", "gap_eV"), ("conductivity", "exciton_peak_eV"), ("hhg", "photon_energy_eV")],
)
def test_list_and_show(archived, data, kind, key):
    node = archived.hbn.outputs[kind]
    value = node.base.attributes.get(key)
    rows = {line.split()[0]: line.split() for line in data(kind, "list").stdout.splitlines()}
    assert {"BN", f"{value:.4g}"} <= set(rows[str(node.pk)])
    lines = data(kind, "show", node.pk).stdout.splitlines()
    assert [key, f"{value:.6g}"] in map(str.split, lines)
    assert data(kind, "show", archived.hbn.inputs.structure.pk).exit_code == 2


@pytest.mark.parametrize("kind", ["model", "conductivity", "hhg"])
def test_a_newer_format_is_refused_by_name(archived, data, kind):
    node = archived.hbn.outputs[kind].clone()
    node.base.attributes.set_many({"format_version": 99, "program_version": "9.0"})
    node.store()
    for command in "show", "export":
        answer = data(kind, command, node.pk)
        assert (answer.exit_code, answer.stdout) == (2, "")
        assert "format version 99, from swe-aiida 9.0" in answer.stderr
    for form in node.get_export_formats():
        with pytest.raises(InputError, match="format version 99"):
            node.export(f"newer.{form}")
    assert not list(Path().iterdir())
