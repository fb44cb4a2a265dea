"""A crystal's Wannier model: where it comes from, its symmetry, and what follows with no field.

The names below are what the layers above the solver may use.
"""

from .bands import Gap, band_gap, band_gaps, default_grid, default_path, k_grid
from .default_symmetry import symmetrised_by_default
from .model_file import read_about, read_model, write_model
from .model_source import ModelKeys, SymmetriseKeys, load_model, symmetrised
from .polarisability import converged_polarisability
from .presets import FILLINGS, PRESET_FILES
from .screening import Screening
from .spin import check_spin
from .surroundings import SurroundingsKeys
from .tight_binding import Model, Symmetry, dagger

__all__ = [
    "FILLINGS",
    "PRESET_FILES",
    "Gap",
    "Model",
    "ModelKeys",
    "Screening",
    "SurroundingsKeys",
    "SymmetriseKeys",
    "Symmetry",
    "band_gap",
    "band_gaps",
    "check_spin",
    "converged_polarisability",
    "dagger",
    "default_grid",
    "default_path",
    "k_grid",
    "load_model",
    "read_about",
    "read_model",
    "symmetrised",
    "symmetrised_by_default",
    "write_model",
]
