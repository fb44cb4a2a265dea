"""The Python names, modules and files that the manual shows must exist."""

import ast
import json
import pkgutil
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = "swe_aiida docs tests examples calculations workflows benchmarks scripts"
PACKAGES = re.compile(r"automodule:: (\S+)")
IMPORT = re.compile(r"^ *(from swe_aiida\S* import (?:\([^)]*\)|.*))", re.M)
DOTTED = re.compile(r"(?<![\w/])swe_aiida(?:\.\w+)+")
CALL = re.compile(r"`(\w+)\(.*?\)`")
PATH = re.compile(r"`((?:[\w-]+/)+[\w-]+\.(?:py|md|ipynb|yaml|aiida))`")


def pages(root=ROOT):
    """The text of each page and example, by its path."""
    paths = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("examples/*.py")]
    texts = {path: path.read_text(encoding="utf-8") for path in paths}
    for path in root.glob("docs/**/*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        texts[path] = "\n".join("".join(cell["source"]) for cell in cells)
    return texts


def names_in(text):
    names = set(DOTTED.findall(text))
    for statement in IMPORT.findall(text):
        (found,) = ast.parse(statement).body
        names |= {f"{found.module}.{alias.name}" for alias in found.names}
    return names


def exists(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def test_every_name_can_be_imported():
    shown = [(path.name, name) for path, text in pages().items() for name in names_in(text)]
    assert ("first-harmonics.md", "swe_aiida.solver.read_result") in shown
    assert [(page, name) for page, name in shown if not exists(name)] == []


def test_the_public_packages_have_what_they_list():
    packages = PACKAGES.findall((ROOT / "docs/reference/python.md").read_text(encoding="utf-8"))
    names = [f"{x}.{name}" for x in packages for name in pkgutil.resolve_name(x).__all__]
    assert "swe_aiida.queries.find_runs" in names
    assert [name for name in names if not exists(name)] == []


def test_every_function_that_the_text_calls_is_defined():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("swe_aiida/**/*.py"))
    defined = set(re.findall(r"(?:def|class) (\w+)", source)) | {"load_computer"}  # AiiDA's
    text = "".join(text for path, text in pages().items() if path.suffix == ".md")
    called = {name for name in CALL.findall(text) if len(name) > 1 and name.islower()}
    assert "read_measured" in called
    assert called - defined == set()


def test_every_file_exists():
    shown = [(path.name, file) for path, text in pages().items() for file in PATH.findall(text)]
    assert ("paper-to-code.md", "terms/dipole.py") in shown
    # A page may count a path from the folder that it speaks of.
    there = "".join(f"{x}\n" for folder in FOLDERS.split() for x in (ROOT / folder).rglob("*"))
    assert [(page, x) for page, x in shown if "NAME" not in x and f"/{x}\n" not in there] == []
