"""The time step, which the fastest oscillation of a crystal under given pulses sets."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..model import dagger
from ..model.transitions import pairs
from ..pulses.pulse import Pulse
from .interface import Crystal

_RUNG = 1.02  # the search for plasmons goes up by this factor


def top_frequency(crystal: Crystal, pulses: Sequence[Pulse]) -> float:
    # Points of no grid: the field carries k between those of the supercell.
    k = np.random.default_rng(0).random((32, 3)) * crystal.model.periodic
    top = _band_width(crystal, pulses, k)
    if (hartree := crystal.hartree) is not None:
        top = _above_plasmons(crystal, hartree, k, top)
    # Narrow bands follow the field: its low harmonics, Bloch oscillations and the envelope.
    longest = np.linalg.norm(crystal.model.shortest_vectors, axis=1).max()
    bloch = longest * sum(pulse.peak_field for pulse in pulses)
    driven = max(pulse.top_frequency for pulse in pulses) + 4 * bloch
    return float(max(top, driven)) + crystal.fastest_rate


def _band_width(crystal: Crystal, pulses: Sequence[Pulse], k: np.ndarray) -> float:
    """The widest spread of h + E.r within a block, at k and where h's own is widest."""
    model, widest = crystal.model, 0.0
    peaks = np.concatenate([pulse.peak_field * pulse.axes for pulse in pulses])
    signs = np.array(list(product((1, -1), repeat=min(len(peaks), 3))))
    fields = signs[:, np.arange(len(peaks)) % signs.shape[1]] @ peaks
    sizes = [basis.shape[1] for basis in crystal.bases]
    by_block = np.split(crystal.energies, np.cumsum(sizes)[:-1], axis=1)
    for basis, energies in zip(crystal.bases, by_block, strict=True):
        points = np.vstack([crystal.k[np.ptp(energies, axis=1).argsort()[-8:]], k])
        H = model.bloch(model.hamiltonian, points)
        H = H + np.tensordot(fields, model.bloch(model.position, points), 1)
        widest = max(widest, np.ptp(np.linalg.eigvalsh(dagger(basis) @ H @ basis), axis=-1).max())
    return widest


def _above_plasmons(crystal: Crystal, hartree: np.ndarray, k: np.ndarray, top: float) -> float:
    """Raises `top` above every zero of 1 - X chi(w): the Hartree term can push a mode that far."""
    h = crystal.model.bloch(crystal.model.hamiltonian, k)
    every, squares, charges = np.linalg.eigvalsh(h), [], []
    for basis in crystal.bases:
        energies, U = np.linalg.eigh(dagger(basis) @ h @ basis)
        band = abs(energies[:, :, None] - every[:, None]).argmin(axis=-1)
        filling = np.take_along_axis(crystal.occupation(every), band, axis=1)
        frequency, amplitude = pairs(energies, filling, crystal.occupation)
        point, lower, upper = np.nonzero(amplitude * frequency)
        U = basis @ U
        weight = (amplitude * frequency)[point, lower, upper, None] * np.sqrt(2 / len(k))
        charges.append(weight * U[point, :, lower].conj() * U[point, :, upper])
        squares.append(frequency[point, lower, upper] ** 2)
    square, charge = np.concatenate(squares), np.concatenate(charges)
    while True:
        # Slightly above `top`, where the few sampled transitions no longer stand out.
        chi = ((dagger(charge) / ((_RUNG * top) ** 2 - square)) @ charge).real
        if np.linalg.eigvals(hartree @ chi).real.max() < 1:
            return top
        top *= _RUNG
