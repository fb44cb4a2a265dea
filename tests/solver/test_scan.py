"""What a scan keeps of its points, and what a checkpoint keeps of its job."""

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.common.wording import flatten
from swe_aiida.solver import (
    Checkpoint,
    InputError,
    Interrupted,
    SolverError,
    preset,
    read_result,
    solve,
)
from swe_aiida.solver.job.keys import Job
from swe_aiida.solver.model.model_file import write_model
from swe_aiida.solver.results import conditions
from swe_aiida.solver.scan import scanned_jobs

CELLS = {"supercell": [6, 6, 1]}
SPECTRUM = {"model": {"preset": "hbn"}, "conductivity": CELLS | {"broadening_eV": 0.5}}
PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 20, "fwhm_fs": 3, "direction": "x"}
FILLED = {"spin_degeneracy": 2, "filled_bands": 1}


def screened(dielectric):
    """The ground state is unstable for a dielectric constant near 1."""
    interaction = {"dielectric": dielectric, "r0_angstrom": 0.01, "r_min_angstrom": 0.1}
    return SPECTRUM | {"interaction": interaction}


def scan(job, key, values):
    return job | {"scan": {"key": key, "values": values}}


@pytest.mark.parametrize("widths", [[1, 0.02], [0.03, 0.7]])
def test_a_narrow_line_keeps_its_height_beside_a_broad_one(widths):
    result = solve(scan(SPECTRUM, "conductivity.broadening_eV", widths), threads=1)
    for row, point in zip(result.scan.absorption, result.points, strict=True):
        own = np.einsum("iaa->i", point.conductivity.sigma).real
        assert row.max() / own.max() == pytest.approx(1, abs=1e-3)


def test_with_excitons_the_absorption_is_that_of_the_conserving_current():
    job = SPECTRUM | {"interaction": {"dielectric": 1, "r0_angstrom": 10}}
    result = solve(scan(job, "interaction.dielectric", [1]), threads=1)
    part = result.points[0].conductivity
    conserving, papers = (np.einsum("iaa->i", x).real for x in (part.conserving_sigma, part.sigma))
    np.testing.assert_allclose(result.scan.absorption[0], conserving, 1e-12)
    assert abs(papers - conserving).max() > 0.05 * conserving.max()


def test_the_summary_finds_the_widths_of_the_first_and_the_last_pulse_alone(monkeypatch):
    job = {"model": {"preset": "hbn"}, "hhg": {"supercell": [3, 3, 1], "pulses": [PULSE]}}
    result = solve(scan(job, "hhg.pulses[0].fwhm_fs", [2, 3, 4, 2]), threads=1)
    asked = []
    monkeypatch.setattr(conditions, "widths_in_words", lambda keys: asked.append(keys) or "2 fs")
    assert result.conditions["hhg.pulses[0]"] == "varies over the scan: first 2 fs; last 2 fs"
    assert len(asked) == 2


def test_an_unstable_point_is_named_and_the_others_are_written(tmp_path):
    job, output = tmp_path / "job.yaml", tmp_path / "result.h5"
    job.write_text(yaml.safe_dump(scan(screened(1), "interaction.dielectric", [200, 1, 300])))
    answer = CliRunner().invoke(main, ["solve", str(job), "-o", str(output), "--threads", "1"])
    assert answer.exit_code == 3
    assert "error: For interaction.dielectric = 1: the ground state" in answer.stderr
    result = read_result(output)
    assert (result.scan.values.tolist(), result.scan.point.tolist()) == ([200, 300], [0, 1])
    assert not result.scan.converged
    assert "no result at interaction.dielectric = 1" in result.scan.warnings[-1]
    own = solve(screened(300), threads=1).conductivity.sigma
    np.testing.assert_array_equal(result.points[1].conductivity.sigma, own)
    assert not list(tmp_path.glob("*.checkpoint"))


def test_a_time_step_that_is_too_long_costs_only_its_own_point():
    job = {"model": {"preset": "hbn"}, "hhg": CELLS | {"pulses": [PULSE]}}
    with pytest.raises(SolverError, match=r"For hhg\.time_step_au = 50") as failure:
        solve(scan(job, "hhg.time_step_au", [50, 0.25]), threads=1)
    assert failure.value.partial_result.scan.labels == ("0.25",)


def test_a_scan_of_which_nothing_finishes_has_no_result():
    with pytest.raises(SolverError, match=r"dielectric = 1: .*1 more") as failure:
        solve(scan(screened(1), "interaction.dielectric", [1, 1.001]), threads=1)
    assert failure.value.partial_result is None


@pytest.mark.parametrize("key", ["model.npz", "model"])
def test_scanned_models_lie_beside_the_job(tmp_path, monkeypatch, key):
    (folder := tmp_path / "jobs").mkdir()
    write_model(preset("hbn"), folder / "a.npz")
    write_model(preset("hbn"), folder / "b.npz")
    write_model(preset("mos2"), tmp_path / "b.npz")  # of the same name, in the working folder
    values = [name if key != "model" else {"npz": name} | FILLED for name in ("a.npz", "b.npz")]
    job = scan(SPECTRUM | {"model": {"npz": "a.npz"} | FILLED}, key, values)
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    monkeypatch.chdir(tmp_path)
    result = solve("jobs/job.yaml", threads=1)
    np.testing.assert_array_equal(*result.scan.absorption)
    assert key == "model" or result.scan.labels == ("a.npz", "b.npz")

    (folder / "b.npz").unlink()  # the namesake does not step in
    with pytest.raises(InputError, match=r"jobs/b\.npz"):
        solve("jobs/job.yaml", threads=1)


def test_scanned_models_that_all_lie_in_the_working_folder_are_still_found(
    tmp_path, monkeypatch, caplog
):
    (folder := tmp_path / "jobs").mkdir()
    write_model(preset("hbn"), folder / "a.npz")
    job = scan(SPECTRUM | {"model": {"npz": "a.npz"} | FILLED}, "model.npz", ["jobs/a.npz"])
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    monkeypatch.chdir(tmp_path)
    assert solve("jobs/job.yaml", threads=1).scan.labels == ("a.npz",)
    assert "taken from the working folder" in caplog.text


def test_a_key_that_compare_and_report_print_scans_the_same_pulse():
    job = {"model": {"preset": "hbn"}, "hhg": {"pulses": [PULSE | {"cep_deg": 5}, PULSE]}}
    (printed,) = (key for key, value in flatten(job).items() if value == 5)
    for key in printed, "hhg.pulses.0.cep_deg":
        (point,), _ = scanned_jobs(Job(**scan(job, key, [40])))
        assert [pulse.cep_deg for pulse in point.hhg.pulses] == [40, 0]


def test_a_checkpoint_that_serves_a_second_job_has_forgotten_the_first(tmp_path):
    checkpoint = Checkpoint(tmp_path / "run")
    solve(screened(100), threads=1, checkpoint=checkpoint)
    checkpoint.remove()
    second = solve(screened(300), threads=1, checkpoint=checkpoint)
    expected = solve(screened(300), threads=1)
    np.testing.assert_array_equal(second.conductivity.sigma, expected.conductivity.sigma)


def test_a_checkpoint_that_was_stopped_goes_on_when_it_is_used_again(tmp_path):
    checkpoint = Checkpoint(tmp_path / "run", resume=True)
    checkpoint.stop()
    with pytest.raises(Interrupted):
        solve(screened(100), threads=1, checkpoint=checkpoint)
    assert solve(screened(100), threads=1, checkpoint=checkpoint).conductivity
