"""Finds the files of one run, given any of them, its seed name or its folder."""

import os
import re
from pathlib import Path

from ....common.errors import InputError
from .other_formats import what_it_is

# Those of `Path` raise for a name that is too long.
is_file, _is_folder = os.path.isfile, os.path.isdir

_MODELS = "_tb.dat", "_hr.dat"
# A name's parts: the seed name, and perhaps an ending and Wien2k's spin channel (case_hr.datup).
_NAME = re.compile(
    r"\A(.*?)(?:(_(?:tb|hr|r|wsvec)\.dat|_centres\.xyz|\.(?:win|wout|chk|chk\.fmt|nnkp|eig|amn|mmn))"
    r"(up|dn)?)?(?:\.gz|\.bz2|\.xz)?\Z",
    re.S,
)
# Others put it in the seed name: wannier90.up (VASP 5), wannier90.1 (VASP 6), or Fe_down.
_CHANNEL_IN_SEED = re.compile(r"(?i:(?<![a-z])(?:spin)?(up|dn|dw|down))$|(?<=^wannier90\.)([12])$")
_OTHER_CHANNEL = {"up": ("dn", "down", "dw"), "1": ("2",), "2": ("1",)}


def _parts(path: Path) -> tuple[str, str, str]:
    return _NAME.findall(path.name)[0]


def _first_there(folder: Path, names: list[str]) -> Path | None:
    """Each may be compressed."""
    paths = (folder / (name + packed) for name in names for packed in ("", ".gz", ".bz2", ".xz"))
    return next(filter(is_file, paths), None)


def beside(path: Path, ending: str) -> Path:
    """Another file of the run that `path` belongs to; the compressed one, if only that is there."""
    path = model_file(path) if _is_folder(path) else path
    seed, _, channel = _parts(path)
    names = [seed + ending + channel]
    if ending == ".win":  # one input may serve both channels of a magnet
        names.append(_CHANNEL_IN_SEED.sub("", seed).rstrip("._-") + ending)
    return _first_there(path.parent, names) or path.parent / names[0]


def is_named_as_channel(path: Path) -> bool:
    """Whether its name says that it holds one spin channel of a collinear magnet."""
    seed, _, channel = _parts(path)
    return bool(channel or _CHANNEL_IN_SEED.search(seed))


def other_channel(path: Path) -> Path | None:
    """The model beside it whose name differs only in the spin channel, if there is one."""
    seed, ending, channel = _parts(path)
    if channel:
        return _first_there(path.parent, [seed + ending + ("dn" if channel == "up" else "up")])
    if not (mark := _CHANNEL_IN_SEED.search(seed)):
        return None
    others = _OTHER_CHANNEL.get((word := mark[1] or mark[2]).lower(), ("up",))
    return _first_there(path.parent, [seed.removesuffix(word) + x + ending for x in others])


def model_file(path: Path) -> Path:
    """The file that holds the hoppings. Of two, the `_tb.dat`, unless `path` names the other."""
    if _is_folder(path) or (path.name == "wt.in" and is_file(path)):
        return _only_one_in(path.parent if is_file(path) else path)
    _, ending, _ = _parts(path)
    if is_file(path) and ending in ("", *_MODELS):
        return path
    for candidate in (beside(path, e) for e in ([ending] if ending in _MODELS else _MODELS)):
        if is_file(candidate):
            return candidate
    if is_file(path):
        advice = what_it_is(path) or "run Wannier90 with write_tb = true"
        raise InputError(f"{path} has no _tb.dat or _hr.dat beside it: {advice}")
    raise InputError(
        f"{path}: there is no such file or folder, nor a _tb.dat or _hr.dat of that seed"
    )


def _only_one_in(folder: Path) -> Path:
    files = map(_parts, folder.glob("[!.]*"))
    runs = {(seed, channel) for seed, ending, channel in files if ending in _MODELS}
    models = [model_file(folder / f"{seed}.win{channel}") for seed, channel in sorted(runs)]
    if len(models) == 1:
        return models[0]
    names = ", ".join(model.name for model in models)
    if len(models) == 2 and other_channel(models[0]) == models[1]:
        raise InputError(f"{folder} holds the two spin channels of a magnet: name both, {names}")
    which = f"{names}: name one" if models else "none"
    raise InputError(f"{folder} should hold the _tb.dat or _hr.dat of one run, but has {which}")
