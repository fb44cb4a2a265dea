"""`swe show` and `swe compare`."""

from pathlib import Path

import numpy as np
import pytest
from aiida.manage import get_manager

from swe_aiida.materials import read_workflow
from swe_aiida.plots.overlay import overlay_figure, overlay_panels
from swe_aiida.queries import compare_runs, describe_run, load_result
from swe_aiida.solver import InputError


def chapters(run):
    return {heading: dict(facts) for heading, facts in describe_run(run.pk).chapters.items()}


@pytest.fixture
def start(codes):
    def start(material, protocol):
        builder = read_workflow(material).get_builder(codes, protocol)
        return get_manager().create_runner(communicator=None).instantiate_process(builder).node

    return start


def test_the_story_goes_from_the_structure_to_the_spectra(archived, cli):
    story = chapters(archived.hbn)
    assert "BN, a sheet" in story["Structure"]["node"]
    assert story["Ground state"].items() >= {"cutoff": "20 Ry", "k grid": "3 x 3 x 1"}.items()
    assert story["Model"]["orbitals"] == "B:pz, N:pz"
    assert story["Versions"].items() >= {"Quantum ESPRESSO": "6.7MaX", "Wannier90": "3.1.0"}.items()
    assert story["Versions"]["swe-aiida"] == "0.1.0"
    assert "Failure" not in story
    assert "fs in intensity" in story["Results"]["hhg.pulses[0]"]
    text = cli("show", archived.hbn.pk).stdout
    for warning in load_result(archived.hbn.pk).warnings:
        assert warning in text
    assert "finished, preview, NOT CONVERGED" in text


def test_a_reused_model_is_followed_upstream(archived):
    first, second = chapters(archived.hbn), chapters(archived.redder)
    for heading in "Structure", "Ground state", "Model":
        assert first[heading] == second[heading]
    reused = [f"reused from process {archived.hbn.pk}" in step for step in second["Steps"].values()]
    assert reused == [True] * (len(first["Steps"]) - 1) + [False]
    assert "reused" not in str(first["Steps"])


def test_a_failure_names_its_cause_and_its_step(archived):
    failure = chapters(archived.unstable)["Failure"]
    (job,) = (p for p in archived.unstable.called_descendants if p.process_label.endswith("tion"))
    assert "unstable" in failure["cause"]
    assert failure["step"].startswith(f"{job.pk} propagate: failed with exit status 310")
    with pytest.raises(InputError, match="has no spectra"):
        load_result(archived.unstable.pk)


def test_a_run_that_has_only_begun_is_told_and_compared(start):
    coarse, fine, other = start("hbn", "fast"), start("hbn", "stringent"), start("mos2", "fast")
    assert chapters(coarse)["Run"]["state"] == "running"
    differences = compare_runs([coarse.pk, fine.pk])
    assert differences["wannierize.kpoints"] == [[12, 12, 1], [18, 18, 1]]
    assert not [key for key in differences if key.startswith("structure") or "pseudos" in key]
    assert compare_runs([coarse.pk, other.pk])["structure.formula"] == ["BN", "MoS2"]
    assert compare_runs([coarse.pk, start("hbn", "fast").pk]) == {}


def test_only_what_differs_is_listed(archived):
    differences = compare_runs([archived.hbn.pk, archived.redder.pk])
    assert differences["hhg.pulses[0].wavelength_um"] == [1, 1.5]
    assert differences["hhg.pulses.1.wavelength_um"] == [1, 1.5]  # as programs may still ask
    assert differences["interaction.dielectric"] == [2, None]
    rest = {key for key in differences if not key.startswith("interaction.")}
    assert rest == {"hhg.pulses[0].wavelength_um", "compare_independent"}


def test_the_overlay_has_each_runs_curve_and_caveats(archived):
    results = {"_$a^": load_result(archived.hbn.pk), "b": load_result(archived.redder.pk)}
    figure = overlay_figure(overlay_panels(results))
    figure.draw_without_rendering()
    absorption, emission = figure.axes
    assert emission.figure.legends[0].get_texts()[0].get_text() == "_$a^ (preview, NOT CONVERGED)"
    for result, linear, hhg in zip(results.values(), absorption.lines, emission.lines, strict=True):
        quantum = 6.085337e-5  # e^2 / 4 hbar, in S
        sigma = result.conductivity.conserving_sigma[:, 0, 0].real
        np.testing.assert_allclose(linear.get_ydata() * quantum, sigma, atol=1e-4 * sigma.max())
        assert hhg.get_ydata().max() == result.hhg.intensity_au.max()


def test_compare_draws_what_there_is(archived, cli):
    answer = cli("compare", archived.hbn.pk, archived.redder.pk, archived.unstable.pk)
    assert ["hhg.pulses[0].wavelength_um", "1", "1.5", "-"] in map(
        str.split, answer.stdout.split("\n")
    )
    assert f"run {archived.unstable.pk} (failed) has no spectra" in answer.stderr
    assert Path("comparison.png").read_bytes().startswith(b"\x89PNG")


def test_what_is_no_run_is_refused(archived, cli):
    run = archived.hbn.pk
    for words, message in {
        ("show", 10**30): "has no node",
        ("show", archived.hbn.outputs.hhg.pk): f"part of run {run}",
        ("show", archived.hbn.called[-1].pk): f"part of run {run}",
        ("show", archived.hbn.inputs.structure.pk): "is no run",
        ("compare", run, run): "two runs or more",
        ("compare", run, archived.redder.pk, "-o", "a.h5"): ".png, .pdf or .svg",
    }.items():
        answer = cli(*words)
        assert (answer.exit_code, message in answer.stderr) == (2, True), answer.stderr
    assert archived.hbn.is_finished_ok, "nodes that were loaded before stay usable"
    assert not list(Path().iterdir())


def test_export_writes_a_runs_spectra_as_csv(archived, cli):
    assert "result_hhg.csv" in cli("export", archived.hbn.pk, "-o", "out", "--csv").stdout
    table = np.genfromtxt("out/result_hhg.csv", delimiter=",", names=True)
    stored = archived.hbn.outputs.hhg.get_array("intensity_au")
    np.testing.assert_array_equal(table["intensity_au"], stored)
