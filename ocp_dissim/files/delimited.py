"""Tables of numbers as spreadsheets, MATLAB and NumPy save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, shown
from ..base.disk import atomically
from ..base.errors import ProblemError
from .text import read_text

_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-−]?\d+)?", re.ASCII)
_TO_PYTHON = str.maketrans(",−dD", ".-ee")
_COMMENT = re.compile(r"%|#(?!(N/A|[A-Z/0]+[!?]|#+)$)")  # but not a spreadsheet's #DIV/0!
_REMARK = re.compile(r"[#%]+(\s|$)")  # among names, of which one may be #1
_UNIT = re.compile(r"-|[(\[]\D*[)\]]")
_MOST_TITLES = 30  # lines above a header
_MISSING = ("", "nan", "-nan", "na", "#n/a", "missing")
_DELIMITERS = ("\t", ";", ",", "|", " ")


class Table:
    """The rows below a file's header. `header` is None if it has none.

    `is_heading` tells a wanted column's heading, in the form that `plain` gives it, from a title.
    """

    def __init__(self, source: Any, is_heading: Callable[[str], bool]) -> None:
        self.name = str(source)
        lines = _lines(read_text(source, limits.TABLE_FILE_BYTES))
        sample = [line for _, line in lines[:: 1 + len(lines) // 40]]
        self._delimiter = max(_DELIMITERS, key=lambda mark: self._fit(sample, mark))
        rows = [(k, cells) for k, line in lines if any(cells := self._cells(line, self._delimiter))]
        data = (k for k, (_, cells) in enumerate(rows) if _is_data(cells, is_heading))
        first = next(data, None)
        if first is None:
            raise ProblemError(f"{self.name} has no row of numbers; give a table, as CSV")
        above = [[plain(cell) for cell in cells] for _, cells in rows[:first]]
        scores = [sum(map(is_heading, cells)) for cells in above]
        self.header: list[str] | None = None
        if any(scores):
            at = len(scores) - 1 - int(np.argmax(scores[::-1]))
            self.header, repeated = above[at], rows[at][1]
            # A row of units may follow the header, and a joined file repeats it.
            rows = [row for row in rows[at:first] if any(map(_is_number, row[1]))] + rows[first:]
            rows = [row for row in rows if row[1] != repeated]
        elif above and len(above[-1]) == len(rows[first][1]) > 1 and all(above[-1][1:]):
            self.header, rows = above[-1], rows[first:]
        else:
            rows = rows[first:]
        rows = [row for row in rows if not _COMMENT.match(row[1][0])]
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
                if not _is_number(cell):
                    found = f"{shown(cell)}, which is not a number," if cell else "an empty cell"
                    raise self.error(k, f"has {found} in column {column + 1}; give a number")
            joined = " ".join(wanted)
            marks.update({mark: k for mark in ".," if mark in joined})
            if len(marks) == 2:
                raise self.error(
                    k, "mixes decimal points and commas with the lines above; use one throughout"
                )
            values[k, : len(wanted)] = joined.translate(_TO_PYTHON).split()
        if (huge := (np.abs(values) > limits.MAGNITUDE).any(axis=1)).any():
            raise self.error(int(huge.argmax()), f"has a number above {limits.MAGNITUDE:g}; fix it")
        return values

    def error(self, row: int, cause: str) -> ProblemError:
        return ProblemError(f"{self.name}, line {self.lines[row]}, {cause}")

    def _fit(self, lines: list[str], delimiter: str) -> float:
        """The share of cells that are numbers, in the lines that a delimiter splits."""
        rows = [self._cells(line, delimiter) for line in lines]
        return sum(sum(map(_is_number, cells)) / len(cells) for cells in rows if len(cells) > 1)

    def _cells(self, line: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            line = " ".join(line.split())
            line = line[0] + line[2:] if line.startswith(("# ", "% ")) else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise ProblemError(f"{self.name} has a cell that is far too long; give CSV") from None
        cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells


class Listing(Table):
    """A table whose cells may be names, so that only its headings can tell where it begins.

    `headings` gives the column that a heading stands for, if any. pandas' tables are taken too.
    """

    def __init__(self, source: Any, headings: Callable[[str], str | None]) -> None:
        if hasattr(source, "to_csv"):
            self.name, text = "the table", source.to_csv(index=source.index.name is not None)
        else:
            self.name, text = str(source), read_text(source, limits.TABLE_FILE_BYTES)
        lines = _lines(text)

        def fit(mark: str) -> tuple[int, int]:
            top = [self._cells(line, mark) for _, line in lines[:_MOST_TITLES]]
            known = [sum(bool(headings(plain(cell))) for cell in cells) for cells in top]
            return max(known, default=0), sum(len(cells) > 1 for cells in top) * (not any(known))

        mark = max(_DELIMITERS, key=fit)
        rows = [(k, cells) for k, line in lines if any(cells := self._cells(line, mark))]
        known = [
            [headings(plain(cell)) or "" for cell in cells] for _, cells in rows[:_MOST_TITLES]
        ]
        self.header = max(known, key=lambda cells: sum(map(bool, cells)), default=[])
        self.ignored: list[str] = []
        if any(self.header):
            at = known.index(self.header)
            self.ignored = [
                cell for cell, key in zip(rows[at][1], known[at], strict=True) if not key
            ]
            rows = [row for row in rows[at + 1 :] if row[1] != rows[at][1]]
        else:
            self.header = None
        rows = [row for row in rows if not _REMARK.match(row[1][0])]
        if self.header and rows and all(map(_UNIT.fullmatch, filter(None, rows[0][1][1:]))):
            rows = rows[1:]
        if not rows:
            raise ProblemError(f"{self.name} has no rows; give a table, as CSV")
        self.lines, self._rows = [k for k, _ in rows], [cells for _, cells in rows]
        if all(cells[-1] == "{}" for cells in self._rows):  # NetworkX's edges with no data
            self._rows = [cells[:-1] for cells in self._rows]
        self.width = len(self.header or self._rows[0])

    def texts(self, column: int) -> list[str]:
        found = [" ".join("".join(cells[column : column + 1]).split()) for cells in self._rows]
        for k, cells in enumerate(self._rows):
            if len(cells) > self.width:
                raise self.error(k, f"has {len(cells)} cells, not {self.width}; quote any commas")
            if not found[k]:
                raise self.error(k, f"has an empty cell in column {column + 1}; give a name")
        return found


def _lines(text: str) -> list[tuple[int, str]]:
    return [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]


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


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_data(cells: list[str], is_heading: Callable[[str], bool]) -> bool:
    """pandas heads its columns t, 0, 1, … or leaves the first heading empty."""
    count, first = sum(map(_is_number, cells)), cells[0]
    counted = cells[1:] in ([str(k + start) for k in range(len(cells) - 1)] for start in (0, 1))
    heading = counted and not _is_number(first) and (not first or is_heading(plain(first)))
    return not (heading or _COMMENT.match(first)) and count >= max(2, len(cells) / 2)
