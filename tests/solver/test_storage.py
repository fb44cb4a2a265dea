import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest

from swe_aiida.solver import InputError, read_result, solve, write_result

JOB = {
    "model": {"preset": "hbn"},
    "interaction": {"dielectric": 1, "r0_angstrom": 10},
    "compare_independent": True,
    "bands": {"grid": [6, 6, 1]},
    "conductivity": {"supercell": [12, 12, 1], "broadening_eV": 1},
    "hhg": {
        "supercell": [12, 12, 1],
        "pulses": [
            {"wavelength_um": 0.8, "peak_field_MV_cm": 30, "fwhm_fs": 1, "direction": [1, 0, 0]}
        ],
    },
}
PARTS = "hhg", "conductivity", "bands", "independent_hhg", "independent_conductivity"


@pytest.fixture(scope="module")
def result():
    return solve(JOB, threads=1)


def assert_same(first, second):
    assert (first.job, first.warnings) == (second.job, second.warnings)
    for part in PARTS:
        for field in dataclasses.fields(getattr(first, part)):
            a, b = (getattr(getattr(result, part), field.name) for result in (first, second))
            np.testing.assert_array_equal(a, b, err_msg=f"{part}.{field.name}")


def test_a_result_reads_back_whole(result, tmp_path):
    write_result(result, tmp_path / "result.h5")
    assert_same(read_result(tmp_path / "result.h5"), result)
    with h5py.File(tmp_path / "result.h5") as file:
        assert file["hhg"].attrs["converged"].dtype == bool
        assert file["hhg"].attrs["excitons"] and not file["independent_hhg"].attrs["excitons"]


def test_the_stored_job_gives_the_result_again(result):
    assert result.job["interaction"]["r_min_angstrom"] == pytest.approx(2.504, abs=1e-3)
    assert_same(solve(result.job, threads=1), result)


def test_a_file_of_format_1_still_opens():
    stored = read_result(Path(__file__).parent / "data" / "result-format-1.h5")
    for part in PARTS:
        fields = vars(getattr(stored, part))
        absent = {name for name, value in fields.items() if value is None}
        assert absent == ({"r_min_angstrom", "cutoff_angstrom"} if "independent" in part else set())
    now = solve(stored.job, threads=1)
    np.testing.assert_allclose(stored.conductivity.sigma, now.conductivity.sigma, atol=1e-8)
    current = np.interp(stored.hhg.time_fs, now.hhg.time_fs, now.hhg.current_au[:, 0])
    np.testing.assert_allclose(stored.hhg.current_au[:, 0], current, atol=1e-2 * abs(current).max())


def test_a_failed_write_spares_the_earlier_file(result, tmp_path, monkeypatch):
    path, write = tmp_path / "result.h5", Path.write_bytes
    write_result(result, path)

    def run_out_of_space(self, content):
        write(self, content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", run_out_of_space)
    with pytest.raises(InputError, match="No space left"):
        write_result(result, path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(read_result(path), result)


def test_other_files_are_refused_by_name(result, tmp_path):
    path = tmp_path / "result.h5"
    write_result(result, path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        read_result(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="not a whole HDF5 file"):
        read_result(path)
