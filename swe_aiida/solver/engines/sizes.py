"""How large a supercell may be, and the refusal of one that cannot fit in memory."""

import math

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ...common.machine import memory_bytes
from ..model import Model
from ..model.setting import Setting
from ..model.velocity import product_reach

_BYTES_PER_ELEMENT, _BYTES_PER_IMAGE = 170, 150  # of rho; of a cell's candidates for the nearest


def default_max_cells(model: Model, task: str = "") -> int:
    return most_cells(model.orbitals, model.dimensions, task)


def most_cells(orbitals: int, dimensions: int, task: str = "") -> int:
    """What a workstation does within an hour or two. The harmonics of a bulk crystal take longer
    steps, and so get 60^3 cells up to 30 bands."""
    more = 4 if task == "hhg" and dimensions == 3 else 1
    return max(more * min(250_000, 50_000_000 // orbitals**2), 6**dimensions)


def bytes_per_cell(model: Model, share: float = 1.0) -> int:
    """Of the density matrix, its history, transforms and tables, if this `share` is stored."""
    of_elements = math.ceil(_BYTES_PER_ELEMENT * share * model.orbitals**2)
    return of_elements + _BYTES_PER_IMAGE * 3**model.dimensions


def cells_that_fit(model: Model, share: float = 1.0) -> int:
    return memory_bytes() // bytes_per_cell(model, share)


def check_memory(model: Model, key: str, shape: Shape, snapshots: int = 0) -> None:
    kept = 48 * (snapshots + 2) * model.orbitals**2 if snapshots else 0
    check_bytes(model, key, shape, kept)
    # The velocity reaches as far as h and r together, and is made on a grid that holds it.
    model = Setting.compact(model).applied(model)
    needed = 160.0 * model.orbitals**2 * np.prod(2 * product_reach(model) + 1)
    if needed > memory_bytes():
        reach = abs(model.cells).max(axis=0)
        raise InputError(
            f"the model's hoppings reach {reach.tolist()} cells, so its velocity needs about "
            f"{needed / 1e9:.3g} GB, but there are {memory_bytes() / 1e9:.3g} GB"
        )


def check_bytes(model: Model, key: str, shape: Shape, more_per_cell: int) -> None:
    cells, each = math.prod(shape), bytes_per_cell(model) + more_per_cell
    if cells > (most := memory_bytes() // each):
        scale = (most / cells) ** (1 / model.dimensions)
        smaller = [max(int(n * scale), 2) if n > 1 else 1 for n in shape]
        raise InputError(
            f"{key} {list(shape)} needs about {cells * each / 1e9:.3g} GB for "
            f"{model.orbitals} bands, but there are {memory_bytes() / 1e9:.3g} GB. "
            f"{smaller} would fit"
        )
