"""Tables of numbers as spreadsheets, MATLAB and NumPy save them."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Array, shown
from ..base.disk import atomically
from ..base.errors import ProblemError
from .text import read_text

_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-−]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = str.maketrans(",−dD", ".-ee")
_COMMENT = re.compile(r"%|#(?!(N/A|[A-Z/0]+[!?]|#+)$)")  # but not a spreadsheet's #DIV/0!
_MISSING = ("", "nan", "-nan", "na", "#n/a", "missing")
DELIMITERS = ("\t", ";", ",", "|", " ")


class Row(NamedTuple):
    line: int  # on which it begins, from 1
    cells: list[str]


class Table:
    """The rows below a file's header. `header` is None if it has none.

    `is_heading` tells a wanted column's heading, in the form that `plain` gives it, from a title.
    """

    def __init__(self, source: Any, is_heading: Callable[[str], bool]) -> None:
        self.name = str(source)
        text = read_text(source, limits.TABLE_FILE_BYTES)
        lines = [line for line in text.split("\n") if line.strip()]
        sample = lines[:: 1 + len(lines) // 40]
        self._delimiter = max(DELIMITERS, key=lambda mark: self._fit(sample, mark))
        rows = list(rows_in(text, self._delimiter, self.name))
        data = (k for k, (_, cells) in enumerate(rows) if _is_data(cells, is_heading))
        first = next(data, None)
        if first is None:
            raise ProblemError(f"{self.name} has no row of numbers; give a table, as CSV")
        above = [[plain(cell) for cell in cells] for _, cells in rows[:first]]
        scores = [sum(map(is_heading, cells)) for cells in above]
        self.header: list[str] | None = None
        if any(scores):
            at = len(scores) - 1 - int(np.argmax(scores[::-1]))
            self.header, repeated = above[at], rows[at].cells
            # A row of units may follow the header, and a joined file repeats it.
            rows = [row for row in rows[at:first] if any(map(is_number, row.cells))] + rows[first:]
            rows = [row for row in rows if row.cells != repeated]
        elif above and len(above[-1]) == len(rows[first].cells) > 1 and all(above[-1][1:]):
            self.header, rows = above[-1], rows[first:]
        else:
            rows = rows[first:]
        rows = [row for row in rows if not is_comment(row.cells[0])]
        self.lines, self._rows = [k for k, _ in rows], [cells for _, cells in rows]
        self.width = len(self.header or self._rows[0])

    def numbers(self, columns: Sequence[int], open_end: int = 0) -> Array:
        """The given columns; others may hold anything. The last `open_end` may end in NaN."""
        values, marks = np.full((len(self._rows), len(columns)), np.nan), {}
        for k, cells in enumerate(self._rows):
            if len(cells) > self.width:
                raise self.error(
                    k, f"has {len(cells)} cells, not {self.width}; check for decimal commas"
                )
            wanted = [cells[column] if column < len(cells) else "" for column in columns]
            ending = wanted[len(wanted) - open_end :] if k == len(values) - 1 > 0 else []
            if ending and all(cell.casefold() in _MISSING for cell in ending):
                wanted = wanted[:-open_end]
            for column, cell in zip(columns, wanted, strict=False):
                if not is_number(cell):
                    found = f"{shown(cell)}, which is not a number," if cell else "an empty cell"
                    raise self.error(k, f"has {found} in column {column + 1}; give a number")
            joined = " ".join(wanted)
            marks.update({mark: k for mark in ".," if mark in joined})
            if len(marks) == 2:
                raise self.error(
                    k, "mixes decimal points and commas with the lines above; use one throughout"
                )
            values[k, : len(wanted)] = joined.translate(_TO_PYTHON).split()
        # A point is taken on trust, except between the semicolons of those who write 0,5.
        for mark in marks.keys() & ({",", "."} if self._delimiter == ";" else {","}):
            cells = [
                row[k] for row in self._rows for k in columns if mark in "".join(row[k : k + 1])
            ]
            if all(map(_THOUSANDS.fullmatch, cells)):
                self.warn(
                    f"{shown(cells[0])} is read as having decimals; if its mark sets off "
                    "thousands, save the file without those"
                )
        if (huge := (np.abs(values) > limits.MAGNITUDE).any(axis=1)).any():
            raise self.error(int(huge.argmax()), f"has a number above {limits.MAGNITUDE:g}; fix it")
        return values

    def warn(self, text: str) -> None:
        warnings.warn(f"{self.name}: {text}", stacklevel=2)

    def error(self, row: int, cause: str) -> ProblemError:
        return ProblemError(f"{self.name}, line {self.lines[row]}, {cause}")

    def _fit(self, lines: list[str], delimiter: str) -> float:
        """The share of cells that are numbers, in the lines that a delimiter splits."""
        rows = (_cells(line, delimiter, self.name) for line in lines)
        filled = ([cell.strip() for cell in cells if cell.strip()] for cells in rows)
        return sum(sum(map(is_number, cells)) / len(cells) for cells in filled if len(cells) > 1)


def rows_in(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """Those that are not empty. A quoted cell may go on over several lines."""
    lines, k = text.split("\n"), 0
    while k < len(lines):
        first, line = k, lines[k]
        cells = _cells(line + "\n", delimiter, name) if line.strip() else []
        if cells and cells[-1].endswith("\n") and not is_comment(line.lstrip()):
            # Read strictly, or a stray quote would swallow the rows below it.
            rest = (lines[k] + "\n" for k in range(first, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
            except csv.Error:
                raise ProblemError(
                    f"{name}, line {first + 1}, opens a quote that does not close at the end of "
                    "a cell; close it, or remove it"
                ) from None
            k += reader.line_num - 1
        k += 1
        cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(first + 1, cells)


def _cells(line: str, delimiter: str, name: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split()) + "\n"
        if line.startswith(("# ", "% ")):  # the mark stays with the first word, as `savetxt` has it
            line = line[0] + "\N{NO-BREAK SPACE}" + line[2:]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise ProblemError(f"{name} has a cell that is far too long; give CSV") from None


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def plain(heading: str) -> str:
    """A heading without letter case, a comment mark, or differences in spacing."""
    words = unicodedata.normalize("NFKC", heading).casefold().lstrip("#% ")
    return "_".join(words.replace("_", " ").split())


def write_table(
    path: Path, header: list[str], rows: Iterable[Iterable[Any]], labels: Iterable[str] = ()
) -> None:
    """`labels` are any texts in the rows."""
    # Without the mark, Excel would read non-Latin names in a local code page.
    encoding = "utf-8" if "".join([*header, *labels]).isascii() else "utf-8-sig"
    with atomically(path) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Flags are written as 0 and 1."""
    plain_columns = (each.astype(int) if each.dtype == bool else each for each in columns.values())
    write_table(path, list(columns), zip(*(each.tolist() for each in plain_columns), strict=True))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_data(cells: list[str], is_heading: Callable[[str], bool]) -> bool:
    """pandas heads its columns t, 0, 1, … or leaves the first heading empty."""
    count, first = sum(map(is_number, cells)), cells[0]
    counted = cells[1:] in ([str(k + start) for k in range(len(cells) - 1)] for start in (0, 1))
    heading = counted and not is_number(first) and (not first or is_heading(plain(first)))
    return not (heading or is_comment(first)) and count >= max(2, len(cells) / 2)
