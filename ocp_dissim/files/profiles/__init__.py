"""The one reader of sampled profiles: arrays, labelled tables and CSV files."""

from os import PathLike
from typing import Any

from ...model import Game
from ...paths.sampling import Samples
from ..delimited import Table
from .arrays import one_value, rows_of
from .headings import is_heading, table_rows
from .times import on_horizon

__all__ = ["one_value", "read_samples"]


def read_samples(source: Any, game: Game, interpolation: str, *, guess: bool = False) -> Samples:
    """A `guess` may span any time: it is cut off, or held."""
    if isinstance(source, str | PathLike):
        rows = table_rows(Table(source, is_heading), game)
    else:
        rows = rows_of(source, game)
    return on_horizon(rows, game, interpolation, guess)
