"""How a decoherence term is declared, so that a job can name it.

A module of this folder that has a `CHANNEL` is one. From that alone the job's `decoherence`, scans,
checkpoints, the workflows, the summary and the report learn of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from ..model import Model
from ..model.occupation import Occupation
from .term import Term


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One channel of decoherence.

    Attributes:
        name: Its key under `decoherence`.
        keys: The type of what stands there: a number, or a `Section`.
        absent: What stands there if the job does not name it.
        term: Makes the term from that, and the job then runs on the array engine. It is None for
            the three that the kernels have too, which either engine gets as a `Decoherence`.
        with_defaults: Fills in the keys that depend on the crystal.
        meaning: For the manual's table of keys.
        words: For a result's summary and the report's Methods, from the keys that it holds.
    """

    name: str
    keys: Any
    absent: float | None = None
    term: Callable[[Any], Term] | None
    with_defaults: Callable[[Any, Model, Occupation], Any] = lambda keys, *_: keys
    meaning: str | None = None
    words: Callable[[Any], str]


def declared(name: str, package: str) -> list[Any]:
    """What the modules of a package declare under this name."""
    found = iter_modules(import_module(package).__path__, f"{package}.")
    modules = [import_module(module.name) for module in found]
    return [getattr(module, name) for module in modules if hasattr(module, name)]
