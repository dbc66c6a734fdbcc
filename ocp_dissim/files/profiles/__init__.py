"""The one reader of sampled profiles: arrays, labelled tables and CSV files."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ProblemError
from ...model import Game
from ...paths.sampling import Samples
from ..delimited import Table
from .arrays import one_value, rows_of
from .headings import is_heading, table_rows
from .rows import on_horizon

__all__ = ["one_value", "read_samples"]


def read_samples(source: Any, game: Game, interpolation: str, *, guess: bool = False) -> Samples:
    """Read a profile. A `guess` may span any time: it is cut off, or held, to fit the horizon."""
    if isinstance(source, str | PathLike):
        rows = table_rows(Table(source, is_heading), game)
    else:
        rows = rows_of(source, game)
    if rows.states is not None and not (guess or game.roster.anonymous):
        _require_same_order(rows.states[0], game)
    return on_horizon(rows, game, interpolation, guess)


def _require_same_order(x0: Array, game: Game) -> None:
    """Refuse reordered agents. Our CSV files only number them, but their x0 gives them away."""
    close = partial(np.allclose, rtol=0, atol=1e-9 * game.length)
    theirs, ours = (each[np.lexsort(each.T)] for each in (x0, game.x0))
    if close(theirs, ours) and not close(x0, game.x0):
        raise ProblemError(
            "the profile's x starts from the problem's x0 in another order, so it seems to list "
            "the agents differently; head its columns by their names, or give the .nc result"
        )
