"""The mean of h(R) and r(R) over a group and time reversal: the nearest symmetric model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.key_types import Shape
from ..symmetry.group import Operation
from ..units import ANGSTROM, EV
from .tight_binding import Model, dagger, distinct_cells, opposite_cells, summed


class Operators(NamedTuple):
    """h, and r less each orbital's place: unlike r itself, that transforms as a vector."""

    cells: np.ndarray  # (nR, 3)
    blocks: np.ndarray  # (4, nR, M, M): h, x, y, z

    @classmethod
    def of(cls, model: Model, places: np.ndarray) -> "Operators":
        return cls(model.cells, model.blocks).displaced(-places)

    def displaced(self, places: np.ndarray) -> "Operators":
        """With `places`, shape (M, 3), added to the orbitals' centres."""
        blocks, every = self.blocks.astype(complex), np.arange(len(places))
        blocks[1:, np.flatnonzero(~self.cells.any(axis=1))[0], every, every] += places.T
        return Operators(self.cells, blocks)


def average(operators: Operators, operations: Sequence[Operation]) -> Operators:
    """The Hermitian part of the mean of g X g^-1. It may reach cells that X did not."""
    size = operators.blocks.shape[-1]
    steps = [distinct_cells((g.shifts - g.shifts[:, None]).reshape(-1, 3)) for g in operations]
    images = [
        (operators.cells @ g.cell_map)[:, None] + step
        for g, (step, _) in zip(operations, steps, strict=True)
    ]
    reached = np.concatenate([image.reshape(-1, 3) for image in images])
    cells, index = distinct_cells(np.concatenate([reached, -reached, [(0, 0, 0)]]))
    targets = np.split(index, np.cumsum([image.size // 3 for image in images]))

    # Without spin-orbit coupling all is real, which takes half the memory and less of the time.
    given = operators.blocks if operators.blocks.imag.any() else operators.blocks.real.copy()
    total = np.zeros(
        (4, len(cells) * size**2), np.result_type(given, *(g.orbital_map for g in operations))
    )
    for g, (step, which), target in zip(operations, steps, targets, strict=False):
        turned = g.orbital_map @ given @ dagger(g.orbital_map)
        turned[1:] = np.tensordot(g.rotation, turned[1:], 1)
        elements = target.reshape(-1, len(step))[:, which] * size**2 + np.arange(size**2)
        for operator, values in zip(total, turned, strict=True):
            np.add.at(operator, elements.ravel(), values.ravel())
    blocks = total.reshape(4, len(cells), size, size)
    for operator in blocks:
        operator += dagger(operator[opposite_cells(cells)])
        operator /= 2 * len(operations)
    used = blocks.any(axis=(0, 2, 3)) | ~cells.any(axis=1)
    return Operators(cells[used], blocks.compress(used, axis=1))


def even_in_time(operators: Operators, spinors: bool) -> Operators:
    """The mean with the time-reversed: conjugation, and i sigma_y on each pair (up, down)."""
    mirrored = operators.blocks.conj()
    if spinors:
        partner = np.arange(mirrored.shape[-1]) ^ 1
        sign = 1 - 2 * (partner % 2)
        mirrored = mirrored[..., partner[:, None], partner] * np.outer(sign, sign)
    return Operators(operators.cells, (operators.blocks + mirrored) / 2)


def largest_change(before: Operators, after: Operators, grid: Shape | None) -> tuple[float, float]:
    """In any element of h, in eV, and in any of r, in angstrom.

    Cells that the k `grid` of the DFT run cannot tell apart count as one. Wannier90 picks among
    them by the orbitals' centres, so that the least noise moves a whole long hop to another.
    """
    cells = np.concatenate([before.cells, after.cells])
    _, change = summed(cells % grid if grid else cells, np.hstack([before.blocks, -after.blocks]))
    return float(abs(change[0]).max() / EV), float(abs(change[1:]).max() / ANGSTROM)
