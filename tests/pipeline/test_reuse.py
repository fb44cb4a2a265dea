"""`swe run` makes a model once, with the real programs."""

import json
import re

import numpy as np
import pytest
import yaml
from aiida import orm
from click.testing import CliRunner

from swe_aiida.calculations.recipe import RECIPE_VERSION
from swe_aiida.cli.main import main
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.solver import InputError, preset, read_result, solve
from swe_aiida.solver.model.model_file import write_model

FOLDERS = "first", "second", "third"


def pw_jobs():
    filters = {"attributes.process_label": "PwCalculation"}
    return orm.QueryBuilder().append(orm.CalcJobNode, filters=filters).count()


@pytest.fixture
def run(codes, tmp_path):
    def invoke(keys, *flags, status=0):
        (tmp_path / "w.yaml").write_text(yaml.safe_dump({"protocol": "fast"} | keys))
        done = CliRunner().invoke(main, ["run", str(tmp_path / "w.yaml"), *map(str, flags)])
        assert done.exit_code == status, (done.output, done.exception)
        return done.output

    return invoke


def test_another_pulse_needs_only_the_solver(run, tmp_path, cheap, small_response, monkeypatch):
    sheet = read_workflow("hbn").atoms
    sheet.set_cell(sheet.cell * [[1.011], [1.011], [1]], scale_atoms=True)  # no other test's
    sheet.write(tmp_path / "a.extxyz")
    response = small_response | {"conductivity": None, "bands": None, "compare_independent": False}
    keys = {"material": "a.extxyz", "wannierize": cheap, "response": response}
    keys["dielectric"] = {"kpoints": [3, 3, 1]}
    del response["scissor_eV"]
    # ph.x refuses this, and no estimate takes its place.
    broken = keys | {
        "dielectric": {"kpoints": [2, 2, 1], "ph": {"parameters": {"INPUTPH": {"tr2_ph": -1}}}}
    }
    failed = run(broken, "-o", tmp_path / "failed", status=1)
    assert re.search(r"error: .*ph\.x failed: .*Wrong tr2_ph.*scissor_eV", failed)
    assert not (tmp_path / "failed").exists()

    # The model was kept, and only the steps to its screening are added.
    response["interaction"] = {"dielectric": 2}
    first = run(keys, "-o", tmp_path / "first")
    assert "running ph.x" in first
    assert "wannier90.x" not in first
    pk, jobs = int(re.search(r"Run (\d+) finished", first)[1]), pw_jobs()

    response["hhg"]["pulses"][0]["wavelength_um"] = 1.3
    assert f"reusing that of run {pk}" in run(keys, "-o", tmp_path / "second")
    run({"material": "first/model.npz", "response": response}, "-o", tmp_path / "third")
    assert pw_jobs() == jobs
    old, new, from_file = (read_result(tmp_path / x / "result.h5") for x in FOLDERS)
    assert new.hhg.photon_energy_eV == pytest.approx(old.hhg.photon_energy_eV / 1.3)
    assert new.job["interaction"] == pytest.approx(old.job["interaction"])
    assert np.allclose(from_file.hhg.current_au, new.hhg.current_au, rtol=0, atol=1e-12)
    assert abs(new.hhg.current_au).max() > 1e-6

    def plan(keys, *flags):
        return json.loads(run(keys, "--dry-run", "--json", *flags))

    numbered = plan({"material": pk})
    assert (numbered["composition"], numbered["core_seconds"]["model"]) == ({"B": 1, "N": 1}, 0)
    assert plan(keys, "--fresh")["reuses_run"] is None
    assert plan(keys | {"wannierize": cheap | {"ecutwfc_Ry": 21}})["reuses_run"] is None
    # The screening is that of its settings; the model beneath it serves all.
    assert "estimated from the model" in run(keys | {"dielectric": None}, "--dry-run")
    finer = plan(keys | {"dielectric": {"kpoints": [6, 6, 1]}})
    assert finer["reuses_run"] == pk
    assert finer["core_seconds"]["model"] > 0
    with monkeypatch.context() as patch:
        patch.setattr("swe_aiida.campaigns.settings.RECIPE_VERSION", RECIPE_VERSION + 1)
        assert plan(keys)["reuses_run"] is None
    # Another origin or vacuum leaves the model as it is; another orientation does not.
    sheet.translate([0.3, 0.2, 4])
    sheet.cell[2, 2] = 20
    sheet[::-1].write(tmp_path / "a.extxyz")
    assert plan(keys)["reuses_run"] == pk
    sheet.positions *= [-1, -1, 1]
    sheet.write(tmp_path / "a.extxyz")
    assert plan(keys)["reuses_run"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material": 987654321}, "no node 987654321"),
        ({"material": "bare.npz"}, "does not say how its bands are filled"),
        ({"material": "plain.npz"}, "estimate with `dielectric: null`"),
        ({"material": 1, "wannierize": {"functional": "pbe"}}, "leave out wannierize"),
    ],
)
def test_a_model_that_cannot_serve_is_refused(run, tmp_path, keys, message):
    write_model(preset("hbn"), tmp_path / "bare.npz")
    plain = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
    plain.to_file(tmp_path / "plain.npz")
    assert message in run(keys, status=2)


@pytest.mark.parametrize(
    ("name", "filling"),
    [
        ("hbn", {"filled_bands": 1}),
        ("graphene", {"chemical_potential_eV": 1, "temperature_K": 900}),
    ],
)
def test_an_exported_model_brings_its_filling_to_a_job(codes, tmp_path, name, filling):
    path, filling = tmp_path / "model.npz", filling | {"spin_degeneracy": 1}
    ModelData.from_solver_model(preset(name), **filling).export(str(path))

    def sigma(**model):
        job = {"model": model, "conductivity": {"supercell": [12, 12, 1]}}
        return solve(job, threads=1).conductivity.sigma

    assert np.array_equal(sigma(npz=path), sigma(preset=name, **filling))
    assert ModelData.from_file(path).occupation == filling
    write_model(preset(name), path)
    with pytest.raises(InputError, match="does not say how its bands are filled"):
        sigma(npz=path)
