"""Numbers as Fortran writes and reads them."""

import math
import re
from array import array
from contextlib import suppress
from copy import copy
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.files import MEGABYTE, read_text

_MOST_BYTES = 2048 * MEGABYTE
_LARGEST = 1e7  # no count, length or energy of a model comes near it

# A minus sign that starts the next number, and the end of a fixed field of six decimals.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.)|(?<=\.\d{6})(?=\d+\.\d)")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E before three digits


def numbers_in(line: str) -> list[float]:
    numbers = []
    for word in _TOUCHING.sub(" ", re.split("[!#]", line, maxsplit=1)[0]).split():
        try:
            number = float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
        except ValueError:
            number = math.nan
        if not abs(number) < _LARGEST:
            cause = " (Fortran writes stars for a value that overflows)" if "*" in word else ""
            raise InputError(f"'{word:.30}' should be a number below 1e7{cause}")
        numbers.append(number)
    return numbers


class NumberFile:
    """A line of comment, and then numbers. The caller adds the file's name to an error."""

    def __init__(self, path: Path) -> None:
        self._text = read_text(path, _MOST_BYTES)
        self.rewind()

    def rewind(self) -> None:
        """Back to the first line after the comment."""
        self._at = self.line = 0
        self.comment = self._next_line()

    def _next_line(self) -> str:
        end = self._text.find("\n", self._at) + 1 or len(self._text)
        line, self._at, self.line = self._text[self._at : end], end, self.line + 1
        return line

    def _lines_with(self, count: int) -> np.ndarray:
        """The numbers of as many whole lines as it takes to have `count`."""
        numbers = array("d")
        try:
            while len(numbers) < count and self._at < len(self._text):
                numbers.extend(numbers_in(self._next_line()))
        except InputError as error:
            raise InputError(f"line {self.line}: {error}") from None
        return np.array(numbers)

    def width(self) -> int:
        """How many numbers the next line that has any holds."""
        return len(copy(self)._lines_with(1))

    def take(self, count: int) -> np.ndarray:
        """As Fortran's READ does, it skips what is left of its last line."""
        return self._lines_with(count)[:count]

    def rest(self, kind: type = float) -> np.ndarray:
        """At once, unless a comment, a fault or one of Fortran's forms needs each line read."""
        with suppress(ValueError):
            text = self._text[self._at :]
            quick: np.ndarray = np.fromstring("" if text.isspace() else text, kind, sep=" ")
            if -_LARGEST < quick.min(initial=0) <= quick.max(initial=0) < _LARGEST:
                return quick
        return self.take(len(self._text))
