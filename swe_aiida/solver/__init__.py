"""The solver of the semiconductor Wannier equations. It needs no AiiDA profile.

The names below are its public interface; the modules behind them may change.
"""

from ..common.errors import InputError, Interrupted, SolverError
from .drive.checkpoint import Checkpoint
from .model import Model
from .model.bloch_states import BlochStates
from .model.presets import preset
from .model.wannier90 import read_wannier90
from .observables.resolved import spin_resolved, valley_resolved
from .results.result import Result, Scan
from .results.result_file import read_result, write_result
from .run import solve
from .tasks.bands import Bands
from .tasks.conductivity import Conductivity
from .tasks.excitons import Excitons
from .tasks.hhg_part import Harmonics
from .tasks.susceptibility import Susceptibility
from .tasks.transient_absorption import TransientAbsorption
from .terms.ground_state import GroundState
from .terms.state import State
from .terms.term import SelfEnergy, Term

__all__ = [
    "Bands",
    "BlochStates",
    "Checkpoint",
    "Conductivity",
    "Excitons",
    "GroundState",
    "Harmonics",
    "InputError",
    "Interrupted",
    "Model",
    "Result",
    "Scan",
    "SelfEnergy",
    "SolverError",
    "State",
    "Susceptibility",
    "Term",
    "TransientAbsorption",
    "preset",
    "read_result",
    "read_wannier90",
    "solve",
    "spin_resolved",
    "valley_resolved",
    "write_result",
]
