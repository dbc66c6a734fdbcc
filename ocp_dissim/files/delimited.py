"""CSV and its relatives, as spreadsheets, MATLAB, NumPy, pandas and R save them.

No file states its delimiter, its decimal mark or where its header is, so these are inferred. A
`Table` holds numbers, and a `Listing` names too. Both keep each row's line for their errors.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Array, shown
from ..base.disk import atomically
from ..base.errors import ProblemError, warn
from ..model.labels import has_plain_index
from .text import read_text

_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-−]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = str.maketrans(",−dD", ".-ee")
_COMMENT = re.compile(r"%|#(?!(N/A|[A-Z/0]+[!?]|#+)$)")  # but not a spreadsheet's #DIV/0!
_REMARK = re.compile(r"[#%]+\s")  # surely a comment, whereas #1 may be a name
_UNIT = re.compile(r"-|[(\[]\D*[)\]]|units?:?", re.IGNORECASE)
_MOST_TITLES = 30  # rows in which a `Listing` looks for its header
_MISSING = ("", "nan", "-nan", "na", "#n/a", "missing")
_DELIMITERS = ("\t", ";", ",", "|", " ")


class _Row(NamedTuple):
    line: int  # on which it begins, from 1
    cells: list[str]


class Text(NamedTuple):
    """The contents of a file that has been read already."""

    name: str
    text: str


class Table:
    """A file of numbers, which begin at the first row that is mostly numeric.

    `header` is None if it has none. `is_heading` tells a wanted column's heading, in the form that
    `plain` gives it, from a title.
    """

    def __init__(self, source: Any, is_heading: Callable[[str], bool]) -> None:
        self.name = str(source)
        text = read_text(source, limits.TABLE_FILE_BYTES)
        lines = [line for line in text.split("\n") if line.strip()]
        sample = lines[:: 1 + len(lines) // 40]
        self._delimiter = max(_DELIMITERS, key=lambda mark: self._fit(sample, mark))
        rows = list(_rows_in(text, self._delimiter, self.name))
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
        self._keep([row for row in rows if not _is_comment(row.cells[0])])

    def _keep(self, rows: list[_Row]) -> None:
        self.lines = [row.line for row in rows]
        self._rows = [row.cells for row in rows]
        self.width = len(self.header or self._rows[0])

    def numbers(self, columns: Sequence[int], open_end: int = 0) -> Array:
        """Read these columns. In the last row, the last `open_end` of them may be left empty."""
        values = np.full((len(self._rows), len(columns)), np.nan)
        marks: set[str] = set()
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
            marks.update(mark for mark in ".," if mark in joined)
            if len(marks) == 2:
                raise self.error(
                    k, "mixes decimal points and commas with the lines above; use one throughout"
                )
            values[k, : len(wanted)] = joined.translate(_TO_PYTHON).split()
        # 1,500 may mean 1500. So may 1.500 between semicolons, which go with decimal commas.
        for mark in marks & ({",", "."} if self._delimiter == ";" else {","}):
            cells = [
                row[k] for row in self._rows for k in columns if mark in "".join(row[k : k + 1])
            ]
            if all(map(_THOUSANDS.fullmatch, cells)):
                self.warn(
                    f"{shown(cells[0])} is read as having decimals; if its mark sets off "
                    "thousands, save the file without those"
                )
        huge = (np.abs(values) > limits.MAGNITUDE).any(axis=1)
        if huge.any():
            raise self.error(int(huge.argmax()), f"has a number above {limits.MAGNITUDE:g}; fix it")
        return values

    def warn(self, text: str) -> None:
        warn(f"{self.name}: {text}")

    def error(self, row: int, cause: str) -> ProblemError:
        return ProblemError(f"{self.name}, line {self.lines[row]}, {cause}")

    def _fit(self, lines: list[str], delimiter: str) -> float:
        """The share of cells that are numbers, in the lines that a delimiter splits."""
        rows = (_cells(line, delimiter, self.name) for line in lines)
        filled = ([cell.strip() for cell in cells if cell.strip()] for cells in rows)
        return sum(sum(map(is_number, cells)) / len(cells) for cells in filled if len(cells) > 1)


class Listing(Table):
    """A table whose cells may be names, so that only its headings can tell where it begins.

    The source is a path, a `Text` or a table of pandas. `column_of` gives the key that a heading
    stands for, if any; a header has at least `fewest` keys. `knows` tells an agent called #1 from a
    comment. `index` is the heading for an index of pandas whose own title is no key.

    `places` holds the column of each key, and `ignored` the other columns by their headings.
    """

    def __init__(
        self,
        source: Any,
        column_of: Callable[[str], str | None],
        *,
        fewest: int = 1,
        knows: Callable[[str], bool] | None = None,
        index: str = "",
    ) -> None:
        self._column_of = column_of
        self._fewest = fewest
        self._knows = knows
        self.name, text = _text_of(source, column_of, index)
        self._delimiter = max(_DELIMITERS, key=lambda mark: self._fit_of(text, mark))
        rows = list(_rows_in(text, self._delimiter, self.name))
        self.header = None
        self.places: dict[str, int] = {}
        self.ignored: dict[str, int] = {}
        self._above: list[_Row] = []
        if (at := self._header_at(rows[:_MOST_TITLES])) is not None:
            self.header, self._above = self._headings(rows[at].cells), rows[:at]
            # Files that were joined repeat the header.
            rows = [row for row in rows[at + 1 :] if row.cells != rows[at].cells]
            widths = {len(row.cells) for row in rows}
            if self._delimiter.isspace() and widths == {len(self.header) + 1}:
                self.header = ["", *self.header]  # R gives its row names no heading at all
            self._place_columns(self.header)
        rows = [row for row in rows if not self._is_comment_row(row.cells)]
        if self.header and rows and self._has_units(rows[0].cells):
            rows = rows[1:]
        if not rows:
            raise ProblemError(f"{self.name} has no rows; give a table, as CSV")
        self._keep(rows)

    def cells(self, column: int) -> list[str]:
        """A column's cells, with each run of spaces or line breaks made a single space."""
        return [" ".join("".join(cells[column : column + 1]).split()) for cells in self._rows]

    def texts(self, column: int) -> list[str]:
        """Like `cells`, but refuse an empty cell or a spreadsheet's error value."""
        found = self.cells(column)
        for k, cells in enumerate(self._rows):
            if len(cells) > self.width:
                raise self.error(k, f"has {len(cells)} cells, not {self.width}; quote any commas")
            if not found[k] or (found[k].startswith("#") and not _is_comment(found[k])):
                missing = f"the error {found[k]}" if found[k] else "an empty cell"
                raise self.error(k, f"has {missing} in column {column + 1}; give a name")
        return found

    def require_header_on_top(self, is_data: Callable[[list[str]], bool]) -> None:
        """Refuse data above the header, where sorting a spreadsheet may have put it."""
        for line, cells in self._above:
            filled = cells + [""] * (self.width - len(cells))
            if len(cells) <= self.width and not _is_comment(cells[0]) and is_data(filled):
                raise ProblemError(
                    f"{self.name}, line {line}, looks like a row of the table, but stands above "
                    "its header; move the header to the top, or begin the line with #"
                )

    def _headings(self, cells: list[str]) -> list[str]:
        """A row's headings. A header in a comment may have another delimiter than the rows."""
        words = re.findall(r"[^\s,;|#%]+", " ".join(cells))
        split = _is_comment(cells[0]) and self._keys(words[:1])
        return words if split and self._keys(words) > self._keys(cells) else cells

    def _has_units(self, cells: list[str]) -> bool:
        named = self._knows and any(map(self._knows, cells))
        return all(map(_UNIT.fullmatch, filter(None, cells))) and not named

    def _keys(self, cells: list[str]) -> int:
        return len({self._column_of(plain(cell)) for cell in cells} - {None})

    def _header_at(self, rows: list[_Row]) -> int | None:
        """The row with the most keys. A comment must also be as wide as the table."""
        widths = {len(cells) for _, cells in rows if not _is_comment(cells[0])}
        scores = []
        for _, cells in rows:
            headings = self._headings(cells)
            fits = len(headings) in widths or not _is_comment(cells[0])
            scores.append(self._keys(headings) if fits else 0)
        return scores.index(max(scores)) if max(scores, default=0) >= self._fewest else None

    def _fit_of(self, text: str, delimiter: str) -> tuple[int, int, int]:
        """Rank a delimiter by the keys in the header, or else by the rows that it splits."""
        rows: list[_Row] = []
        with suppress(ProblemError):  # the rows so far still tell
            rows.extend(islice(_rows_in(text, delimiter, self.name), _MOST_TITLES))
        if (at := self._header_at(rows)) is not None:
            return self._keys(self._headings(rows[at].cells)), 0, 0
        split = [cells for _, cells in rows if len(cells) > 1 and not self._is_comment_row(cells)]
        return 0, len(split), sum(all(map(is_number, cells)) for cells in split)

    def _is_comment_row(self, cells: list[str]) -> bool:
        first = cells[0]
        if not _is_comment(first):
            return False
        unknown = self._knows is not None and not self._knows(first)
        return bool(_REMARK.match(first)) or not first.strip("#%") or unknown

    def _place_columns(self, header: list[str]) -> None:
        for k, heading in enumerate(header):
            if (key := self._column_of(plain(heading))) is None:
                self.ignored.setdefault(heading, k)
            elif self.places.setdefault(key, k) != k:
                raise ProblemError(f"{self.name} has two columns for {key}; drop one of them")


def _text_of(source: Any, column_of: Callable[[str], str | None], index: str) -> tuple[str, str]:
    """The source's name and its CSV text. An index of pandas is kept if it may hold labels."""
    if isinstance(source, Text):
        return source
    if not hasattr(source, "to_csv"):
        return str(source), read_text(source, limits.TABLE_FILE_BYTES)
    table = source.to_frame() if source.ndim == 1 else source
    titles = [str(title) for title in table.index.names if title is not None]
    keys = [column_of(plain(str(heading))) for heading in table.columns]
    if titles and not any(column_of(plain(title)) for title in titles):
        table = table.rename_axis(index) if index and len(titles) == 1 else table
        titles = [] if column_of(index) in keys else titles
    wanted = bool(titles or (index and column_of(index) not in keys and not has_plain_index(table)))
    return "the table", table.to_csv(index=wanted, lineterminator="\n")


def _rows_in(text: str, delimiter: str, name: str) -> Iterator[_Row]:
    """Split a text into its non-empty rows. A quoted cell may go on over several lines."""
    lines, k = text.split("\n"), 0
    while k < len(lines):
        first, line = k, lines[k]
        cells = _cells(line + "\n", delimiter, name) if line.strip() else []
        if cells and cells[-1].endswith("\n") and not _is_comment(line.lstrip()):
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
            yield _Row(first + 1, cells)


def _cells(line: str, delimiter: str, name: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split()) + "\n"
        if line.startswith(("# ", "% ")):  # the mark stays with the first word, as `savetxt` has it
            line = line[0] + "\N{NO-BREAK SPACE}" + line[2:]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise ProblemError(f"{name} has a cell that is far too long; give CSV") from None


def _is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def plain(heading: str) -> str:
    """A heading without letter case, a comment mark, or differences in spacing."""
    words = unicodedata.normalize("NFKC", heading).casefold().lstrip("#% ")
    return "_".join(words.replace("_", " ").split())


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_data(cells: list[str], is_heading: Callable[[str], bool]) -> bool:
    """Whether a row is mostly numbers, and not a header such as t, 0, 1, … from pandas."""
    first = cells[0]
    counted = cells[1:] in ([str(k + start) for k in range(len(cells) - 1)] for start in (0, 1))
    heading = counted and not is_number(first) and (not first or is_heading(plain(first)))
    return not (heading or _is_comment(first)) and sum(map(is_number, cells)) >= max(
        2, len(cells) / 2
    )


def write_table(
    path: Path, header: list[str], rows: Iterable[Iterable[Any]], labels: Iterable[str] = ()
) -> None:
    """Write a CSV file. `labels` are the texts in the rows, which decide the encoding."""
    # Without a byte order mark, Excel would read non-Latin names in a local code page.
    encoding = "utf-8" if "".join([*header, *labels]).isascii() else "utf-8-sig"
    with atomically(path) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Write a CSV file from named arrays, with flags as 0 and 1."""
    plain_columns = (each.astype(int) if each.dtype == bool else each for each in columns.values())
    write_table(path, list(columns), zip(*(each.tolist() for each in plain_columns), strict=True))
