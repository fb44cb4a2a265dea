"""Each experiment through `swe.response`: its node holds what the solver alone gives."""

import dataclasses
import io
import json

import numpy as np
import pytest
import yaml
from aiida import orm
from click.testing import CliRunner

from swe_aiida.calculations.job_file import write_job
from swe_aiida.calculations.propagate import SPECTRA, PropagateCalculation, retrieved_result
from swe_aiida.cli.main import main
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.plots.catalogue import NAMES
from swe_aiida.solver import InputError, SolverError, preset, read_result, solve
from swe_aiida.solver.job.keys import read_job
from swe_aiida.workflows import ResponseWorkChain, ScanWorkChain
from swe_aiida.workflows.launch import run_here

CELLS = {"supercell": [6, 6, 1]}
PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 20, "fwhm_fs": 4, "direction": "armchair"}
HHG = CELLS | {"pulses": [PULSE], "decoherence": {"t2_fs": 3}}
SPECTRUM = CELLS | {"broadening_eV": 0.5}
IN_PLANE = SPECTRUM | {"in_plane": True}  # as the protocols ask for a sheet
SCREENING = {"dielectric": 2, "r0_angstrom": 10}
ANGLES = {"key": "hhg.pulses[0].angle_deg", "values": [0, 20, 120, -20]}
FILLED = {"spin_degeneracy": 2, "filled_bands": 1}
DOPED = {"spin_degeneracy": 2, "chemical_potential_eV": 0.1, "temperature_K": 300}


def builder(codes, overrides, protocol="balanced", options=None, name="hbn", filling=FILLED):
    model = ModelData.from_solver_model(preset(name), **filling, formula="BN")
    overrides = {"hhg": None, "conductivity": None, "bands": None} | overrides
    return ResponseWorkChain.get_builder_from_protocol(
        codes["swe"], model, protocol, overrides, options
    )


def alone(node, tasks):
    model = node.inputs.model
    return solve(tasks | {"model": model.occupation}, model=model.get_model(), threads=1)


def assert_same(part, expected):
    for name, value in dataclasses.asdict(expected).items():
        found = getattr(part, name)
        if isinstance(value, np.ndarray):
            assert found.dtype == value.dtype, name
            np.testing.assert_array_equal(found, value, name)
        else:  # attributes keep 14 digits
            rounded = isinstance(value, float)
            assert found == (pytest.approx(value, rel=1e-13, abs=0) if rounded else value), name


def jobs(node):
    return [job for job in node.called_descendants if job.process_class is PropagateCalculation]


def write_tables(folder):
    t, r = np.linspace(-6, 6, 121), np.linspace(0, 40, 81)
    field = 5 * np.cos(2 * t) * np.cos(np.pi * t / 12) ** 2
    np.savetxt(folder / "my field.txt", np.c_[t, field], "%.8f", header="time_fs E")
    np.savetxt(folder / "W.csv", np.c_[r, 3 / np.hypot(r, 3)], "%.8f", ",")
    return str(folder / "my field.txt"), str(folder / "W.csv")


@pytest.fixture(scope="module")
def everything(codes, tmp_path_factory):
    """One job with every task, and the solver's own result for it."""
    field, interaction = write_tables(tmp_path_factory.mktemp("tables"))
    shaped = {"photon_energy_eV": 1.2, "intensity_W_cm2": 1e11, "direction": "Gamma-K"}
    shaped |= {"envelope": "gaussian", "fwhm_fs": 3, "ellipticity": 0.5, "delay_fs": 1}
    tasks = {
        "interaction": {"table": interaction},
        "scissor_eV": 0.4,
        "compare_independent": True,
        "bands": {},
        "conductivity": IN_PLANE,
        "hhg": HHG
        | {"pulses": [shaped, {"table": field, "direction": "y"}], "snapshots_fs": [0, 2]},
        "susceptibility": SPECTRUM | {"direction": "y", "energies_eV": [2, 3]},
        "transient_absorption": SPECTRUM | {"pulses": [PULSE], "delays_fs": [0, 3]},
        "excitons": CELLS | {"count": 3, "wavefunctions": True},
    }
    node = run_here(builder(codes, tasks))
    assert node.is_finished_ok, node.exit_message
    return node, alone(node, tasks)


@pytest.fixture(scope="module")
def scan(codes):
    tasks = {
        "interaction": SCREENING,
        "compare_independent": True,
        "hhg": HHG,
        "conductivity": IN_PLANE,
        "scan": ANGLES,
    }
    node = run_here(builder(codes, tasks, options={"resources": {"num_mpiprocs_per_machine": 2}}))
    assert node.is_finished_ok, node.exit_message
    return node, alone(node, tasks)


@pytest.mark.parametrize("name", SPECTRA)
def test_a_node_holds_the_solvers_part_and_exports_it(request, name, tmp_path):
    run, expected = request.getfixturevalue("scan" if "scan" in name else "everything")
    node, part = orm.load_node(run.outputs[name].pk), getattr(expected, name)
    assert type(node) is SPECTRA[name]
    assert_same(node.get_part(), part)
    assert ("NOT CONVERGED" in node.get_description()) == (not part.converged)

    node.export(tmp_path / "part.h5")
    assert_same(getattr(read_result(tmp_path / "part.h5"), name), part)
    table = np.genfromtxt(io.BytesIO(node._exportcontent("csv")[0]), delimiter=",", names=True)
    column, values = ("value", part.values) if "scan" in name else ("energy_eV", part.energy_eV)
    assert np.array_equal(table[column][: len(values)], values)
    assert json.loads(node._exportcontent("json")[0])["format_version"] == 1

    newer = node.clone()
    newer.base.attributes.set_many({"format_version": 2, "program_version": "9.0"})
    with pytest.raises(InputError, match=r"format version 2, from swe-aiida 9\.0"):
        newer.get_part()


def test_a_tables_columns_are_the_components_that_they_name(everything):
    run, expected = everything

    def column(port, heading):
        lines = run.outputs[port]._exportcontent("csv")[0].decode().splitlines()
        return np.loadtxt(lines[1:], delimiter=",")[:, lines[0].split(",").index(heading)]

    sigma, probe = expected.conductivity.sigma, expected.transient_absorption.sigma
    assert np.array_equal(column("conductivity", "im_sigma_xy_S"), sigma[:, 0, 1].imag)
    assert np.array_equal(
        column("transient_absorption", "re_sigma_y_S"), probe[..., 1].real.ravel()
    )
    chi2 = expected.susceptibility.chi2
    assert np.array_equal(column("susceptibility", "re_chi2_y_m^2/V"), chi2[:, 1].real)


def test_export_writes_the_result_and_its_figures_alone(everything, tmp_path):
    run, expected = everything
    export = CliRunner().invoke(main, ["export", str(run.pk), "-o", str(tmp_path)])
    assert export.exit_code == 0, export.output
    assert {file.stem for file in tmp_path.glob("*.png")} == set(NAMES) - {
        "scan",
        "scan_measured",
        "sample",
    }
    assert_same(read_result(tmp_path / "result.h5").excitons, expected.excitons)
    assert all(f"  {port}: " in export.output for port in SPECTRA if "scan" not in port)


def test_a_scan_runs_what_symmetry_leaves_side_by_side(scan):
    run, expected = scan
    assert list(run.outputs.scan.get_array("point")) == [0, 1, 0, 1]
    (chain,) = run.called
    points = {link.link_label: link.node for link in chain.base.links.get_outgoing().all()}
    first, second, rest = (points[name] for name in ("point_0", "point_1", "rest"))
    assert len(jobs(run)) == 3
    # Two cores: two jobs of one thread at a time.
    assert second.ctime < first.outputs.hhg.ctime < rest.ctime
    assert {job.get_option("resources")["num_mpiprocs_per_machine"] for job in jobs(run)} == {1}

    assert_same(chain.outputs.points.point_1.hhg.get_part(), expected.points[1].hhg)
    assert_same(run.outputs.conductivity.get_part(), expected.conductivity)
    assert "hhg" not in run.outputs
    sources = run.outputs.scan.creator.inputs
    assert sources.point_1.pk == second.outputs.retrieved.pk


def test_export_writes_a_scan_with_its_points(scan, tmp_path):
    run, expected = scan
    export = CliRunner().invoke(main, ["export", str(run.pk), "-o", str(tmp_path)])
    assert export.exit_code == 0, export.output
    assert {file.stem for file in tmp_path.glob("*.png")} == {"scan", "conductivity", "optics"}
    result = read_result(tmp_path / "result.h5")
    assert result.warnings == expected.warnings
    assert result.job["scan"] == ANGLES
    for point, wanted in zip(result.points, expected.points, strict=True):
        assert_same(point.independent_hhg, wanted.independent_hhg)


def test_a_scan_of_the_doping_whose_supercells_run_out(codes):
    tasks = {
        "conductivity": {"max_cells": 150, "broadening_eV": 0.05, "max_energy_eV": 3},
        "scan": {"key": "model.chemical_potential_eV", "values": [0.1, 0.9]},
    }
    node = run_here(builder(codes, tasks, name="graphene", filling=DOPED))
    assert node.exit_status == ResponseWorkChain.exit_codes.ERROR_NOT_CONVERGED.status
    assert_same(node.outputs.scan.get_part(), alone(node, tasks).scan)
    assert not retrieved_result(node.outputs.retrieved).scan.converged
    assert {job.inputs.model.occupation["chemical_potential_eV"] for job in jobs(node)} == {
        0.1,
        0.9,
    }


def test_a_failed_point_is_named_and_spares_the_others(codes, tmp_path):
    interaction = {"dielectric": 1, "r0_angstrom": 0.01, "r_min_angstrom": 0.1}
    values = {"key": "interaction.dielectric", "values": [200, 1, 300]}
    tasks = {"interaction": interaction, "conductivity": IN_PLANE, "scan": values}
    node = run_here(builder(codes, tasks))
    assert node.exit_status == ResponseWorkChain.exit_codes.ERROR_SUB_PROCESS_FAILED_SCAN.status
    assert "For interaction.dielectric = 1: The solver found no physical" in node.exit_message
    assert node.outputs.scan.get_array("values").tolist() == [200, 300]
    with pytest.raises(SolverError) as failure:
        alone(node, tasks)
    expected = failure.value.partial_result
    assert_same(node.outputs.scan.get_part(), expected.scan)
    last = node.called[0].outputs.points.point_1.conductivity
    assert_same(last.get_part(), expected.points[1].conductivity)

    export = CliRunner().invoke(main, ["export", str(node.pk), "-o", str(tmp_path)])
    assert export.exit_code == 1
    assert "For interaction.dielectric = 1" in read_result(tmp_path / "result.h5").warnings[-1]


def test_a_broken_code_is_not_tried_on_every_point(codes):
    values = {"key": "conductivity.broadening_eV", "values": [0.5, 0.6, 0.7]}
    tasks = {"conductivity": IN_PLANE, "scan": values, "max_concurrent_points": 1}
    node = run_here(builder(codes, tasks, options={"prepend_text": "echo bad > result.h5; exit"}))
    assert "For conductivity.broadening_eV = 0.5: The result file cannot" in node.exit_message
    assert {job.inputs.parameters["conductivity"]["broadening_eV"] for job in jobs(node)} == {0.5}


def test_a_scan_that_the_model_cannot_take_runs_nothing(codes):
    values = {"key": "model.temperature_K", "values": [0, 300]}
    node = run_here(builder(codes, {"conductivity": IN_PLANE, "scan": values}))
    assert node.called[0].exit_status == ScanWorkChain.exit_codes.ERROR_SCAN_REFUSED.status
    assert "give filled_bands, or chemical_potential_eV" in node.exit_message
    assert not jobs(node)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"exitons": {}}, "did you mean 'excitons'"),
        ({"excitons": {}}, "needs an interaction"),
        ({"susceptibility": {"energies_eV": [1], "direction": "Gamma-L"}}, "does not have"),
        ({"hhg": {"pulses": [{"table": "absent.txt"}]}}, "absent.txt: cannot be read"),
        ({"conductivity": {}, "scan": ANGLES}, "no such task"),
        ({"hhg": {}, "scan": {"key": "hhg.pulses[0].ellipticity", "values": [0, 2]}}, "at 2"),
        ({"hhg": {}, "scan": {"key": "hhg.supercell", "values": [[6, 6, 6]]}}, "is a sheet"),
        ({"hhg": {}, "scan": {"key": "model.preset", "values": ["hbn"]}}, "only the filling"),
        ({"hhg": {}, "scan": {"key": "model.temperature_K", "values": [-1]}}, "at -1"),
        ({"hhg": {}, "max_concurrent_points": 0}, "max_concurrent_points"),
    ],
)
def test_bad_experiments_are_refused_before_any_run(codes, overrides, message):
    with pytest.raises(InputError, match=message):
        builder(codes, overrides)


def test_protocols_set_the_tasks_that_are_asked_for_and_no_others(codes):
    asked = {"interaction": SCREENING, "excitons": {}}
    fast, stringent = (builder(codes, asked, p).propagate.parameters for p in ("fast", "stringent"))
    assert fast["excitons"] == {"supercell": [36, 36, 1]}
    assert stringent["excitons"] == {"tolerance_eV": 0.001}
    assert "susceptibility" not in {*fast.keys(), *stringent.keys()}


def test_a_table_too_long_for_yaml_reaches_the_solver(tmp_path):
    table = [[i / 1000, 1 / (1 + i)] for i in range(110_000)]
    job = {"model": {"preset": "hbn"}, "interaction": {"table": table}, "conductivity": {}}
    write_job(job, tmp_path / "job.yaml")
    np.testing.assert_allclose(read_job(tmp_path / "job.yaml").interaction.table, table, 1e-14)


@pytest.mark.parametrize("screening", ["built in", "table", "estimated"])
def test_a_workflow_file_asks_for_experiments(codes, tmp_path, screening):
    write_tables(tmp_path)
    read_workflow("hbn").atoms.write(tmp_path / "BN.extxyz")
    response = {"excitons": {"count": 2}, "scissor_eV": 1, "conductivity": None}
    response["hhg"] = {"pulses": [{"table": "my field.txt", "direction": "zigzag"}]}
    response["scan"] = ANGLES
    if screening == "table":
        response["interaction"] = {"table": "W.csv"}
    material = "BN.extxyz" if screening == "estimated" else "hbn"
    (tmp_path / "w.yaml").write_text(yaml.safe_dump({"material": material, "response": response}))

    inputs = read_workflow(tmp_path / "w.yaml").get_builder(codes)
    ports = inputs.process_class.spec().inputs
    assert ports.validate(ports.pre_process(inputs._inputs(prune=True))) is None
    tasks = inputs.response.propagate.parameters
    assert (tasks["excitons"], tasks["scan"], tasks["scissor_eV"]) == ({"count": 2}, ANGLES, 1)
    assert len(tasks["hhg"]["pulses"][0]["table"]) == 121
    assert (inputs.screening is not None) == (screening != "table")
    assert ("table" in tasks.get("interaction", {})) == (screening == "table")
