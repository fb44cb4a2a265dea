"""Numbers as Fortran writes and reads them."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.files import MEGABYTE, read_text

MOST_BYTES = 2048 * MEGABYTE
_LARGEST = 1e7  # no count, length or energy of a model comes near it
_EXACT_POWERS = np.array([float(10**n) for n in range(23)])  # all that a double holds

# A minus sign that starts the next number, and the end of a fixed field of six decimals.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.)|(?<=\.\d{6})(?=\d+\.\d)")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E before three digits


def numbers_in(line: str, where: str) -> list[float]:
    """`where` names the file and line in an error."""
    numbers = []
    for word in _TOUCHING.sub(" ", re.split("[!#]", line, maxsplit=1)[0]).split():
        try:
            number = float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
        except ValueError:
            number = math.nan
        if not abs(number) < _LARGEST:
            cause = " (Fortran writes stars for a value that overflows)" if "*" in word else ""
            raise InputError(f"{where}: '{word:.30}' should be a number below 1e7{cause}")
        numbers.append(number)
    return numbers


def _read_as_integers(text: str) -> np.ndarray | None:
    """Whole numbers, and reals as a `_tb.dat` has them: -0.12345678E-03. None for any other text.

    NumPy reads whole numbers seven times as fast as reals. So the point becomes a 1, the E a 0 and
    its sign a digit. The example is read as -01123456780103, and then taken apart.
    """
    letters = np.frombuffer(bytearray(text + " " * 12, "ascii"), np.uint8)
    point = np.flatnonzero(letters == ord("."))
    mark, sign, last = (letters[point + after] for after in (9, 10, 12))
    in_form = (mark == ord("E")) & ((sign == ord("+")) | (sign == ord("-"))) & (last >= ord("0"))
    if not (point.size and in_form.all()):
        return None
    letters[point], letters[point + 9] = ord("1"), ord("0")
    letters[point + 10] = ord("0") + (sign == ord("-"))
    whole = np.fromstring(letters.tobytes().strip(), np.int64, sep=" ")
    real = np.flatnonzero(abs(whole) // 10**12 == 1)
    if len(real) != len(point):  # a digit before the point, or a longer exponent
        return None
    digits, exponent = np.divmod(abs(whole[real]) - 10**12, 10**4)
    decimals = 8 + np.where(exponent >= 100, exponent - 100, -exponent)
    # Dividing by an exact power of ten rounds just as float() does.
    values = digits / _EXACT_POWERS.take(decimals, mode="clip")
    for i in np.flatnonzero((decimals < 0) | (decimals >= len(_EXACT_POWERS))):
        values[i] = float(f"{digits[i]}e{-decimals[i]}")
    numbers = whole.astype(float)
    numbers[real] = np.copysign(values, whole[real])
    return numbers


class NumberFile:
    """A line of comment, and then numbers."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, MOST_BYTES)
        self.rewind()

    def rewind(self) -> None:
        """Back to the first line after the comment."""
        self._at = self._line = 0
        self.comment = self._next_line()

    def _next_line(self) -> str:
        end = self._text.find("\n", self._at) + 1 or len(self._text)
        line, self._at, self._line = self._text[self._at : end], end, self._line + 1
        return line

    def _next_numbers(self) -> list[float]:
        return numbers_in(self._next_line(), f"{self.path}, line {self._line}")

    def width(self) -> int:
        """How many numbers the next line that has any holds."""
        place = self._at, self._line
        row: list[float] = []
        while not row and self._at < len(self._text):
            row = self._next_numbers()
        self._at, self._line = place
        return len(row)

    def take(self, count: int) -> np.ndarray:
        """As Fortran's READ does, it skips what is left of its last line."""
        numbers = array("d")
        while len(numbers) < count and self._at < len(self._text):
            numbers.extend(self._next_numbers())
        return np.array(numbers[:count])

    def rest(self, kind: type = float) -> np.ndarray:
        text = self._text[self._at :].strip()
        try:
            quick = _read_as_integers(text) if kind is float else None
            if quick is None:
                quick = np.fromstring(text, kind, sep=" ")
            if -_LARGEST < quick.min(initial=0) <= quick.max(initial=0) < _LARGEST:
                return quick
        except ValueError:
            pass
        return self.take(len(self._text))
