"""The solver of the semiconductor Wannier equations. It needs no AiiDA profile.

The names below are its public interface; the modules behind them may change.
"""

from .checkpoint import Checkpoint
from .errors import InputError, Interrupted, SolverError
from .model import Model
from .presets import preset
from .result import (
    Bands,
    Conductivity,
    Excitons,
    Harmonics,
    Result,
    Scan,
    Susceptibility,
    TransientAbsorption,
)
from .run import solve
from .storage import read_result, write_result
from .wannier90 import read_wannier90

__all__ = [
    "Bands",
    "Checkpoint",
    "Conductivity",
    "Excitons",
    "Harmonics",
    "InputError",
    "Interrupted",
    "Model",
    "Result",
    "Scan",
    "SolverError",
    "Susceptibility",
    "TransientAbsorption",
    "preset",
    "read_result",
    "read_wannier90",
    "solve",
    "write_result",
]
