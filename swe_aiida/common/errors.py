"""The ways in which a run ends without a result."""

from typing import Any


class InputError(ValueError):
    """A file, key or value is wrong. The message names it and says what would be right."""


class SolverError(RuntimeError):
    """The input was valid, but the equations gave no physical answer."""

    partial_result: Any = None  #: of a scan: the `Result` with the points that did finish


class Interrupted(Exception):
    """The run was asked to stop, and its checkpoint holds what it had done."""
