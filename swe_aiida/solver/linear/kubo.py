"""The conductivity of independent particles, as a sum over pairs of bands at z = w + i eta:

    sigma_ab(z) = (spin / N size) sum_k sum_mn g_mn conj(v_a,mn) v_b,mn i / (z - e_m + e_n),

with g_mn = (f_n - f_m) / (e_m - e_n). Within a level g is -df/de, which gives Drude's term.
"""

from collections.abc import Callable

import numpy as np

from ...common.machine import as_they_come
from ..model import Model
from ..model.grid_sums import GridVelocity, between_bands, parts
from ..model.occupation import Occupation
from ..model.transitions import active_bands, pairs
from .line_spectrum import ENERGIES_PER_BROADENING, Binned, LineSpectrum


def photon_energies(broadening: float, highest: float) -> np.ndarray:
    step = broadening / ENERGIES_PER_BROADENING
    return step * np.arange(int(np.ceil(highest / step - 1e-9)) + 1)


def kubo(
    model: Model,
    occupation: Occupation,
    k: np.ndarray,
    broadening: float,
    highest: float,
    threads: int,
    pause: Callable[[], None] = lambda: None,
    counts: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """sigma (m, 3, 3) in atomic units at `photon_energies`, and the band energies at `k`.

    The points lie on a regular grid, and each counts so many times, or else once.
    `pause` is called every so often, and may stop the sum by raising.
    """
    spectrum = LineSpectrum(broadening, len(photon_energies(broadening, highest)))
    at, shares = GridVelocity(model, k), np.ones(len(k)) if counts is None else counts
    roots = np.sqrt(shares / shares.sum())[:, None, None]

    def gather(part: slice) -> tuple[Binned, np.ndarray]:
        h, slope_and_position = at(part)
        energies, U = np.linalg.eigh(h)
        filling = occupation(energies)
        can_lose, can_gain = active_bands(filling)
        lower, upper = slice(can_lose), slice(model.orbitals - can_gain, None)
        frequency, amplitude = (x[:, lower, upper] for x in pairs(energies, filling, occupation))
        v = between_bands(slope_and_position, U[..., lower], U[..., upper], frequency)
        active = amplitude > 1e-8
        weighted = v[:, active] * (amplitude * roots[part])[active]
        return spectrum.binned(frequency[active], weighted), energies

    bands = []
    for lines, energies in as_they_come(gather, parts(model, len(k)), threads):
        pause()
        spectrum.add(lines)
        bands.append(energies)
    sigma = spectrum.tensor()
    sigma *= occupation.spin_degeneracy / model.cell_size
    return sigma, np.concatenate(bands)
