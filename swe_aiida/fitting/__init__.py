"""Varies keys of a job until its spectrum meets a measured one (docs/howto/fitting.md)."""

from .outcome import Fit, Fitted
from .search import fit

__all__ = ["Fit", "Fitted", "fit"]
