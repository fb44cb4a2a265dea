"""Where `symmetrise` was."""

from ..symmetrisation import symmetrise

__all__ = ["symmetrise"]
