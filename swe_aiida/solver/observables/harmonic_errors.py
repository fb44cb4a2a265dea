"""How far a harmonic spectrum can be trusted (docs/physics/convergence.md).

An error is that of a harmonic's complex amplitude, as a share of the amplitude. Harmonic n is
the band from n - 1/2 to n + 1/2 photon energies.
"""

from dataclasses import dataclass

import numpy as np

from ..drive.clock import Clock
from ..drive.driver import Trajectory
from ..drive.step_choice import StepChoice
from ..model import Model
from ..model.supercell import Supercell
from ..units import EV
from . import spectrum
from .band_errors import BandErrors
from .harmonic_analysis import cutoff_order
from .window import Window

DECADES = 10  # of intensity, below the strongest harmonic, that a converged spectrum must cover

# Of the supercell's estimated error, from benchmarks/calibration.py.
_MARGIN, WORST_MISS = 8, 30
# The estimate holds where the supercell is so many times as long as the longest such hopping.
_REACHES, _WEAKEST_HOPPING = 4, 1e-3 * EV
# An extrapolated error is taken so many times, and as no less than this share of the last change.
_SLOWER, _LEAST_SHARE = 2, 0.1

ELECTRON_COUNT_WITHIN = 1e-8
POPULATIONS_WITHIN = 0.02  # they are interpolated from the moving k grid onto the fixed one
ENERGY_BALANCE_WITHIN = 1e-3


class Evidence:
    """For a run whose carrier is `photon`.

    No harmonic is required to converge beyond those that the model's `bands` hold.
    """

    def __init__(
        self,
        run: Trajectory,
        window: Window,
        photon: float,
        step: StepChoice,
        gap: float,
        bands: BandErrors,
    ) -> None:
        self.run, self.window, self.photon = run, window, photon
        self.clock = clock = window.clock
        top = step.top  # nothing resonates above it
        frequency, acceleration = window.frequency, window.acceleration(run.conserving_current)
        self.amplitudes = self._by_harmonic(acceleration)
        orders = 1 + np.arange(len(self.amplitudes))
        # Close to Nyquist's frequency the crystal emits nothing: what is there is numerical. With
        # exponential steps it may still emit there, and as much is then folded back.
        highest = frequency > (0.97 if clock.exponential else 0.8) * frequency[-1]
        floor = np.median((abs(acceleration[highest]) ** 2).sum(axis=1))
        if run.single_precision:
            # Rounding is level in the acceleration up to twice `top`, and rises beyond.
            level = acceleration[(1.25 * top < frequency) & (frequency < 2 * top)]
            floor = min(floor, (abs(level) ** 2).sum(axis=1).mean()) if len(level) else floor
        self.noise_floor = float(floor)

        strong = self.amplitudes >= self.amplitudes.max() * 10 ** (-DECADES / 2)
        self.last_resolved = int(orders[strong].max(initial=0)) if run.field.any() else 0
        # A strong field dresses the bands, and the plateau may then end above their width.
        self.cutoff_order = cutoff_order(self.amplitudes**2, gap / photon, self.last_resolved)
        resonant = orders[strong & (orders * photon <= top)].max(initial=0)
        reached = min(max(int(resonant), self.cutoff_order), self.last_resolved)
        vouched = bands.vouching_for(self.amplitudes**2, self.cutoff_order)
        self.band_order = vouched.last_order
        self.band_error = vouched.factors(len(orders) if self.band_order else 0)
        self.required_order = min(reached, self.band_order or reached)
        self.scale = scale_of(self.amplitudes)

        self.noise_error = np.sqrt(floor * photon) / self.scale
        self.step_error = np.maximum(step.errors(orders * photon), self.noise_error)

        # A supercell fails when pairs go round it and meet again. Those half-way round are seen,
        # and so is the share that survived the last quarter; two quarters are still to go.
        half, quarter = map(self._harmonics_of, (run.half_way_current, run.quarter_way_current))
        share = min(float(np.linalg.norm(half) / (np.linalg.norm(quarter) + 1e-150)), 1.0)
        # A few ballistic pairs outlast that, and with no gap coherences fall only as a power.
        survival = max(_MARGIN * share**2, share if gap < photon else share / 2)
        self.supercell_error = half * survival / self.scale

    def confirm(self, smaller: "Evidence | None", estimate_holds: bool) -> None:
        """Replaces the estimate by a safer one: the change from a smaller supercell, unless
        the estimate holds, and is so low that even its worst miss would not matter."""
        self.supercell_error = WORST_MISS * self.supercell_error
        if smaller:
            change = self.change(self.run.conserving_current, smaller.run.conserving_current)
            self.supercell_error = (
                np.minimum(self.supercell_error, change) if estimate_holds else change
            )
        elif not estimate_holds:
            self.supercell_error = np.maximum(self.supercell_error, 1.0)  # nothing is known

    def extrapolate(self, smaller: "Evidence", smallest: "Evidence", onwards: float) -> None:
        """Takes the supercell's error from its fall over two smaller ones. The last step in their
        edges is `onwards` times as long as the one before.

        Real-space dephasing ends a pair on its way round as exp(-length^3), so the error falls
        ever faster. It is taken to fall only as fast as it last did.
        """
        before, last = (
            self._harmonics_of(self.run.conserving_current - x.run.conserving_current)
            for x in (smallest, smaller)
        )
        # With its neighbours, since one harmonic's error may vanish by chance.
        near_before, near_last = (
            np.convolve(x / self.scale, np.ones(5))[2:-2] for x in (before, last)
        )
        fall = (near_last / (near_before + 1e-150)) ** onwards
        self.supercell_error = last / self.scale * np.clip(_SLOWER * fall, _LEAST_SHARE, 1)

    def change(self, current: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of each harmonic between two currents on this clock, as a share of the first's."""
        return self._harmonics_of(current - other) / scale_of(self._harmonics_of(current))

    def worst(self, errors: np.ndarray) -> float:
        return float(errors[: self.required_order].max(initial=0))

    def _harmonics_of(self, current: np.ndarray) -> np.ndarray:
        return self._by_harmonic(self.window.acceleration(current))

    def _by_harmonic(self, acceleration: np.ndarray) -> np.ndarray:
        intensity = (abs(acceleration) ** 2).sum(axis=1)
        return np.sqrt(spectrum.yields(self.window.frequency, intensity, self.photon))


def estimate_holds(model: Model, cell: Supercell) -> bool:
    """The estimate follows pairs that fly round the supercell. It does not see a real model's
    far hoppings, of which a few in a row lead round at once, and may then miss a thousandfold."""
    cells = model.cells[abs(model.hamiltonian).max(axis=(1, 2)) > _WEAKEST_HOPPING]
    reach = np.linalg.norm(cells @ model.lattice, axis=1).max(initial=0)
    period = np.linalg.norm(cell.shortest_periods @ cell.lattice, axis=1).min()
    return bool(period > _REACHES * reach)


def scale_of(amplitudes: np.ndarray) -> np.ndarray:
    """A harmonic that symmetry forbids is measured against its neighbours."""
    padded = np.pad(amplitudes, 1, mode="edge")
    return np.maximum(amplitudes, np.minimum(padded[:-2], padded[2:])) + 1e-150


def holds_up_to(errors: np.ndarray, tolerance: float) -> int:
    """The highest order up to which every harmonic is within the tolerance."""
    return spectrum.last_holding(errors <= tolerance)


@dataclass(frozen=True)
class Checks:
    """What must hold in any run. Hermiticity needs none: only one of X_ab and X_ba is stored."""

    electron_count_error: float
    lowest_population: float
    highest_population: float
    work_au: float  # of the field on the conserving current
    bath_energy_au: float  # what decoherence added
    energy_gain_au: float
    energy_balance_error: float  # as a share of the most energy that the crystal held

    @classmethod
    def of(cls, run: Trajectory, clock: Clock) -> "Checks":
        electrons = run.populations.sum(axis=1)
        work = np.trapezoid((run.field * run.conserving_current).sum(axis=1), clock.times)
        bath, gain = np.trapezoid(run.bath_power, clock.times), run.energy[-1] - run.energy[0]
        return cls(
            float(abs(electrons - electrons[0]).max()),
            float(run.lowest_population.min()),
            float(run.highest_population.max()),
            float(work),
            float(bath),
            float(gain),
            # Below 1e-10 Hartree the energy is lost in the rounding of the ground state's.
            float(abs(work + bath - gain) / max(np.ptp(run.energy), abs(work), 1e-10)),
        )

    @property
    def populations_hold(self) -> bool:
        return max(-self.lowest_population, self.highest_population - 1) <= POPULATIONS_WITHIN

    def failures(self, from_dephasing: bool = False) -> list[str]:
        """`from_dephasing` says that the supercell is not what moves the populations."""
        failures = []
        if self.electron_count_error > ELECTRON_COUNT_WITHIN:
            failures.append(f"the electron count drifts by {self.electron_count_error:.1e}")
        if not self.populations_hold:
            cause = (
                "real-space dephasing that sets in this steeply does so; lower its beta_au"
                if from_dephasing
                else "the supercell is too small; a semimetal needs fewer cells at a higher "
                "model.temperature_K"
            )
            failures.append(
                f"populations range from {self.lowest_population:.3f} to "
                f"{self.highest_population:.3f}, outside 0 to 1 ({cause})"
            )
        if self.energy_balance_error > ENERGY_BALANCE_WITHIN:
            failures.append(
                "the field's work and the energy that the crystal and the bath took up differ, "
                f"with a relative error of {self.energy_balance_error:.1e}"
            )
        return failures
