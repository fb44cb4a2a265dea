"""The solver of the semiconductor Wannier equations. It needs no AiiDA profile.

The names below are its public interface; the modules behind them may change.
"""

from .errors import InputError, SolverError
from .model import Model
from .presets import preset
from .result import Bands, Conductivity, Harmonics, Result
from .run import solve
from .storage import read_result, write_result
from .wannier90 import read_wannier90

__all__ = [
    "Bands",
    "Conductivity",
    "Harmonics",
    "InputError",
    "Model",
    "Result",
    "SolverError",
    "preset",
    "read_result",
    "read_wannier90",
    "solve",
    "write_result",
]
