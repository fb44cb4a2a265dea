"""The linear optical conductivity: on the supercell that Kubo's sums chose, it adds the excitons.

Only the columns of the tensor that the crystal's symmetry leaves independent get a recursion.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...common.errors import InputError
from ..drive.progress import Progress
from ..engines.array.crystal import NumpyCrystal
from ..engines.interface import Arrays
from ..linear.kubo import photon_energies
from ..linear.lanczos import conductivity_column
from ..model.bands import has_free_carriers
from ..model.directions import default_normal
from ..model.model_group import model_group
from ..model.sectors import find_sectors
from ..model.supercell import Supercell
from ..model.transitions import moving_axes
from ..model.velocity import velocity
from ..observables.linear_optics import SHARES, UNITS, first_peak, in_si_units, optical_spectra
from ..optics.sample import Sample
from ..optics.surroundings import Surroundings
from ..symmetry.group import Group
from ..symmetry.irreducible import independent_columns
from ..system import System
from ..units import ANGSTROM, EV
from .comparison import Compared
from .independent_response import ConductivityKeys, independent_response, wanted_directions
from .kick import kicked_column
from .task import Columns, Task, components, describe, percent

_RECURSION_SHARE = 0.1  # of the job's tolerance
_TRIAL_CELLS = 5  # along each edge of the supercell on which the interaction's symmetry is tried
_SAME_COUPLING = 3e-5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conductivity(Compared):
    """sigma[i, a, b] is the current along a for a field along b at energy i, in `unit`."""

    energy_eV: np.ndarray  #: (m,)
    sigma: np.ndarray  #: (m, 3, 3), complex
    conserving_sigma: np.ndarray  #: (m, 3, 3), complex
    unit: str
    broadening_eV: float
    exciton_peak_eV: float | None
    in_plane: bool = False  #: what points across the vacuum was not computed, and is stored as 0
    dft_gap_eV: float | None = None  #: `gap_eV` before the scissor
    optical_gap_eV: float | None = None  #: the first exciton peak, or else `gap_eV`
    #: (3, 3), what the bands outside the model add to epsilon; for a sheet, times angstrom
    remainder: np.ndarray = field(default_factory=partial(np.zeros, (3, 3)))
    in_sample: bool = False  #: the shares of the light are those of the job's `sample`
    # From that and the conserving current. What a crystal of these dimensions lacks is None.
    polarisation: np.ndarray | None = None  #: (p, 3): x, y and z, or two axes of a sheet
    reflectance: np.ndarray | None = None  #: (m, p)
    epsilon: np.ndarray | None = None  #: (m, 3, 3), complex; of bulk, as are the next two
    refractive_index: np.ndarray | None = None  #: (m, p), n + ik
    absorption_per_cm: np.ndarray | None = None  #: (m, p)
    surroundings: tuple[float, float] | None = None  #: above and below a sheet
    # A sheet and a sample have the rest.
    absorbance: np.ndarray | None = None  #: (m, p)
    transmittance: np.ndarray | None = None  #: (m, p)
    reflectance_contrast: np.ndarray | None = None  #: (m, p); None between equal media

    def completed(self, job: Mapping[str, Any]) -> Self:
        if self.optical_gap_eV is not None:
            return self
        mean = (job.get("interaction") or {}).get("dielectric") or 1.0
        # The lattice was not stored, but a sheet responds least along its normal.
        strength = self.conserving_sigma.real.sum(axis=0)
        strength[2, 2] -= 1e-6 * np.trace(strength)  # z wins a tie
        normal = np.linalg.eigh(strength + strength.T)[1][:, 0]
        return self._as_measured(job.get("scissor_eV") or 0.0, Surroundings.substrate(mean), normal)

    def _as_measured(
        self,
        scissor_eV: float,
        media: Surroundings,
        normal: np.ndarray,
        sample: Sample | None = None,
        is_insulator: bool = False,
    ) -> Self:
        z = self.energy_eV + 1j * self.broadening_eV
        return replace(
            self,
            scissor_eV=scissor_eV,
            dft_gap_eV=self.gap_eV - scissor_eV,
            optical_gap_eV=self.exciton_peak_eV or self.gap_eV,
            in_sample=sample is not None,
            **optical_spectra(
                z,
                self.conserving_sigma,
                self.remainder,
                self.unit,
                media,
                normal,
                sample,
                self.gap_eV * is_insulator,
            ),
        )

    def optics(self) -> dict[str, dict[str, np.ndarray]]:
        """Real curves against `energy_eV`, by their quantity and then by the polarisation."""
        if (axes := self.polarisation) is None:
            return {}
        if self.epsilon is not None and self.refractive_index is not None:
            epsilon, index = np.einsum("iaa->ia", self.epsilon), self.refractive_index
            curves = {"re_epsilon": epsilon.real, "im_epsilon": epsilon.imag}
            curves |= {"n": index.real, "k": index.imag}
        else:
            sigma = np.einsum("pa,iab,pb->ip", axes, self.conserving_sigma, axes)
            curves = {"re_sigma_S": sigma.real, "im_sigma_S": sigma.imag}
        stored = {name: getattr(self, name) for name in (*SHARES, "absorption_per_cm")}
        curves |= {name: x for name, x in stored.items() if x is not None}
        cartesian = abs(axes).max(axis=1).min() > 1 - 1e-6
        names = ["xyz"[a] for a in abs(axes).argmax(axis=1)] if cartesian else ["1", "2"]
        return {name: dict(zip(names, x.T, strict=True)) for name, x in curves.items()}

    def columns(self) -> Columns:
        columns = self._tensor("conserving_sigma")
        for quantity, curves in self.optics().items():
            name = quantity.replace("sigma", "conserving_sigma")
            columns |= {f"{name}_along_{axis}": values for axis, values in curves.items()}
        return {"energy_eV": self.energy_eV} | columns | self._tensor("sigma")

    def _tensor(self, name: str) -> Columns:
        """Without what `in_plane` has left out."""
        across = {x for a, x in enumerate("xyz") if self.in_plane and not self.sigma[:, a].any()}
        columns = components(name, getattr(self, name), self.unit)
        return {
            heading: x for heading, x in columns.items() if not across & {*heading.split("_")[-2]}
        }

    def __repr__(self) -> str:
        absorption = np.diagonal(self.conserving_sigma, axis1=1, axis2=2).real.max(axis=1)
        peak = absorption.argmax()
        return (
            f"conductivity {describe(self)}{', in the plane alone' * self.in_plane}: "
            f"highest peak {absorption[peak]:.3g} {self.unit} at {self.energy_eV[peak]:.2f} eV; "
            f"the finite supercell leaves an error of about {percent(self.supercell_error)} of it"
        )


def conductivity(system: System, keys: ConductivityKeys) -> Conductivity:
    if system.terms and keys.method != "kick":
        raise InputError("your own terms act in time, so they need conductivity.method: kick")
    model, found = system.model, independent_response(system, keys)
    cell, broadening = found.tried[-1], found.broadening_eV * EV
    energies = photon_energies(broadening, keys.max_energy_eV * EV)
    wanted = wanted_directions(model, keys)
    moving = moving_axes(velocity(model, np.random.default_rng(0).random((3, 3))))
    axes = [axis for axis in moving if wanted[axis].any()]
    sigma = np.zeros((2, len(energies), 3, 3), complex)  # the paper's and the conserving one
    if keys.method == "kick":
        for axis in axes:
            crystal = system.crystal(cell, find_sectors(model, np.eye(3)[[axis]]))
            sigma[..., axis] = kicked_column(system, crystal, broadening, axis, energies)
    elif not system.interaction_keys:
        sigma[:] = found.sigma[: len(energies)]
    elif axes:
        z = energies + 1j * broadening
        sigma[..., axes] = _with_excitons(system, cell, axes, z, keys.tolerance)
    sigma = in_si_units(wanted @ sigma @ wanted, model)
    peak = first_peak(energies, sigma[1], found.gap) if system.interaction_keys else None
    part = Conductivity(
        energy_eV=energies / EV,
        sigma=sigma[0],
        conserving_sigma=sigma[1],
        unit=UNITS[model.dimensions],
        broadening_eV=found.broadening_eV,
        exciton_peak_eV=peak,
        in_plane=keys.in_plane and model.dimensions < 3,
        remainder=4 * np.pi * system.remainder / ANGSTROM ** (3 - model.dimensions),
        **found.fields(system, keys),
    )
    normal = default_normal(model.lattice, model.periodic)
    is_insulator = bool(system.sample) and not has_free_carriers(model, system.occupation)
    return part._as_measured(
        system.scissor / EV, system.surroundings, normal, system.sample, is_insulator
    )


def _with_excitons(
    system: System, cell: Supercell, axes: list[int], z: np.ndarray, tolerance: float
) -> np.ndarray:
    """The paper's and the conserving sigma for fields along `axes`, shape (2, m, 3, axes)."""
    group = model_group(system.model).without_time_reversal().keeping_mesh(cell.shape)
    shared = _kept_by_interaction(system, group)
    # The more operations keep the field, the fewer k points a recursion takes. Among equals, z is
    # the axis of the orbitals and spins, which its operations then do not mix.
    keeping = {axis: int((shared.rotations[:, axis, axis] > 0.999).sum()) for axis in axes}
    few, spread = independent_columns(shared, axes, sorted(axes, key=lambda a: (-keeping[a], -a)))
    columns, strongest = [], np.zeros(len(z))

    def allowed(size: np.ndarray) -> np.ndarray:
        """A share of the tolerance, and for a column far weaker than another at most all of it."""
        return tolerance * np.clip(_RECURSION_SHARE * strongest, _RECURSION_SHARE * size, size)

    def column(axis: int, progress: Progress) -> Arrays:
        along = np.eye(3)[[axis]]
        crystal = system.crystal(cell, find_sectors(system.model, along), along, across_cells=True)
        return {"sigma": conductivity_column(crystal.linearised(), axis, z, progress, allowed)}

    for axis in few:
        progress = system.progress(f"the conductivity along {'xyz'[axis]}", cell)
        columns.append(progress.once(partial(column, axis, progress))["sigma"])
        np.maximum(strongest, abs(columns[-1]).max(axis=(0, 2)), out=strongest)
    return np.tensordot(np.stack(columns, axis=-1), spread, 2)


def _kept_by_interaction(system: System, group: Group) -> Group:
    """Those of the model's operations that leave the tensor u_a . (G - 1) u_b as it is.

    That is the interaction's first-order effect on the response. A small supercell shows it.
    """
    if len(group) == 1:
        return group
    first, second, third = (_TRIAL_CELLS if p else 1 for p in system.model.periodic)
    cell = system.supercell((first, second, third))
    crystal = NumpyCrystal(system.model, system.occupation, cell, system.interaction(cell))
    equation = crystal.linearised()
    u = equation.pairs().velocity
    forces = [equation.metric_times(y) - y for y in u]
    coupling = np.array([[np.vdot(y, force).real for force in forces] for y in u])
    return group.keeping_tensor(coupling, _SAME_COUPLING * abs(coupling).max())


TASK = Task(
    name="conductivity", keys=ConductivityKeys, part=Conductivity, solve=conductivity, rank=1
)
