"""The field-free bands of each block on the supercell's k-point mesh, laid out for the kernels."""

from collections.abc import Callable, Iterator

import numpy as np

from ....common.machine import in_parallel
from ...model import Model, dagger
from ...model.bands import k_grid
from ...model.grid_sums import GridSum, parts
from ...model.occupation import DEGENERATE, Occupation
from ...model.velocity import gradient
from .kernels.structs import LANES, Bands, from_lanes, zeros
from .layout import Layout
from .packing import Packing

Bases = list[np.ndarray]  # of the blocks
# Takes X(k) of a block at some slots, those slots, the block's bands and its table of eigenvectors.
_Use = Callable[[np.ndarray, np.ndarray, slice, np.ndarray], None]


class Eigenstates:
    """Arrays run over the layout's slots, [k strip][column][lane], padding included."""

    def __init__(
        self, model: Model, occupation: Occupation, bases: Bases, layout: Layout, threads: int
    ) -> None:
        self.model, self.bases, self.threads = model, bases, threads
        self.point, self.weight = layout.k_point.ravel(), layout.k_weight.ravel()
        self.real = self.point >= 0  # the other slots only pad
        self.k = k_grid(layout.shape)[self.point]
        self._is_whole = np.array_equal(bases[0], np.eye(model.orbitals))
        self.sizes = [basis.shape[1] for basis in bases]
        self.vectors = zeros(len(self.k) // LANES, sum((m + m % 2) ** 2 for m in self.sizes), 2)
        self.energies = np.empty((len(self.k), model.orbitals))  # ascending within each block
        self._cells = layout.rows * layout.columns
        # In the mesh's own order, in which neighbours share most of their Bloch sums.
        self._slots = np.flatnonzero(self.real)[self.point[self.real].argsort()]
        self._at_k(model.hamiltonian[None], self._diagonalise)
        self.energies[~self.real] = self.energies[self._slots[-1]]

        self._rank = self.energies.argsort(axis=1).argsort(axis=1)
        self.sorted_energies = np.sort(self.energies, axis=1)
        occupation.check(self.sorted_energies)
        self.sorted_filling = occupation(self.sorted_energies)
        self.filling = np.take_along_axis(self.sorted_filling, self._rank, axis=1)

    def blocks(self, part: slice) -> Iterator[tuple[slice, np.ndarray]]:
        """For each block: its bands, and a view of its eigenvectors in these slots."""
        table, band, at = self.vectors[part.start // LANES : part.stop // LANES], 0, 0
        for size in self.sizes:
            n = size + size % 2
            matrices = table[:, at : at + n * n].reshape(-1, n, n, 2, LANES)
            yield slice(band, band + size), matrices[:, :size, :size]
            band, at = band + size, at + n * n

    def _at_k(self, X: np.ndarray, use: _Use) -> None:
        """Hands the Bloch sums of X(R), shape (n, nR, M, M), to `use`, some slots at a time."""
        of_blocks = (X if self._is_whole else dagger(basis) @ X @ basis for basis in self.bases)
        sums = [GridSum(self.model, block, self.k[self._slots]) for block in of_blocks]

        def on(part: slice) -> None:
            for h, (bands, table) in zip(sums, self.blocks(slice(0, len(self.k))), strict=True):
                use(h(part), self._slots[part], bands, table)

        in_parallel(on, parts(self.model, len(self._slots)), self.threads)

    def _diagonalise(
        self, h: np.ndarray, slots: np.ndarray, bands: slice, table: np.ndarray
    ) -> None:
        vector, lane = np.divmod(slots, LANES)
        self.energies[slots, bands], U = np.linalg.eigh(h[0])
        table[vector, :, :, 0, lane], table[vector, :, :, 1, lane] = U.real, U.imag

    def _velocities(self, directions: np.ndarray, widest: int) -> np.ndarray:
        """<m| v |m + step> as [slot][m][direction][step]. Within a level, v is dh/dk."""
        found = np.zeros((len(self.k), self.model.orbitals, len(directions), 1 + widest), complex)

        def fill(slope: np.ndarray, slots: np.ndarray, bands: slice, table: np.ndarray) -> None:
            vector, lane = np.divmod(slots, LANES)
            U = table[vector, :, :, 0, lane] + 1j * table[vector, :, :, 1, lane]
            vU, size = slope @ U, U.shape[-1]
            for step in range(min(1 + widest, size)):
                v = np.einsum("kam,xkam->kmx", U[..., : size - step].conj(), vU[..., step:])
                found[slots, bands.start : bands.stop - step, :, step] = v

        self._at_k(np.tensordot(directions, gradient(self.model), 1), fill)
        return found

    def ground_state(self, of_blocks: Packing) -> np.ndarray:
        """rho0(k) = U f U^+, shape (elements of the blocks, slots that do not pad)."""
        packed, size = np.empty((len(of_blocks), len(self.k)), complex), self.model.orbitals

        def fill(part: slice) -> None:
            rho = np.zeros((part.stop - part.start, size, size), complex)
            for bands, table in self.blocks(part):
                U = by_slots(table)
                rho[:, bands, bands] = (U * self.filling[part, None, bands]) @ dagger(U)
            packed[:, part] = of_blocks.pack(rho)

        in_parallel(fill, parts(self.model, len(self.k), LANES), self.threads)
        return packed[:, self.real]

    def tables(self, directions: np.ndarray) -> Bands:
        joined = np.zeros(self.energies.shape, bool)
        joined[:, :-1] = abs(np.diff(self.energies, axis=1)) <= DEGENERATE
        ends = np.cumsum(self.sizes)
        joined[:, ends - 1] = False
        longest_run = by_lanes(_run_lengths(joined)).max(axis=-1)

        # Levels among all blocks, for the populations.
        close = np.diff(self.sorted_energies, axis=1) <= DEGENERATE
        below = np.pad(_run_lengths(close), ((0, 0), (1, 0)))
        above = np.pad(_run_lengths(close[:, ::-1])[:, ::-1], ((0, 0), (0, 1)))
        first, count = (
            by_lanes(np.take_along_axis(x, self._rank, axis=1))
            for x in (np.arange(self.model.orbitals) - below, below + above + 1)
        )
        # Where a band has one and the same rank in all lanes, they are added up at once.
        unused = by_lanes(self.weight)[:, None] == 0
        alike = ((first == first[..., :1]) & (count == 1) | unused).all(axis=-1)
        widest = int(longest_run.max())
        v = by_lanes(self._velocities(directions, widest))
        v *= by_lanes(self.weight / self._cells)[:, None, None, None]
        v[..., 1:, :] *= 2  # for the elements below the diagonal
        return Bands(
            count=self.model.orbitals,
            joined=by_lanes(joined),
            widths=np.maximum.reduceat(longest_run, ends - self.sizes, axis=1),
            widest=widest,
            velocity=v[..., 0, :].real,
            level_velocity=v[..., 1:, :],
            filling=by_lanes(self.filling),
            index=np.where(alike, first[..., 0], -1),
            level=np.stack([first, count], axis=-1),
        )


def by_lanes(values: np.ndarray) -> np.ndarray:
    """From (slots, ...) to (slots / LANES, ..., LANES)."""
    return np.moveaxis(values.reshape(-1, LANES, *values.shape[1:]), 1, -1)


def by_slots(split: np.ndarray) -> np.ndarray:
    """From complex lanes (n, ..., 2, LANES) to complex numbers (n LANES, ...)."""
    values = np.moveaxis(from_lanes(split), -1, 1)
    return values.reshape(-1, *values.shape[2:])


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """How many flags in a row are set, up to and with each one, along the last axis."""
    count = np.cumsum(flags, axis=-1)
    return count - np.maximum.accumulate(np.where(flags, 0, count), axis=-1)
