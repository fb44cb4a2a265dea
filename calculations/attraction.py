"""Holds a preset's electron-hole attraction against that between the plane waves of pw.x.

python -m calculations.attraction PRESET FOLDER.save

The folder is that of a non-self-consistent PBE run of the same crystal, without spin-orbit
coupling, with 28 bands on an unshifted mesh of 6 x 6 x 6 k points. The pairs are those of a static
field along x, with the momentum for the velocity and the model's gap.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.fft import fftn, ifftn

from swe_aiida.projection.pw_states import PwStates, read_states
from swe_aiida.projection.stars import crystal_operations
from swe_aiida.solver import preset
from swe_aiida.solver.linear.contact import PolarisedPairs
from swe_aiida.solver.model import FILLINGS, PRESET_FILES, read_about
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.terms.own_screening import OwnScreening
from swe_aiida.solver.units import EV

MESH, GRID, HOLES = (6, 6, 6), (12, 12, 12), 150


def unfolded(states: PwStates) -> dict[tuple[int, ...], tuple]:
    """At each point of the mesh: the energies, the momentum along x, and the states on the grid."""
    found, points = {}, np.indices(GRID).reshape(3, -1).T / GRID
    for i, k in enumerate(states.k):
        waves = states.waves(i)
        for operation in crystal_operations(states.lattice, states.atoms):
            place = tuple(np.rint(operation.image_of_k(k[None])[0] * MESH).astype(int) % MESH)
            if place in found:
                continue
            q, coefficients = waves.image(operation)
            c, image = coefficients[:, 0], np.divide(place, MESH)
            box = np.zeros((*GRID, len(c)), complex)
            np.add.at(box, tuple((np.rint(q - image).astype(int) % GRID).T), c.T)
            periodic = ifftn(box, axes=(0, 1, 2), norm="forward").reshape(-1, len(c)).T
            momentum = c.conj() * (q @ states.reciprocal)[:, 0] @ c.T
            bloch = periodic * np.exp(2j * np.pi * points @ image)
            found[place] = states.energies[i] * EV, momentum, bloch
    return found


def exchange(states: PwStates, electrons: np.ndarray, holes: np.ndarray) -> float:
    """The repulsion of a singlet by its local fields."""
    charge = fftn((electrons * holes).sum(axis=(0, 1)).reshape(GRID), norm="forward").ravel()
    G = np.array(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in GRID), indexing="ij"))
    squares = ((G.reshape(3, -1).T @ states.reciprocal) ** 2).sum(axis=1)
    volume = abs(np.linalg.det(states.lattice)) * len(holes)
    return float(8 * np.pi * (abs(charge[1:]) ** 2 / squares[1:]).sum() / volume)


def direct(states: PwStates, electrons: np.ndarray, holes: np.ndarray, own: OwnScreening) -> float:
    """The mean of W between points, for holes at places that are drawn from their density."""
    shape = tuple(np.multiply(MESH, GRID))
    density, around_hole = (abs(holes) ** 2).sum(axis=(0, 1)), np.zeros(shape)
    for at in np.searchsorted(density.cumsum() / density.sum(), (np.arange(HOLES) + 0.5) / HOLES):
        at_k = (electrons * holes[..., at, None]).sum(axis=1).reshape(*MESH, *GRID)
        chance = abs(ifftn(at_k, axes=(0, 1, 2)).transpose(0, 3, 1, 4, 2, 5).reshape(shape)) ** 2
        shift = np.negative(np.unravel_index(at, GRID))
        around_hole += np.roll(chance, shift, (0, 1, 2)) / density[at]
    grid = Supercell(states.lattice / np.c_[list(GRID)], (True,) * 3, shape)
    chance, edges = np.histogram(
        grid.distances(np.zeros((1, 3))), 3000, weights=[around_hole.ravel()]
    )
    q = np.linspace(0, 4, 81)  # in 1 / bohr, as far as the grid resolves
    in_q = np.sinc(np.outer(q, edges[1:] + edges[:-1]) / (2 * np.pi)) @ chance / chance.sum()
    epsilon = 1 + (own.mean - 1) * own.polarisable_share(q)
    return float(2 / np.pi * np.trapezoid(in_q / epsilon, q))


def main(name: str, folder: str) -> None:
    model, filled, states = preset(name), FILLINGS[name].filled_bands, read_states(Path(folder))
    at_points = unfolded(states)
    energies, momentum, bloch = map(
        np.array, zip(*map(at_points.get, np.ndindex(MESH)), strict=True)
    )
    first_empty = int((states.energies[0] < states.edges.middle).sum())
    empty, valence = slice(first_empty, None), slice(first_empty - filled, first_empty)
    gaps = energies[:, empty, None] - energies[:, None, valence]
    scissor = np.diff(model.energies([0, 0, 0]))[0, filled - 1] - gaps[0].min()
    pairs = momentum[:, empty, valence] / (gaps * (gaps + scissor))
    electrons = pairs.swapaxes(1, 2) @ bloch[:, empty] / np.linalg.norm(pairs)
    holes = bloch[:, valence].conj()
    attraction = direct(states, electrons, holes, OwnScreening(model.screening))
    net = attraction - exchange(states, electrons, holes)

    spreads = np.array(read_about(PRESET_FILES[name])["quality"]["spreads_angstrom2"])
    in_model = PolarisedPairs(model, filled, spreads)
    without = in_model.attraction(model.screening.model_copy(update={"contact_eV": None}))
    row = without, in_model.attraction(model.screening), attraction, net
    print("| without the contact term | with it | plane waves | less their exchange | (eV)")
    print("| " + " | ".join(f"{x / EV:.2f}" for x in row) + " |")


if __name__ == "__main__":
    main(*sys.argv[1:])
