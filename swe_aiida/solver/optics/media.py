"""The optical constants of passive media: those that have a name, and a user's table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..pulses.keys import HC_EV_UM

_DAMPING = 0.3  # of an oscillator's frequency, where its medium absorbs
_SCREENING_EV = 1.0


def refractive_index(epsilon: np.ndarray) -> np.ndarray:
    """n + i k, on the branch that decays, whatever rounding does to a real epsilon."""
    root = np.sqrt(epsilon.astype(complex))
    return root.real + 1j * abs(root.imag)


class Medium(ABC):
    @abstractmethod
    def index(self, energy_eV: np.ndarray) -> np.ndarray:
        """n + i k at these photon energies."""

    @property
    def dielectric(self) -> float:
        """The constant with which it screens a sheet. An exciton's orbit is too quick for the ions
        to follow, so it is that of the near infrared."""
        return max(float(abs(self.index(np.array(_SCREENING_EV))) ** 2), 1.0)


@dataclass(frozen=True)
class Constant(Medium):
    epsilon: float = 1.0

    def index(self, energy_eV: np.ndarray) -> np.ndarray:
        return np.full(np.shape(energy_eV), np.sqrt(self.epsilon), complex)

    @property
    def dielectric(self) -> float:
        return self.epsilon


@dataclass(frozen=True, eq=False)
class Tabulated(Medium):
    """Beyond its rows of photon energy, n and k, it keeps their first or last values."""

    name: str
    rows: np.ndarray

    def index(self, energy_eV: np.ndarray) -> np.ndarray:
        known, n, k = self.rows.T
        return np.interp(energy_eV, known, n + 1j * k)


@dataclass(frozen=True)
class _Sellmeier(Medium):
    """The measured dispersion where the medium is clear. Outside that range its oscillators are
    damped, which makes it opaque there, with a k that is only of the right size."""

    strengths: tuple[float, ...]
    poles_um: tuple[float, ...]
    clear_eV: tuple[float, float]
    screening: float

    def index(self, energy_eV: np.ndarray) -> np.ndarray:
        lowest, highest = self.clear_eV
        outside = np.maximum(5 * (energy_eV / highest - 1), 3 * (1 - energy_eV / lowest))
        damping = _DAMPING * np.sin(np.pi / 2 * outside.clip(0, 1)) ** 2
        ratios = (energy_eV * pole / HC_EV_UM for pole in self.poles_um)
        terms = (
            B / (1 - x**2 - 1j * damping * x) for B, x in zip(self.strengths, ratios, strict=True)
        )
        return refractive_index(np.asarray(1 + sum(terms)))

    @property
    def dielectric(self) -> float:
        return self.screening


class _Silicon(Medium):
    """Measured from 1.5 to 6 eV. Below its gap it has the main term of Salzberg and Villa's
    formula, and in the far ultraviolet one oscillator of all valence electrons."""

    def index(self, energy_eV: np.ndarray) -> np.ndarray:
        known, re, im = _measured_silicon().T
        clear = np.linspace(0, 1.1, 45)
        below = 1 + 10.6684 / (1 - (0.301516 * clear / HC_EV_UM) ** 2)
        epsilon = np.interp(energy_eV, np.r_[clear, known], np.r_[below, re + 1j * im])
        plasma = 1 - 16.6**2 / (energy_eV**2 - 4.0**2 + 2.4j * energy_eV)
        beyond = np.clip(energy_eV - known[-1], 0, 1)
        return refractive_index(np.asarray((1 - beyond) * epsilon + beyond * plasma))


@cache
def _measured_silicon() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("Si_Aspnes.csv"), delimiter=",")


MEDIA: dict[str, Medium] = {
    "vacuum": Constant(),
    "air": Constant(),
    # Malitson, J. Opt. Soc. Am. 55, 1205.
    "silica": _Sellmeier(
        (0.6961663, 0.4079426, 0.8974794), (0.0684043, 0.1162414, 9.896161), (0.25, 8.3), 2.1
    ),
    # The ordinary ray. Malitson and Dodge, J. Opt. Soc. Am. 62, 1405.
    "sapphire": _Sellmeier(
        (1.4313493, 0.65054713, 5.3414021), (0.0726631, 0.1193242, 18.028251), (0.18, 8.5), 3.1
    ),
    # Light along the layers. Lee et al., Phys. Status Solidi B 256, 1800417. It screens with the
    # geometric mean of 4.95 along them and 2.9 across them.
    "hbn": _Sellmeier((3.263,), (0.1644,), (0.2, 5.7), 3.8),
    "silicon": _Silicon(),
}
