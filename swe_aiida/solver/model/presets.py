"""The models that come with the package (docs/howto/models.md). Zero energy is in their gap.

Three are the paper's: two-band hBN and graphene, and 22-band MoS2. Those lie in the xy plane, with
the first lattice vector along x and a bond along y. The others are the pipeline's own.
"""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..units import ANGSTROM, EV
from .model_file import read_model
from .tight_binding import Model


class Filling(NamedTuple):
    spin_degeneracy: int
    filled_bands: int


FILLINGS = {
    "hbn": Filling(2, 1),
    "graphene": Filling(2, 1),
    "mos2": Filling(1, 14),
    # Made by scripts/make_preset.py from a run of workflows/presets/NAME.yaml.
    "diamond": Filling(2, 4),
    "gaas": Filling(1, 6),
    "gase": Filling(1, 38),
    "hbn_hse06": Filling(2, 4),
    "lif": Filling(2, 4),
    "mgo": Filling(2, 4),
    "mos2_hse06": Filling(1, 18),
    "phosphorene": Filling(2, 10),
    "quartz": Filling(2, 18),
    "silicon": Filling(2, 4),
    "wse2": Filling(1, 18),
    "zno": Filling(2, 18),
}
_GAPS_EV = {"hbn": 4.52, "graphene": 0.0}
READY = Path(__file__).with_name("ready")
PRESET_FILES = {name: READY / f"{name}.npz" for name in FILLINGS if name not in _GAPS_EV}
PresetName: Any = Literal[*FILLINGS]  # type: ignore[valid-type]


def preset(name: str) -> Model:
    """Nearest-neighbour `hbn` or `graphene`, or a model from first principles, such as `silicon`.

    Raises:
        InputError: There is no preset of that name.

    Example:
        >>> at_K = preset("hbn").energies([1 / 3, 1 / 3, 0])  # in Hartree
        >>> (at_K / EV).round(2)
        array([[-2.26,  2.26]])
    """
    if name not in FILLINGS:
        raise InputError(f"no preset is called '{name}'; there are {', '.join(FILLINGS)}")
    if name in PRESET_FILES:
        return read_model(PRESET_FILES[name])
    return honeycomb(_GAPS_EV[name] * EV, 2.8 * EV, 1.4457 * ANGSTROM)


def is_the_paper_s_mos2(model: Model) -> bool:
    """By its hoppings, for it may come from a file or a node as well."""
    return model.orbitals == 22 and np.array_equal(model.hamiltonian, preset("mos2").hamiltonian)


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
