"""`swe run` makes hBN's model once, with the real programs, and later runs reuse it."""

import json
import re

import numpy as np
import pytest
import yaml
from aiida import orm
from aiida.common import LinkType
from aiida.tools.graph.graph_traversers import traverse_graph
from click.testing import CliRunner

from swe_aiida.calculations.recipe import RECIPE_VERSION
from swe_aiida.cli.main import main
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.solver import InputError, preset, read_result, solve
from swe_aiida.solver.model.model_file import write_model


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


@pytest.fixture(scope="module")
def first(codes, swe, tmp_path_factory):
    """The README's first run, as a user types it: what it printed, its folder and its node."""
    here = tmp_path_factory.mktemp("first")
    run = swe("run", "hbn", "--protocol", "fast", "--fresh", "-o", "my results", cwd=here)
    assert run.returncode == 0, run.stderr
    pk = int(re.search(r"Run (\d+) finished", run.stdout)[1])
    return run, here / "my results", orm.load_node(pk)


def test_hbn_from_its_atoms(first):
    run, folder, node = first
    assert "PREVIEW" in run.stdout
    assert "Traceback" not in run.stdout + run.stderr
    assert "warning" not in run.stdout + run.stderr
    assert {path.stem for path in folder.glob("*.png")} >= {"bands", "conductivity", "hhg"}

    result = read_result(folder / "result.h5")
    assert result.preview
    # PBE has 4.7 eV at K.
    assert 5.8 < result.conductivity.dft_gap_eV < 6.5
    # Measured: 6.1 eV.
    assert result.conductivity.optical_gap_eV == pytest.approx(6.1, abs=0.3)
    # Without its sigma bands, harmonics 3 to 7 would be less than half as strong.
    assert node.outputs.model.get_model().orbitals == 8
    assert result.hhg.band_converged_order >= result.hhg.cutoff_order > 30
    assert result.hhg.excited_share < 1e-4  # with a T2 of 4 fs it is 8e-3
    sigma = result.conductivity.sigma
    # Unsymmetrised, Wannier90's position matrix would break the threefold symmetry by 2.5 %.
    assert abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() < 1e-5 * abs(sigma).max()
    exciton = result.conductivity.energy_eV[sigma[:, 0, 0].real.argmax()]
    assert 1 < result.conductivity.gap_eV - exciton < 2.5
    independent = result.independent_conductivity
    assert independent.energy_eV[independent.sigma[:, 0, 0].real.argmax()] > independent.gap_eV
    across, along = abs(result.hhg.current_au[:, :2]).max(axis=0)
    assert across < 1e-6 * along

    assert np.array_equal(node.outputs.hhg.get_array("current_au"), result.hhg.current_au)
    backward = [LinkType.CREATE, LinkType.INPUT_CALC]
    ancestors = traverse_graph([node.outputs.hhg.pk], links_backward=backward)["nodes"]
    assert {node.inputs.structure.pk, node.outputs.model.pk} <= ancestors
    assert node.outputs.model.screening.r0_angstrom == pytest.approx(6.0, rel=0.15)  # C2DB's
    assert node.outputs.quality["off_grid_from_twin"]
    assert node.outputs.quality["off_grid"]["rms_eV"] < 0.06


def test_another_pulse_needs_only_the_solver(first, run, tmp_path, small_response):
    (_, folder, node), jobs = first, pw_jobs()
    response = {"hhg": small_response["hhg"], "conductivity": None, "bands": None}
    response["compare_independent"] = False
    said = run({"material": "hbn", "response": response}, "-o", tmp_path / "reused")
    assert f"reusing that of run {node.pk}" in said
    run({"material": str(folder / "model.npz"), "response": response}, "-o", tmp_path / "file")
    assert pw_jobs() == jobs
    folders = folder, tmp_path / "reused", tmp_path / "file"
    old, new, from_file = (read_result(x / "result.h5") for x in folders)
    assert new.hhg.photon_energy_eV == pytest.approx(old.hhg.photon_energy_eV * 3)
    assert new.job["interaction"] == pytest.approx(old.job["interaction"])
    assert np.allclose(from_file.hhg.current_au, new.hhg.current_au, rtol=0, atol=1e-12)
    assert abs(new.hhg.current_au).max() > 1e-6


def test_what_else_a_model_serves(first, run, tmp_path, monkeypatch):
    pk, sheet, keys = first[2].pk, read_workflow("hbn").atoms, {"material": "hbn"}

    def plan(keys, *flags):
        return json.loads(run(keys, "--dry-run", "--json", *flags))

    numbered = plan({"material": pk})
    assert (numbered["composition"], numbered["core_seconds"]["model"]) == ({"B": 1, "N": 1}, 0)
    assert plan(keys, "--fresh")["reuses_run"] is None
    assert plan(keys | {"wannierize": {"ecutwfc_Ry": 21}})["reuses_run"] is None
    # The model serves no job that asks for more of its bands.
    pulse = {"wavelength_um": 3, "peak_field_MV_cm": 40, "fwhm_fs": 20, "direction": "x"}
    for response, reused in (
        ({"hhg": {"pulses": [pulse]}}, pk),
        ({"hhg": {"pulses": [pulse | {"peak_field_MV_cm": 50}]}}, None),
        ({"hhg": {"pulses": [pulse | {"wavelength_um": 4}]}}, None),
        ({"conductivity": {"max_energy_eV": 13}}, None),
    ):
        assert plan(keys | {"response": response})["reuses_run"] == reused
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
    from_file = {"material": "a.extxyz"}
    assert plan(from_file)["reuses_run"] == pk
    sheet.positions *= [-1, -1, 1]
    sheet.write(tmp_path / "a.extxyz")
    assert plan(from_file)["reuses_run"] is None


def test_other_settings_of_ph_run_on_the_model_and_a_failure_keeps_it(first, run, tmp_path):
    # ph.x refuses this, and no estimate takes its place.
    broken = {"kpoints": [2, 2, 1], "ph": {"parameters": {"INPUTPH": {"tr2_ph": -1}}}}
    keys = {"material": "hbn", "dielectric": broken}
    said = run(keys, "-o", tmp_path / "failed", status=1)
    assert re.search(
        r"running ph\.x.*error: .*ph\.x failed: .*Wrong tr2_ph.*scissor_eV", said, re.S
    )
    assert "wannier90.x" not in said
    assert not (tmp_path / "failed").exists()
    # The latest run with these settings is the one that failed.
    assert json.loads(run(keys, "--dry-run", "--json"))["reuses_run"] > first[2].pk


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
