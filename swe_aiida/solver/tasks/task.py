"""How a task is declared.

A module of this folder that has a `TASK` is one. From that alone, the job, the result and its
file, scans, AiiDA's nodes and ports, the exports and the report learn of it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from ...common.inputs import Section
from ..system import System, level

Columns = dict[str, np.ndarray]


class Part:
    """What a task gives: a frozen dataclass of arrays, numbers, strings and tuples of these.

    Each field is a dataset or an attribute of the result file, so its name says its unit. A field
    that is added later needs a default, for the files that lack it. `repr` is a one-line summary.
    """

    def columns(self) -> Columns:
        """The main result as real columns of equal length, by headings that name their units."""
        raise NotImplementedError

    def further_tables(self) -> dict[str, Columns]:
        """By name, the columns that run along another axis than those of `columns`."""
        return {}

    def highlights(self) -> dict[str, Any]:
        """Numbers that follow from the arrays, and that a query of many runs may ask for."""
        return {}

    def remarks(self) -> list[str]:
        """Lines that follow `repr` in the summary of a whole result."""
        return []

    def completed(self, job: Mapping[str, Any]) -> Self:
        """With what an earlier version did not store, as far as it follows from what it did."""
        return self


@dataclass(frozen=True, kw_only=True)
class Task:
    """One thing that a job can ask for.

    Attributes:
        name: Its key in the job, its group in the result file, and its output port.
        keys: What stands under that key.
        part: The class of what it gives.
        solve: Computes that from the `System` and the keys.
        interaction: If "optional", `compare_independent` adds the part `independent_<name>`.
        scanned: For each array that a scan should have, the part's field that gives its rows.
        rank: Tasks run, and are listed, in this order: the quick ones first.
    """

    name: str
    keys: type[Section]
    part: type[Part]
    solve: Callable[[System, Any], Part]
    interaction: Literal["optional", "required", "ignored"] = "optional"
    scanned: Mapping[str, str] = field(default_factory=dict)
    rank: int = 100


def no_array() -> np.ndarray:
    """Stands for an array that the job did not ask for."""
    return np.zeros(0)


def components(name: str, values: np.ndarray, unit: str = "") -> Columns:
    """The real columns of a series of numbers, vectors or tensors, such as re_sigma_xy_S."""
    columns: Columns = {}
    ending = f"_{unit.replace(' ', '*')}" if unit else ""
    for index in np.ndindex(values.shape[1:]):
        axes = "".join("xyz"[i] for i in index)
        heading, column = (f"{name}_{axes}" if axes else name) + ending, values[:, *index]
        if np.iscomplexobj(column):
            columns |= {f"re_{heading}": column.real, f"im_{heading}": column.imag}
        else:
            columns[heading] = column
    return columns


def percent(share: float) -> str:
    return f"{100 * share:{'.2g' if share < 0.9 else '.0f'}} %"


def on_cells(part: Any) -> str:
    """The supercell of a part that has one, and whether it suffices."""
    verdict = "" if part.converged else ", NOT CONVERGED"
    return f"({' x '.join(map(str, part.supercell))} cells{verdict})"


def describe(part: Any) -> str:
    return f"{level(part.excitons)} {on_cells(part)}"
