"""The fastest oscillation that a crystal can have under given pulses, which sets the time step."""

from collections.abc import Sequence

import numpy as np

from .crystal import Crystal
from .interaction import Interaction
from .model import dagger
from .pulse import Pulse


def top_frequency(
    crystal: Crystal, interaction: Interaction | None, pulses: Sequence[Pulse]
) -> float:
    width = _band_width(crystal, pulses)
    # A plasmon lies above the transitions that make it, and those lie well below the top.
    plasmon = 0.6 * width + _charging_energy(crystal, interaction)
    # Narrow bands follow the field: its low harmonics, Bloch oscillations and the envelope.
    longest = np.linalg.norm(crystal.model.periodic_vectors, axis=1).max()
    bloch = longest * sum(pulse.peak_field for pulse in pulses)
    driven = max(3 * pulse.frequency + 4 * np.pi / pulse.fwhm for pulse in pulses) + 4 * bloch
    return float(max(width, plasmon, driven))


def _band_width(crystal: Crystal, pulses: Sequence[Pulse]) -> float:
    """The widest spread of h + E.r within a block, looked for where h's own is widest."""
    model, states, widest = crystal.model, crystal.states, 0.0
    signs = np.where(
        np.indices((2,) * min(len(pulses), 4)).reshape(min(len(pulses), 4), -1).T, 1, -1
    )
    peaks = np.array([pulse.peak_field * pulse.direction for pulse in pulses])
    fields = signs[:, np.arange(len(pulses)) % signs.shape[1]] @ peaks
    # The field carries k between the points of a coarse grid, so more are tried.
    between = np.random.default_rng(0).random((40, 3)) * model.periodic
    by_block = np.split(states.energies, np.cumsum(states.sizes)[:-1], axis=1)
    for basis, energies in zip(crystal.planes.sectors.bases, by_block, strict=True):
        k = np.vstack([states.k[np.ptp(energies, axis=1).argsort()[-8:]], between])
        H = model.bloch(model.hamiltonian, k) + np.tensordot(
            fields, model.bloch(model.position, k), 1
        )
        widest = max(widest, np.ptp(np.linalg.eigvalsh(dagger(basis) @ H @ basis), axis=-1).max())
    return widest


def _charging_energy(crystal: Crystal, interaction: Interaction | None) -> float:
    """A bound on how far the Hartree term can raise a transition."""
    coupling = crystal.blocks(interaction).hartree
    if not coupling.size:
        return 0.0
    return float(np.linalg.eigvals(coupling).real.max() / 2)
