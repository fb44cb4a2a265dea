"""--csv gives the result file's numbers, under headings that name their units."""

import csv
import json

import h5py
import numpy as np
from click.testing import CliRunner

from swe_aiida.cli.main import main

PULSE = {"photon_energy_eV": 1.5, "peak_field_MV_cm": 40, "fwhm_fs": 3, "direction": "x"}
BROAD = {"supercell": [3, 3, 1], "broadening_eV": 1}
HBN = {"model": {"preset": "hbn"}}
HHG = HBN | {"hhg": {"supercell": [3, 3, 1], "pulses": [PULSE]}}


def swe(*arguments):
    run = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert run.exit_code == 0, run.stderr
    return run


def solve(folder, job, output="hbn.h5", flags=("--csv",)):
    (folder / "job.yaml").write_text(json.dumps(job))
    return swe("solve", folder / "job.yaml", "-o", folder / output, "--threads", 1, *flags)


def columns(path):
    with path.open() as file:
        return {heading: cells for heading, *cells in zip(*csv.reader(file), strict=True)}


def test_solve_writes_the_result_files_numbers_and_its_caveats(tmp_path):
    run = solve(tmp_path, HHG | {"conductivity": BROAD, "bands": {}, "preview": True})
    with h5py.File(tmp_path / "hbn.h5") as file:
        expected = {
            ("conductivity", "im_sigma_yy_S"): file["conductivity/sigma"][:, 1, 1].imag,
            ("hhg", "intensity_au"): file["hhg/intensity_au"][:],
            ("hhg_harmonics", "yield_au"): file["hhg/harmonic_yield_au"][:],
            ("hhg_time", "current_y_au"): file["hhg/current_au"][:, 1],
            ("bands", "band_2_eV"): file["bands/energies_eV"][:, 1],
            ("bands_dos", "dos_per_eV"): file["bands/dos_per_eV"][:],
        }
    for (name, heading), values in expected.items():
        table = columns(path := tmp_path / f"hbn_{name}.csv")
        assert f"wrote {path}" in run.stdout
        np.testing.assert_array_equal(np.array(table[heading], float), values)
        assert set(table["preview"]) == {"1"}
        assert set(table["converged"]) == {"1" if "bands" in name else "0"}


def test_plot_writes_the_same_files_and_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("swe_aiida.plots.catalogue.figures", lambda *_: {})  # the slow part
    solve(tmp_path, HBN | {"conductivity": BROAD})
    swe("plot", tmp_path / "hbn.h5", "-o", tmp_path / "without")
    swe("plot", tmp_path / "hbn.h5", "-o", tmp_path / "with", "--csv")
    assert not list(tmp_path.glob("without/*.csv"))
    name = "hbn_conductivity.csv"
    assert (tmp_path / "with" / name).read_bytes() == (tmp_path / name).read_bytes()


def test_a_scan_names_its_key_and_its_units(tmp_path):
    tasks = {
        "susceptibility": BROAD | {"direction": "y", "energies_eV": [3]},
        "conductivity": BROAD,
    }
    scan = {"key": "model.temperature_K", "values": [100, 300.123456789]}
    model = {"preset": "hbn", "chemical_potential_eV": 0}
    solve(tmp_path, tasks | {"model": model, "scan": scan})
    table = columns(tmp_path / "hbn_scan.csv")
    assert list(map(float, table["model.temperature_K"])) == scan["values"]
    assert {"re_chi2_1_y_m^2/V", "shift_conductivity_1_y_A*m/V^2"} < set(table)
    assert {heading[-5:] for heading in table if "absorption" in heading} == {"_eV_S"}


def test_a_scan_over_directions_keeps_them_in_one_cell(tmp_path):
    solve(tmp_path, HHG | {"scan": {"key": "hhg.pulses[0].direction", "values": ["x", [1, 2, 0]]}})
    assert columns(tmp_path / "hbn_scan.csv")["hhg.pulses[0].direction"] == ["x", "[1, 2, 0]"]


def test_a_result_file_that_is_named_csv_is_said_to_be_none(tmp_path):
    run = solve(tmp_path, HBN | {"conductivity": BROAD}, "sigma.csv", flags=())
    assert h5py.is_hdf5(tmp_path / "sigma.csv") and "--csv writes CSV" in run.stderr
