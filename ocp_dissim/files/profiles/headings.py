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

OMEGA, CONTROL, STATE = "omega|ω", "u|controls?", "x|states?"
_NUMBERS = r"[\W_]*(\d{1,9})(?:[\W_]+(\d{1,9}))?\W*"


def is_heading(name: str) -> bool:
    return bool(TIME.fullmatch(name) or re.fullmatch(f"(?:{OMEGA}){_NUMBERS}", name))


def table_rows(table: Table | Frame, game: Game) -> Rows:
    file, size = table if isinstance(table, Table) else None, game.x0.size
    if table.header is None:
        if table.width != 1 + size:
            wanted = column_names("omega", game)
            raise ProblemError(
                f"{table.name} has no header and {table.width} columns; give the {1 + size} "
                f"columns t, {wanted[0]} … {wanted[-1]}, or add a header that names them"
            )
        clock, said, notes = [0], list(range(1, 1 + size)), list[str]()
    else:
        clock = _clock(table, table.header)
        said, notes = _controls(table, table.header, clock, game)
    values = table.numbers(clock + said, open_end=len(said))
    times, states, window = values[:, 0] if clock else None, None, None
    if table.header is not None:
        with suppress(ProblemError):  # they serve only for a remark
            columns = _family(table, table.header, STATE, game)[0]
            states = (
                table.numbers(columns, open_end=size).reshape(-1, *game.x0.shape)
                if columns
                else None
            )
        if "window" in table.header and table.header.index("window") not in said:
            window = float(table.numbers([table.header.index("window")])[0, 0])
    if times is None:
        notes.append(NO_TIMES)
    said_values = values[:, len(clock) :].reshape(-1, *game.x0.shape)
    return Rows(times, said_values, tuple(notes), states, window, file)


def _clock(table: Table | Frame, header: list[str]) -> list[int]:
    """A table's unnamed index will do. Only a file must have times."""
    headings = ["t" if TIME.fullmatch(name) else name for name in header]
    if "t" not in headings and headings[0] == "":
        return [0]
    return located(table, headings, ["t"]) if "t" in headings or isinstance(table, Table) else []


def _controls(
    table: Table | Frame, header: list[str], clock: list[int], game: Game
) -> tuple[list[int], list[str]]:
    others = [k for k, name in enumerate(header) if name and k not in clock]
    if isinstance(table, Frame) and _counts_columns([header[k] for k in others], game):
        return others, []
    named = any(
        plain(name) in header
        for name in (*game.names, *(game.roster.ids or ()))
        if not name.isdigit()
    )
    stems = [OMEGA, *[""] * named, CONTROL]
    numbered = {re.sub(_NUMBERS + "$", "", header[k]) for k in others if header[k][-1].isdigit()}
    spare = [re.escape(stem) for stem in numbered if not re.fullmatch(STATE, stem)]
    for stem in dict.fromkeys([*stems, *spare * (len(spare) == 1), ""]):
        columns, notes = _family(table, header, stem, game)
        if columns:
            if stem not in (OMEGA, ""):
                notes.insert(0, f"{_listed(header, columns)} were taken as ω")
            return columns, notes
    if any(map(labels.is_agent_axis, header)):
        raise ProblemError(f"{table.name} has a row per agent; pivot it to a column per agent")
    unnamed = game.roster.anonymous
    states = any(re.fullmatch(f"(?:{STATE})([\\W_\\d].*)?", header[k]) for k in others)
    if unnamed and len(others) == game.x0.size and not (states and isinstance(table, Table)):
        return others, [f"{_listed(header, others)} were taken as ω, in that order"]
    return located(table, header, column_names("omega", game)), []


def _counts_columns(headings: list[str], game: Game) -> bool:
    """Whether they are what is left of a larger table's column numbers."""
    if len(headings) != game.x0.size or not all(map(str.isdigit, headings)):
        return False
    counts = [int(heading) for heading in headings]
    return min(counts) > 1 and counts == sorted(counts) and game.roster.countable


def _family(
    table: Table | Frame, header: list[str], stem: str, game: Game
) -> tuple[list[int], list[str]]:
    """The columns whose headings are the stem and an agent, in order; none if there are none."""
    wanted, topics = column_names("omega", game), game.n_topics
    roster = game.roster
    by_name = {
        name + suffix: column
        for labels in (roster.ids or roster.names, roster.names)
        for (name, topic), column in zip(
            product(map(plain, labels), range(1, topics + 1)), wanted, strict=True
        )
        for suffix in (f"_{topic}", *[""] * (topics == 1))
    }
    named, numbered, headings = {}, {}, [""] * len(header)
    for k, heading in enumerate(header):
        rest = re.fullmatch(f"(?:{stem})_(.+)" if stem else "(.+)", heading)
        if rest and rest[1] in by_name:
            named[k] = by_name[rest[1]]
        if number := re.fullmatch(f"(?:{stem}){_NUMBERS}", heading):
            numbered[k] = [int(part) for part in number.groups() if part]
    if not (named or numbered):
        return [], []
    # Numbers are names if all of them are. But omega_1 … omega_N, as we write them, are places.
    ours = bool(stem) and {each[0] for each in numbered.values()} == set(range(1, len(roster) + 1))
    if numbered.keys() <= named.keys() and not ours:
        numbered = {}
    renamed, notes = _counted(list(numbered.values()), game)
    placed = dict(zip(numbered, renamed, strict=True))
    misleading = any(named[k] != placed[k] for k in named.keys() & placed.keys())
    if placed and not roster.countable and (misleading or not ours):
        notes.append("the columns' numbers were taken as places in the agents' order, not as names")
    for k, name in (named | placed).items():
        if name not in wanted:
            raise ProblemError(
                f"{table.name} has the column {shown(header[k])}, but the problem's are "
                f"{wanted[0]} … {wanted[-1]}; check that the profile belongs to this problem"
            )
        headings[k] = name
    return located(table, headings, wanted), notes


def _counted(numbers: list[list[int]], game: Game) -> tuple[list[str], list[str]]:
    """Our headings for (agent), (agent, topic) or one running number, counted from 1 or from 0."""
    wanted, notes = column_names("omega", game), []
    if not numbers:
        return [], []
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


def _listed(header: list[str], columns: list[int]) -> str:
    return f"the columns {shown(header[columns[0]])} … {shown(header[columns[-1]])}"
