"""Parts the text of a table into its heading and its rows of cells."""

import csv
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files import MEGABYTE

MOST_BYTES = 16 * MEGABYTE
# A spreadsheet's #DIV/0! or #N/A is a cell, and so is "sample #2" if numbers follow it.
_COMMENT = re.compile(r"(?m)(?:^ *#|(?<=[\d. \t])#(?!.*[,;\t]-?\d))(?![A-Z/0]{3,6}[!?]|N/A).*")
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+))(?:[eEdD]([-+]?\d+))? ?%?")
# Marks for thousands that cannot be the decimal mark: 1,234.5, 1.234,5 and 1 234.
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:(,)\d{3}\.\d+|(\.)\d{3},\d+|([ '])\d{3}(?:[.,]\d+)?)")
_EMPTY = {"", "-", "--", "nan", "na", "n/a", "#n/a"}
_LINES_TO_JUDGE_BY, _LONGEST_LINE, _MOST_CELLS = 200, 5000, 10**7


class Rows(NamedTuple):
    heading: list[str]  # the lines above the rows, comments included
    separator: str
    lines: list[int]  # where each row stands in the file
    cells: np.ndarray  # as text
    numbers: np.ndarray  # with NaN for text and for empty cells

    def refuse(self, faulty: ArrayLike, demand: str) -> None:
        """Names the first faulty row, if there is one."""
        for row in np.flatnonzero(faulty)[:1]:
            text = self.separator.join(self.cells[row]).rstrip(self.separator)
            raise InputError(f"line {self.lines[row]}: {demand}; got {text!r:.60}")

    def holds(self, pattern: str, columns: int | list[int] | slice) -> np.ndarray:
        return np.vectorize(re.compile(pattern).search, [bool])(self.cells[:, columns])

    def numeric(self) -> list[int]:
        """The columns of numbers. One of remarks may hold a few, too."""
        counts = np.isfinite(self.numbers).sum(axis=0)
        return np.flatnonzero(4 * counts > (self.cells != "").sum(axis=0)).tolist()

    def column(self, index: int, name: str) -> np.ndarray:
        is_text = (self.cells[:, index] != "") & ~np.isfinite(self.numbers[:, index])
        self.refuse(is_text, f"should hold a number for {name!r:.40}")
        return self.numbers[:, index]

    def check_width(self, width: int) -> None:
        """A decimal comma among commas makes a cell too many."""
        at_the_edge = np.isfinite(self.numbers[:, width - 1 : width + 1])
        self.refuse(at_the_edge.sum(axis=1) == 2, f"should end at cell {width}")

    def check_decimal_mark(self, columns: list[int]) -> None:
        """1,250 may be a thousand times what it seems, unless other numbers show otherwise."""
        if (commas := self.holds(",", columns)).any():
            grouped = self.holds(r"^-?[1-9]\d?\d?[.,]\d{3}$", columns)
            if self.holds(r"\.", columns).any() or (
                grouped[commas].all() and self.separator != ";"
            ):
                self.refuse(
                    grouped.any(axis=1), "should use one decimal mark, and none for thousands"
                )


def read_rows(content: str) -> Rows:
    """Cells are apart by tabs, semicolons, blanks or commas, and # starts a comment."""
    content = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", r"^\g<0>", content)
    content = unicodedata.normalize("NFKC", content).replace("−", "-")
    texts = _COMMENT.sub("", content).split("\n")
    separator = _separator([text for text in texts if text])
    found = {line: row for line, row in split(texts, separator).items() if any(row)}
    if len(found) * (width := max(map(len, found.values()), default=1)) > _MOST_CELLS:
        raise InputError(f"has more than the limit of {_MOST_CELLS:,} cells")
    # Blanks cannot show which cell of a short row is empty, so what it lacks is not empty.
    cells = np.array(
        [row + [" " * (separator == " ")] * (width - len(row)) for row in found.values()], object
    )
    numbers = np.vectorize(_number, [float])(cells.reshape(-1, width))
    whole = content.split("\n")
    below_comment = np.array([whole[line - 2] != texts[line - 2] == "" for line in found], bool)
    kept = _without_title_and_footer(np.isfinite(numbers), below_comment)
    lines = list(found)[kept]
    above, width = whole[: lines[0] - 1][-_LINES_TO_JUDGE_BY:], max(len(found[n]) for n in lines)
    heading = [line[:_LONGEST_LINE] for line in above if re.search(r"[\w%]", line)]
    rows = Rows(heading, separator, lines, cells[kept, :width], numbers[kept, :width])
    swallowed = rows.holds(rf"\n[-+\d.,]+ *{separator}", slice(None)).any(axis=1)
    rows.refuse(swallowed, "should close its quotation mark")
    return rows


def split(lines: list[str], separator: str) -> dict[int, list[str]]:
    """The cells of each row, by the number of its first line."""
    texts = (f"{' '.join(line.split()) if separator == ' ' else line}\n" for line in lines)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = [_plain(cell.strip(" \t")) for cell in row], reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: is no row of a table: {error}") from None
    return rows


def _plain(cell: str) -> str:
    if grouped := _THOUSANDS.fullmatch(cell):
        return cell.replace("".join(grouped.groups("")), "")
    return "" if cell.lower() in _EMPTY else cell


def _number(cell: str) -> float:
    found = _NUMBER.fullmatch(cell)
    return float(f"{found[1].replace(',', '.')}e{found[2] or 0}") if found else math.nan


def _separator(lines: list[str]) -> str:
    """The one that leaves the most digits in whole numbers."""
    sample = lines[:: len(lines) // _LINES_TO_JUDGE_BY + 1]

    def digits(separator: str) -> int:
        rows = [[*filter(_NUMBER.fullmatch, row)] for row in split(sample, separator).values()]
        return sum(len("".join(row)) for row in rows if len(row) > 1)

    # Tabs that only align the columns differ in number from row to row.
    tabs = {(x.count("\t"), len(x.split())) for x in sample if re.match(r"\s*[-+.]?\d", x)}
    aligned = len(tabs) > len({words for _, words in tabs}) == 1
    return max("; ," if aligned else "\t; ,", key=digits)


def _without_title_and_footer(is_number: np.ndarray, below_comment: np.ndarray) -> slice:
    """A title may hold numbers too, but not in every place where the rows do."""
    if not (several := is_number.sum(axis=1) > 1).any():
        raise InputError("holds no rows of two or more numbers")
    usual = is_number[several].mean(axis=0) > 0.5
    like_a_row = is_number[:, usual].any(axis=1) | (several & ~usual.any())
    first = int((several & is_number[:, usual].all(axis=1)).argmax())
    above = np.flatnonzero(~like_a_row[:first] | below_comment[1 : first + 1])
    return slice(above.max(initial=-1) + 1, np.flatnonzero(like_a_row)[-1] + 1)
