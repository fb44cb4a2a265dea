"""What a spectrometer sees at normal incidence, for a given conductivity (docs/howto/optics.md)."""

from typing import Any

import numpy as np

from ..model import Model
from ..model.surroundings import Surroundings
from ..units import EV, METRE, SIEMENS, SPEED_OF_LIGHT

IMPEDANCE_OHM = 4 * np.pi / SPEED_OF_LIGHT * SIEMENS  # Z0
_HBAR_C_EV_M = SPEED_OF_LIGHT / EV / METRE
EPS0_S_PER_M_EV = 1 / (IMPEDANCE_OHM * _HBAR_C_EV_M)  # eps0 / hbar
UNITS = {1: "S m", 2: "S", 3: "S/m"}  # of the conductivity, by the crystal's dimensions
_RIPPLE = 0.01  # of the highest peak


def in_si_units(sigma: np.ndarray, model: Model) -> np.ndarray:
    return sigma / SIEMENS * METRE ** (model.dimensions - 2)


def first_peak(energies: np.ndarray, sigma: np.ndarray, gap: float) -> float | None:
    """In eV: the lowest maximum of the absorption below the gap that is no mere ripple."""
    absorption = np.einsum("iaa->i", sigma).real
    before, at, after = absorption[:-2], absorption[1:-1], absorption[2:]
    peaks = (at > before) & (at >= after) & (at > _RIPPLE * absorption.max())
    if not peaks[energies[1:-1] < gap].any():
        return None
    i = peaks.argmax()
    offset = (after[i] - before[i]) / (2 * (2 * at[i] - before[i] - after[i]))
    return float((energies[i + 1] + offset * energies[1]) / EV)


def optical_spectra(
    z_eV: np.ndarray,
    sigma: np.ndarray,
    remainder: np.ndarray,
    unit: str,
    media: Surroundings,
    normal: np.ndarray,
) -> dict[str, Any]:
    """Of sigma (m, 3, 3) at z = w + i broadening. A sheet lies between the `media`.

    The `remainder` adds to epsilon; that of a sheet is the same times a thickness in angstrom.
    """
    if unit == UNITS[3]:
        # Dividing by w would turn the broadening into a Drude tail, which an insulator lacks.
        epsilon = np.eye(3) + remainder + 1j * sigma / (EPS0_S_PER_M_EV * z_eV[:, None, None])
        found = bulk_optics(z_eV.real, np.einsum("iaa->ia", epsilon))
        return found | {"polarisation": np.eye(3), "epsilon": epsilon}
    if unit == UNITS[2]:
        axes, constants = in_plane_axes(normal), (media.above, media.below)
        sigma = sigma - 1j * EPS0_S_PER_M_EV * z_eV.real[:, None, None] * remainder * 1e-10
        found = sheet_optics(axes @ sigma @ axes.T, *constants)
        return {"polarisation": axes, "surroundings": constants, **found}
    return {}


def refractive_index(epsilon: np.ndarray) -> np.ndarray:
    """n + i k, on the branch that decays, whatever rounding does to a real epsilon."""
    root = np.sqrt(epsilon.astype(complex))
    return root.real + 1j * abs(root.imag)


def bulk_optics(energy_eV: np.ndarray, epsilon: np.ndarray) -> dict[str, np.ndarray]:
    """Of a crystal in vacuum, with a column of `epsilon` for each polarisation."""
    index = refractive_index(epsilon)
    return {
        "refractive_index": index,
        "reflectance": abs((index - 1) / (index + 1)) ** 2,
        "absorption_per_cm": 2 * index.imag * energy_eV[:, None] / _HBAR_C_EV_M / 100,
    }


def sheet_optics(sigma: np.ndarray, above: float, below: float) -> dict[str, np.ndarray]:
    """Of sigma (m, p, p) in S, between two dielectric constants; a column for each polarisation."""
    n1, n2, one = np.sqrt(above), np.sqrt(below), np.eye(sigma.shape[1])
    field = 2 * n1 * np.linalg.inv((n1 + n2) * one + IMPEDANCE_OHM * sigma)
    found = {
        "reflectance": (abs(field - one) ** 2).sum(axis=1),
        "transmittance": n2 / n1 * (abs(field) ** 2).sum(axis=1),
        "absorbance": IMPEDANCE_OHM / n1 * (field.conj() * (sigma @ field)).real.sum(axis=1),
    }
    if above != below:  # or else nothing reflects where there is no sheet
        found["reflectance_contrast"] = found["reflectance"] / ((n1 - n2) / (n1 + n2)) ** 2 - 1
    return found


def in_plane_axes(normal: np.ndarray) -> np.ndarray:
    """Two unit vectors, one in each row: the Cartesian axes, as far as they lie in the plane."""
    first, second = np.delete(np.eye(3) - np.outer(normal, normal), abs(normal).argmax(), axis=0)
    first /= np.linalg.norm(first)
    second -= (first @ second) * first
    return np.array([first, second / np.linalg.norm(second)])
