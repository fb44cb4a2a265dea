"""Linear optics at normal incidence: passive media, stacks of them, and files of measured curves.

The names below are what the layers above the solver may use.
"""

from .curves import HARMONIC_QUANTITIES, OF_ONE_CELL, complex_curve, epsilon_of, read_curves
from .refractiveindex import Curve
from .stack import Load
from .surroundings import SurroundingsKeys

__all__ = [
    "HARMONIC_QUANTITIES",
    "OF_ONE_CELL",
    "Curve",
    "Load",
    "SurroundingsKeys",
    "complex_curve",
    "epsilon_of",
    "read_curves",
]
