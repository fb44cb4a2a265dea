"""How pulses enter a crystal at normal incidence, and how its harmonics leave.

The harmonics are those that go back towards the laser. With n1 above and n2 below it, a sheet
radiates E = -Z0 j / (n1 + n2). The surface of bulk radiates E = -P / (eps0 (N + 1) (N + N1)), where
N is the index at the harmonic and N1 that at the pulse's colour (Bloembergen and Pershan, Phys.
Rev. 128, 606).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...common.errors import InputError
from ..drive.clock import Clock
from ..engines.interface import Arrays
from ..linear.kubo import kubo, photon_energies
from ..model.bands import default_grid
from ..model.directions import default_normal
from ..model.model_group import model_group
from ..optics.media import refractive_index
from ..optics.stack import IMPEDANCE
from ..pulses.keys import PulseKeys
from ..pulses.pulse import Pulse, all_axes, total_field
from ..symmetry.irreducible import Wedge
from ..system import System
from ..units import EV, J_PER_CM2
from .harmonic_lines import own_bands
from .linear_optics import in_plane_axes
from .window import Window

# Of the Kubo sum: broad enough to smooth the default k-point mesh, and up to where the index is 1.
_BROADENING, _HIGHEST = 0.2 * EV, 100 * EV
_TILT = 1e-4  # a field that leaves the plane by less lies in it
_STRAY_FIELD, _FLUENCE_MISMATCH = 0.03, 0.1


class Surface:
    """`pulses` are those within the crystal, whichever way the `keys` of the `task` give them."""

    def __init__(self, system: System, keys: Sequence[PulseKeys], task: str) -> None:
        self._system, self._task, self._dimensions = system, task, system.model.dimensions
        self.given = [Pulse.from_keys(pulse) for pulse in keys]
        self._n1, self._n2 = np.sqrt([system.surroundings.above, system.surroundings.below])
        self.warnings: list[str] = []
        self.pulses = [self._entered(pulse, i) for i, pulse in enumerate(self.given)]
        self._probes = [pulse for pulse in self.pulses if not pulse.pump] or self.pulses
        self.plane = self._plane_of(self._probes[0])
        # Whether there is a surface that all pulses meet at right angles.
        self.radiates = self._dimensions > 1 and _lie_in(self.plane, all_axes(self.pulses))

    def _plane_of(self, pulse: Pulse) -> np.ndarray:
        if self._dimensions == 2:
            model = self._system.model
            return in_plane_axes(default_normal(model.lattice, model.periodic))
        return np.array([np.cross(pulse.across, pulse.normal), pulse.across])

    def _entered(self, pulse: Pulse, number: int) -> Pulse:
        name = f"{self._task}.pulses[{number}]"
        if pulse.index and self._dimensions < 3:
            raise InputError(
                f"{name}.refractive_index is for bulk crystals. Leave it out; a sheet takes the "
                "key surroundings"
            )
        if not pulse.incident:
            return pulse
        if self._dimensions == 1:
            raise InputError(f"{name}.incident needs a sheet or a bulk crystal, not a chain")
        if not _lie_in(self._plane_of(pulse), pulse.axes):
            raise InputError(
                f"{name}: oblique incidence is not supported. A pulse that is incident, as on a "
                "sample, has normal incidence, so the field should lie in the plane "
                + ("of the sheet" if self._dimensions == 2 else "across the pulse's normal")
            )
        transmission, stray = self._transmission(pulse)
        if stray > _STRAY_FIELD:
            self.warnings.append(
                f"{name}: the crystal is birefringent, and turns {100 * stray:.0f} % of the field "
                "that enters into the other polarisation, which is left out. Give one pulse for "
                "each principal axis"
            )
        return pulse.scaled(transmission)

    def _transmission(self, pulse: Pulse) -> tuple[complex, float]:
        """Fresnel's factor for the pulse's polarisation, and the share that goes into the other."""
        plane, one = self._plane_of(pulse), np.eye(2)
        if self._dimensions == 2:
            # The job's field is that of the same intensity in vacuum: sqrt(n1) times that above.
            load = (self._n1 + self._n2) * one + IMPEDANCE * self._sigma(pulse.frequency, plane)
            matrix = 2 * np.sqrt(self._n1) * np.linalg.inv(load)
        else:
            matrix = 2 * np.linalg.inv(one + self._index_at_carrier(pulse, plane))
        ellipticity = pulse.ellipticity or len(pulse.axes) - 1
        jones = plane @ (pulse.direction + 1j * ellipticity * pulse.across)
        jones /= np.linalg.norm(jones)
        factor = complex(jones.conj() @ matrix @ jones)
        return factor, float(np.linalg.norm(matrix @ jones / factor - jones))

    @cached_property
    def _kubo(self) -> np.ndarray:
        """The model's own conductivity, of independent particles."""
        system, mesh = self._system, default_grid(self._system.model)
        progress = system.progress("the refractive index", system.supercell(mesh))

        def compute() -> Arrays:
            wedge = Wedge(model_group(system.model), mesh)
            limits = _BROADENING, _HIGHEST, system.threads, progress.pause
            sigma, _ = kubo(system.model, system.occupation, wedge.k, *limits, wedge.weights)
            return {"sigma": wedge.unfolded(sigma)}

        return progress.once(compute)["sigma"]

    def _sigma(self, frequency: float | np.ndarray, plane: np.ndarray) -> np.ndarray:
        """With the bands that the model lacks. Shape (2, 2), after that of `frequency`."""
        known, sigma = photon_energies(_BROADENING, _HIGHEST), plane @ self._kubo @ plane.T
        elements = [np.interp(frequency, known, x) for x in sigma.reshape(-1, 4).T]
        own = np.stack(elements, axis=-1).reshape(*np.shape(frequency), 2, 2)
        z = np.asarray(frequency + 1j * _BROADENING * (self._dimensions == 3))[..., None, None]
        return own - 1j * z * (plane @ self._system.remainder @ plane.T)

    def _epsilon(self, frequency: float | np.ndarray, plane: np.ndarray) -> np.ndarray:
        z = np.asarray(frequency + 1j * _BROADENING)[..., None, None]
        return np.eye(2) + 4j * np.pi * self._sigma(frequency, plane) / z

    def susceptibility(self, frequency: np.ndarray) -> np.ndarray:
        """epsilon - 1 along the two axes of the `plane`; for a sheet, times its thickness."""
        z = frequency[:, None] + 1j * _BROADENING
        sigma = np.einsum("iaa->ia", self._sigma(frequency, self.plane))
        return 4j * np.pi * sigma / z

    def _index_at_carrier(self, pulse: Pulse, plane: np.ndarray) -> np.ndarray:
        if pulse.index:
            return pulse.index * np.eye(2)
        values, axes = np.linalg.eig(self._epsilon(pulse.frequency, plane))
        return axes * refractive_index(values) @ np.linalg.inv(axes)

    def incident_fluence(self, clock: Clock, field: np.ndarray, current: np.ndarray) -> float:
        """In J/cm^2, of the light that makes this field within. It may add to the `warnings`."""

        def fluence(E: np.ndarray) -> float:
            return float(np.trapezoid((E**2).sum(axis=1), clock.times)) / IMPEDANCE / J_PER_CM2

        if self._dimensions == 3:
            outside = [
                pulse if pulse.incident else pulse.scaled(1 / self._transmission(pulse)[0])
                for pulse in self.given
                if not pulse.pump
            ]
            return fluence(total_field(outside, clock.times))
        # The magnetic field jumps by the sheet's own current, excitons and carriers included.
        load = IMPEDANCE * current @ self.plane.T / self._system.model.cell_size
        needed = fluence((self._n1 + self._n2) * field @ self.plane.T + load) / (4 * self._n1)
        if not all(pulse.incident for pulse in self.given):
            return needed
        given = fluence(total_field([x for x in self.given if not x.pump], clock.times))
        if abs(needed - given) > _FLUENCE_MISMATCH * given:
            self.warnings.append(
                f"{self._task}.pulses: the sheet's current differs from the linear response that "
                f"set the field within it. That field needs {needed / given:.2f} times the "
                "incident fluence"
            )
        return given

    def spectral_fluence(
        self, window: Window, field: np.ndarray, current: np.ndarray
    ) -> np.ndarray:
        """In J/cm^2 for each eV, at the window's frequencies."""
        plane, first = self.plane, self._probes[0]
        field, current = field @ plane.T, current @ plane.T / self._system.model.cell_size
        frequency = window.frequency
        source = window.transform(current - _linear_part(current, field))
        bands = own_bands(frequency, self._probes)
        if self._dimensions == 2:
            bound = field @ plane @ self._system.remainder @ plane.T
            j = window.transform(current) + window.acceleration(bound)
            for _, band in bands:
                source[band] = j[band]
            radiated = np.sqrt(self._n1) * IMPEDANCE * source / (self._n1 + self._n2)
        else:
            N = refractive_index(np.diagonal(self._epsilon(frequency, plane), axis1=1, axis2=2))
            N1 = self._index_at_carrier(first, plane)[0, 0]
            P = 1j * source / np.maximum(frequency, frequency[1])[:, None]
            radiated = -4 * np.pi * P / ((N + 1) * (N + N1))
            E = window.transform(field)
            for pulse, band in bands:  # Fresnel's reflection, from the field within
                radiated[band] = E[band] @ (np.eye(2) - self._index_at_carrier(pulse, plane)).T / 2
        return (abs(radiated) ** 2).sum(axis=1) / (np.pi * IMPEDANCE) * EV / J_PER_CM2


def _linear_part(current: np.ndarray, field: np.ndarray) -> np.ndarray:
    """a E + b dE/dt along each axis, with the a and b that fit the current best.

    A short pulse has spectral wings, whose linear response would pass for weak low harmonics.
    """
    parts = np.array([field, np.gradient(field, axis=0)])  # which are orthogonal
    weights = (parts * current).sum(axis=1) / ((parts**2).sum(axis=1) + 1e-300)
    return np.einsum("pa,pia->ia", weights, parts)


def _lie_in(plane: np.ndarray, vectors: np.ndarray) -> bool:
    return bool(abs(vectors @ np.cross(*plane)).max() < _TILT)
