"""Follows each tutorial as a reader would, from the page itself.

| block of a page | what happens |
|---|---|
| with a `:caption:` | It is saved under that name. |
| `bash` | Each line, a command of `swe`, is run and must succeed. |
| `python` | It is run. |
| `text` | The block before it must have printed this; `...` stands for anything. |
| `console` | Nothing: it installs, or takes too long. |

The commands run in this process, which spares each of them AiiDA's start.
"""

import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from swe_aiida.cli.main import main
from tests.daemon import stop_daemon

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs/tutorials"
BLOCK = re.compile(r"^```([^\n]+)\n(?::caption: (\S+)\n)?(.*?)^```$", re.S | re.M)


def run_commands(lines):
    printed = ""
    for line in lines.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "swe"
        run = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert run.exit_code == 0, run.output
        printed += run.output
    return printed


def assert_printed(expected, printed):
    """The lines come in this order, perhaps among others. The widths of columns do not count."""
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for wanted in expected.splitlines():
        pattern = ".*".join(map(re.escape, " ".join(wanted.split()).split("...")))
        if wanted.strip() != "...":
            assert any(re.fullmatch(pattern, line) for line in lines), f"{wanted}\n\n{printed}"


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def follow(page, until=None):
        whole = (TUTORIALS / page).read_text(encoding="utf-8")
        part = whole[: whole.index(until)] if until else whole
        variables, printed, checks = {}, "", 0
        for language, file, text in BLOCK.findall(part):
            if file:
                Path(file).parent.mkdir(exist_ok=True)
                Path(file).write_text(text, encoding="utf-8")
            elif language == "bash":
                printed = run_commands(text)
            elif language == "python":
                exec(text, variables)
                printed = capsys.readouterr().out
            elif language == "text":
                assert_printed(text, printed)
                checks += 1
            else:
                assert language == "console"
        assert checks

    return follow


@pytest.mark.parametrize("page", ["first-harmonics.md", "wannier90-model.md"])
def test_with_the_solver_alone(follow, page):
    follow(page)


@pytest.mark.parametrize("page", ["own-crystal.md", "film.md"])
def test_from_the_atoms(follow, codes, page):
    follow(page)


def test_a_campaign_up_to_its_dry_run(follow, codes):
    """The rest takes longer than all other tutorials together."""
    follow("campaign.md", until="## Run the campaign")


@pytest.mark.extended
def test_a_campaign(follow, codes):
    from aiida.manage import get_config

    try:
        follow("campaign.md")
    finally:
        stop_daemon(Path(get_config().dirpath).parent)


def test_the_notebook_prints_what_it_shows(capsys):
    notebook = json.loads((TUTORIALS / "own-term.ipynb").read_text(encoding="utf-8"))
    variables, shown = {}, ""
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), variables)
            shown += "".join("".join(output.get("text", ())) for output in cell["outputs"])
    assert shown
    assert capsys.readouterr().out == shown


def test_every_equation_of_the_paper_has_a_row():
    page = (ROOT / "docs/physics/paper-to-code.md").read_text(encoding="utf-8")
    numbers = []
    for cell in re.findall(r"^\| (\(.*?) \|", page, re.M):
        ends = [int(number) for number in re.findall(r"\d+", cell)]
        numbers += range(ends[0], ends[-1] + 1)
    assert numbers == list(range(1, 71))
