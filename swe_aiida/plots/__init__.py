"""Figures of a result. They need no screen, and leave matplotlib's global state alone."""

from .figures import save_figures

__all__ = ["save_figures"]
