"""The result of a whole job, and its file."""

from ..observables.linear_optics import EPS0_S_PER_M_EV, SHARES, bulk_optics, sheet_optics
from .result import PARTS
from .result_file import RESULT_ENDINGS, RESULT_FILE, origin_of, stem_of

__all__ = [
    "EPS0_S_PER_M_EV",
    "PARTS",
    "RESULT_ENDINGS",
    "RESULT_FILE",
    "SHARES",
    "bulk_optics",
    "origin_of",
    "sheet_optics",
    "stem_of",
]
