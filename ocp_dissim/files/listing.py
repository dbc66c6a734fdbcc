"""Tables whose cells may be names, so that only their headings can tell where they begin."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from ..base import limits
from ..base.errors import ProblemError
from ..model.labels import has_plain_index
from .delimited import DELIMITERS, Row, Table, is_comment, is_number, plain, rows_in
from .text import read_text

_MOST_TITLES = 30  # lines above a header
_REMARK = re.compile(r"[#%]+\s")  # among names, of which one may be #1
_UNIT = re.compile(r"-|[(\[]\D*[)\]]|units?:?", re.IGNORECASE)


class Text(NamedTuple):
    """The contents of a file that has been read already."""

    name: str
    text: str


class Listing(Table):
    """From a path, a `Text`, or a table of pandas.

    `column_of` gives the key that a heading stands for, if any; a header has at least `fewest`
    of those. `knows` tells an agent called #1 from a comment. `index` is the heading for an
    index of pandas whose own title is no key.

    `places` are the columns of the keys, and `ignored` the others, by their headings.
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
        self._column_of, self._fewest, self._knows = column_of, fewest, knows
        self.name, text = _text_of(source, column_of, index)
        self._delimiter = max(DELIMITERS, key=lambda mark: self._fit_of(text, mark))
        rows = list(rows_in(text, self._delimiter, self.name))
        self.header, self.places, self.ignored = None, dict[str, int](), dict[str, int]()
        self._above: list[Row] = []
        if (at := self._header_at(rows[:_MOST_TITLES])) is not None:
            self.header, self._above = self._headings(rows[at].cells), rows[:at]
            rows = [row for row in rows[at + 1 :] if row.cells != rows[at].cells]  # of joined files
            widths = {len(row.cells) for row in rows}
            if self._delimiter.isspace() and widths == {len(self.header) + 1}:
                self.header = ["", *self.header]  # R gives its row names no heading at all
            self._place_columns(self.header)
        rows = [row for row in rows if not self._is_comment(row.cells)]
        if self.header and rows and self._has_units(rows[0].cells):
            rows = rows[1:]
        if not rows:
            raise ProblemError(f"{self.name} has no rows; give a table, as CSV")
        self.lines, self._rows = [row.line for row in rows], [row.cells for row in rows]
        self.width = len(self.header or self._rows[0])

    def cells(self, column: int) -> list[str]:
        """With single spaces, also in place of a line break."""
        return [" ".join("".join(cells[column : column + 1]).split()) for cells in self._rows]

    def texts(self, column: int) -> list[str]:
        """The same, where none may be missing."""
        found = self.cells(column)
        for k, cells in enumerate(self._rows):
            if len(cells) > self.width:
                raise self.error(k, f"has {len(cells)} cells, not {self.width}; quote any commas")
            if not found[k] or (found[k].startswith("#") and not is_comment(found[k])):
                missing = f"the error {found[k]}" if found[k] else "an empty cell"
                raise self.error(k, f"has {missing} in column {column + 1}; give a name")
        return found

    def require_header_on_top(self, is_data: Callable[[list[str]], bool]) -> None:
        """A spreadsheet may sort the header in among the rows. Those above it are no titles."""
        for line, cells in self._above:
            filled = cells + [""] * (self.width - len(cells))
            if len(cells) <= self.width and not is_comment(cells[0]) and is_data(filled):
                raise ProblemError(
                    f"{self.name}, line {line}, looks like a row of the table, but stands above "
                    "its header; move the header to the top, or begin the line with #"
                )

    def _headings(self, cells: list[str]) -> list[str]:
        """A header in a comment may have another delimiter than the rows."""
        words = re.findall(r"[^\s,;|#%]+", " ".join(cells))
        split = is_comment(cells[0]) and self._keys(words[:1])
        return words if split and self._keys(words) > self._keys(cells) else cells

    def _has_units(self, cells: list[str]) -> bool:
        named = self._knows and any(map(self._knows, cells))
        return all(map(_UNIT.fullmatch, filter(None, cells))) and not named

    def _keys(self, cells: list[str]) -> int:
        return len({self._column_of(plain(cell)) for cell in cells} - {None})

    def _header_at(self, rows: list[Row]) -> int | None:
        """The row with the most keys. A comment must also be as wide as the table."""
        widths = {len(cells) for _, cells in rows if not is_comment(cells[0])}
        scores = [
            self._keys(headings) * (len(headings) in widths or not is_comment(cells[0]))
            for _, cells in rows
            for headings in [self._headings(cells)]
        ]
        return scores.index(max(scores)) if max(scores, default=0) >= self._fewest else None

    def _fit_of(self, text: str, delimiter: str) -> tuple[int, int, int]:
        """The keys in the header; or else the rows that are split, and those into numbers."""
        rows: list[Row] = []
        with suppress(ProblemError):  # the rows so far still tell
            rows.extend(islice(rows_in(text, delimiter, self.name), _MOST_TITLES))
        at = self._header_at(rows)
        split = [cells for _, cells in rows if len(cells) > 1 and not self._is_comment(cells)]
        if at is not None:
            return self._keys(self._headings(rows[at].cells)), 0, 0
        return 0, len(split), sum(all(map(is_number, cells)) for cells in split)

    def _is_comment(self, cells: list[str]) -> bool:
        first = cells[0]
        if not is_comment(first):
            return False
        return (
            bool(_REMARK.match(first))
            or not first.strip("#%")
            or bool(self._knows and not self._knows(first))
        )

    def _place_columns(self, header: list[str]) -> None:
        for k, heading in enumerate(header):
            if (key := self._column_of(plain(heading))) is None:
                self.ignored.setdefault(heading, k)
            elif self.places.setdefault(key, k) != k:
                raise ProblemError(f"{self.name} has two columns for {key}; drop one of them")


def _text_of(source: Any, column_of: Callable[[str], str | None], index: str) -> tuple[str, str]:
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
