"""Fixtures for the tests of queries, nodes and reports. None runs pw.x."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

ARCHIVE = Path(__file__).parents[1] / "data" / "archive-format-1.aiida"


@pytest.fixture(scope="session")
def archived(codes):
    """The runs of the campaign `archived`, by their labels; see tests/data/make_archive.py."""
    from aiida import orm
    from aiida.tools.archive import import_archive

    import_archive(ARCHIVE, create_group=False)
    nodes = orm.load_group("swe/campaign/archived").nodes
    return SimpleNamespace(**{n.label: n for n in nodes if isinstance(n, orm.ProcessNode)})


@pytest.fixture
def cli(codes, tmp_path, monkeypatch):
    """`swe` within this process, in an empty folder: a new one would take seconds to start."""
    from swe_aiida.cli.main import main

    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
