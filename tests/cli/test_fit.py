"""Fits to synthetic spectra with noise, and measured curves over harmonics and scans."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import t

from swe_aiida.cli.main import main
from swe_aiida.fitting import fit
from swe_aiida.measured import read_measured
from swe_aiida.plots import figures
from swe_aiida.report import result_report
from swe_aiida.solver import InputError, read_result, solve
from tests.solver.test_optics import dimers

FIELD, T2 = "hhg.pulses[0].peak_field_MV_cm", "hhg.decoherence.t2_fs"


def job(field=60.0, t2=8.0, **more):
    pulse = {"photon_energy_eV": 0.9, "peak_field_MV_cm": field, "fwhm_fs": 18, "direction": "x"}
    pulse["envelope"] = "gaussian"
    hhg = {"supercell": [2, 2, 1], "pulses": [pulse], "decoherence": {"t2_fs": t2}}
    return {"model": {"filled_bands": 1, "spin_degeneracy": 2}, "hhg": hhg} | more


def harmonics(**keys):
    return solve(job(**keys), model=dimers(2), threads=1).hhg


def measured(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=";", header=heading, comments="")
    return read_measured(path)


def test_a_peak_field_and_a_dephasing_are_recovered_from_counts_by_wavelength(tmp_path):
    true = harmonics(field=78, t2=5)
    kept = (true.order > 1.5) & (true.order < 12.5)
    energy, fluence = true.energy_eV[kept], true.spectral_fluence_J_cm2_eV[kept]
    noise = np.random.default_rng(0).lognormal(sigma=0.2, size=len(energy))
    counts = 1e15 * fluence * energy**2 * noise
    spectrum = measured(tmp_path / "a.csv", "wavelength (nm);counts", 1239.84 / energy, counts)
    found = fit(job(), spectrum, [FIELD, T2], model=dimers(2), threads=1)
    for key, value in (FIELD, 78), (T2, 5):
        assert abs(found.values[key].value - value) < found.values[key].uncertainty < 0.4 * value
    assert 0.002 < found.residual < 0.1
    assert found.result.job["hhg"]["decoherence"]["t2_fs"] == found.values[T2].value


def test_the_stated_uncertainty_is_the_scatter_of_the_fits(tmp_path):
    """In a weak field harmonic n goes as the field to the power 2n - 2, which gives the scatter."""
    true, orders = harmonics(field=20).harmonic_efficiency, np.arange(2, 5)
    noise = np.random.default_rng(1).normal(scale=0.1, size=3)
    spectrum = measured(tmp_path / "a.csv", "order;efficiency", orders, true[1:4] * np.exp(noise))
    found = fit(job(field=25), spectrum, {FIELD: (15, 30)}, model=dimers(2), threads=1)
    lines = harmonics(field=25).harmonic_is_line[1:4]
    slopes, noise = 2.0 * orders[lines] - 2, noise[lines]
    shift, freedom = slopes @ noise / (slopes @ slopes), len(noise) - 1
    scatter = np.sqrt(((noise - shift * slopes) ** 2).sum() / freedom / (slopes @ slopes))
    assert found.values[FIELD].value == pytest.approx(20 * np.exp(shift), rel=2e-3)
    assert found.values[FIELD].uncertainty == pytest.approx(
        t.ppf(0.975, freedom) * 20 * scatter, rel=0.1
    )


def test_our_own_spectrum_is_fitted_as_that_of_one_cell(tmp_path):
    true = harmonics(field=70)
    spectrum = measured(tmp_path / "a.csv", "order;intensity_au", true.order, true.intensity_au)
    found = fit(job(), spectrum, {FIELD: (55, 80)}, model=dimers(2), threads=1)
    assert found.values[FIELD].value == pytest.approx(70, rel=2e-3)


def test_a_key_that_is_not_determined_or_ends_at_its_edge_says_so(tmp_path):
    true = harmonics(field=20).harmonic_efficiency
    spectrum = measured(tmp_path / "a.csv", "order;efficiency", np.arange(2, 6), true[1:5])
    ranges = {FIELD: (21, 22), "hhg.pulses[0].delay_fs": (0, 1)}
    found = fit(job(), spectrum, ranges, model=dimers(2), threads=1)
    assert any("does not determine hhg.pulses[0].delay_fs" in x for x in found.warnings)
    narrow = fit(job(), spectrum, {FIELD: (21, 40)}, model=dimers(2), threads=1)
    assert any("edge of its range" in x for x in narrow.warnings)


@pytest.fixture
def absorption(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"supercell": [24, 24, 1], "broadening_eV": 0.3, "max_energy_eV": 8}
    hbn = {"model": {"preset": "hbn"}, "conductivity": keys}
    (tmp_path / "job.yaml").write_text(json.dumps(hbn))
    true = solve(
        hbn | {"scissor_eV": 0.4, "conductivity": keys | {"broadening_eV": 0.4}}
    ).conductivity
    noise = np.random.default_rng(0).normal(scale=0.1, size=len(true.energy_eV))
    measured(
        "a.csv", "Energy (eV);Absorbance (%)", true.energy_eV, 100 * true.absorbance[:, 0] + noise
    )
    return lambda *flags: CliRunner().invoke(
        main, ["fit", "job.yaml", "--measured", "a.csv", *flags]
    )


def test_the_command_fits_a_scissor_and_a_broadening(absorption, tmp_path):
    run = absorption(
        "--vary", "scissor_eV", "--vary", "conductivity.broadening_eV=0.2:0.6", "--json"
    )
    assert run.exit_code == 0, run.output
    for found in json.loads(run.stdout)["values"].values():
        assert abs(found["value"] - 0.4) < found["uncertainty"] < 0.03
    assert read_result("fit.h5").conductivity.scissor_eV == pytest.approx(0.4, abs=0.03)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "conductivity.broadening"], "should have a value in the job"),
        (["--vary", "conductivity.broadening=1:2"], "did you mean 'broadening_eV'"),
        (["--vary", "scissor_eV=1,5:2"], "LOW:HIGH"),
        (["--vary", "scissor_eV=2:1"], "should rise"),
        (["--vary", "scissor_eV", "--within", "20:30"], "holds nothing"),
        (["--vary", "scissor_eV", "--along", "z"], "one of x, y"),
        (["--vary", "scissor_eV", "-o", "a.csv"], "a.csv"),
    ],
)
def test_refusals(absorption, tmp_path, flags, message):
    before = (tmp_path / "a.csv").read_bytes()
    run = absorption(*flags)
    assert (run.exit_code, message in run.stderr) == (2, True), run.output
    assert not (tmp_path / "fit.h5").exists()
    assert (tmp_path / "a.csv").read_bytes() == before


def test_too_few_harmonics_are_refused(tmp_path):
    spectrum = measured(tmp_path / "a.csv", "order;intensity", [2, 3, 4], [1, 0.1, 0.01])
    with pytest.raises(InputError, match="3 points that the job predicts, too few for 3 unknowns"):
        fit(job(), spectrum, [FIELD, T2], model=dimers(2), threads=1)


def test_a_measured_spectrum_is_drawn_over_the_harmonics_and_over_a_scan(tmp_path):
    spectrum = measured(tmp_path / "mine.csv", "order;intensity", [2, 3, 4], [1, 0.1, 0.01])

    def lines(figure):
        return {x.get_label(): x.get_ydata() for axes in figure.axes for x in axes.lines}

    result = solve(job(sample={}), model=dimers(2), threads=1)
    drawn = figures(result, measured=[spectrum])
    peak = result.hhg.intensity_au[abs(result.hhg.order - 2) <= 0.5].max()
    assert lines(drawn["hhg"])["measured: mine.csv, scaled"] == pytest.approx(
        peak * np.array([1, 0.1, 0.01])
    )
    assert "incident" in lines(drawn["sample"])
    assert "The pulses outside the sample" in result_report(result, "a.h5")
    scan = solve(job(scan={"key": FIELD, "values": [30, 60]}), model=dimers(2), threads=1)
    names = lines(figures(scan, measured=[spectrum])["scan_measured"])
    assert {f"{FIELD} = 30", f"{FIELD} = 60", "measured: mine.csv, scaled"} <= names.keys()
    assert "mine.csv, scaled" in result_report(scan, "a.h5", [spectrum])
