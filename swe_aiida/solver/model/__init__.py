"""A crystal's Wannier model: where it comes from, its symmetry, and what follows with no field.

The names below are what the layers above the solver may use.
"""

from .bands import band_gap, default_energies, default_grid, default_path, k_grid
from .hops import shortest_hops
from .larger_model import Hoppings, LargerModel
from .model_file import read_about, read_model, write_model
from .model_source import ModelKeys, ModelSource, load_model
from .polarisability import converged_polarisability
from .presets import FILLINGS, PRESET_FILES
from .remainder import remainder_of_pbe_model
from .screening import Screening
from .spin import check_spin
from .symmetrisation import symmetrise
from .tight_binding import Model, Symmetry, dagger
from .vacuum import LEAST_VACUUM_ANGSTROM, WIDEST_INTERLAYER_ANGSTROM, empty_slabs
from .zero_point import Vibrations, zero_point_shift

__all__ = [
    "FILLINGS",
    "LEAST_VACUUM_ANGSTROM",
    "PRESET_FILES",
    "WIDEST_INTERLAYER_ANGSTROM",
    "Hoppings",
    "LargerModel",
    "Model",
    "ModelKeys",
    "ModelSource",
    "Screening",
    "Symmetry",
    "Vibrations",
    "band_gap",
    "check_spin",
    "converged_polarisability",
    "dagger",
    "default_energies",
    "default_grid",
    "default_path",
    "empty_slabs",
    "k_grid",
    "load_model",
    "read_about",
    "read_model",
    "remainder_of_pbe_model",
    "shortest_hops",
    "symmetrise",
    "write_model",
    "zero_point_shift",
]
