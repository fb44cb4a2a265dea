"""The linear optical conductivity of a job, with the evidence that its supercell suffices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from ...common.key_types import Count
from ..model import Model
from ..model.directions import default_normal
from ..model.surroundings import Surroundings
from ..observables import linear_optics
from ..system import System
from ..units import ANGSTROM, EV, METRE, SIEMENS
from .keys import SpectrumKeys
from .linear_response import linear_response
from .task import Columns, Part, Task, components, describe, percent

_RIPPLE = 0.01  # of the highest peak
UNITS = {1: "S m", 2: "S", 3: "S/m"}
_SHARES = "absorbance", "reflectance", "transmittance", "reflectance_contrast"


class ConductivityKeys(SpectrumKeys):
    method: Literal["frequency", "kick"] = "frequency"
    budget: Count | None = None
    in_plane: bool = False

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if self.budget and self.supercell != "auto":
            raise ValueError("budget chooses the supercell; leave out the one or the other")
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conductivity(Part):
    """sigma[i, a, b] is the current along a for a field along b at energy i, in `unit`."""

    energy_eV: np.ndarray  #: (m,)
    sigma: np.ndarray  #: (m, 3, 3), complex
    conserving_sigma: np.ndarray  #: (m, 3, 3), complex
    unit: str
    broadening_eV: float
    gap_eV: float
    exciton_peak_eV: float | None
    supercell: tuple[int, ...]
    supercells_tried: np.ndarray  #: (attempts, 3)
    supercell_error: float  #: as a share of the peak
    tolerance: float
    excitons: bool
    r_min_angstrom: float | None
    cutoff_angstrom: float | None
    converged: bool
    warnings: tuple[str, ...]
    in_plane: bool = False  #: what points across the vacuum was not computed, and is stored as 0
    scissor_eV: float = 0.0
    dft_gap_eV: float | None = None  #: `gap_eV` before the scissor
    optical_gap_eV: float | None = None  #: the first exciton peak, or else `gap_eV`
    # From the conserving current. What a crystal of these dimensions does not have is None.
    polarisation: np.ndarray | None = None  #: (p, 3): x, y and z, or two axes of a sheet
    reflectance: np.ndarray | None = None  #: (m, p)
    epsilon: np.ndarray | None = None  #: (m, 3, 3), complex; of bulk, as are the next two
    refractive_index: np.ndarray | None = None  #: (m, p), n + ik
    absorption_per_cm: np.ndarray | None = None  #: (m, p)
    surroundings: tuple[float, float] | None = None  #: above and below a sheet, which has the rest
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

    def _as_measured(self, scissor_eV: float, media: Surroundings, normal: np.ndarray) -> Self:
        sigma, optics = self.conserving_sigma, dict[str, Any]()
        if self.unit == UNITS[3]:
            z = self.energy_eV + 1j * self.broadening_eV
            epsilon = linear_optics.dielectric_function(z, sigma)
            optics |= {"polarisation": np.eye(3), "epsilon": epsilon}
            optics |= linear_optics.bulk_optics(self.energy_eV, np.einsum("iaa->ia", epsilon))
        elif self.unit == UNITS[2]:
            axes, constants = linear_optics.in_plane_axes(normal), (media.above, media.below)
            optics |= {"polarisation": axes, "surroundings": constants}
            optics |= linear_optics.sheet_optics(axes @ sigma @ axes.T, *constants)
        return replace(
            self,
            scissor_eV=scissor_eV,
            dft_gap_eV=self.gap_eV - scissor_eV,
            optical_gap_eV=self.exciton_peak_eV or self.gap_eV,
            **optics,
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
        stored = {name: getattr(self, name) for name in (*_SHARES, "absorption_per_cm")}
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


def in_si_units(sigma: np.ndarray, model: Model) -> np.ndarray:
    return sigma / SIEMENS * METRE ** (model.dimensions - 2)


def conductivity(system: System, keys: ConductivityKeys) -> Conductivity:
    found, model = linear_response(system, keys), system.model
    cell, energies, error = found.tried[-1], found.energies, found.supercell_error
    sigma, interaction = in_si_units(found.sigma, model), system.interaction(cell)

    warnings = system.warnings(cell)
    warnings += system.beyond_the_model(keys.max_energy_eV * EV, "the conductivity")
    if found.broadening_eV > keys.broadening_eV:
        warnings.append(
            f"the conductivity is broadened by {found.broadening_eV:g} eV in place of "
            f"{keys.broadening_eV:g}, so that it converges within conductivity.budget"
        )
    if error > keys.tolerance:
        limit = "max_cells" if keys.supercell == "auto" else "supercell"
        limit = "budget" if keys.budget else limit
        warnings.append(
            f"the conductivity {system.level} is NOT CONVERGED: the supercell leaves an error of "
            f"about {percent(error)} of the peak (tolerance {100 * keys.tolerance:g} %). "
            f"Raise conductivity.{limit} or broadening_eV"
        )
    part = Conductivity(
        energy_eV=energies / EV,
        sigma=sigma[0],
        conserving_sigma=sigma[1],
        unit=UNITS[model.dimensions],
        broadening_eV=found.broadening_eV,
        gap_eV=found.gap / EV,
        exciton_peak_eV=_first_peak(energies, sigma[1], found.gap) if interaction else None,
        supercell=cell.shape,
        supercells_tried=np.array([attempt.shape for attempt in found.tried]),
        supercell_error=error,
        tolerance=keys.tolerance,
        excitons=interaction is not None,
        r_min_angstrom=interaction.r_min / ANGSTROM if interaction else None,
        cutoff_angstrom=interaction.cutoff / ANGSTROM if interaction else None,
        converged=error <= keys.tolerance,
        warnings=tuple(warnings),
        in_plane=keys.in_plane and model.dimensions < 3,
    )
    normal = default_normal(model.lattice, model.periodic)
    return part._as_measured(system.scissor / EV, system.surroundings, normal)


def _first_peak(energies: np.ndarray, sigma: np.ndarray, gap: float) -> float | None:
    """In eV: the lowest maximum of the absorption below the gap that is no mere ripple."""
    absorption = np.einsum("iaa->i", sigma).real
    before, at, after = absorption[:-2], absorption[1:-1], absorption[2:]
    peaks = (
        (at > before) & (at >= after) & (at > _RIPPLE * absorption.max()) & (energies[1:-1] < gap)
    )
    if not peaks.any():
        return None
    i = peaks.argmax()
    offset = (after[i] - before[i]) / (2 * (2 * at[i] - before[i] - after[i]))
    return float((energies[i + 1] + offset * energies[1]) / EV)


TASK = Task(
    name="conductivity", keys=ConductivityKeys, part=Conductivity, solve=conductivity, rank=1
)
