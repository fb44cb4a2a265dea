"""A job: its keys, their defaults and checks, and the tables that it names.

The names below are what the layers above the solver may use.
"""

from ..engines.sizes import cells_that_fit, default_max_cells, most_cells
from ..linear.static_screening import screening_of_model
from ..observables.band_errors import BandErrors
from ..observables.harmonic_analysis import cutoff_order
from ..observables.harmonics_on_lines import OnLines
from ..pulses.keys import COLOUR_KEYS, HC_EV_UM, PulseKeys
from ..pulses.pulse import Pulse, span
from ..tasks.catalogue import RESPONSES, TASKS
from ..terms.decoherence import decoherence_in_words
from ..terms.interaction import InteractionKeys
from .defaults import with_directions
from .keys import Job, Tasks, check_geometry, path_of, read_job, with_value
from .named_files import with_tables
from .pulse_summary import PULSE_LOG, describe_pulses

__all__ = [
    "COLOUR_KEYS",
    "HC_EV_UM",
    "PULSE_LOG",
    "RESPONSES",
    "TASKS",
    "BandErrors",
    "InteractionKeys",
    "Job",
    "OnLines",
    "Pulse",
    "PulseKeys",
    "Tasks",
    "cells_that_fit",
    "check_geometry",
    "cutoff_order",
    "decoherence_in_words",
    "default_max_cells",
    "describe_pulses",
    "most_cells",
    "path_of",
    "read_job",
    "screening_of_model",
    "span",
    "with_directions",
    "with_tables",
    "with_value",
]
