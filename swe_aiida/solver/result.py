"""What a run gives. Each field is a dataset or attribute of the result file (docs/results.md)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Harmonics:
    """The response to the pulses, at n times and m photon energies. Currents are per cell."""

    time_fs: np.ndarray  # (n,)
    field_au: np.ndarray  # (n, 3)
    current_au: np.ndarray  # (n, 3)
    conserving_current_au: np.ndarray  # (n, 3)
    intraband_current_au: np.ndarray  # (n, 3)
    interband_current_au: np.ndarray  # (n, 3)
    populations: np.ndarray  # (n, M), each band's mean occupation
    energy_eV: np.ndarray  # (m,)
    order: np.ndarray  # (m,)
    intensity_au: np.ndarray  # (m,)
    parallel_intensity_au: np.ndarray  # (m,)
    perpendicular_intensity_au: np.ndarray  # (m,)
    harmonic_yield_au: np.ndarray  # (h,), for harmonics 1 to h, as are the two errors
    step_error: np.ndarray
    supercell_error: np.ndarray
    supercells_tried: np.ndarray  # (attempts, 3)
    photon_energy_eV: float
    gap_eV: float  # the least direct gap on the supercell's k grid
    supercell: tuple[int, ...]
    time_step_au: float
    excitons: bool
    r_min_angstrom: float | None
    cutoff_angstrom: float | None
    tolerance: float
    required_order: int
    step_converged_order: int
    supercell_converged_order: int
    noise_floor_au: float
    electron_count_error: float
    lowest_population: float
    highest_population: float
    work_au: float
    bath_energy_au: float
    energy_gain_au: float
    energy_balance_error: float
    converged: bool
    warnings: tuple[str, ...]

    @property
    def converged_order(self) -> int:
        return min(self.step_converged_order, self.supercell_converged_order)

    def __repr__(self) -> str:
        decades = np.log10(max(self.intensity_au.max(), 1e-300) / max(self.noise_floor_au, 1e-300))
        return (
            f"HHG {_describe(self)}: reaches harmonic {self.required_order}; within "
            f"{100 * self.tolerance:g} % up to {self.supercell_converged_order} in the supercell "
            f"and {self.step_converged_order} in the step; noise {decades:.0f} decades down"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conductivity:
    """sigma[i, a, b] is the current along a for a field along b at energy i, in `unit`."""

    energy_eV: np.ndarray  # (m,)
    sigma: np.ndarray  # (m, 3, 3), complex
    conserving_sigma: np.ndarray  # (m, 3, 3), complex
    unit: str
    broadening_eV: float
    gap_eV: float
    supercell: tuple[int, ...]
    supercells_tried: np.ndarray  # (attempts, 3)
    supercell_error: float  # as a share of the peak
    tolerance: float
    excitons: bool
    r_min_angstrom: float | None
    cutoff_angstrom: float | None
    converged: bool
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        absorption = np.diagonal(self.sigma, axis1=1, axis2=2).real.max(axis=1)
        peak = absorption.argmax()
        return (
            f"conductivity {_describe(self)}: "
            f"highest peak {absorption[peak]:.3g} {self.unit} at {self.energy_eV[peak]:.2f} eV; "
            f"supercell error {100 * self.supercell_error:.2g} %"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bands:
    """Bands at n points of a path, and the density of states at m energies."""

    k_reduced: np.ndarray  # (n, 3)
    distance_per_angstrom: np.ndarray  # (n,)
    energies_eV: np.ndarray  # (n, M)
    label_indices: np.ndarray  # where on the path each label stands
    labels: tuple[str, ...]
    dos_energy_eV: np.ndarray  # (m,)
    dos_per_eV: np.ndarray  # (m,), per cell, spin included
    fermi_level_eV: float  # the chemical potential, or the top of the filled bands

    def __repr__(self) -> str:
        return f"{self.energies_eV.shape[1]} bands along {'-'.join(self.labels)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """All that one job gave. The `independent_` parts come from `compare_independent`."""

    job: dict[str, Any]  # with every default filled in
    hhg: Harmonics | None = None
    conductivity: Conductivity | None = None
    bands: Bands | None = None
    independent_hhg: Harmonics | None = None
    independent_conductivity: Conductivity | None = None
    warnings: tuple[str, ...] = field(default=())  # the model's, and those of every part

    @property
    def preview(self) -> bool:
        return bool(self.job.get("preview"))

    def __repr__(self) -> str:
        parts = self.bands, self.conductivity, self.independent_conductivity
        return "\n".join(repr(part) for part in (*parts, self.hhg, self.independent_hhg) if part)


def _describe(part: Harmonics | Conductivity) -> str:
    level = "with excitons" if part.excitons else "of independent particles"
    state = "" if part.converged else ", NOT CONVERGED"
    return f"{level} ({' x '.join(map(str, part.supercell))} cells{state})"
