"""What a page says. test_browser.py looks at how it behaves."""

import dataclasses
import html
import re
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from swe_aiida.queries import load_result
from swe_aiida.report import article, result_report, run_report
from swe_aiida.report.methods import write_methods
from swe_aiida.solver import solve, write_result


def methods_of(page):
    text = html.unescape(re.search(r'<p class="methods">(.*?)</p>', page, re.S)[1])
    listed = re.search(r'<ol class="references">(.*?)</ol>', page, re.S)[1]
    return text, re.findall(r"<li>(?:<a .*?>)?(.*?)<", listed)


def cited_after(words, text, references):
    numbers = re.search(rf"{words}[^\[]*\[([\d, ]+)\]", text)[1]
    return " ".join(references[int(number) - 1] for number in numbers.split(","))


@pytest.fixture(scope="module")
def plain():
    return solve({"model": {"preset": "hbn"}, "conductivity": {"broadening_eV": 0.5}}, threads=1)


def test_the_methods_tell_what_ran_and_cite_only_that(archived):
    text, references = methods_of(run_report(archived.hbn.pk))
    for fact in "20 Ry", "3 x 3 x 1 k points", "wavelength 1 µm", "screening length 10 Å":
        assert fact in text
    assert "preview" in text
    assert "not converged" in text
    for words, author in {
        "ESPRESSO 6.7": "Giannozzi",
        "PBE functional": "Perdew",
        "Wannier90 3.1": "Pizzi",
        "Wannier equations": "Molinero",
        "Keldysh potential": "Rytova",
        "AiiDA": "Huber",
    }.items():
        assert author in cited_after(words, text, references)
    assert "Heyd" not in str(references)

    text, references = methods_of(run_report(archived.redder.pk))
    assert "for independent particles" in text
    assert "Giannozzi" in str(references)
    assert "Keldysh" not in str(references)


def test_a_result_file_needs_no_aiida(plain, swe, tmp_path):
    write_result(plain, tmp_path / "a.h5")
    answer = swe("report", "a.h5", cwd=tmp_path, PYTHONPROFILEIMPORTTIME=1)
    assert (answer.returncode, answer.stdout) == (0, "wrote report.html\n")
    assert " plotly" in answer.stderr
    assert " aiida" not in answer.stderr
    page = (tmp_path / "report.html").read_text()
    text, references = methods_of(page)
    assert "two-band" in text
    assert [reference[:14] for reference in references] == ["E. B. Molinero"]
    assert '<span class="badge">' not in page


def test_the_result_of_a_former_preset_opens(plain, swe, tmp_path):
    job = plain.job | {"model": {"preset": "zno_pbe"}, "scissor_eV": "auto"}
    write_result(replace(plain, job=job), tmp_path / "a.h5")
    assert swe("report", "a.h5", cwd=tmp_path).returncode == 0
    text, _ = methods_of((tmp_path / "report.html").read_text())
    assert "the preset zno_pbe" in text


def test_new_figures_and_keys_appear_by_themselves(archived, monkeypatch):
    result = load_result(archived.hbn.pk)
    hhg = result.job["hhg"] | {"pulses": [{"fwhm_fs": 3, "novelty": 0.5}]}
    result = dataclasses.replace(result, job=result.job | {"hhg": hhg})
    text = write_methods(result).text
    assert "3 fs at half the maximum of its field, novelty = 0.5)" in text
    monkeypatch.setattr(article, "figures", lambda _: {"hhg": Figure(), "photon_echo": Figure()})
    images = re.findall(
        r'<img src="data:image/png;base64,[^"]+" alt="(.*?)"', result_report(result)
    )
    assert images == ["Photon echo"]


def test_a_failed_run_shows_its_cause_and_no_spectrum(archived):
    page = run_report(archived.unstable.pk)
    assert '<span class="badge">FAILED</span>' in page
    assert archived.unstable.exit_message in html.unescape(page)
    assert '<div class="chart">' not in page


def test_without_graphviz_the_steps_are_still_listed(archived, monkeypatch):
    monkeypatch.setenv("PATH", "")
    page = run_report(archived.unstable.pk)
    assert "The graph is missing" in page
    assert "wannierize/pw2wannier90: finished" in page


def test_a_bad_source_is_refused_and_an_earlier_page_stays(archived, cli):
    Path("report.html").write_text("earlier")
    Path("notes.h5").write_text("no HDF5")
    for words, message in {
        ("absent.h5",): "does not exist",
        ("notes.h5",): "not a whole HDF5 file",
        (10**9,): "has no node",
        ("archivd",): "'archived'",
        ("archived", "-o", "notes.h5"): "end in .html",
    }.items():
        answer = cli("report", *words)
        assert (answer.exit_code, message in answer.stderr) == (2, True), answer.output
    assert Path("report.html").read_text() == "earlier"
