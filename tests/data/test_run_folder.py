"""The folder of `swe run` and `swe export`: whose it is, and what in it is left alone."""

from contextvars import Context
from pathlib import Path

import pytest
from aiida.manage import get_manager
from matplotlib.figure import Figure

from swe_aiida.cli.run_report import reserved_folder
from swe_aiida.materials import read_workflow
from swe_aiida.solver import preset, read_result
from swe_aiida.solver.model import write_model


@pytest.fixture
def drawn(monkeypatch):
    """The names of the figures, which are left blank."""
    names = ["bands", "hhg", "scan"]
    monkeypatch.setattr(
        "swe_aiida.plots.catalogue.figures",
        lambda *_: {name: Figure(figsize=(0.1, 0.1)) for name in names},
    )
    return names


def test_an_export_removes_our_old_figures_and_touches_nothing_else(archived, cli, drawn):
    for name in "hhg.png", "excitons.png", "model_tb.dat":
        Path(name).write_text("mine")
    Path("optics.png").touch()
    write_model(preset("graphene"), "model.npz")
    mine = {path: path.read_bytes() for path in Path().iterdir()}
    for _ in range(2):
        assert cli("export", archived.hbn.pk, "-o", ".").exit_code == 0
        assert all(path.read_bytes() == content for path, content in mine.items())
        ours = sorted(path.stem.partition("-")[0] for path in set(Path().iterdir()) - set(mine))
        assert ours == sorted(["result", "model", "model_tb", *drawn])
        drawn.pop()


def test_a_file_in_the_place_of_the_result_is_refused(archived, cli):
    Path("result.h5").write_text("mine")
    refused = cli("export", archived.hbn.pk, "-o", ".")
    assert refused.exit_code == 2 and "result.h5 exists" in refused.stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_two_workflow_files_of_one_name_get_a_folder_each(archived, cli, drawn, monkeypatch):
    runs = {"A": archived.hbn, "B": archived.redder}
    monkeypatch.setattr("swe_aiida.workflows.launch.run_here", lambda _: runs[name])
    monkeypatch.setattr("swe_aiida.campaigns.single_run.SingleRun.builder", lambda _: None)
    for name in [*runs] * 2:
        Path(name).mkdir(exist_ok=True)
        Path(name, "run.yaml").write_text(f"material: {archived.hbn.pk}\ndielectric: null")
        run = cli("run", f"{name}/run.yaml", "--protocol", "fast")
        assert run.exit_code == 0, run.output
    first, second = (read_result(path) for path in sorted(Path("results").glob("*/result.h5")))
    assert first.hhg.photon_energy_eV > second.hhg.photon_energy_eV


def test_runs_at_the_same_time_get_a_folder_each_and_leave_no_empty_one(cli):
    def folder_of_another():
        with reserved_folder(None, "run", "bbbbbbbb") as folder:
            return folder

    with reserved_folder(None, "run", "aaaaaaaa") as folder:
        assert folder == Path("results/run") != Context().run(folder_of_another)
    assert not list(Path().iterdir())


def test_the_export_of_a_run_that_raised_names_the_first_cause(codes, cli):
    builder = read_workflow("hbn").get_builder(codes, "fast")
    node = get_manager().create_runner(communicator=None).instantiate_process(builder).node
    node.set_process_state("excepted")
    node.set_exception(
        "OSError: the disk is full\n\nThe above exception was the direct cause of the following "
        "exception:\n\nPreSubmitException: in presubmit\n"
    )
    run = cli("export", node.pk)
    assert run.exit_code == 1 and run.stderr.endswith("failed: OSError: the disk is full\n")
