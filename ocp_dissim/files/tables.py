"""What the columns of a CSV file mean: a profile, or a grid of weights."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, shown
from ..base.errors import ProblemError
from ..model import Game
from ..paths import Result, Trajectory
from ..paths.sampling import TIME_SLACK
from .delimited import Table, plain, write_table

_TIME = re.compile(r"(t|time)(_?[(\[].*)?")
_OMEGA = re.compile(r"(?:omega|ω)[\W_]*(\d{1,9})(?:[\W_]+(\d{1,9}))?\W*")


class ProfileTable(NamedTuple):
    times: Array
    values: Array
    window: float | None  # if the file says that it answers the windowed question


def read_profile(source: Any, game: Game) -> ProfileTable:
    table = Table(source, lambda name: bool(_TIME.fullmatch(name) or _OMEGA.fullmatch(name)))
    wanted = ["t", *_columns("omega", game)]
    if table.header is None:
        if table.width != len(wanted):
            raise ProblemError(
                f"{table.name} has no header and {table.width} columns; give the {len(wanted)} "
                f"columns t, {wanted[1]} … {wanted[-1]}, or add a header that names them"
            )
        columns = list(range(table.width))
    else:
        named = {f"omega_{plain(name)}": k + 1 for k, name in enumerate(game.names)}
        headings = [_canonical(name, named, game.n_topics) for name in table.header]
        for name in headings:
            if _OMEGA.fullmatch(name) and name not in wanted:
                raise ProblemError(
                    f"{table.name} has the column {name}, but the problem's are {wanted[1]} … "
                    f"{wanted[-1]}; check that the profile belongs to this problem"
                )
        columns = _located(table, headings, wanted)
    values = table.numbers(columns)
    _require_times(table, values[:, 0], game.horizon)
    window = None
    if table.header is not None and "window" in table.header:
        window = float(table.numbers([table.header.index("window")])[0, 0])
    return ProfileTable(values[:, 0], values[:, 1:].reshape(-1, *game.x0.shape), window)


def profile_samples(played: Trajectory) -> tuple[Array, Array]:
    """Samples whose polygon follows ω closely. A jump gives its time twice."""
    times, omega = played.omega.outline(1e-5 * played.game.length)
    return times, played.game.project(omega)


def write_profile(result: Result, path: Path) -> None:
    game, window = result.played.game, result.settings.window
    times, omega = profile_samples(result.played)
    header = ["t", *_columns("omega", game), *_columns("x", game)]
    parts = [times, omega, result.played.x(times)]
    if window is not None:
        header, parts = [*header, "window"], [*parts, np.full(len(times), window)]
    table = np.hstack([part.reshape(len(times), -1) for part in parts])
    write_table(path, header, (row.tolist() for row in table))


def read_grid(source: Any, game: Game) -> Array:
    """One θ per row, under the headings theta_1 …, or the agents' names, or none."""
    wanted = [f"theta_{k + 1}" for k in range(game.n_agents)]
    known = {
        f"{stem}{label}": wanted[k]
        for labels in (range(1, len(wanted) + 1), map(plain, game.names))
        for k, label in enumerate(labels)
        for stem in ("", "theta_", "theta", "θ_", "θ")
    }
    table = Table(source, known.__contains__)
    if table.header is not None:
        columns = _located(table, [known.get(name, name) for name in table.header], wanted)
    elif table.width == len(wanted):
        columns = list(range(table.width))
    else:
        raise table.error(0, f"has {table.width} weights; give {len(wanted)}, one per agent")
    theta = table.numbers(columns)
    if (bad := theta.min(axis=1) <= 0).any():
        row = int(bad.argmax())
        raise table.error(row, f"has the weight {theta[row].min():g}; make it greater than 0")
    return theta


def _columns(stem: str, game: Game) -> list[str]:
    topics = [""] if game.n_topics == 1 else [f"_{k + 1}" for k in range(game.n_topics)]
    return [f"{stem}_{i + 1}{topic}" for i in range(game.n_agents) for topic in topics]


def _canonical(heading: str, named: dict[str, int], topics: int) -> str:
    if _TIME.fullmatch(heading):
        return "t"
    if match := _OMEGA.fullmatch(heading):
        topic = match[2] and int(match[2])
        return f"omega_{int(match[1])}" + (
            "" if topic is None or topic == topics == 1 else f"_{topic}"
        )
    stem, _, topic = heading.rpartition("_")
    if topics > 1 and stem in named:
        return f"omega_{named[stem]}_{topic}"
    return f"omega_{named[heading]}" if heading in named else heading


def _located(table: Table, headings: list[str], wanted: list[str]) -> list[int]:
    for name in wanted:
        if headings.count(name) != 1:
            raise ProblemError(
                f"{table.name} has {headings.count(name) or 'no'} columns named {name} in its "
                f"header {shown(table.header)}; it needs {wanted[0]}, {wanted[1]} … {wanted[-1]}, "
                "once each"
            )
    return [headings.index(name) for name in wanted]


def _require_times(table: Table, times: Array, horizon: float) -> None:
    steps = np.diff(times)
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise table.error(row, f"has t = {times[row]:g} after {times[row - 1]:g}; sort the times")
    if (thrice := (steps[1:] == 0) & (steps[:-1] == 0)).any():
        row = int(thrice.argmax()) + 2
        raise table.error(
            row,
            f"has t = {times[row]:g} for the third time; give a time twice to mark a jump, and "
            "save times with enough digits to tell them apart",
        )
    for row, end in ((0, 0), (-1, horizon)):
        if abs(times[row] - end) > TIME_SLACK * horizon:
            raise table.error(
                row,
                f"has t = {times[row]:g}, but the profile must cover [0, {horizon:g}] exactly; "
                "change it or the horizon",
            )
