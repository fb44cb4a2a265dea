"""The band structure along a path, and the density of states."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.inputs import Section
from ...common.key_types import Shape, Vector
from ..model.bands import default_grid, default_path, k_grid
from ..model.grid_sums import grid_energies
from ..observables.spectrum import density_of_states
from ..system import System
from ..units import ANGSTROM, EV
from .keys import Broadening
from .task import Columns, Part, Task

_PATH_POINTS = 400
_MOST_LINE_WIDTHS = 500_000  # across all bands


class BandsKeys(Section):
    path: Annotated[list[tuple[str, Vector]], Field(min_length=2)] | None = None
    grid: Shape | None = None
    broadening_eV: Broadening = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bands(Part):
    """Bands at n points of a path, and the density of states at m energies."""

    k_reduced: np.ndarray  #: (n, 3)
    distance_per_angstrom: np.ndarray  #: (n,)
    energies_eV: np.ndarray  #: (n, M)
    label_indices: np.ndarray  #: where on the path each label stands
    labels: tuple[str, ...]
    dos_energy_eV: np.ndarray  #: (m,)
    dos_per_eV: np.ndarray  #: (m,), per cell, spin included
    fermi_level_eV: float  #: the chemical potential, or the top of the filled bands

    def columns(self) -> Columns:
        bands = {f"band_{n}_eV": band for n, band in enumerate(self.energies_eV.T, start=1)}
        k = {f"k{n}_reduced": axis for n, axis in enumerate(self.k_reduced.T, start=1)}
        return {"distance_per_angstrom": self.distance_per_angstrom} | k | bands

    def further_tables(self) -> dict[str, Columns]:
        return {"dos": {"energy_eV": self.dos_energy_eV, "dos_per_eV": self.dos_per_eV}}

    def __repr__(self) -> str:
        return f"{self.energies_eV.shape[1]} bands along {'-'.join(self.labels)}"


def bands(system: System, keys: BandsKeys) -> Bands:
    model, occupation = system.model, system.occupation
    if system.setting:  # reduced coordinates are those of the user's cell
        model = system.setting.undoing().applied(model)
    labels, corners = zip(*(keys.path or default_path(model)), strict=True)
    reciprocal = 2 * np.pi * np.linalg.inv(model.lattice).T * ANGSTROM
    legs = np.linalg.norm(np.diff(corners, axis=0) @ reciprocal, axis=1)
    if not legs.all():
        raise InputError("bands.path: two points in a row are the same")
    marks = np.r_[0, np.cumsum(np.ceil(_PATH_POINTS * legs / legs.sum()))].astype(int)
    points = np.arange(marks[-1] + 1)
    k = np.transpose([np.interp(points, marks, axis) for axis in np.transpose(corners)])
    on_grid = grid_energies(model, k_grid(keys.grid or default_grid(model)))
    occupation.check(on_grid)
    if (span := np.ptp(on_grid) / EV) > _MOST_LINE_WIDTHS * keys.broadening_eV:
        raise InputError(
            f"the bands span {span:.3g} eV, which may be at most {_MOST_LINE_WIDTHS} times "
            "bands.broadening_eV"
        )
    dos_energy, dos = density_of_states(on_grid / EV, keys.broadening_eV)
    return Bands(
        k_reduced=k,
        distance_per_angstrom=np.interp(points, marks, np.r_[0, np.cumsum(legs)]),
        energies_eV=model.energies(k) / EV,
        label_indices=marks,
        labels=labels,
        dos_energy_eV=dos_energy,
        dos_per_eV=occupation.spin_degeneracy * dos,
        fermi_level_eV=occupation.fermi_level(on_grid) / EV,
    )


TASK = Task(name="bands", keys=BandsKeys, part=Bands, solve=bands, interaction="ignored", rank=0)
