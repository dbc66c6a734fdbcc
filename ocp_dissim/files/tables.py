"""Tables with columns by agent: the CSV of a profile or of derivatives, and grids of weights."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, shown
from ..base.disk import TABLE_SUFFIXES, writable
from ..base.errors import ProblemError
from ..model import Game
from ..model.labels import require_clear_index
from ..model.roster import numbered
from ..paths import Result, Trajectory
from .delimited import Table, plain, write_table
from .frames import Frame

_MOST_SHOWN = 24  # headings, in a message


def profile_samples(trajectory: Trajectory) -> tuple[Array, Array]:
    """Samples whose polygon follows ω closely. A jump gives its time twice."""
    times, omega = trajectory.omega.outline(1e-5 * trajectory.game.length)
    return times, trajectory.game.project(omega)


def write_profile(result: Result, path: Path) -> None:
    game = result.trajectory.game
    times, omega = profile_samples(result.trajectory)
    header = ["t", *column_names("omega", game), *column_names("x", game)]
    parts = [times, omega, result.trajectory.x(times)]
    if result.settings.window is not None:
        header.append("window")
        parts.append(np.full(len(times), result.settings.window))
    table = np.hstack([part.reshape(len(times), -1) for part in parts])
    write_table(path, header, (row.tolist() for row in table))


def write_derivatives(rows: list[str], columns: list[str], values: Array, target: Any) -> None:
    lines = [[name, *row] for name, row in zip(rows, values.tolist(), strict=True)]
    write_table(writable(target, TABLE_SUFFIXES), ["derivative of", *columns], lines, rows)


def read_grid(source: Any, game: Game) -> Array:
    """One θ per row of a file or table, under theta_1 …, the agents' names, or no header."""
    wanted = [f"theta_{k + 1}" for k in range(game.n_agents)]
    known = {
        f"{stem}{label}": wanted[k]
        for labels in (numbered(len(wanted)), game.roster.ids or (), game.names)
        for k, label in enumerate(map(plain, labels))
        for stem in ("", "theta_", "theta", "θ_", "θ")
    }
    table: Table | Frame
    if isinstance(source, str | PathLike):
        table = Table(source, known.__contains__)
    else:
        require_clear_index("the grid", source, 1, game.roster)
        table = Frame("the grid", source)
        if table.header == [str(k) for k in range(table.width)] and not game.roster.matched(
            "the grid", table.header
        ):
            table.header = None
    if table.header is not None:
        columns = located(table, [known.get(name, name) for name in table.header], wanted)
    elif table.width == len(wanted):
        columns = list(range(table.width))
    else:
        raise table.error(0, f"has {table.width} weights; give {len(wanted)}, one per agent")
    theta = table.numbers(columns)
    if (bad := theta.min(axis=1) <= 0).any():
        row = int(bad.argmax())
        raise table.error(row, f"has the weight {theta[row].min():g}; make it greater than 0")
    return theta


def column_names(stem: str, game: Game) -> list[str]:
    topics = [""] if game.n_topics == 1 else [f"_{k + 1}" for k in range(game.n_topics)]
    return [f"{stem}_{i + 1}{topic}" for i in range(game.n_agents) for topic in topics]


def located(table: Table | Frame, headings: list[str], wanted: list[str]) -> list[int]:
    """Where each wanted heading stands. Raises unless it is there exactly once."""
    for name in wanted:
        if headings.count(name) != 1:
            needed = f"{wanted[0]}, once each"
            if len(wanted) > 1:
                needed = f"{wanted[0]} … {wanted[-1]}, once each, by number or by the agents' names"
            header = ", ".join(shown(each) for each in (table.header or [])[:_MOST_SHOWN])
            raise ProblemError(
                f"{table.name} has {headings.count(name) or 'no'} columns named {name} in its "
                f"header {header}; it needs {needed}"
            )
    return [headings.index(name) for name in wanted]
