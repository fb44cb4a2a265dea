"""Reads structure files with ASE, and refuses what its readers would pass over or choke on."""

import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.data import atomic_numbers
from ase.io.extxyz import key_val_str_to_dict
from ase.io.formats import UnknownFileTypeError, filetype

from ..common.errors import InputError
from ..common.files import MEGABYTE, decode, read_bytes
from .cif import read_cif
from .limits import check_count
from .other_programs import other_format
from .pw_input import as_pw_printed, is_pw_input, read_pw_input
from .relaxation import last_if_relaxation

_MOST_BYTES = 10 * MEGABYTE
# What editors, web pages and Fortran do to the text of a structure file.
_PLAIN = str.maketrans(
    dict.fromkeys("\t\f\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013\u2011", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d{0,20}\.\d{0,30})[dD]([-+]?\d{1,3})\b")
_DECIMAL_COMMA = re.compile(r"""(?:^|[ ="'])([-+]?\d+,\d+)(?=$|[ ("']|[eE][-+]?\d)""", re.M)
_CIF_TAG = re.compile(r"^ *_cell[_.]length_a\b", re.M)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_all(path: Path) -> list[Atoms]:
    """Every structure in the file; of a relaxation, the last."""
    text, content = None, b""
    try:
        text = _plain_text(content := bytes(read_bytes(path, _MOST_BYTES)))
        content = content if text is None else text.encode()
        with warnings.catch_warnings(action="ignore"):
            frames = _read(path, content, text)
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


def _plain_text(content: bytes) -> str | None:
    """None for a binary file."""
    text = decode(content)
    if text is None or "\0" in text:
        return None
    lines = text.translate(_PLAIN).split("\n")
    text = "\n".join(line.rstrip() for line in lines).rstrip() + "\n"
    return _FORTRAN_EXPONENT.sub(r"\1e\2", text)


def _read(path: Path, content: bytes, text: str | None) -> list[Atoms]:
    if text is not None and not text.strip():
        raise UnknownFileTypeError
    if text is not None and is_pw_input(text):
        return [read_pw_input(text)]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name))  # it is unpacked
        copy.write_bytes(content)
        kind = "cif" if text and _CIF_TAG.search(text) else filetype(str(copy))
        if kind not in ("cif", "extxyz", "vasp"):
            frames = list(ase.io.read(copy, ":", format=kind, do_not_split_by_at_sign=True))
        elif text is None:
            raise InputError("is not text; save it as UTF-8")
        elif kind == "vasp":
            frames = [_read_poscar(text, path)]
        else:
            frames = read_cif(text) if kind == "cif" else _read_xyz(text)
    if kind == "espresso-out" and text:
        frames = as_pw_printed(frames, text)
    return last_if_relaxation(frames, kind)


def _comma_hint(text: str | None) -> str:
    if text and (found := _DECIMAL_COMMA.search(text)):
        line = text.count("\n", 0, found.start(1)) + 1
        return f". Line {line} has {found[1][:30]}: write numbers with a decimal point"
    return ""


def _read_xyz(text: str) -> Any:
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
    return ase.io.read(file, format="vasp")


def _trailing_symbols(positions: list[str]) -> list[str] | None:
    """The elements, if each position ends in one. T and F also stand for selective dynamics."""
    labelled = r"(?:\S+ +){3}(?:[TF] +[TF] +[TF] +)?[!#]? *([A-Z][a-z]?)(?:[\d_+-]\S*)?"
    found = [re.fullmatch(labelled, line) for line in positions]
    symbols = [match[1] for match in found if match and match[1] in atomic_numbers]
    return symbols if len(symbols) == len(positions) else None
