"""What the task `hhg` gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..observables.excitation import excited_share
from ..observables.harmonic_lines import peaks
from ..observables.spectrum import last_holding
from .comparison import Compared
from .task import Columns, components, describe, no_array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Harmonics(Compared):
    """The response to the pulses, at n times and m photon energies. Currents are per cell."""

    time_fs: np.ndarray  #: (n,)
    field_au: np.ndarray  #: (n, 3)
    current_au: np.ndarray  #: (n, 3)
    conserving_current_au: np.ndarray  #: (n, 3)
    pump_current_au: np.ndarray = field(default_factory=no_array)  #: (n, 3), left out of spectra
    intraband_current_au: np.ndarray  #: (n, 3)
    interband_current_au: np.ndarray  #: (n, 3)
    populations: np.ndarray  #: (n, M), each band's mean occupation
    operator_names: tuple[str, ...] = ()
    expectation_values: np.ndarray = field(default_factory=no_array)  #: (n, operators), per cell
    energy_eV: np.ndarray  #: (m,)
    order: np.ndarray  #: (m,)
    intensity_au: np.ndarray  #: (m,)
    parallel_intensity_au: np.ndarray  #: (m,)
    perpendicular_intensity_au: np.ndarray  #: (m,)
    harmonic_yield_au: np.ndarray  #: (h,), for harmonics 1 to h, as are the next eight
    harmonic_is_line: np.ndarray = field(default_factory=no_array)  #: neither forbidden nor a wing
    harmonic_is_driven: np.ndarray = field(default_factory=no_array)  #: a pulse has its colour
    harmonic_phase_deg: np.ndarray  #: (h, 2), along the field and across it
    harmonic_helicity: np.ndarray
    harmonic_ellipticity: np.ndarray
    harmonic_tilt_deg: np.ndarray
    step_error: np.ndarray
    supercell_error: np.ndarray  # type: ignore[assignment]
    band_error: np.ndarray = field(default_factory=no_array)  #: (h,), a factor; empty if unchecked
    gabor_time_fs: np.ndarray
    gabor_order: np.ndarray
    gabor_intensity_au: np.ndarray  #: (times, orders)
    snapshot_time_fs: np.ndarray = field(default_factory=no_array)  #: (s,)
    snapshot_k_per_angstrom: np.ndarray = field(default_factory=no_array)  #: (N, 3)
    snapshot_populations: np.ndarray = field(default_factory=no_array)  #: (s, N, M)
    snapshot_cell_angstrom: np.ndarray = field(default_factory=no_array)  #: (N, 3)
    snapshot_density_matrix: np.ndarray = field(default_factory=no_array)  #: (s, N, M, M)
    cutoff_order: int
    photon_energy_eV: float
    time_step_au: float
    required_order: int
    step_converged_order: int
    supercell_converged_order: int
    band_converged_order: int = 0  #: 0 if the model's bands could not be checked
    noise_floor_au: float
    single_precision: bool = False
    exponential_steps: bool = False
    electron_count_error: float
    lowest_population: float
    highest_population: float
    work_au: float
    bath_energy_au: float
    energy_gain_au: float
    energy_balance_error: float
    excited_share: float | None = None  #: of the electrons, in the end
    excited_share_from_decoherence: float | None = None  #: an estimate; None if it cannot be told
    inner_peak_field_MV_cm: np.ndarray = field(default_factory=no_array)  #: (pulses,)
    incident_fluence_J_cm2: float | None = None  #: None for a chain, or at oblique incidence
    spectral_fluence_J_cm2_eV: np.ndarray = field(default_factory=no_array)  #: (m,), reflected
    harmonic_fluence_J_cm2: np.ndarray = field(default_factory=no_array)  #: (h,)
    harmonic_efficiency: np.ndarray = field(default_factory=no_array)  #: (h,)
    focus_field_shares: np.ndarray = field(default_factory=no_array)  #: (runs,)
    focus_current_au: np.ndarray = field(default_factory=no_array)  #: (n, 3), the coherent mean
    focus_spectral_fluence_J_cm2_eV: np.ndarray = field(default_factory=no_array)  #: (m,), of that
    focus_fluence_J_cm2: np.ndarray = field(default_factory=no_array)  #: (h,), likewise
    focus_efficiency: np.ndarray = field(default_factory=no_array)  #: (h,), of the whole beam
    focus_error: np.ndarray = field(default_factory=no_array)  #: (h,)
    # With a sample, which also gives the reflected fluences above:
    sample_method: str | None = None  #: sheet, film or plate
    sample_time_fs: np.ndarray = field(default_factory=no_array)  #: (s,)
    incident_field_au: np.ndarray = field(default_factory=no_array)  #: (s, 3), and the next two
    reflected_field_au: np.ndarray = field(default_factory=no_array)
    transmitted_field_au: np.ndarray = field(default_factory=no_array)
    reflectance: float | None = None  #: of the pulses' energy, as are the next three
    transmittance: float | None = None
    absorbance: float | None = None  #: by the crystal
    passive_absorbance: float | None = None
    transmitted_spectral_fluence_J_cm2_eV: np.ndarray = field(default_factory=no_array)  #: (m,)
    transmitted_fluence_J_cm2: np.ndarray = field(default_factory=no_array)  #: (h,)
    transmitted_efficiency: np.ndarray = field(default_factory=no_array)  #: (h,)
    sample_error: np.ndarray = field(default_factory=no_array)  #: (h,)
    focus_transmitted_spectral_fluence_J_cm2_eV: np.ndarray = field(default_factory=no_array)
    focus_transmitted_fluence_J_cm2: np.ndarray = field(default_factory=no_array)
    focus_transmitted_efficiency: np.ndarray = field(default_factory=no_array)
    layer_depth_nm: np.ndarray = field(default_factory=no_array)  #: (layers,), and the next four
    layer_thickness_nm: np.ndarray = field(default_factory=no_array)
    layer_energy_J_cm2: np.ndarray = field(default_factory=no_array)  #: what the pulses leave there
    layer_peak_field_MV_cm: np.ndarray = field(default_factory=no_array)
    layer_excited_share: np.ndarray = field(default_factory=no_array)

    def completed(self, job: Mapping[str, Any]) -> Self:
        # The fluence would need the size of the cell, which only the model has.
        found: dict[str, Any] = {}
        if self.excited_share is None:
            found["excited_share"] = excited_share(self.populations)
        if not self.harmonic_is_line.size:
            count = len(self.harmonic_yield_au)
            found["harmonic_is_line"] = peaks(self.order, self.intensity_au, count)
        return replace(self, **found)

    def expectation(self, name: str) -> np.ndarray:
        """An operator's value per cell at each of `time_fs`, in atomic units, spin included."""
        if name not in self.operator_names:
            measured = ", ".join(self.operator_names) or "none"
            raise KeyError(f"no operator {name!r} was measured; the run has {measured}")
        return self.expectation_values[:, self.operator_names.index(name)]

    @property
    def converged_order(self) -> int:
        numerical = min(self.step_converged_order, self.supercell_converged_order)
        if self.sample_error.size:
            numerical = min(numerical, last_holding(self.sample_error <= self.tolerance))
        return min(numerical, self.band_converged_order or numerical)

    @property
    def sample_energy_error(self) -> float | None:
        """By how much the energy that leaves the sample, or stays in it, exceeds the incident."""
        shares = self.reflectance, self.transmittance, self.absorbance, self.passive_absorbance
        return sum(x or 0.0 for x in shares) - 1 if any(shares) else None

    @property
    def cutoff_in_bands(self) -> int | None:
        """`cutoff_order`, unless the model's bands were found to fail before it."""
        return None if 0 < self.band_converged_order < self.cutoff_order else self.cutoff_order

    @property
    def band_verdict(self) -> str:
        if not self.band_converged_order:
            return "only the time step and the supercell were checked, not the model's bands"
        return f"the model's bands hold {up_to_harmonic(self.band_converged_order)}"

    def columns(self) -> Columns:
        intensities = "intensity_au", "parallel_intensity_au", "perpendicular_intensity_au"
        kinds = "", "focus_", "transmitted_", "focus_transmitted_"
        fluences = (f"{kind}spectral_fluence_J_cm2_eV" for kind in kinds)
        names = "energy_eV", "order", *intensities, *fluences
        holds = self.order < self.converged_order + 0.5
        return _filled({name: getattr(self, name) for name in names}) | {"holds": holds}

    def further_tables(self) -> dict[str, Columns]:
        harmonics = {
            "harmonic": 1 + np.arange(len(self.harmonic_yield_au)),
            "yield_au": self.harmonic_yield_au,
            "parallel_phase_deg": self.harmonic_phase_deg[:, 0],
            "perpendicular_phase_deg": self.harmonic_phase_deg[:, 1],
            "helicity": self.harmonic_helicity,
            "ellipticity": self.harmonic_ellipticity,
            "tilt_deg": self.harmonic_tilt_deg,
            "relative_step_error": self.step_error,
            "relative_supercell_error": self.supercell_error,
            "band_error_factor": self.band_error,
            "fluence_J_cm2": self.harmonic_fluence_J_cm2,
            "efficiency": self.harmonic_efficiency,
            "focus_fluence_J_cm2": self.focus_fluence_J_cm2,
            "focus_efficiency": self.focus_efficiency,
            "relative_focus_error": self.focus_error,
            "transmitted_fluence_J_cm2": self.transmitted_fluence_J_cm2,
            "transmitted_efficiency": self.transmitted_efficiency,
            "focus_transmitted_fluence_J_cm2": self.focus_transmitted_fluence_J_cm2,
            "focus_transmitted_efficiency": self.focus_transmitted_efficiency,
            "relative_sample_error": self.sample_error,
            "is_line": self.harmonic_is_line,
            "holds": np.arange(len(self.harmonic_yield_au)) < self.converged_order,
        }
        in_time = {"time_fs": self.time_fs}
        currents = "conserving", "intraband", "interband", "focus", "pump"
        for name in "field", *(f"{kind}_current" for kind in currents), "current":
            in_time |= components(name, getattr(self, f"{name}_au"), "au")
        in_time |= {f"{name}_au": self.expectation(name) for name in self.operator_names}
        tables = {"harmonics": _filled(harmonics), "time": _filled(in_time)}
        return tables | self._sample_tables() if self.sample_method else tables

    def _sample_tables(self) -> dict[str, Columns]:
        outside = {"time_fs": self.sample_time_fs}
        for name in "incident_field", "reflected_field", "transmitted_field":
            outside |= components(name, getattr(self, f"{name}_au"), "au")
        names = "depth_nm", "thickness_nm", "energy_J_cm2", "peak_field_MV_cm", "excited_share"
        return {"fields": outside, "layers": {x: getattr(self, f"layer_{x}") for x in names}}

    def highlights(self) -> dict[str, Any]:
        proven = slice(self.band_converged_order or None)
        behind = self.transmitted_efficiency[proven]
        return {
            "yield_au": _by_order(self.harmonic_yield_au[proven]),
            "efficiency": _by_order(self.harmonic_efficiency[proven]),
            "converged_order": self.converged_order,
        } | ({"efficiency_behind": _by_order(behind)} if behind.size else {})

    def remarks(self) -> list[str]:
        facts = []
        if self.incident_fluence_J_cm2:
            fields = " and ".join(f"{field:.3g}" for field in self.inner_peak_field_MV_cm)
            facts.append(
                f"{1e3 * self.incident_fluence_J_cm2:.3g} mJ/cm2 arrive, and make a peak field of "
                f"{fields} MV/cm within"
            )
        facts += self._brightest(self.harmonic_efficiency, " reflected" * bool(self.sample_method))
        facts += self._brightest(self.transmitted_efficiency, " transmitted")
        if self.excited_share is not None:
            induced = (self.excited_share_from_decoherence or 0) > abs(self.excited_share) / 2
            facts.append(
                f"a share of {self.excited_share:.1e} of the electrons is left excited"
                + ", most of them by the decoherence" * induced
            )
        lines = ["; ".join(facts), self._sample_in_words(), self.band_verdict]
        return [f"HHG: {line}" for line in lines if line]

    def _brightest(self, efficiency: np.ndarray, side: str) -> list[str]:
        """Among those that the crystal has made, and no pulse has brought."""
        made = self.harmonic_is_line.copy()
        made[:1] = made[np.flatnonzero(self.harmonic_is_driven)] = False
        if not efficiency.size or not (own := (efficiency * made)[: self.required_order]).any():
            return []
        return [
            f"harmonic {own.argmax() + 1} is the brightest{side}, with a conversion efficiency of "
            f"{own.max():.1e}"
        ]

    def _sample_in_words(self) -> str:
        if not self.sample_method:
            return ""
        method = {
            "sheet": "a sheet in its own field",
            "film": f"a film of {len(self.layer_depth_nm)} layers, by Maxwell's equation",
            "plate": "a plate, in which the pulse propagates linearly",
        }[self.sample_method]
        passive = f", its passive layers {self.passive_absorbance:.3f}"
        return (
            f"the sample is solved as {method}. It reflects {self.reflectance:.3f} and transmits "
            f"{self.transmittance:.3f} of the energy; the crystal absorbs {self.absorbance:.2g}"
            + passive
            * ((self.passive_absorbance or 0) > 5e-4)
        )

    def __repr__(self) -> str:
        decades = np.log10(max(self.intensity_au.max(), 1e-300) / max(self.noise_floor_au, 1e-300))
        cut_short = 0 < self.band_converged_order == self.required_order
        reaches = "counts up to" if cut_short else "reaches"
        return (
            f"HHG {describe(self)}: the spectrum {reaches} harmonic {self.required_order}. "
            f"The time step is converged {up_to_harmonic(self.step_converged_order)}, and the "
            f"supercell {up_to_harmonic(self.supercell_converged_order)} (tolerance "
            f"{100 * self.tolerance:g} %). Numerical noise is {decades:.0f} orders of magnitude "
            "below the peak"
        )


def _filled(columns: Columns) -> Columns:
    return {heading: values for heading, values in columns.items() if values.size}


def _by_order(values: np.ndarray) -> dict[str, float]:
    # A query reads a bare number in a key's path as an index.
    return {f"h{order}": value for order, value in enumerate(values.tolist(), start=1)}


def up_to_harmonic(order: int) -> str:
    """How far a spectrum is converged, to follow that word."""
    return f"up to harmonic {order}" if order else "for no harmonic"
