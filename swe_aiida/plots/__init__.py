"""Figures of a result. They need no screen, and leave matplotlib's global state alone."""

from .catalogue import figures, save_figures

__all__ = ["figures", "save_figures"]
