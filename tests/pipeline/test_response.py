"""`swe.response`, `swe.propagate` and the nodes that they read and make."""

import dataclasses

import numpy as np
import pytest
import yaml
from aiida import engine, orm

from swe_aiida.calculations.propagate import SPECTRA, PropagateCalculation
from swe_aiida.data import ConductivityData, HhgData, ModelData
from swe_aiida.solver import InputError, preset, read_result
from swe_aiida.workflows import ResponseWorkChain

EXIT = PropagateCalculation.exit_codes


@pytest.fixture
def model(codes):
    return ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)


@pytest.fixture
def run(codes, model, small_response):
    def run(options=None, model=model, **overrides):
        builder = ResponseWorkChain.get_builder_from_protocol(
            codes["swe"], model, "balanced", small_response | overrides, options
        )
        return engine.run_get_node(builder).node

    return run


def test_the_sites_of_a_symmetrised_model_reach_the_solver(run):
    mos2 = ModelData.from_solver_model(preset("mos2"), spin_degeneracy=1, filled_bands=14)
    sigma = run(model=mos2, hhg=None).outputs.conductivity.get_conductivity().sigma
    assert abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() < 1e-5 * abs(sigma[:, 0, 0]).max()


def test_the_nodes_hold_what_the_solver_alone_gives(run, swe, tmp_path):
    node = run()
    job = node.inputs.propagate.parameters.get_dict() | {"model": {"preset": "hbn"}}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    assert swe("solve", "job.yaml", "-o", "result.h5", cwd=tmp_path).returncode == 0
    alone = read_result(tmp_path / "result.h5")
    for name in "conductivity", "hhg", "independent_conductivity", "independent_hhg":
        data, expected = orm.load_node(node.outputs[name].pk), getattr(alone, name)
        part = data.get_harmonics() if "hhg" in name else data.get_conductivity()
        assert part.excitons == ("independent" not in name)
        assert (part.supercell, part.converged) == (expected.supercell, expected.converged)
        assert not data.preview
        key = "current_au" if "hhg" in name else "sigma"
        size = abs(getattr(expected, key)).max()
        np.testing.assert_allclose(getattr(part, key), getattr(expected, key), atol=1e-6 * size)

    # Twelve cells are far too few, and a query must be able to tell.
    query = orm.QueryBuilder().append(
        ConductivityData, filters={"attributes.converged": False}, project="id"
    )
    assert node.outputs.conductivity.pk in query.all(flat=True)
    assert "NOT CONVERGED" in node.outputs.conductivity.get_description()

    unknown = dataclasses.replace(alone.hhg, energy_balance_error=np.inf)
    assert (
        HhgData.from_result(unknown, job={}).store().get_harmonics().energy_balance_error == np.inf
    )


def test_a_budget_that_runs_out_is_a_failure_that_keeps_its_evidence(run, swe, tmp_path):
    node = run(hhg=None, interaction=None, conductivity={"max_cells": 1500, "broadening_eV": 0.02})
    assert node.exit_status == ResponseWorkChain.exit_codes.ERROR_NOT_CONVERGED.status
    assert not node.outputs.conductivity.converged
    export = swe("export", node.pk, "-o", tmp_path)
    assert (export.returncode, "NOT CONVERGED" in export.stdout) == (1, True)
    assert not read_result(tmp_path / "result.h5").conductivity.converged


def test_the_spectra_of_a_preview_model_are_previews(run):
    model = ModelData.from_solver_model(
        preset("hbn"), spin_degeneracy=2, filled_bands=1, preview=True
    )
    node = run(model=model, hhg=None, interaction=None)
    assert node.outputs.conductivity.preview
    assert "independent_conductivity" not in node.outputs


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"prepend_text": "echo damaged > model.npz"}, "ERROR_INPUT_REFUSED"),
        ({"prepend_text": "exit"}, "ERROR_NO_RESULT"),
        ({"prepend_text": "echo damaged > result.h5; exit"}, "ERROR_RESULT_UNREADABLE"),
    ],
)
def test_a_failed_job_gives_no_spectrum(run, options, label):
    node = run(options)
    assert (
        node.exit_status == ResponseWorkChain.exit_codes.ERROR_SUB_PROCESS_FAILED_PROPAGATE.status
    )
    job = node.called[0].called[0]
    assert job.exit_status == EXIT[label].status
    assert not set(SPECTRA) & {*node.outputs, *job.outputs}


def test_an_unstable_run_is_unphysical(run):
    node = run(hhg=None, interaction={"dielectric": 1, "r0_angstrom": 0.01, "r_min_angstrom": 0.1})
    assert node.called[0].called[0].exit_status == EXIT.ERROR_UNPHYSICAL.status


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
