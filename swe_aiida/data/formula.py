"""Chemical formulas, however their elements are ordered."""

import math
from functools import cache

from ase.data import atomic_numbers
from ase.formula import Formula


@cache
def composition(formula: str | None) -> tuple[tuple[str, int], ...]:
    """Elements and their least whole proportions. Empty for a name that is no formula."""
    try:
        counts = Formula(formula or "").count()
    except (ValueError, IndexError):
        return ()
    if not all(symbol in atomic_numbers and count > 0 for symbol, count in counts.items()):
        return ()
    common = math.gcd(*counts.values())
    return tuple((symbol, count // common) for symbol, count in sorted(counts.items()))


def elements_of(formula: str | None) -> list[str]:
    return [symbol for symbol, _ in composition(formula)]
