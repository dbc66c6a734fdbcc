"""Which columns of a table hold the times, and which agent's ω or x."""

import re
from contextlib import suppress
from itertools import product

import numpy as np

from ...base.arrays import shown
from ...base.errors import ProblemError
from ...model import Game, labels
from ..delimited import Table, plain
from ..frames import TIME, Frame
from ..tables import column_names, located
from .rows import NO_TIMES, Rows

_OMEGA = "omega|ω"
_CONTROL = "u|controls?"
_STATE = "x|states?"
_NUMBERS = r"[\W_]*(\d{1,9})(?:[\W_]+(\d{1,9}))?\W*"


def is_heading(name: str) -> bool:
    return bool(TIME.fullmatch(name) or re.fullmatch(f"(?:{_OMEGA}){_NUMBERS}", name))


def table_rows(table: Table | Frame, game: Game) -> Rows:
    size = game.x0.size
    notes: list[str] = []
    if table.header is None:
        if table.width != 1 + size:
            wanted = column_names("omega", game)
            raise ProblemError(
                f"{table.name} has no header and {table.width} columns; give the {1 + size} "
                f"columns t, {wanted[0]} … {wanted[-1]}, or add a header that names them"
            )
        time_columns, omega_columns = [0], list(range(1, 1 + size))
    else:
        time_columns = _time_columns(table, table.header)
        omega_columns, notes = _omega_columns(table, table.header, time_columns, game)
    values = table.numbers(time_columns + omega_columns, open_end=len(omega_columns))
    times = values[:, 0] if time_columns else None
    states = window = None
    if table.header is not None:
        with suppress(ProblemError):  # the states serve only for a remark
            if columns := _columns_of_stem(table, table.header, _STATE, game)[0]:
                states = table.numbers(columns, open_end=size).reshape(-1, *game.x0.shape)
        if "window" in table.header and table.header.index("window") not in omega_columns:
            window = float(table.numbers([table.header.index("window")])[0, 0])
    if times is None:
        notes.append(NO_TIMES)
    omega = values[:, len(time_columns) :].reshape(-1, *game.x0.shape)
    file = table if isinstance(table, Table) else None
    return Rows(times, omega, tuple(notes), states, window, file)


def _time_columns(table: Table | Frame, header: list[str]) -> list[int]:
    """The column of times, if any. An unnamed index will do, and only a file must have one."""
    headings = ["t" if TIME.fullmatch(name) else name for name in header]
    if "t" not in headings and headings[0] == "":
        return [0]
    return located(table, headings, ["t"]) if "t" in headings or isinstance(table, Table) else []


def _omega_columns(
    table: Table | Frame, header: list[str], time_columns: list[int], game: Game
) -> tuple[list[int], list[str]]:
    """The columns of ω, and notes on what was guessed to find them."""
    others = [k for k, name in enumerate(header) if name and k not in time_columns]
    if isinstance(table, Frame) and _counts_columns([header[k] for k in others], game):
        return others, []
    named = any(
        plain(name) in header
        for name in (*game.names, *(game.roster.ids or ()))
        if not name.isdigit()
    )
    stems = [_OMEGA, "", _CONTROL] if named else [_OMEGA, _CONTROL]
    numbered = {re.sub(_NUMBERS + "$", "", header[k]) for k in others if header[k][-1].isdigit()}
    spare = [re.escape(stem) for stem in numbered if not re.fullmatch(_STATE, stem)]
    if len(spare) == 1:
        stems += spare
    for stem in dict.fromkeys([*stems, ""]):
        columns, notes = _columns_of_stem(table, header, stem, game)
        if columns:
            if stem not in (_OMEGA, ""):
                notes.insert(0, f"{_shown_columns(header, columns)} were taken as ω")
            return columns, notes
    if any(map(labels.is_agent_axis, header)):
        raise ProblemError(f"{table.name} has a row per agent; pivot it to a column per agent")
    states = any(re.fullmatch(f"(?:{_STATE})([\\W_\\d].*)?", header[k]) for k in others)
    fits = game.roster.anonymous and len(others) == game.x0.size
    if fits and not (states and isinstance(table, Table)):
        return others, [f"{_shown_columns(header, others)} were taken as ω, in that order"]
    return located(table, header, column_names("omega", game)), []


def _counts_columns(headings: list[str], game: Game) -> bool:
    """Whether the headings are column numbers left over from a larger table."""
    if len(headings) != game.x0.size or not all(map(str.isdigit, headings)):
        return False
    counts = [int(heading) for heading in headings]
    return min(counts) > 1 and counts == sorted(counts) and game.roster.countable


def _columns_of_stem(
    table: Table | Frame, header: list[str], stem: str, game: Game
) -> tuple[list[int], list[str]]:
    """The columns headed by the stem and an agent, in the agents' order, and any notes."""
    wanted = column_names("omega", game)
    roster, topics = game.roster, game.n_topics
    by_name = {
        name + suffix: column
        for labels in (roster.ids or roster.names, roster.names)
        for (name, topic), column in zip(
            product(map(plain, labels), range(1, topics + 1)), wanted, strict=True
        )
        for suffix in (("_1", "") if topics == 1 else (f"_{topic}",))
    }
    named, numbered = {}, {}
    for k, heading in enumerate(header):
        rest = re.fullmatch(f"(?:{stem})_(.+)" if stem else "(.+)", heading)
        if rest and rest[1] in by_name:
            named[k] = by_name[rest[1]]
        if number := re.fullmatch(f"(?:{stem}){_NUMBERS}", heading):
            numbered[k] = [int(part) for part in number.groups() if part]
    if not (named or numbered):
        return [], []
    # If every number is an agent's name, they are names; but our own omega_1 … omega_N are places.
    ours = bool(stem) and {each[0] for each in numbered.values()} == set(range(1, len(roster) + 1))
    if numbered.keys() <= named.keys() and not ours:
        numbered = {}
    renamed, notes = _own_headings(list(numbered.values()), game)
    placed = dict(zip(numbered, renamed, strict=True))
    misleading = any(named[k] != placed[k] for k in named.keys() & placed.keys())
    if placed and not roster.countable and (misleading or not ours):
        notes.append("the columns' numbers were taken as places in the agents' order, not as names")
    headings = [""] * len(header)
    for k, name in (named | placed).items():
        if name not in wanted:
            raise ProblemError(
                f"{table.name} has the column {shown(header[k])}, but the problem's are "
                f"{wanted[0]} … {wanted[-1]}; check that the profile belongs to this problem"
            )
        headings[k] = name
    return located(table, headings, wanted), notes


def _own_headings(numbers: list[list[int]], game: Game) -> tuple[list[str], list[str]]:
    """Turn the numbers in headings into our own headings, and note what was guessed.

    Each is (agent), (agent, topic) or a running number, and they may count from 1 or from 0.
    """
    wanted, notes = column_names("omega", game), []
    starts = [int(any(each[axis:][:1] == [0] for each in numbers)) for axis in (0, 1)]
    numbers = [np.add(each, starts[: len(each)]).tolist() for each in numbers]
    if any(starts):
        notes.append("the columns were taken as counted from 0")
    if game.n_topics > 1 and sorted(numbers) == [[k + 1] for k in range(len(wanted))]:
        notes.append("the columns were taken as all topics of the first agent, then of the next")
        return [wanted[k - 1] for (k,) in numbers], notes
    single = game.n_topics == 1
    kept = (each[:1] if single and each[1:] == [1] else each for each in numbers)
    return ["_".join(["omega", *map(str, each)]) for each in kept], notes


def _shown_columns(header: list[str], columns: list[int]) -> str:
    return f"the columns {shown(header[columns[0]])} … {shown(header[columns[-1]])}"
