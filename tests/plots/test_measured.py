"""Measured curves: read as users have them, and drawn where they belong."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.constants import alpha, c, e, epsilon_0, h

from swe_aiida.cli.main import main
from swe_aiida.measured import read_measured
from swe_aiida.plots.optics import check_measured, emitted_spectra, linear_spectra
from swe_aiida.solver import InputError, Model, solve, write_result

SHARED = Path(__file__).parents[3] / "shared" / "measured"
HC_EV_UM = 1e6 * h * c / e
PULSE = {"photon_energy_eV": 1.5, "peak_field_MV_cm": 40, "fwhm_fs": 3, "direction": "x"}
TABLE = "DATA:\n  - type: tabulated nk\n    data: |\n        0.5 3 4\n        1.0 3 0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, thickness=None, name="sample.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_measured(tmp_path / name, thickness)

    return read


@pytest.fixture(scope="module")
def sheet():
    cells = {"supercell": [3, 3, 1]}
    job = {"model": {"preset": "hbn"}, "surroundings": {"below": 4}, "scissor_eV": 1}
    job |= {"conductivity": cells | {"broadening_eV": 1}, "hhg": cells | {"pulses": [PULSE]}}
    return solve(job, threads=1)


@pytest.fixture(scope="module")
def bulk():
    position = np.zeros((3, 1, 2, 2))
    position[0, 0, 1, 1] = 3
    dimers = Model(
        8 * np.eye(3), np.zeros((1, 3), int), 0.1 - 0.1 * np.eye(2)[None], position, (True,) * 3
    )
    job = {"model": {"filled_bands": 1, "spin_degeneracy": 2}}
    return solve(job | {"conductivity": {"supercell": [2, 2, 2]}}, model=dimers, threads=1)


def points(spectra):
    return {x.title: line for x in spectra for line in x.lines if line.dash == "points"}


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "wl,n\n0.5,3\n1.0,3\n\nwl,k\n0.5,4\n1.0,0\n",
        "wl\tn\r\n0.5\t3\r\n1.0\t3\r\nwl\tk\r\n0.5\t4\r\n1.0\t0\r\n",
        '"Wavelength, µm",n,k\n0.5,3,4\n1.0,3,0\n',
        "Sample 2\nk;k error;λ [nm];n\n4,0;0,1;500;3\n0,0;0,1;1000;3\n",
        "Wavelength n k\nnm - -\n500 3 4\n1000 3 0\n",
        "# energy_eV,re_eps,im_eps\n1.239842,9,0\n2.479684,-7,24\n",
        "wavenumber (1/cm),ε1,ε2,T (K)\n10000,9,0,300\n20000,-7,24,300\n",
        "wavelength (nm),n,k,remarks\n500,3,4,checked twice\n1000,3,0,\n",
        "# wavelength in nm\nwavelength,n,k\n500,3,4\n1000,3,0\n",
        "Wavelength (nm)  Refractive index  Extinction coefficient\n500 3 4\n1000 3 0\n",
        "λ (nm),n,λ (µm),k\n500,3,1.0,0\n1000,3,0.5,4\n",
    ],
)
def test_optical_constants_give_every_spectrum_of_bulk(read, bulk, text):
    drawn = points(linear_spectra([bulk.conductivity], [read(text)]))
    assert len(drawn) == 6
    assert drawn["Reflectance"].x == pytest.approx([HC_EV_UM, 2 * HC_EV_UM], rel=1e-6)
    assert drawn["Reflectance"].y == pytest.approx([25, 62.5])
    assert drawn["Dielectric function, imaginary part"].y == pytest.approx([0, 24])
    assert drawn["Absorption coefficient"].y == pytest.approx([0, 4 * np.pi * 4 / 50], rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "coefficients", "wavelength", "index"),
    [
        (1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161", 0.5876, 1.45846),
        (2, "0 1.039612 0.0060007 0.231792 0.0200179 1.010469 103.5607", 0.5876, 1.5168),
        (3, "1 0.5 2 4 -2", 2, 2),
        (4, "1 3 1 1 2 0 0 0 0 0.25 2", 2, 2),
        (5, "1.5 0.04 -2", 2, 1.51),
        (6, "0 0.05792105 238.0185 0.00167917 57.362", 0.5876, 1.000277),
        (7, "1 3.972 0 0.25 0 0.015625", 2, 4),
        (8, "0.1 0.15 2 0.025", 2, 2),
        (9, "1 2 3 2 1 1", 2, 2),
    ],
    ids=["silica", "BK7", "3", "4", "5", "air", "7", "8", "9"],
)  # fmt: skip
def test_dispersion_formulas(read, formula, coefficients, wavelength, index):
    entry = f"type: formula {formula}, wavelength_range: {wavelength} {1.01 * wavelength}"
    n = read(f"DATA: [{{{entry}, coefficients: {coefficients}}}]", name="a.yml").curves["n"]
    assert (n.at[-1], n.values[-1]) == pytest.approx((HC_EV_UM / wavelength, index), rel=2e-6)


def test_a_film_of_graphene_s_conductivity_absorbs_as_a_sheet_on_the_result_s_substrate(
    read, sheet
):
    # Bruna and Borini's index of graphene: k = alpha wavelength / (4 n thickness).
    film = f"wl,n,k\n0.5,3,{alpha * 5000 / (4 * 3 * 3.35)}\n0.6,3,{alpha * 6000 / (4 * 3 * 3.35)}\n"
    sigma = e**2 * np.pi / (2 * h)
    absorbance = 400 * sigma / (epsilon_0 * c) / (3 + np.pi * alpha) ** 2
    for measured in read(film, 3.35), read("E (eV),Re σ (e²/4ħ),Im σ (µS)\n1,1,0\n2,1,0\n"):
        drawn = points(linear_spectra([sheet.conductivity], [measured]))
        assert drawn["Absorbance"].y == pytest.approx([absorbance] * 2, rel=1e-3)
    with pytest.raises(InputError, match="--thickness"):
        check_measured(sheet, [read(film)])


def test_shares_and_harmonics_go_to_their_own_panels(read, sheet):
    shares = read("energy (meV), ΔR/R, T (%)\n2000, 0.3, 91\n3000, 0.2, 92\n")
    drawn = points(linear_spectra([sheet.conductivity], [shares]))
    assert {title: line.y.tolist() for title, line in drawn.items()} == {
        "Reflectance contrast": pytest.approx([30, 20]),
        "Transmittance": pytest.approx([91, 92]),
    }
    harmonics = read("energy (eV),efficiency (%),counts\n4.5,1e-4,800\n7.5,1e-6,8\n")
    fluence, efficiency = points(emitted_spectra([hhg := sheet.hhg], [harmonics])).values()
    assert [*efficiency.x, *efficiency.y] == pytest.approx([3, 5, 1e-6, 1e-8])
    third = hhg.spectral_fluence_J_cm2_eV[np.rint(hhg.order) == 3].max()
    assert fluence.y == pytest.approx([third, third / 100])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n2,3,4\n", "under 1, 2, 3.*--column"),
        ("energy,n,k,thickness\n1,3,0,5\n2,3,0,5\n", "under 'thickness'"),
        ("energy n k\n1 3 0\n2 3\n3 3 1\n", "line 3"),
        ("wavelength,n\n500,3\n600,3\n", "should be in nm"),
        ("energy (Ry),n\n1,3\n2,3\n", "should be in eV"),
        ("energy,R\n1,30\n2,35\n", r"reflectance \(%\)"),
        ("energy,absorption\n1,0.1\n2,0.2\n", "headed absorbance"),
        ("energy,n,n\n1,3,3\n2,3,3\n", "two columns"),
        ("order,R\n1,0.3\n2,0.3\n", "not a harmonic order"),
        ("wl,n\n0,3\n1,3\n", "above 0"),
        ("wl,n\n0.5,3\n1,3\n\nwl,k\n0.5,4\n0.7,?\n1,0\n", "line 7"),
        (TABLE.replace("3 0", "3"), "3 numbers"),
        (TABLE.replace("nk", "n2"), "tabulated n2"),
        ("<!DOCTYPE html>\n1,2\n", "web page"),
        ("energy,n\n50,1\n60,1\n", "from 50 to 60 eV, but the result has"),
        ("energy,contrast\n1,1\n2,1\n", "holds reflectance_contrast"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, bulk, text, message):
    with pytest.raises(InputError, match=f"sample.csv.*{message}"):
        check_measured(bulk, [read(text)])


def test_an_empty_cell_is_a_point_that_was_not_measured(read):
    curves = read("energy (eV),n,k,R\n1,2.5,,\n2,3,0.2,\n3,,0.6,\n").curves
    assert {name: np.r_[x.at, x.values].tolist() for name, x in curves.items()} == {
        "n": [1, 2, 2.5, 3],
        "k": [2, 3, 0.2, 0.6],
    }


@pytest.mark.parametrize(
    "text",
    [
        "# units: eV, %\nenergy,absorbance\n2,0.25\n3,0.75\n",
        "# units: meV, percent\n# energy absorbance\n2000 0.25\n3000 0.75\n",
        '"# units: eV"," %"\n"energy","absorbance"\n"2","0.25"\n"3","0.75"\n',
        "energy,absorbance\n# eV, %\n2,0.25\n3,0.75\n",
        "# The absorbance is in %.\nenergy,absorbance\n2,0.25\n3,0.75\n",
        "energy;absorbance\n2;0,25%\n3;0,75 %\n",
        "energy,%A\n2,0.25\n3,0.75\n",
        "# at 40 % humidity\nenergy,absorbance\n2,0.0025\n3,0.0075\n",
    ],
)
def test_per_cent_wherever_it_is_written(read, text):
    at, values, _ = read(text).curves["absorbance"]
    assert [*at, *values] == pytest.approx([2, 3, 0.0025, 0.0075])


def test_our_own_csv_files_are_measurements_too(sheet, bulk, tmp_path):
    def read_back(columns, **caveats):
        columns |= {name: 0 * next(iter(columns.values())) + x for name, x in caveats.items()}
        table = np.transpose(list(columns.values()))
        np.savetxt(tmp_path / "own", table, delimiter=",", header=",".join(columns), comments="")
        return read_measured(tmp_path / "own").curves

    for part in sheet.conductivity, bulk.conductivity:
        curves = read_back(part.columns())
        for name, by_axis in part.optics().items():
            assert curves[name].values == pytest.approx(by_axis["x"])
    assert read_back(sheet.hhg.columns())["intensity"].at == pytest.approx(sheet.hhg.energy_eV)
    curves = read_back(sheet.hhg.further_tables()["harmonics"], converged=1, preview=0)
    assert curves["efficiency"].values == pytest.approx(sheet.hhg.harmonic_efficiency)


def test_any_damaged_file_is_read_or_refused(read):
    random, refused = np.random.default_rng(0), 0
    formula = "DATA:\n  - type: formula 4\n    wavelength_range: 1 2\n    coefficients: 2 1 2 0.3 2"
    for text in [TABLE, formula, "wl,n\n0.5,3\n1.0,3\n\nwl,k\n0.5,4\n1.0,0\n"] * 40:
        at = random.integers(len(text))
        try:
            found = read(text[:at] + random.choice([*"0-,:\n x[", ""]) + text[at + 1 :])
            assert all(np.isfinite([*x.at, *x.values]).all() for x in found.curves.values())
        except InputError:
            refused += 1
    assert 0 < refused < 120


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared")
def test_published_curves(bulk, sheet):
    silicon = points(linear_spectra([bulk.conductivity], [read_measured(SHARED / "Si_Aspnes.csv")]))
    assert np.interp(2, *silicon["Reflectance"][1:3]) == pytest.approx(35.1, abs=0.2)
    mos2 = points(linear_spectra([sheet.conductivity], [read_measured(SHARED / "MoS2_Hsu.csv")]))
    _, energy, absorbance, *_ = mos2["Absorbance"]
    assert energy[absorbance[energy < 1.95].argmax()] == pytest.approx(1.89, abs=0.03)


def test_the_commands_draw_it(read, sheet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read(TABLE, name="film.yml")
    write_result(sheet, "a.h5")
    flags = ["a.h5", "--measured", "film.yml"]
    refused = CliRunner().invoke(main, ["plot", *flags])
    assert refused.exit_code == 2 and "--thickness" in refused.stderr
    assert not list(tmp_path.glob("*.png"))
    monkeypatch.setattr("swe_aiida.report.article.figures", lambda _: {})  # the slow part
    assert CliRunner().invoke(main, ["report", *flags, "--thickness", "3"]).exit_code == 0
    page = Path("report.html").read_text()
    assert page.count("measured: film.yml") == 2
    for words in "DFT gap (direct)</dt><dd>4.52", "corrected gap</dt><dd>5.52", "optical gap</dt>":
        assert words in page


def test_the_flag_column_says_what_a_column_holds(sheet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "swe_aiida.plots.save_figures", lambda *given, **_: drawn.extend(given[3]) or []
    )
    Path("mine.csv").write_text("energy,Sample 2 (%),lamp\n2,30,7\n3,40,8\n")
    write_result(sheet, "a.h5")
    command, drawn = ["plot", "a.h5", "--measured", "mine.csv", "--column", "sample 2=R"], []
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 2 and "--column 'lamp'=ignore" in refused.stderr
    assert CliRunner().invoke(main, [*command, "--column", "3=ignore"]).exit_code == 0
    assert drawn[0].curves["reflectance"].values == pytest.approx([0.3, 0.4])
