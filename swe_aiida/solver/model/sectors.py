"""Finds the blocks of bands that neither the crystal nor the field mixes.

Two kinds are found: sets of orbitals with no element between them (the spins of a model without
spin-orbit coupling), and the even and odd states of a mirror that leaves every cell in place
(the plane of MoS2, for a field in it). The density matrix then stays block-diagonal for ever.
"""

from dataclasses import dataclass

import numpy as np

from ..units import EV
from .tight_binding import Model, dagger

# Couplings below the six decimals (eV, angstrom) to which Wannier90 rounds count as none.
NO_HOPPING, NO_DIPOLE = 1e-6 * EV, 2e-6
SAME_PLACE = 1e-5


@dataclass(frozen=True, eq=False)
class Sectors:
    bases: list[np.ndarray]  # for each block, (M, m) orthonormal columns; the largest comes first
    image: np.ndarray  # the mirror takes orbital a to phase[a] times orbital image[a]
    phase: np.ndarray
    group: np.ndarray  # orbitals of different groups are not coupled

    @classmethod
    def whole(cls, orbitals: int) -> "Sectors":
        every, same = np.arange(orbitals), np.ones(orbitals, complex)
        return cls([np.diag(same)], every, same, np.zeros_like(every))


def find_sectors(model: Model, directions: np.ndarray) -> Sectors:
    """For fields along `directions`, shape (n, 3), of unit length."""
    dipoles = np.tensordot(directions, model.position, 1).reshape(-1, *model.hamiltonian.shape[1:])
    # Scaled so that an element counts when it is above 1.
    couplings = np.concatenate([model.hamiltonian / NO_HOPPING, dipoles / NO_DIPOLE])
    group = connected(abs(couplings).max(axis=0) > 1)
    groups = [np.flatnonzero(group == label) for label in np.unique(group)]
    image, phase = np.arange(model.orbitals), np.ones(model.orbitals, complex)
    for members in groups:
        if mirror := _mirror(couplings[:, members[:, None], members]):
            image[members], phase[members] = members[mirror[0]], mirror[1]
    if not _keeps_distances(model, image):
        image, phase = np.arange(model.orbitals), np.ones(model.orbitals, complex)
    halves = (_parity_basis(members, image, phase, sign) for members in groups for sign in (1, -1))
    bases = [basis for basis in halves if basis.size]
    return Sectors(sorted(bases, key=lambda basis: -basis.shape[1]), image, phase, group)


def connected(linked: np.ndarray) -> np.ndarray:
    """Labels each index with the lowest one that it can reach."""
    label = np.arange(len(linked))
    linked = linked | linked.T | np.eye(len(linked), dtype=bool)
    while not np.array_equal(label, lower := np.where(linked, label, len(label)).min(axis=1)):
        label = lower
    return label


def _mirror(couplings: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each orbital goes and its phase, if such a map leaves the couplings as they are.

    A generic Hermitian sum of them has its eigenvectors within the blocks, so a second links those
    of one. The seed is fixed, and what is found is then checked on every coupling.
    """
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random((2, len(couplings))))
    first, second = (x + dagger(x) for x in np.tensordot(weights, couplings, 1))
    vectors = np.linalg.eigh(first)[1]
    links = abs(dagger(vectors) @ second @ vectors)
    block = connected(links > 1e-4 * links.max())
    parity = (vectors * np.where(block == 0, 1, -1)) @ dagger(vectors)
    image = abs(parity).argmax(axis=0)
    phase = parity[image, np.arange(len(parity))]
    if not block.any() or abs(phase).min() < 0.99:
        return None
    nearest = phase.round()
    phase = np.where(abs(phase - nearest) < 1e-3, nearest, phase / abs(phase))
    back = couplings[:, image[:, None], image] * phase.conj()[:, None] * phase
    return (image, phase) if abs(back - couplings).max() <= 1 else None


def _keeps_distances(model: Model, image: np.ndarray) -> bool:
    """The interaction and real-space dephasing must have the mirror too."""
    moved = model.centres[image]
    along_cells = (moved - model.centres) @ np.linalg.pinv(model.periodic_vectors)
    before, after = (np.linalg.norm(x[:, None] - x, axis=-1) for x in (model.centres, moved))
    return bool(max(abs(along_cells).max(), abs(before - after).max()) < SAME_PLACE)


def _parity_basis(
    members: np.ndarray, image: np.ndarray, phase: np.ndarray, sign: int
) -> np.ndarray:
    columns = np.zeros((len(image), len(members)), complex)
    columns[members, np.arange(len(members))] = 1
    columns[image[members], np.arange(len(members))] += sign * phase[members]
    lengths = np.linalg.norm(columns, axis=0)
    kept = (members <= image[members]) & (lengths > 1)
    return columns[:, kept] / lengths[kept]
