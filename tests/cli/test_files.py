"""No command harms a file that is not ours, and the names that we choose do not collide."""

import csv
import io
import json
import os
import shutil
import stat
from contextvars import Context
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import image
from matplotlib.figure import Figure

from swe_aiida import solver
from swe_aiida.cli.main import main
from swe_aiida.common.files import read_text
from swe_aiida.common.seals import sealed, tag_in
from swe_aiida.common.wording import csv_text
from swe_aiida.plots import figures
from swe_aiida.solver import Checkpoint, InputError, preset, read_result, write_result
from swe_aiida.solver.model import write_model
from swe_aiida.solver.model.wannier90 import write_tb
from tests.fuzzing import fuzzing

SIGMA = {"supercell": [3, 3, 1], "broadening_eV": 1, "max_energy_eV": 6}
JOB = {"model": {"preset": "hbn"}, "conductivity": SIGMA}
FILLING = {"filled_bands": 1, "spin_degeneracy": 2}
LATIN_1 = os.fsdecode("caf\xe9".encode("latin-1"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_small_figures(tmp_path, monkeypatch):
    def small(result, *_):
        figure = Figure(figsize=(1, 1), dpi=8 + result.job["conductivity"]["broadening_eV"])
        return {"conductivity": figure}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("swe_aiida.plots.catalogue.figures", small)
    monkeypatch.setattr(
        "swe_aiida.report.result_report", lambda _, name, __: f"<!DOCTYPE html>{name}"
    )


def swe(*words, status=0):
    run = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert run.exit_code == status, run.output
    return run


def solve(output, *flags, status=0, broadening_eV=1, **keys):
    job = JOB | {"conductivity": SIGMA | {"broadening_eV": broadening_eV}} | keys
    Path("job.yaml").write_text(json.dumps(job))
    return swe("solve", "job.yaml", "-o", output, "--threads", 1, *flags, status=status)


def contents(pattern="*"):
    return {str(path): path.read_bytes() for path in Path().rglob(pattern) if path.is_file()}


def broadening(path):
    return read_result(path).job["conductivity"]["broadening_eV"]


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        ("model.npz", "is no result"),
        ("link", "is no result"),
        ("hard_link", "is no result"),
        ("notes.h5", "is no result"),
        ("kept.h5", "is read-only"),
        ("pipe", "is no ordinary file"),
        ("loop", "cannot be written"),
        ("notes.h5/result.h5", "does not exist"),
        ("x" * 300, "too long"),
        ("taken.h5", "taken.h5.checkpoint is not a whole checkpoint"),
    ],
)
def test_solve_refuses_before_it_computes(output, reason, monkeypatch):
    write_model(preset("hbn"), "model.npz")
    solve("kept.h5", model={"npz": "model.npz"} | FILLING)
    Path("kept.h5").chmod(0o444)
    for name in "notes.h5", "taken.h5.checkpoint":
        Path(name).write_text("mine")
    Path("link").symlink_to("model.npz")
    Path("loop").symlink_to("loop")
    Path("hard_link").hardlink_to("model.npz")
    os.mkfifo("pipe")
    before = contents()
    monkeypatch.delattr("swe_aiida.solver.run.solve_point")
    assert reason in swe("solve", "job.yaml", "-o", output, "--resume", status=2).stderr
    assert contents() == before and Path("pipe").is_fifo()


def test_an_earlier_result_or_an_empty_file_is_replaced_with_its_mode_and_its_link():
    Path("empty").touch(0o600)
    solve("empty")
    Path("link").symlink_to("empty")
    Path("backup").hardlink_to("empty")
    solve("link", broadening_eV=2)
    assert (broadening("empty"), broadening("backup")) == (2, 1)
    assert Path("link").is_symlink() and stat.S_IMODE(Path("empty").stat().st_mode) == 0o600
    assert set(contents()) == {"empty", "link", "backup", "job.yaml"}


def test_a_result_that_another_run_is_writing_is_refused(monkeypatch):
    def beside_another_run(*job, **keys):
        monkeypatch.setattr(solver, "solve", alone)
        for name in "a.h5", "link":
            assert "another run is writing" in Context().run(solve, name, status=2).stderr
        return alone(*job, **keys)

    alone = solver.solve
    Path("link").symlink_to("a.h5")
    monkeypatch.setattr(solver, "solve", beside_another_run)
    solve("a.h5")
    solve("a.h5")


def test_a_file_that_comes_in_the_way_during_the_run_stays_beside_the_result(monkeypatch):
    def meanwhile(*job, **keys):
        Path("a.h5").write_text("mine")
        return alone(*job, **keys)

    alone = solver.solve
    monkeypatch.setattr(solver, "solve", meanwhile)
    written = solve("a.h5").stdout.split()[-1]
    assert broadening(written) == 1 and Path("a.h5").read_text() == "mine"


def test_the_writers_of_the_python_interface_replace_only_their_own_kind():
    result = solver.solve(JOB, threads=1)
    writers = {write_result: result, write_model: preset("hbn"), write_tb: preset("hbn")}
    Path("notes").write_text("mine")
    for write, content in [*writers.items()] * 2:
        write(content, write.__name__)
    before = contents()
    for write, content in writers.items():
        for other in set(before) - {write.__name__}:
            with pytest.raises(InputError, match="left as it is"):
                write(content, other)
            Checkpoint(other).remove()
    assert contents() == before


@pytest.mark.parametrize(
    "results",
    [
        ("first.h5", "second.h5"),
        ("run_0.5", "run_0.7"),
        ("run.h5", "run"),
        ("run", "run.hdf5"),
        ("A/result.h5", "B/result.h5"),
    ],
)
def test_two_results_keep_their_figures_and_tables(results):
    for width, name in enumerate(results, start=1):
        Path(name).parent.mkdir(exist_ok=True)
        solve(name, broadening_eV=width)
    for name in results * 2:
        swe("plot", name, "--csv", "-o", ".")
    for pattern in "*.png", "*.csv":
        assert len(contents(pattern)) == len(set(contents(pattern).values())) == 2


def test_a_result_may_be_named_as_the_table_of_another_is():
    interaction = {"dielectric": 4, "r0_angstrom": 10}
    solve("a.h5", "--csv", interaction=interaction, compare_independent=True)
    before = contents("*.csv")
    solve("a_independent.h5", "--csv", broadening_eV=2)
    assert before.items() < contents("*.csv").items()


def test_the_same_command_replaces_its_own_files_unless_they_were_edited():
    for width in 1, 2:
        solve("a.h5", broadening_eV=width)
        before = contents("a_*")
        swe("plot", "a.h5", "--csv")
    assert set(before) == set(contents("a_*")) == {"a_conductivity.png", "a_conductivity.csv"}
    assert not before.items() & contents("a_*").items()

    image.imsave("a_conductivity.png", image.imread("a_conductivity.png"))
    with Path("a_conductivity.csv").open("a") as table:
        table.write("measured on Monday\n")
    edited = contents("a_*")
    for _ in range(2):
        swe("plot", "a.h5", "--csv")
        assert edited.items() < contents("a_*").items() and len(contents("a_*")) == 4


def test_a_table_of_ours_is_kept_when_it_is_an_input(monkeypatch):
    solve("a.h5", "--csv")
    solve("a.h5", broadening_eV=2)
    before = contents("*.csv")
    monkeypatch.setattr(
        "swe_aiida.cli.measured_files.read_measured", lambda path, *_: read_text(path, 10**6)
    )
    swe("plot", "a.h5", "--csv", "--measured", Path("a_conductivity.csv").absolute())
    assert before.items() < contents("*.csv").items()


def test_reports():
    for name in "a.h5", "b.h5":
        solve(name)
    for name in "a.h5", "b.h5", "a.h5", "b.h5":
        swe("report", name)
    assert len(contents("*.html")) == 2 and "a.h5" in Path("report.html").read_text()
    swe("report", "b.h5", "-o", "report.html")
    Path("edited.html").write_text(Path("report.html").read_text().replace("b.h5", "Sample B"))
    assert "left as it is" in swe("report", "a.h5", "-o", "edited.html", status=2).stderr
    Path("old.html").write_text(
        "\n<!DOCTYPE html>\n<footer>Page written by swe-aiida 0.1.0. Charts"
    )
    swe("report", "a.h5", "-o", "old.html")


@pytest.mark.parametrize("form", ["png", "svg", "pdf"])
def test_a_sealed_figure_is_a_valid_file_and_any_change_breaks_the_seal(form):
    Figure(figsize=(1, 1)).savefig(plain := io.BytesIO(), format=form)
    content = sealed(plain.getvalue(), "0123abcd")
    assert (tag_in(io.BytesIO(content)), tag_in(plain)) == ("0123abcd", None)
    assert tag_in(io.BytesIO(content[:50] + b" " + content[50:])) is None
    if form == "png":
        from PIL import Image

        Image.open(io.BytesIO(content)).verify()
    elif form == "svg":
        ElementTree.fromstring(content)


@pytest.mark.parametrize(
    "words", [("plot", "a.h5", "-o", "job.yaml/x"), ("report", "a.h5", "-o", "job.yaml/x/a.html")]
)
def test_a_folder_that_cannot_be_entered_is_named(words):
    solve("a.h5")
    assert "job.yaml is no writable folder" in swe(*words, status=2).stderr


@fuzzing(100)
@given(st.lists(st.text('=+-@\t\r\n ,"a1') | st.floats(allow_nan=False), min_size=2, max_size=4))
def test_no_text_becomes_a_formula_and_numbers_stay(row):
    (cells,) = csv.reader(io.StringIO(csv_text([row]), newline=""))
    for value, cell in zip(row, cells, strict=True):
        if isinstance(value, float):
            assert float(cell) == value
        else:
            assert cell.removeprefix("'") == value
            assert not cell.startswith(tuple("=+-@\t\r")) or set(cell[1:]) == {"1"}


def test_a_scan_over_files_keeps_their_names_as_text():
    write_model(preset("hbn"), "=1+1.npz")
    shutil.copy("=1+1.npz", "@b.npz")
    scan = {"key": "model.npz", "values": ["=1+1.npz", "@b.npz"]}
    solve("a.h5", "--csv", model={"npz": "@b.npz"} | FILLING, scan=scan)
    rows = Path("a_scan.csv").read_text().splitlines()
    assert [row.partition(",")[0] for row in rows] == ["model.npz", "'=1+1.npz", "'@b.npz"]


def test_a_name_that_is_no_utf_8():
    Path(LATIN_1).mkdir()
    for name in "a.npz", f"{LATIN_1}/b.npz":
        write_model(preset("hbn"), name)
    scan = {"key": "model.npz", "values": [str(Path("a.npz").absolute()), "b.npz"]}
    job = JOB | {"model": {"npz": "b.npz"} | FILLING, "scan": scan}
    Path(LATIN_1, "job.yaml").write_text(json.dumps(job))
    swe("solve", f"{LATIN_1}/job.yaml", "-o", f"{LATIN_1}.h5", "--csv", "--threads", 1)
    assert read_result(f"{LATIN_1}.h5").scan.labels[1] == r"caf\udce9/b.npz"
    assert r"caf\udce9_conductivity.png" in swe("plot", f"{LATIN_1}.h5").stdout
    figures(solver.solve(JOB, threads=1), LATIN_1)["conductivity"].draw_without_rendering()
