import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import image

from swe_aiida.cli.main import main
from swe_aiida.solver import read_result
from swe_aiida.solver.job.keys import check_geometry, read_job
from swe_aiida.solver.scan import scanned_jobs

JOB = """\
model: {preset: hbn}  # Γ-M is y
interaction: {dielectric: 1, r0_angstrom: 10}
hhg:
  supercell: [12, 12, 1]
  pulses:
    - {wavelength_um: 0.8, peak_field_MV_cm: 30, fwhm_fs: 3, direction: [1, 0, 0]}
  decoherence: {relaxation_eV: 0.01}
"""
LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))


def swe(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def solve(folder, content):
    (folder / "job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return swe("solve", folder / "job.yaml", "-o", folder / "result.h5", "--threads", 1)


def test_a_job_gives_a_result_figures_and_a_verdict(tmp_path):
    more = "compare_independent: true\npreview: true\nbands: {}\nconductivity: {max_cells: 40}\n"
    run = solve(tmp_path, JOB + more)
    assert run.exit_code == 0
    assert (
        "PREVIEW" in run.stderr and "NOT CONVERGED" in run.stderr and "NOT CONVERGED" in run.stdout
    )
    assert swe("plot", tmp_path / "result.h5", "--title", r"$\ costs 5$").exit_code == 0
    for name in "bands", "conductivity", "hhg":
        pixels = image.imread(tmp_path / f"{name}.png")
        caveat = pixels[:40, -300:]
        assert ((caveat[..., 0] > 0.7) & (caveat[..., 1] < 0.4)).any()  # red writing


@pytest.mark.parametrize(
    "content",
    [
        JOB.replace("\n", "\r\n").encode(),
        JOB.encode("utf-8-sig"),
        JOB.encode("utf-16"),
        JOB.replace("\n", "\r").encode(),
        JOB.replace(": ", ":\t").encode(),
        JOB.replace(" ", "\xa0").encode(),
        JOB.replace("[12, 12, 1]", "[012, 12, 1]").encode(),
        JOB.replace("hbn", "hBN").encode(),
        JOB.replace("0.01", "1e-2").encode(),
        JOB.replace("fwhm_fs: 3", "fwhm_fs: '3'").encode(),
    ],
)
def test_a_job_as_people_save_it(tmp_path, content):
    (tmp_path / "clean.yaml").write_text(JOB, encoding="utf-8")
    (tmp_path / "saved.yaml").write_bytes(content)
    assert read_job(tmp_path / "saved.yaml") == read_job(tmp_path / "clean.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fwhm_fs", "fwhm", "hhg.pulses[0]: unknown key 'fwhm': did you mean 'fwhm_fs'?"),
        ("fwhm_fs: 3", "fwhm_fs: -3", "hhg.pulses[0].fwhm_fs: should be greater than 0; got -3"),
        ("fwhm_fs: 3", "fwhm_fs: .nan", "finite"),
        ("fwhm_fs: 3", "fwhm_fs: yes", "fwhm_fs takes no yes-or-no value"),
        ("fwhm_fs: 3", "fwhm_fs: 3,5", "decimal point"),
        ("fwhm_fs: 3", "fwhm_fs: 3e9", "steps"),
        ("fwhm_fs: 3, ", "", "hhg.pulses[0]: fwhm_fs is missing"),
        ("0.8", "800", "For nanometres, write 0.8"),
        ("[1, 0, 0]", "[0, 0, 0]", "direction: should not be zero"),
        ("[1, 0, 0]", "[1, 0]", "direction: should be a list of three"),
        ("[12, 12, 1]", "[12, 12, 12]", "the model is a sheet: it should be [N1, N2, 1]"),
        ("[12, 12, 1]", "12", "should be auto, or three counts"),
        ("[12, 12, 1]", "[100000, 100000, 1]", "would fit"),
        (", r0_angstrom: 10", "", "r0_angstrom is missing"),
        ("hbn", "hBM", "model.preset"),
        ("preset: hbn", "preset: hbn, filled_bands: 3", "only 2 bands"),
        ("preset: hbn", "wannier90: no_tb.dat, filled_bands: 1, spin_degeneracy: 2", "no_tb.dat"),
        ("hhg:", "model: {preset: hbn}\nhhg:", "line 3: the key 'model' is given twice"),
        ("  pulses", "\tpulses", "line 5"),
        ("fwhm_fs: 3", "fwhm_fs: '3,0'", "as 3.0"),
        pytest.param(JOB, "a: " + "[" * 999 + "]" * 999, "nested more than 20", id="deep"),
        pytest.param(JOB, LAUGHS, "aliases unfolded", id="aliases"),
        pytest.param(JOB, "#" * 2**21, "limit of 1 MB", id="long"),
        (JOB, "", "holds nothing"),
        (JOB, "model: {preset: hbn}", "nothing to compute"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(tmp_path, old, new, message):
    run = solve(tmp_path, JOB.replace(old, new))
    assert run.exit_code == 2
    assert run.stderr.startswith(f"error: {tmp_path / 'job.yaml'}") and message in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]


def test_an_unphysical_run_has_its_own_status(tmp_path):
    strong = "r0_angstrom: 0.5, r_min_angstrom: 0.3, hartree: false"
    run = solve(tmp_path, JOB.replace("r0_angstrom: 10", strong))
    assert run.exit_code == 3 and "unstable" in run.stderr
    assert not (tmp_path / "result.h5").exists()


@pytest.mark.parametrize(
    ("output", "message"),
    [("no/result.h5", "does not exist"), ("job.yaml", "is no result"), (".", "is a folder")],
)
def test_a_bad_output_path_is_refused_before_the_run(tmp_path, output, message):
    (tmp_path / "job.yaml").write_text(JOB, encoding="utf-8")
    run = swe("solve", tmp_path / "job.yaml", "-o", tmp_path / output)
    assert run.exit_code == 2 and message in run.stderr and "done in" not in run.stderr


def test_a_long_run_reports_the_time_left_and_stops_at_ctrl_c(tmp_path):
    assert solve(tmp_path, JOB).exit_code == 0
    earlier = read_result(tmp_path / "result.h5")
    long = JOB.replace("[12, 12, 1]", "[200, 200, 1]").replace("fwhm_fs: 3", "fwhm_fs: 900")
    (tmp_path / "job.yaml").write_text(long, encoding="utf-8")
    command = [sys.executable, "-m", "swe_aiida", "solve", "job.yaml", "--threads", "2"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            assert "left" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert read_result(tmp_path / "result.h5").job == earlier.job


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("slove", "`swe solve`?"),
        ("RUN", "`swe run`?"),
        ("ls", "`swe list`?"),
        ("help", "`swe --help`?"),
        ("hbn.yaml", "The commands are run, export"),
        ("projec", "No such command"),
    ],
)
def test_a_mistyped_command_gets_the_one_that_was_meant(typed, advice):
    run = swe(typed)
    assert run.exit_code == 2 and advice in run.stderr and "project" not in run.stderr


def test_inspect():
    facts = json.loads(swe("inspect", "hbn", "--k", 0, 0, 0, "--k", -0.5, 0, 0, "--json").stdout)
    np.testing.assert_allclose(np.array(facts["energies_eV"])[:, 1], np.hypot(2.26, [8.4, 2.8]))
    assert facts["warnings"] == []
    assert "4.5200 eV" in swe("inspect", "hbn").stdout
    assert swe("inspect", "nothing").exit_code == 2


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("calculations/**/*.yaml")), ids=lambda p: p.stem
)
def test_the_example_jobs_are_valid(path):
    job = read_job(path)
    check_geometry(job, job.model.read().periodic, screens=True)
    assert not job.scan or len(scanned_jobs(job)[0]) > 1
