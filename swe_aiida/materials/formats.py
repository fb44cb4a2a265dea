"""Reads structure files with ASE, and refuses what its readers would pass over or choke on."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.data import atomic_numbers
from ase.io.extxyz import key_val_str_to_dict
from ase.io.formats import UnknownFileTypeError, filetype

from ..solver import InputError
from .cif import read_cif
from .limits import check_count
from .other_programs import other_format
from .plain_text import plain_text, unpacked
from .pw_input import is_pw_input, read_pw_input
from .pw_species import as_pw_printed
from .relaxation import last_if_relaxation

_DECIMAL_COMMA = re.compile(r"""(?:^|[ ="'])([-+]?\d+,\d+)(?=$|[ ("']|[eE][-+]?\d)""", re.M)
_CIF_TAG = re.compile(r"^ *_cell[_.]length_a\b", re.M)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_all(path: Path) -> list[Atoms]:
    """Every structure in the file; of a relaxation, the last."""
    text, content = None, b""
    try:
        name, content = unpacked(path)
        text = plain_text(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = content if text is None else text.encode()
            frames = _read(path, name, content, text)
        # A reader may also make nothing of another program's file, or atoms with no cell.
        if any(frame.cell.rank for frame in frames) or not other_format(content):
            return frames
    except UnknownFileTypeError:
        cause = (
            "is empty or of no format that ASE knows. Use a CIF, POSCAR or extended XYZ file, an "
            "input of pw.x, or a workflow file whose name ends in .yaml"
        )
    except InputError as error:
        cause = f"{error}{_comma_hint(text)}"
    except IndexError:
        cause = f"cannot be read as a structure: a line or a value is missing{_comma_hint(text)}"
    except Exception as error:  # each of ASE's readers fails in its own way
        reason = " ".join(str(error).split())[:200] or "it ends early, or a line is out of place"
        cause = f"cannot be read as a structure: {reason}{_comma_hint(text)}"
    if kind := other_format(content):
        cause = f"is {kind}, which cannot be read here. Export the crystal as a CIF or a POSCAR"
    raise InputError(f"{path}: {cause}")


def _read(path: Path, name: str, content: bytes, text: str | None) -> Any:
    if text is not None and not text.strip():
        raise UnknownFileTypeError
    if text is not None and is_pw_input(text):
        return [read_pw_input(text)]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        copy.write_bytes(content)
        kind = "cif" if text and _CIF_TAG.search(text) else filetype(str(copy))
        if kind not in _TEXT_READERS:
            frames = list(ase.io.read(copy, ":", format=kind, do_not_split_by_at_sign=True))
            if kind == "espresso-out" and text:
                frames = as_pw_printed(frames, text)
            return last_if_relaxation(frames, kind)
    if text is None:
        raise InputError("is not text; save it as UTF-8")
    return last_if_relaxation(_TEXT_READERS[kind](text, path), kind)


def _comma_hint(text: str | None) -> str:
    if text and (found := _DECIMAL_COMMA.search(text)):
        line = text.count("\n", 0, found.start(1)) + 1
        return f". Line {line} has {found[1][:30]}: write numbers with a decimal point"
    return ""


def _read_xyz(text: str, _: Path) -> Any:
    lines = text.lstrip().splitlines()
    if not lines[0].isdecimal():
        raise InputError(f"its first line should be the number of atoms; got {lines[0]!r:.40}")
    for line in lines:
        if re.fullmatch(r" *\+?\d[\d_]*", line):
            check_count(int(line))
    # Only the comment may be empty: ASE would take any other empty line for the end of the file.
    kept = [line for i, line in enumerate(lines) if line or lines[i - 1].strip().isdecimal()]
    if len(kept) > 1 and len(re.findall(r"(?i)\blattice *=", kept[1])) > 1:
        raise InputError("line 2 gives Lattice twice")
    text = re.sub(r"(?i)\blattice *=", "Lattice=", "\n".join(kept) + "\n")
    text = re.sub(r"""(?i)\bpbc *= *("[^"\n]*"|'[^'\n]*'|\[[^]\n]*]|\S+)""", _plain_pbc, text)
    widest = max(len(line.split()) for line in kept)

    def read_comment(line: str) -> dict[str, Any]:
        """ASE makes room for every column that Properties declares before it reads one."""
        keys = key_val_str_to_dict(line)
        columns = sum(abs(int(n)) for n in str(keys.get("Properties", "")).split(":")[2::3])
        if columns > widest:
            raise InputError(f"Properties declares {columns} columns, but no line has that many")
        return keys

    return ase.io.read(io.StringIO(text), ":", format="extxyz", properties_parser=read_comment)


def _plain_pbc(given: re.Match[str]) -> str:
    """ASE takes any word that it does not know, such as False in quotes, for true."""
    words = re.findall(r"\w+", given[1].lower())
    if len(words) not in (1, 3) or not set(words) <= {"t", "true", "1", "f", "false", "0"}:
        raise InputError(f'pbc should be written as "T T F" is; got {given[1]:.40}')
    return 'pbc="{}"'.format(" ".join("T" if word[0] in "t1" else "F" for word in (3 * words)[:3]))


def _read_poscar(text: str, path: Path) -> Any:
    rows = [(number, line) for number, line in enumerate(text.splitlines(), start=1) if line]
    if text.startswith("\n") and re.match(rf" *{_NUMBER}( |$)", rows[0][1]):
        rows.insert(0, (1, ""))  # an empty title, for the scale comes next
    lines = [line.strip() for _, line in rows]
    counts = 5 if lines[5][0].isdecimal() else 6  # an old POSCAR names no elements
    atoms = sum(abs(int(word)) for word in lines[counts].partition("!")[0].split())
    check_count(atoms)
    mode = counts + 1 + lines[counts + 1].lower().startswith("s")  # Selective dynamics
    if not lines[mode].lower().startswith(("c", "k", "d", "f")):
        raise InputError(f"line {rows[mode][0]} should be Direct or Cartesian")
    end = mode + 1 + atoms
    if end > len(rows):
        raise InputError(f"counts {atoms} atoms, but has {len(rows) - mode - 1} positions")
    # Velocities may follow, but only after an empty line.
    if end < len(rows) and rows[end][0] == rows[end - 1][0] + 1 and re.match(_NUMBER, lines[end]):
        raise InputError(f"counts {atoms} atoms, but line {rows[end][0]} has one more position")
    kept = lines[:end]
    if counts == 5 and (symbols := _trailing_symbols(lines[mode + 1 : end])):
        kept[5:6] = " ".join(symbols), " ".join("1" * atoms)
    file = io.StringIO("\n".join(kept) + "\n")
    file.name = str(path)  # ASE looks beside it for a POTCAR, if no elements are named
    return [ase.io.read(file, format="vasp")]


def _trailing_symbols(positions: list[str]) -> list[str] | None:
    """The elements, if each position ends in one. T and F also stand for selective dynamics."""
    labelled = r"(?:\S+ +){3}(?:[TF] +[TF] +[TF] +)?[!#]? *([A-Z][a-z]?)(?:[\d_+-]\S*)?"
    found = [re.fullmatch(labelled, line) for line in positions]
    symbols = [match[1] for match in found if match and match[1] in atomic_numbers]
    return symbols if len(symbols) == len(positions) else None


_TEXT_READERS: dict[str, Callable[[str, Path], Any]] = {
    "cif": lambda text, _: read_cif(text),
    "extxyz": _read_xyz,
    "vasp": _read_poscar,
}
