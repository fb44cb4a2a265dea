"""What a crystal's own screening adds to the paper's W, and the gap that this W implies.

At long wavelengths, with the dielectric constant kappa of a sheet's surroundings,

    sheets: W(q) = 2 pi / (q (kappa + q.r0.q / q))      bulk: W(q) = 4 pi / (q.epsilon.q)

At short ones the orbitals' charges are Gaussians, and the screening ends.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ...common.errors import InputError
from ..model import Screening
from ..units import ANGSTROM, EV

_HSE_RANGE = 0.106  # mu, in 1/bohr
_EXACT_EXCHANGE = {"hse06": 0.25, "pbe": 0.0}  # its share within that range
_CAPPELLINI_ALPHA = 1.563
_UNSCREENED_REACH = 30.0  # in bohr: ten times as far as any crystal's screening takes to set in


class OwnScreening:
    """A model's `Screening`, in atomic units."""

    def __init__(self, screening: Screening) -> None:
        self._screening, self.is_sheet = screening, screening.thickness_angstrom is not None
        # What screens at long wavelengths: epsilon in bulk, and a sheet's r0 in its plane.
        self._tensor = screening.along_crystal
        if screening.thickness_angstrom:
            self._tensor = (self._tensor - np.eye(2)) * screening.thickness_angstrom
            self._tensor *= ANGSTROM / 2
        # Of the distance between a point of the electron's charge and one of the hole's, per axis.
        self._variance = 2 * screening.spread_angstrom2 * ANGSTROM**2 / 3

    @property
    def mean(self) -> float:
        """Of epsilon, or of r0 in vacuum, over the principal axes; geometric."""
        return float(np.linalg.det(self._tensor) ** (1 / len(self._tensor)))

    @property
    def r_min(self) -> float:
        """Such that 1 / r_min is the Coulomb energy of those two charges on one site."""
        return math.sqrt(math.pi * self._variance / 2)

    @cached_property
    def stretch(self) -> np.ndarray:
        """The linear map of space, with no change of volume, after which the screening is the
        same in all directions. That is exact in bulk, and in a sheet at distances below r0."""
        values, principal = np.linalg.eigh(self._tensor / self.mean)
        axes = self._screening.axes
        within = (principal / np.sqrt(values)) @ principal.T
        return axes.T @ within @ axes + (np.eye(3) - axes.T @ axes)

    def polarisable_share(self, q: np.ndarray) -> np.ndarray:
        """(epsilon(q) - 1) / (epsilon(0) - 1), after Cappellini et al., Phys. Rev. B 47, 9892."""
        density = self._screening.electrons_per_angstrom3 / ANGSTROM**3
        thomas_fermi_squared = 4 * (3 * math.pi**2 * density) ** (1 / 3) / math.pi
        plasma_squared = 4 * math.pi * density
        stiffness = _CAPPELLINI_ALPHA * q**2 / thomas_fermi_squared + q**4 / (4 * plasma_squared)
        return np.asarray(1 / (1 + (self._screening.mean_epsilon - 1) * stiffness))

    def unscreened(self, distance: np.ndarray, kappa: float) -> np.ndarray:
        """What W has more between the two charges because the screening ends at large q."""
        q, weights = _gauss(200, math.sqrt(50 / self._variance))
        r = _UNSCREENED_REACH * np.linspace(0, 1, 300) ** 2
        if self.is_sheet:
            epsilon = kappa + self.mean * q
            angle = (np.arange(48) + 0.5) * math.pi / 96
            waves = sum(np.cos(np.outer(r, q) * x) for x in np.cos(angle)) / len(angle)  # J0(q r)
        else:
            epsilon = np.full_like(q, self.mean)
            waves = 2 / math.pi * np.sinc(np.outer(r, q) / math.pi)
        excess = 1 / (1 + (epsilon - 1) * self.polarisable_share(q)) - 1 / epsilon
        table = waves @ (weights * excess * np.exp(-self._variance * q**2 / 2))
        return np.interp(distance, r, table, right=0)

    def overlap(self, distance: np.ndarray) -> np.ndarray:
        """Of the two charges, over that on one site."""
        return np.asarray(np.exp(-(distance**2) / (2 * self._variance)))

    def contact(self, distance: np.ndarray) -> np.ndarray:
        """What W has more because the orbitals interfere (linear/contact.py)."""
        return (self._screening.contact_eV or 0.0) * EV * self.overlap(distance)

    def gap_correction(self, kappa: float) -> float:
        """By how much the gap opens if W takes the place of the functional's exact exchange,
        v(r) = erfc(mu r) / 4 r, at the wavelengths beyond its range:

            integral d^Dq / (2 pi)^D [W(q) - v(q)] exp(-q^2 / 4 mu^2)

        This is an approximation of this package's own (docs/physics/screening.md). But W is at
        no distance less than 1 / (epsilon r), so a bulk gap is at least that of a hybrid with this
        share of exchange (Skone et al., Phys. Rev. B 89, 195112). Zero-point motion narrows it.
        """
        functional, mu = self._screening.functional, _HSE_RANGE
        if functional not in _EXACT_EXCHANGE:
            raise InputError(
                f"the gap can be corrected for {' and '.join(_EXACT_EXCHANGE)}, but the model is "
                f"from {functional}. Give scissor_eV"
            )
        share, principal = _EXACT_EXCHANGE[functional], np.linalg.eigvalsh(self._tensor)
        angle = (np.arange(32) + 0.5) * math.pi / 64
        in_plane = principal[0] * np.cos(angle) ** 2 + principal[1] * np.sin(angle) ** 2
        if self.is_sheet:
            # In log q, for W falls on the scale of kappa / r0, which may be far below mu.
            log_q, weights = _gauss(200, 20.0)
            q = 12 * mu * np.exp(-log_q)
            screened = (1 / (kappa + np.outer(q, in_plane))).mean(axis=1)
            long_range = (weights * q * np.exp(-((q / (2 * mu)) ** 2))) @ screened
            return float(long_range - share * mu * math.sqrt(math.pi) / 2)
        cosine, weights = _gauss(32, 1.0)
        epsilon = np.outer(1 - cosine**2, in_plane) + principal[2] * cosine[:, None] ** 2
        inverse = weights @ (1 / epsilon).mean(axis=1)
        long_range = 2 * mu / math.sqrt(math.pi)  # erf(mu r) / r at r = 0
        correction = long_range * (inverse - share * (1 - math.sqrt(0.5)))
        if share and (opening_eV := self._screening.hybrid_opening_eV) is not None:
            # The gap is linear in each share of exchange: within the range, and beyond it.
            within = (inverse / share - 1) * opening_eV * EV
            beyond = inverse * long_range / math.sqrt(1 + 2 * mu**2 * self._variance)
            correction = max(correction, within + beyond)
        return float(correction - (self._screening.zero_point_eV or 0.0) * EV)


def _gauss(points: int, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of Gauss's rule from 0 to `end`."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) * end / 2, weights * end / 2
