"""Reads structure files with ASE, and refuses what its readers would pass over or choke on."""

import io
import re
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.io.cif import parse_cif
from ase.io.extxyz import key_val_str_to_dict
from ase.io.formats import UnknownFileTypeError, filetype

from ..solver import InputError
from .plain_text import plain_text, unpacked
from .pw_input import is_pw_input, read_pw_input

MOST_ATOMS = 500
_DECIMAL_COMMA = re.compile(r"""(?:^|[ ="'])([-+]?\d+,\d+)(?=$|[ ("']|[eE][-+]?\d)""", re.M)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def check_count(atoms: int) -> None:
    if atoms > MOST_ATOMS:
        raise InputError(f"has {atoms} atoms, and the limit is {MOST_ATOMS}; give a primitive cell")


def read_all(path: Path) -> list[Atoms]:
    """Every structure in the file."""
    text = None
    try:
        name, content = unpacked(path)
        text = plain_text(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(path, name, content if text is None else text.encode(), text)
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
    raise InputError(f"{path}: {cause}")


def _read(path: Path, name: str, content: bytes, text: str | None) -> Any:
    if text is not None and not text.strip():
        raise UnknownFileTypeError
    if text is not None and is_pw_input(text):
        return [read_pw_input(text)]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        copy.write_bytes(content)
        kind = filetype(str(copy))
        if kind not in _TEXT_READERS:
            return ase.io.read(copy, ":", format=kind, do_not_split_by_at_sign=True)
    if text is None:
        raise InputError("is not text; save it as UTF-8")
    return _TEXT_READERS[kind](text, path)


def _comma_hint(text: str | None) -> str:
    if text and (found := _DECIMAL_COMMA.search(text)):
        line = text.count("\n", 0, found.start(1)) + 1
        return f". Line {line} has {found[1][:30]}: write numbers with a decimal point"
    return ""


def _read_cif(text: str, _: Path) -> list[Atoms]:
    for block in re.split(r"(?im)^ *data_", text):
        tags = Counter(re.findall(r"(?m)^ *(_(?:cell|atom_site)_\S+)", block.lower()))
        if twice := [tag for tag, count in tags.items() if count > 1]:
            raise InputError(f"gives {twice[0]} twice")
    found = []
    for cif in parse_cif(io.StringIO(text)):
        for tag, value in cif.items():
            if re.match("_cell_(length|angle)_", tag) and not isinstance(value, int | float):
                raise InputError(f"{tag} should be a number in a structure; got {value!r:.40}")
        if cif.has_structure():
            if missing := [tag for tag in cif.cell_tags if tag not in cif]:
                raise InputError(f"has no unit cell, for it lacks {missing[0]}")
            # Before the space group multiplies them, which takes time in their square.
            check_count(len(cif.get_unsymmetrized_structure()))
            found.append(cif.get_atoms())
    if not found:
        raise InputError(
            "holds no structure: a CIF needs _atom_site_label, and _atom_site_fract_x, _y and _z"
        )
    return found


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
    widest = max(len(line.split()) for line in kept)

    def read_comment(line: str) -> dict[str, Any]:
        """ASE makes room for every column that Properties declares before it reads one."""
        keys = key_val_str_to_dict(line)
        columns = sum(abs(int(n)) for n in str(keys.get("Properties", "")).split(":")[2::3])
        if columns > widest:
            raise InputError(f"Properties declares {columns} columns, but no line has that many")
        return keys

    return ase.io.read(io.StringIO(text), ":", format="extxyz", properties_parser=read_comment)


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
    file = io.StringIO("\n".join(lines[:end]) + "\n")
    file.name = str(path)  # ASE looks beside it for a POTCAR, if no elements are named
    return [ase.io.read(file, format="vasp")]


_TEXT_READERS = {"cif": _read_cif, "extxyz": _read_xyz, "vasp": _read_poscar}
