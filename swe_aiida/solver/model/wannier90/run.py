"""Assembles a model from the files of one run, and says what is missing or had to be mended."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import InputError
from ....common.files import naming
from ....common.key_types import Shape
from ...units import ANGSTROM, EV
from ..tight_binding import Model, Periodic, dagger, opposite_cells, summed
from ..vacuum import WEAK_HOPPING, Incomplete, crossed_axes, periodic_axes, strongest_across
from .companions import Facts, win_facts, wout_facts, wt_facts, xyz_facts
from .matrices import read_matrices, with_position
from .position import Position
from .seed import beside, is_file, is_named_as_channel, model_file, other_channel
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
    return Run(path, mp_grid).model(periodic, lattice_angstrom, centres_angstrom)


def read_bands_only(path: str | Path) -> tuple[Model, bool]:
    """Also of files that give no lattice or no centres; and whether they give both."""
    run = Run(path)
    try:
        return run.model(), True
    except Incomplete as error:
        with naming(run.path):
            model = run.as_read(np.eye(3))
            periodic = tuple((strongest_across(model) > WEAK_HOPPING).tolist())
        warnings = (f"only the bands are known: {error}", *run.warnings)
        return replace(model, periodic=periodic, warnings=warnings), False


class Run:
    """The files of one run of Wannier90. It is `alone` unless it is one of a magnet's two."""

    def __init__(self, path: str | Path, mp_grid: Shape | None = None, alone: bool = True) -> None:
        self.path, self.mp_grid = model_file(Path(path)), mp_grid
        self.warnings: list[str] = []
        self.ignored: list[str] = []
        self.files: dict[str, Facts] = {}
        found = read_matrices(self.path)
        if len(found.blocks) == 1 and is_file(r_file := beside(self.path, "_r.dat")):
            found = with_position(found, r_file)
        self.cells, self.blocks = found.cells, found.blocks / found.weights[:, None, None]
        self.orbitals = self.blocks.shape[-1]
        self.lattice = None if found.lattice is None else found.lattice * ANGSTROM
        self.ours = found.comment.startswith(OUR_COMMENT)
        if not self.ours:
            self._shift_hops(found.sparse)
            self._read_companions()
        with naming(self.path):
            self._make_hermitian()
        stated_by_us = self.ours and SPINORS_COMMENT in found.comment
        self.spinors = stated_by_us or any(facts.spinors for facts in self.files.values())
        if alone and not self.spinors:
            self._warn_if_one_channel()

    def _shift_hops(self, sparse: bool) -> None:
        if is_file(wsvec := beside(self.path, "_wsvec.dat")):
            if self.mp_grid:
                raise InputError(f"mp_grid stands in for {wsvec}, which is there; leave it out")
            with naming(wsvec):
                self.cells, self.blocks = apply_wsvec(wsvec, self.cells, self.blocks)
        elif not (self.mp_grid or sparse):
            self.warnings.append(
                f"{self.path.name} has no _wsvec.dat beside it. If Wannier90 wrote one, the bands "
                "between its k points are less accurate without it; model.mp_grid rebuilds it"
            )

    def _make_hermitian(self) -> None:
        mean = (self.blocks + dagger(self.blocks[:, opposite_cells(self.cells)])) / 2
        faults, self.blocks = abs(self.blocks - mean).max(axis=(1, 2, 3)), mean
        if (off := 2 * faults[0]) > _HERMITIAN_WITHIN_EV:
            raise InputError(f"the Hamiltonian is not Hermitian: it is off by {off:.2g} eV")
        # Wannier90 takes r from finite differences, so it never is quite Hermitian.
        if (off := faults[1:].max(initial=0)) > 0.1:
            self.warnings.append(f"making the position matrix Hermitian changed it by {off:.2f} A")

    def _read_companions(self) -> None:
        """One that cannot be read, or that is of another crystal, is passed over with a warning."""
        orbitals, lattice = self.orbitals, self.lattice
        readers: dict[Path, Callable[[Path], Facts]] = {
            beside(self.path, ".win"): lambda path: win_facts(path, orbitals),
            beside(self.path, "_centres.xyz"): xyz_facts,
            beside(self.path, ".wout"): wout_facts,
        }
        if lattice is None:
            readers[self.path.with_name("wt.in")] = lambda path: wt_facts(path, self.path, orbitals)
        for path in filter(is_file, readers):
            try:
                facts = readers[path](path)
                if facts.centres is not None and len(facts.centres) != orbitals:
                    raise InputError(f"it has {len(facts.centres)} centres, not {orbitals}")
                lattice = facts.lattice if lattice is None else lattice
                if facts.lattice is not None and abs(facts.lattice - lattice).max() > 0.01:
                    raise InputError("its lattice is not the model's")
                self.files[path.name] = facts
            except InputError as error:
                cause = str(error).removeprefix(f"{path}: ")
                self.ignored.append(f"{path.name} is ignored: {cause}")

    def _warn_if_one_channel(self) -> None:
        name, other = self.path.name, other_channel(self.path)
        signs = [f"spin = {f.channel} in {file}" for file, f in self.files.items() if f.channel]
        signs += ["by its name"] if is_named_as_channel(self.path) else []
        if signs:
            self.warnings[:0] = [
                f"{name} holds one spin channel of a magnet ({signs[0]}). The response lacks the "
                "other channel, and spin_degeneracy: 2 would count this one twice. Give both, as "
                f"wannier90: [{name}, {other.name if other else 'the other file'}]"
            ]

    def as_read(self, lattice: np.ndarray) -> Model:
        """Periodic all round, and with zeros for a position matrix that the files lack."""
        h, r = self.blocks[0] * EV, self.blocks[1:] * ANGSTROM
        r = r if len(r) else np.zeros((3, *h.shape), complex)
        return Model(lattice, self.cells, h, r, (True, True, True), spinors=self.spinors or None)

    def model(
        self,
        periodic: Periodic | None = None,
        lattice_angstrom: ArrayLike | None = None,
        centres_angstrom: ArrayLike | None = None,
    ) -> Model:
        """The arguments are those of `read_wannier90`."""
        warnings, given = list(self.warnings), centres_angstrom
        try:
            model = self.as_read(self._lattice(lattice_angstrom))
            centres = None if given is None else np.asarray(given, float) * ANGSTROM
            if centres is not None and centres.shape != (self.orbitals, 3):
                raise InputError(
                    f"centres_angstrom should give {self.orbitals} places, one for each orbital"
                )
            model = self._with_vacuum(model, periodic, centres, warnings)
            position, has_matrix = Position(model, self.files, warnings), len(self.blocks) > 1
            if centres is None:
                r = position.from_matrix(not self.ours) if has_matrix else position.without_matrix()
            else:
                if has_matrix:
                    warnings.append("centres_angstrom takes the place of the whole position matrix")
                r = position.of_given_centres(centres)
            model = replace(model, position=r, warnings=(*warnings, *self.ignored))
            if self.mp_grid:
                model = model.with_blocks(*rebuild_wsvec(model, self.mp_grid))
            return _folded(model)
        except InputError as error:
            raise type(error)(f"{self.path}: " + ". ".join([str(error), *self.ignored])) from None

    def _lattice(self, given_angstrom: ArrayLike | None) -> np.ndarray:
        if given_angstrom is not None:
            if self.lattice is not None:
                raise InputError("it has its own lattice; leave out lattice_angstrom")
            return np.asarray(given_angstrom, float) * ANGSTROM
        for lattice in self.lattice, *(facts.lattice for facts in self.files.values()):
            if lattice is not None:
                return lattice
        raise Incomplete(
            "a _hr.dat holds no lattice. Put the .win, .wout or wt.in of its run beside it, or "
            "give model.lattice_angstrom"
        )

    def _with_vacuum(
        self, model: Model, periodic: Periodic | None, given: np.ndarray | None, warnings: list[str]
    ) -> Model:
        """With the `periodic` axes, or else with those that the files and `given` centres show."""
        crossed = crossed_axes(model)
        if not periodic:
            if self.mp_grid:  # one k point along every axis stands for bulk
                crossed = np.greater(self.mp_grid, 1) | (max(self.mp_grid) == 1)
            # The centres cannot be checked yet, for that takes the periodic axes.
            files, own = self.files.values(), model.centres if len(self.blocks) > 1 else None
            centres = given, own, *(f.centres for f in files)
            known = [("atoms", np.array([at for _, at in f.atoms])) for f in files if f.atoms]
            known += [("orbitals", places) for places in centres if places is not None]
            witness, places = known[0] if known else ("", None)
            periodic = tuple(periodic_axes(model, crossed, places, witness, warnings).tolist())
        if not any(periodic):
            raise InputError("no hopping leaves the cell. Give model.periodic, or model.mp_grid")
        cut = strongest_across(model)[np.greater(crossed, periodic)].max(initial=0)
        if cut > 10 * WEAK_HOPPING:
            warnings.append(
                f"hoppings of up to {cut / EV:.2g} eV cross an axis that is not periodic"
            )
        return model if all(periodic) else _folded(replace(model, periodic=periodic))


def _folded(model: Model) -> Model:
    """With every cell across the vacuum counted as the home cell."""
    if np.array_equal(cells := model.cells * model.periodic, model.cells):
        return model
    return model.with_blocks(*summed(cells, model.blocks))
