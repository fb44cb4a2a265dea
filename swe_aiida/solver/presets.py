"""The paper's two-band honeycomb models."""

import numpy as np

from .errors import InputError
from .model import Model
from .units import ANGSTROM, EV

PRESET_GAPS_EV = {"hbn": 4.52, "graphene": 0.0}


def preset(name: str) -> Model:
    """Nearest-neighbour `hbn` or `graphene`, with zero energy in the middle of the gap."""
    if name not in PRESET_GAPS_EV:
        raise InputError(f"no preset is called '{name}'; there are {', '.join(PRESET_GAPS_EV)}")
    return honeycomb(PRESET_GAPS_EV[name] * EV, 2.8 * EV, 1.4457 * ANGSTROM)


def honeycomb(gap: float, hopping: float, bond: float) -> Model:
    """The upper orbital sits at the origin, and the lower one a bond away along +y."""
    side = np.sqrt(3) * bond
    lattice = np.array([[side, 0, 0], [-side / 2, 1.5 * bond, 0], [0, 0, 20 * ANGSTROM]])
    cells = [(0, 0, 0), (0, 1, 0), (0, -1, 0), (1, 1, 0), (-1, -1, 0)]
    hamiltonian = np.zeros((len(cells), 2, 2), complex)
    hamiltonian[0, 0, 0], hamiltonian[0, 1, 1] = gap / 2, -gap / 2
    for a, b, c in (0, 0, 0), (0, -1, 0), (-1, -1, 0):  # the cells of the three neighbours
        hamiltonian[cells.index((a, b, c)), 0, 1] = -hopping
        hamiltonian[cells.index((-a, -b, -c)), 1, 0] = -hopping
    position = np.zeros((3, *hamiltonian.shape), complex)
    position[1, 0, 1, 1] = bond
    return Model(lattice, np.array(cells), hamiltonian, position, (True, True, False))
