"""A job: its keys, their defaults and checks, and the tables that it names.

The names below are what the layers above the solver may use.
"""

from ..engines.sizes import cells_that_fit, default_max_cells
from ..pulses.keys import COLOUR_KEYS, HC_EV_UM, PulseKeys
from ..pulses.pulse import Pulse, span
from ..tasks.catalogue import RESPONSES, TASKS
from ..terms.decoherence import DECOHERENCE_PHRASES
from ..terms.interaction import InteractionKeys
from .defaults import with_directions
from .keys import Job, Tasks, check_geometry, read_job
from .pulse_summary import PULSE_LOG, describe_pulses
from .table_columns import ARBITRARY, ATOMIC, Column, Kind, Meanings, Quantity, named_columns
from .table_rows import Rows, read_rows
from .text_tables import with_tables

__all__ = [
    "ARBITRARY",
    "ATOMIC",
    "COLOUR_KEYS",
    "DECOHERENCE_PHRASES",
    "HC_EV_UM",
    "PULSE_LOG",
    "RESPONSES",
    "TASKS",
    "Column",
    "InteractionKeys",
    "Job",
    "Kind",
    "Meanings",
    "Pulse",
    "PulseKeys",
    "Quantity",
    "Rows",
    "Tasks",
    "cells_that_fit",
    "check_geometry",
    "default_max_cells",
    "describe_pulses",
    "named_columns",
    "read_job",
    "read_rows",
    "span",
    "with_directions",
    "with_tables",
]
