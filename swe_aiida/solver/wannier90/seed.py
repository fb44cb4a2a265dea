"""Finds the files of one run, from any one of them, its seed name or its folder."""

import os
import re
from pathlib import Path

from ..errors import InputError

_MODELS = "_tb.dat", "_hr.dat"
_ENDING = re.compile(r"(_tb\.dat|_hr\.dat|_r\.dat|_wsvec\.dat|_centres\.xyz|\.win|\.wout)?(\.gz)?$")


def beside(path: Path, ending: str) -> Path:
    """Another file of the run that `path` belongs to; the gzipped one, if only that is there."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        path = model_file(path)
    plain = path.parent / (_ENDING.sub("", path.name) + ending)
    zipped = plain.with_name(plain.name + ".gz")
    return zipped if is_file(zipped) and not is_file(plain) else plain


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (as above)


def model_file(path: Path) -> Path:
    """The file that holds the hoppings. Of two, the `_tb.dat`, unless `path` names the other."""
    if os.path.isdir(path) or (path.name == "wt.in" and is_file(path)):  # noqa: PTH112
        return _only_one_in(path.parent if is_file(path) else path)
    ending = _ENDING.search(path.name)[1]  # type: ignore[index]
    if is_file(path) and ending in (None, *_MODELS):
        return path
    for candidate in (beside(path, e) for e in ([ending] if ending in _MODELS else _MODELS)):
        if is_file(candidate):
            return candidate
    if is_file(path):
        raise InputError(f"{path} has no _tb.dat or _hr.dat beside it: run Wannier90 with write_tb")
    raise InputError(
        f"{path}: there is no such file or folder, nor a _tb.dat or _hr.dat of that seed"
    )


def _only_one_in(folder: Path) -> Path:
    found = {
        _ENDING.sub("", f.name)
        for e in _MODELS
        for z in ("", ".gz")
        for f in folder.glob(f"*{e}{z}")
    }
    seeds = sorted(seed for seed in found if not seed.startswith("."))
    if len(seeds) != 1:
        which = f"those of {', '.join(seeds)}: name one" if seeds else "none"
        raise InputError(f"{folder} should hold the _tb.dat or _hr.dat of one run, but has {which}")
    return model_file(folder / f"{seeds[0]}.win")
