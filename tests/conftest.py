from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """Reference answers and other projects' models, which may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("no shared/ folder beside the checkout")
    return folder
