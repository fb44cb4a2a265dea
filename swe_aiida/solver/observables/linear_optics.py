"""What a spectrometer sees at normal incidence, for a given conductivity (docs/howto/optics.md)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model import Model
from ..optics.media import refractive_index
from ..optics.sample import Sample
from ..optics.stack import Load
from ..optics.surroundings import Surroundings
from ..units import EV, METRE, SIEMENS, SPEED_OF_LIGHT
from .window import planck

IMPEDANCE_OHM = 4 * np.pi / SPEED_OF_LIGHT * SIEMENS  # Z0
_HBAR_C_EV_M = SPEED_OF_LIGHT / EV / METRE
EPS0_S_PER_M_EV = 1 / (IMPEDANCE_OHM * _HBAR_C_EV_M)  # eps0 / hbar
UNITS = {1: "S m", 2: "S", 3: "S/m"}  # of the conductivity, by the crystal's dimensions
SHARES = "absorbance", "reflectance", "transmittance", "reflectance_contrast"
_RIPPLE = 0.01  # of the highest peak
_POINTS_PER_FRINGE = 8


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


def without_false_loss(
    frequency: np.ndarray, epsilon: np.ndarray, gap: float, width: float
) -> np.ndarray:
    """Lines of this width have tails, which would make a thick insulator opaque below its edge."""
    absorption = frequency[:, None] * epsilon.imag
    edge = first_peak(frequency, absorption[:, :, None] * np.eye(epsilon.shape[1]), gap)
    edge = edge * EV if edge else gap
    reach = min(4 * width, edge / 2)
    return epsilon.real + 1j * epsilon.imag * planck(frequency - edge + reach, reach / 2)[:, None]


def optical_spectra(
    z_eV: np.ndarray,
    sigma: np.ndarray,
    remainder: np.ndarray,
    unit: str,
    media: Surroundings,
    normal: np.ndarray,
    sample: Sample | None = None,
    gap_eV: float = 0.0,
) -> dict[str, Any]:
    """Of sigma (m, 3, 3) at z = w + i broadening. A sheet lies between the `media`.

    A `sample` sets the shares of the light. Below `gap_eV` its crystal is clear, but for excitons.

    The `remainder` adds to epsilon; that of a sheet is the same times a thickness in angstrom.
    """
    if unit == UNITS[3]:
        # Dividing by w would turn the broadening into a Drude tail, which an insulator lacks.
        epsilon = np.eye(3) + remainder + 1j * sigma / (EPS0_S_PER_M_EV * z_eV[:, None, None])
        found = bulk_optics(z_eV.real, np.einsum("iaa->ia", epsilon))
        if sample:
            diagonal, limits = np.einsum("iaa->ia", epsilon), np.array([gap_eV, z_eV[0].imag]) * EV
            clear = without_false_loss(z_eV.real * EV, diagonal, *limits) if gap_eV else diagonal
            path = refractive_index(clear).real.max(axis=1)
            found |= _resolved(sample, z_eV.real * EV, clear, path, _film_optics)
        return found | {"polarisation": np.eye(3), "epsilon": epsilon}
    if unit == UNITS[2]:
        axes, constants = in_plane_axes(normal), (media.above, media.below)
        sigma = sigma - 1j * EPS0_S_PER_M_EV * z_eV.real[:, None, None] * remainder * 1e-10
        sigma = axes @ sigma @ axes.T
        if sample:
            found = _resolved(sample, z_eV.real * EV, sigma, 0.0, _sheet_in_sample)
        else:
            found = sheet_optics(sigma, *map(Load.half_space, np.sqrt(constants)))
        return {"polarisation": axes, "surroundings": constants, **found}
    return {}


def _resolved(
    sample: Sample,
    frequency: np.ndarray,
    response: np.ndarray,
    index: np.ndarray | float,
    shares: Callable[[Sample, np.ndarray, np.ndarray], dict[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    """The `shares`, as means over the fringes that are finer than the frequencies' spacing."""
    fringes = (
        frequency[1] * sample.optical_thickness(frequency, index).max() / (np.pi * SPEED_OF_LIGHT)
    )
    half = int(_POINTS_PER_FRINGE * fringes)
    total: dict[str, np.ndarray] = {}
    for offset in np.arange(-half, half + 1) / (half + 1):
        at = (np.arange(len(frequency)) + offset).clip(0, len(frequency) - 1)
        below, above = response[np.floor(at).astype(int)], response[np.ceil(at).astype(int)]
        between = (below.T + (above - below).T * (at % 1)).T
        for name, x in shares(sample, at * frequency[1], between).items():
            total[name] = total.get(name, 0) + x * (1 - abs(offset)) / (half + 1)
    return _with_contrast(total)


def _film_optics(
    sample: Sample, frequency: np.ndarray, epsilon: np.ndarray
) -> dict[str, np.ndarray]:
    slab = sample.slab(frequency, epsilon)
    waves, given = slab.waves(1), slab.outside[0]
    reflected, transmitted = slab.fluxes(slab.outgoing(waves, 1)) / given
    return {
        "reflectance": reflected,
        "transmittance": transmitted,
        "absorbance": slab.absorbed(waves, 1) / given,
        "bare": _bare_reflectance(slab.top, slab.bottom),
    }


def _sheet_in_sample(
    sample: Sample, frequency: np.ndarray, sigma: np.ndarray
) -> dict[str, np.ndarray]:
    return _sheet_shares(sigma, sample.above.at(frequency), sample.below.at(frequency))


def bulk_optics(energy_eV: np.ndarray, epsilon: np.ndarray) -> dict[str, np.ndarray]:
    """Of a crystal in vacuum, with a column of `epsilon` for each polarisation."""
    index = refractive_index(epsilon)
    return {
        "refractive_index": index,
        "reflectance": abs((index - 1) / (index + 1)) ** 2,
        "absorption_per_cm": 2 * index.imag * energy_eV[:, None] / _HBAR_C_EV_M / 100,
    }


def sheet_optics(sigma: np.ndarray, above: Load, below: Load) -> dict[str, np.ndarray]:
    """Of sigma (m, p, p) in S; a column for each polarisation."""
    return _with_contrast(_sheet_shares(sigma, above, below))


def _sheet_shares(sigma: np.ndarray, above: Load, below: Load) -> dict[str, np.ndarray]:
    one, n1, n2 = np.eye(sigma.shape[1]), above.outside.real, below.outside.real
    load = (above.admittance + below.admittance)[..., None] * one + IMPEDANCE_OHM * sigma
    field = above.drive[..., None] * np.linalg.inv(load)
    reflected = above.passing[..., None] * field + above.mirror[..., None] * one
    return {
        "reflectance": (abs(reflected) ** 2).sum(axis=1),
        "transmittance": n2 / n1 * abs(below.passing) ** 2 * (abs(field) ** 2).sum(axis=1),
        "absorbance": IMPEDANCE_OHM / n1 * (field.conj() * (sigma @ field)).real.sum(axis=1),
        "bare": _bare_reflectance(above, below),
    }


def _bare_reflectance(above: Load, below: Load) -> np.ndarray:
    field = above.drive / (above.admittance + below.admittance)
    return abs(above.passing * field + above.mirror) ** 2


def _with_contrast(shares: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Unless nothing reflects where there is no crystal."""
    if (bare := shares.pop("bare")).min() > 1e-12:
        shares["reflectance_contrast"] = shares["reflectance"] / bare - 1
    return shares


def in_plane_axes(normal: np.ndarray) -> np.ndarray:
    """Two unit vectors, one in each row: the Cartesian axes, as far as they lie in the plane."""
    first, second = np.delete(np.eye(3) - np.outer(normal, normal), abs(normal).argmax(), axis=0)
    first /= np.linalg.norm(first)
    second -= (first @ second) * first
    return np.array([first, second / np.linalg.norm(second)])
