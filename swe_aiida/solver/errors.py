"""The two ways in which a run is refused."""


class InputError(ValueError):
    """A file, key or value is wrong. The message names it and says what would be right."""


class SolverError(RuntimeError):
    """The input was valid, but the equations gave no physical answer."""
