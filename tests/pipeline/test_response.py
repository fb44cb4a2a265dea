"""`swe.response`, `swe.propagate` and the nodes that they read and make."""

import dataclasses

import numpy as np
import pytest
from aiida import orm
from aiida.engine.runners import Runner
from click.testing import CliRunner

from swe_aiida.calculations.propagate import SPECTRA, PropagateCalculation
from swe_aiida.cli.main import main
from swe_aiida.data import ConductivityData, HhgData, ModelData
from swe_aiida.solver import InputError, preset, read_result, solve
from swe_aiida.workflows import ResponseWorkChain
from swe_aiida.workflows.launch import run_here

EXIT = PropagateCalculation.exit_codes
SPECTRUM = {"supercell": [6, 6, 1], "broadening_eV": 0.3}


@pytest.fixture
def model(codes):
    return ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)


@pytest.fixture
def builder(codes, model):
    def build(options=None, model=model, **overrides):
        tasks = {"hhg": None, "bands": None, "conductivity": SPECTRUM} | overrides
        return ResponseWorkChain.get_builder_from_protocol(
            codes["swe"], model, "balanced", tasks, options
        )

    return build


def test_a_models_sites_and_its_preview_mark_reach_the_spectra(builder, monkeypatch):
    asked, poll = [], Runner._poll_process

    def counted(runner, node, callback):
        asked.append(node.is_terminated)
        poll(runner, node, callback)

    monkeypatch.setattr(Runner, "_poll_process", counted)
    mos2 = ModelData.from_solver_model(
        preset("mos2"), spin_degeneracy=1, filled_bands=14, preview=True
    )
    node = run_here(builder(model=mos2, interaction={"dielectric": 2, "r0_angstrom": 10}))
    sigma = node.outputs.conductivity.get_conductivity().sigma
    assert abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() < 1e-5 * abs(sigma[:, 0, 0]).max()
    assert node.outputs.conductivity.preview
    assert node.outputs.independent_conductivity.preview
    # Who fixes the supercell is warned, and no more.
    assert (node.is_finished_ok, node.outputs.conductivity.converged) == (True, False)
    # The foreground does not poll. It asks after the job and its chain once they have ended.
    assert asked == [True, True]


def test_a_budget_that_runs_out_is_a_failure_that_keeps_its_evidence(builder, tmp_path):
    node = run_here(builder(conductivity={"max_cells": 600, "broadening_eV": 0.05}))
    assert node.exit_status == ResponseWorkChain.exit_codes.ERROR_NOT_CONVERGED.status
    assert set(node.outputs) == {"conductivity", "retrieved"}
    assert not node.outputs.conductivity.preview
    query = orm.QueryBuilder().append(
        ConductivityData, filters={"attributes.converged": False}, project="id"
    )
    assert node.outputs.conductivity.pk in query.all(flat=True)

    export = CliRunner().invoke(main, ["export", str(node.pk), "-o", str(tmp_path)])
    assert (export.exit_code, "NOT CONVERGED" in export.stdout) == (1, True)
    assert "exit code 410 (ERROR_NOT_CONVERGED)" in export.stderr
    assert not read_result(tmp_path / "result.h5").conductivity.converged


def test_a_refused_job_is_not_tried_again_and_leaves_no_files(builder, tmp_path):
    node = run_here(builder({"prepend_text": "echo damaged > model.npz"}))
    failure = ResponseWorkChain.exit_codes.ERROR_SUB_PROCESS_FAILED_PROPAGATE
    (job,) = node.called[0].called
    assert (node.exit_status, job.exit_status) == (failure.status, EXIT.ERROR_INPUT_REFUSED.status)
    assert "model.npz" in node.exit_message
    assert not set(SPECTRA) & {*node.outputs, *job.outputs}
    export = CliRunner().invoke(main, ["export", str(node.pk), "-o", str(tmp_path / "out")])
    assert (export.exit_code, (tmp_path / "out").exists()) == (1, False)


def test_a_damaged_result_gives_no_spectrum(builder, model):
    job = PropagateCalculation.get_builder()
    damage = {"prepend_text": "echo damaged > result.h5; exit"}
    job._update(builder(damage).propagate._inputs(prune=True), model=model)
    node = run_here(job)
    assert node.exit_status == EXIT.ERROR_RESULT_UNREADABLE.status
    assert not set(SPECTRA) & set(node.outputs)


def test_a_builder_that_was_edited_is_checked_again(builder):
    edited = builder()
    with pytest.raises(ValueError, match="did you mean 'hhg'"):
        edited.propagate.parameters = {"hgh": {}}


def test_run_names_a_computer_that_aiida_does_not_have(codes):
    run = CliRunner().invoke(main, ["run", "hbn", "--computer", "absent", "--submit"])
    assert (run.exit_code, "no computer 'absent'" in run.stderr) == (2, True)


def test_attributes_hold_yields_and_errors_that_are_not_finite(codes, small_response):
    hhg = solve({"model": {"preset": "hbn"}, "hhg": small_response["hhg"]}, threads=1).hhg
    node = HhgData.from_result(dataclasses.replace(hhg, energy_balance_error=np.inf), job={})
    loaded = orm.load_node(node.store().pk)
    assert loaded.get_harmonics().energy_balance_error == np.inf
    third = loaded.base.attributes.get("yield_au")["h3"]
    assert third == pytest.approx(hhg.harmonic_yield_au[2], rel=1e-12, abs=0)


def test_a_stored_model_comes_back_whole(model):
    loaded = orm.load_node(model.store().pk)
    assert np.array_equal(loaded.get_model().position, preset("hbn").position)
    assert np.array_equal(loaded.get_model().hamiltonian, preset("hbn").hamiltonian)
    assert loaded.base.attributes.get("gap_eV") == pytest.approx(4.52)


def test_a_newer_format_is_refused_by_name(model):
    model.base.attributes.set_many({"format_version": 2, "program_version": "9.0"})
    with pytest.raises(InputError, match=r"format version 2, from swe-aiida 9\.0"):
        model.get_model()


def test_a_model_needs_an_occupation(codes):
    with pytest.raises(InputError, match="filled_bands"):
        ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2)
