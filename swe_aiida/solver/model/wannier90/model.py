"""Assembles a model from the files of one run, and says what is missing or had to be mended."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import InputError
from ....common.key_types import Shape
from ...units import ANGSTROM, EV
from ..symmetry.projections import Atoms
from ..tight_binding import Model, dagger, hopping_axes, opposite_cells
from .centres import WEAK_HOPPING, Periodic, folded
from .facts import Facts
from .magnet import check_filling, joined
from .matrices import Matrices, read_matrices, with_position
from .position import Position
from .seed import beside, is_file, is_named_as_channel, model_file, other_channel
from .vacuum import Incomplete, crossed_axes, periodic_axes
from .wannier_tools import wt_facts
from .win import win_facts
from .wout import wout_facts, xyz_facts
from .write import OUR_COMMENT, SPINORS_COMMENT
from .wsvec import apply_wsvec, rebuild_wsvec

# Rounding to six decimals stays far below this; a damaged or misread file does not.
_HERMITIAN_WITHIN_EV = 1e-3


def read_wannier90(
    path: str | Path,
    periodic: Periodic | None = None,
    *,
    lattice_angstrom: ArrayLike | None = None,
    centres_angstrom: ArrayLike | None = None,
    mp_grid: Shape | None = None,
) -> Model:
    """The model in a `_tb.dat` or `_hr.dat` and the files beside it, or in a folder or a seed name.

    Args:
        path: The file, its folder or its seed name.
        periodic: Which lattice vectors are periodic; by default, those that cross no vacuum.
        lattice_angstrom: One lattice vector in each row, if no file gives them.
        centres_angstrom: Each Wannier function's centre, shape (M, 3), if no file gives them.
        mp_grid: Wannier90's k-point mesh, from which a lost `_wsvec.dat` is rebuilt.

    Raises:
        InputError: A file is missing or damaged. What is merely doubtful is in `Model.warnings`.

    Example:
        >>> from swe_aiida.solver import preset
        >>> from swe_aiida.solver.model.wannier90 import write_tb
        >>> write_tb(preset("hbn"), "hbn_tb.dat")
        >>> read_wannier90("hbn_tb.dat").periodic
        (True, True, False)
    """
    run = _Run(Path(path), rebuilding=mp_grid is not None)
    model = run.model(periodic, lattice_angstrom, centres_angstrom, mp_grid)
    return replace(model, warnings=(*run.channel_warnings(), *model.warnings))


def read_magnet(
    paths: Sequence[Path],
    filled_bands: Sequence[int] | None = None,
    periodic: Periodic | None = None,
    *,
    lattice_angstrom: ArrayLike | None = None,
    centres_angstrom: ArrayLike | None = None,
    mp_grid: Shape | None = None,
) -> Model:
    """A collinear magnet, from the files of its two spin channels (see `read_wannier90`).

    `filled_bands`, one count for each channel, is only checked. The centres are those of either
    channel, or those of the first and then those of the second.
    """
    runs = [_Run(path, rebuilding=mp_grid is not None) for path in paths]
    sizes = [run.matrices.blocks.shape[-1] for run in runs]
    centres: list[ArrayLike | None] = [centres_angstrom] * 2
    if centres_angstrom is not None and len(both := np.asarray(centres_angstrom)) == sum(sizes):
        centres = [both[: sizes[0]], both[sizes[0] :]]
    channels = [
        run.model(periodic, lattice_angstrom, own, mp_grid)
        for run, own in zip(runs, centres, strict=True)
    ]
    magnet = joined(channels, [run.path for run in runs])
    if filled_bands is not None:
        check_filling(channels, filled_bands)
    return magnet


def read_bands_only(path: str | Path) -> tuple[Model, bool]:
    """Also of files that give no lattice or no centres; and whether they give both."""
    try:
        return read_wannier90(path), True
    except Incomplete as error:
        run = _Run(Path(path), rebuilding=False)
        cells, h = run.matrices.cells, run.matrices.blocks[0] * EV
        warnings = (f"only the bands are known: {error}", *run.channel_warnings(), *run.warnings)
        position = np.zeros((3, *h.shape), complex)
        return Model(np.eye(3), cells, h, position, hopping_axes(cells, h), warnings), False


def read_atoms(path: str | Path) -> Atoms:
    """Labels and places (bohr) from the files beside a model; none if they give none."""
    return _Run(Path(path), rebuilding=False).atoms


class _Run:
    def __init__(self, path: Path, rebuilding: bool) -> None:
        self.path = model_file(path)
        self.warnings: list[str] = []
        self.ignored: list[str] = []
        found = read_matrices(self.path)
        if len(found.blocks) == 1 and is_file(r_file := beside(self.path, "_r.dat")):
            found = with_position(found, r_file)
        self.ours = found.comment.startswith(OUR_COMMENT)
        self.matrices = self._hermitian(found if self.ours else self._shifted(found, rebuilding))
        self.files = [] if self.ours else self._companions()

    def _shifted(self, found: Matrices, rebuilding: bool) -> Matrices:
        if is_file(wsvec := beside(self.path, "_wsvec.dat")):
            if rebuilding:
                raise InputError(f"mp_grid stands in for {wsvec}, which is there; leave it out")
            cells, blocks = apply_wsvec(wsvec, found.cells, found.blocks)
            return replace(found, cells=cells, blocks=blocks)
        if not (rebuilding or found.sparse):
            self.warnings.append(
                f"{self.path.name} has no _wsvec.dat beside it. If Wannier90 wrote one, the bands "
                "between its k points are less accurate without it; model.mp_grid rebuilds it"
            )
        return found

    def _hermitian(self, found: Matrices) -> Matrices:
        try:
            blocks = (found.blocks + dagger(found.blocks[:, opposite_cells(found.cells)])) / 2
            faults = abs(found.blocks - blocks).max(axis=(1, 2, 3))
            if 2 * faults[0] > _HERMITIAN_WITHIN_EV:
                raise InputError(
                    f"the Hamiltonian is not Hermitian: it is off by {2 * faults[0]:.2g} eV"
                )
            if found.cells.any(axis=1).all():
                raise InputError("the model has no block for the home cell, R = (0, 0, 0)")
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        # Wannier90 takes r from finite differences, so it never is quite Hermitian.
        if (fault := faults[1:].max(initial=0)) > 0.1:
            self.warnings.append(
                f"making the position matrix Hermitian changed it by {fault:.2f} A"
            )
        return replace(found, blocks=blocks)

    def _companions(self) -> list[Facts]:
        """One that cannot be read, or that is of another crystal, is passed over with a warning."""
        orbitals, lattice = self.matrices.blocks.shape[-1], self.matrices.lattice
        readers: dict[Path, Callable[[Path], Facts]] = {
            beside(self.path, ".win"): partial(win_facts, orbitals=orbitals),
            beside(self.path, "_centres.xyz"): xyz_facts,
            beside(self.path, ".wout"): wout_facts,
        }
        if lattice is None:
            readers[self.path.with_name("wt.in")] = partial(
                wt_facts, model=self.path, orbitals=orbitals
            )
        files, lattice = [], None if lattice is None else lattice * ANGSTROM
        for path in filter(is_file, readers):
            try:
                facts = readers[path](path)
                if facts.centres is not None and len(facts.centres) != orbitals:
                    raise InputError(f"{path}: it has {len(facts.centres)} centres, not {orbitals}")
                lattice = facts.lattice if lattice is None else lattice
                if facts.lattice is not None and abs(facts.lattice - lattice).max() > 0.01:
                    raise InputError(f"{path}: its lattice is not the model's")
                files.append(facts)
            except InputError as error:
                self.ignored.append(f"{path.name} is ignored{str(error).removeprefix(str(path))}")
        return files

    @property
    def spinors(self) -> bool:
        stated_by_us = self.ours and SPINORS_COMMENT in self.matrices.comment
        return stated_by_us or any(facts.spinors for facts in self.files)

    @property
    def atoms(self) -> Atoms:
        return next((facts.atoms for facts in self.files if facts.atoms), ())

    def channel_warnings(self) -> list[str]:
        stated = [f"spin = {f.channel} in {f.path.name}" for f in self.files if f.channel]
        if self.spinors or not (stated or is_named_as_channel(self.path)):
            return []
        other = other_channel(self.path)
        return [
            f"{self.path.name} holds one spin channel of a magnet "
            f"({stated[0] if stated else 'by its name'}). The response lacks the other channel, "
            "and spin_degeneracy: 2 would count this one twice. Give both, as wannier90: "
            f"[{self.path.name}, {other.name if other else 'the other file'}]"
        ]

    def model(
        self,
        periodic: Periodic | None,
        lattice: ArrayLike | None,
        centres: ArrayLike | None,
        grid: Shape | None,
    ) -> Model:
        try:
            return self._model(periodic, lattice, centres, grid)
        except InputError as error:
            raise type(error)(f"{self.path}: " + ". ".join([str(error), *self.ignored])) from None

    def _model(
        self,
        periodic: Periodic | None,
        given_lattice: ArrayLike | None,
        given_centres: ArrayLike | None,
        grid: Shape | None,
    ) -> Model:
        lattice, cells = self._lattice(given_lattice), self.matrices.cells
        blocks = np.concatenate(
            [self.matrices.blocks[:1] * EV, self.matrices.blocks[1:] * ANGSTROM]
        )
        crossed = crossed_axes(lattice, cells, blocks[0])
        if grid and not periodic:
            crossed = (
                (grid[0] > 1, grid[1] > 1, grid[2] > 1) if max(grid) > 1 else (True, True, True)
            )
        if not periodic:
            atoms = np.array([at for _, at in self.atoms]) if self.atoms else None
            centres = self._rough_centres(given_centres)
            periodic = periodic_axes(
                lattice, cells, blocks[0], crossed, atoms, centres, self.warnings
            )
        if not any(periodic):
            raise InputError("no hopping leaves the cell. Give model.periodic, or model.mp_grid")
        cut = abs(blocks[0, cells[:, np.greater(crossed, periodic)].any(axis=1)]).max(initial=0)
        if cut > 10 * WEAK_HOPPING:
            self.warnings.append(
                f"hoppings of up to {cut / EV:.2g} eV cross an axis that is not periodic"
            )
        cells, blocks = folded(cells, blocks, periodic)
        position = Position(lattice, cells, blocks[0], periodic, self.files, self.warnings)
        r = self._position(position, blocks[1:], given_centres)
        warnings = (*self.warnings, *self.ignored)
        model = Model(
            lattice, cells, blocks[0], r, periodic, warnings, spinors=self.spinors or None
        )
        return _with_shortest_hops(model, grid) if grid else model

    def _rough_centres(self, given: ArrayLike | None) -> np.ndarray | None:
        """Before they are checked, for which the periodic axes must be known."""
        blocks, home = self.matrices.blocks, (~self.matrices.cells.any(axis=1)).argmax()
        if given is not None and np.shape(given) == (blocks.shape[-1], 3):
            return np.asarray(given, float) * ANGSTROM
        if len(blocks) > 1:
            return np.diagonal(blocks[1:, home], axis1=1, axis2=2).real.T * ANGSTROM
        return next((f.centres for f in self.files if f.centres is not None), None)

    def _lattice(self, given: ArrayLike | None) -> np.ndarray:
        if (own := self.matrices.lattice) is not None and given is not None:
            raise InputError("it has its own lattice; leave out lattice_angstrom")
        stated = [np.asarray(x, float) * ANGSTROM for x in (own, given) if x is not None]
        if not (stated := stated + [f.lattice for f in self.files if f.lattice is not None]):
            raise Incomplete(
                "a _hr.dat holds no lattice. Put the .win, .wout or wt.in of its run beside it, or "
                "give model.lattice_angstrom"
            )
        if stated[0].shape != (3, 3) or not 1e-6 < abs(np.linalg.det(stated[0])) < np.inf:
            raise InputError("the three lattice vectors should span a volume")
        return stated[0]

    def _position(self, position: Position, r: np.ndarray, given: ArrayLike | None) -> np.ndarray:
        if given is not None:
            centres, orbitals = np.asarray(given, float), position.hamiltonian.shape[-1]
            if centres.shape != (orbitals, 3):
                raise InputError(
                    f"centres_angstrom should give {orbitals} places, one for each orbital"
                )
            if len(r):
                self.warnings.append(
                    "centres_angstrom takes the place of the whole position matrix"
                )
            return position.of_given_centres(centres * ANGSTROM)
        if len(r):
            return position.from_matrix(r, from_wannier90=not self.ours)
        try:
            return position.without_matrix()
        except InputError as error:
            raise Incomplete(error) from None


def _with_shortest_hops(model: Model, grid: Shape) -> Model:
    blocks = np.concatenate([model.hamiltonian[None], model.position])
    lattice, centres = model.lattice / ANGSTROM, model.centres / ANGSTROM
    cells, blocks = folded(
        *rebuild_wsvec(model.cells, blocks, lattice, centres, grid), model.periodic
    )
    return replace(model, cells=cells, hamiltonian=blocks[0], position=blocks[1:])
