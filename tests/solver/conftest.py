import pytest

from swe_aiida.solver.drive.driver import Driver


@pytest.fixture
def starts(monkeypatch):
    """The step at which each run in time began."""
    found, run = [], Driver._in_precision

    def watched(driver, precision, progress, saved):
        found.append(int(saved["steps"]) if saved else 0)
        return run(driver, precision, progress, saved)

    monkeypatch.setattr(Driver, "_in_precision", watched)
    return found
