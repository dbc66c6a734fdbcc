"""Profiles in memory: arrays of any layout that has only one reading, and labelled data."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.arrays import Array, flat, number, numbers, plain_array
from ...base.errors import ProblemError
from ...model import Game, labels
from ..delimited import plain
from ..frames import TIME, Frame
from .headings import table_rows
from .rows import NO_TIMES, Rows

_CONTROLS = ("omega", "u", "control", "controls")


def rows_of(source: Any, game: Game) -> Rows:
    rows = _rows(source, game)
    window = getattr(source, "attrs", {}).get("window")
    return rows if window is None else rows._replace(window=number("window", window))


def _rows(source: Any, game: Game) -> Rows:
    if hasattr(source, "iloc") and source.index.nlevels > 1:
        # There is a row per time and agent, as xarray's `to_dataframe` gives it.
        if not source.index.is_unique:
            raise ProblemError("the profile's index repeats an entry; give one row to each")
        source = source.to_xarray()
    if hasattr(source, "dims") and not isinstance(source, Mapping):
        return _from_data_array(source, game)
    if _by_name(source, game):
        return _constant_rows(source, game)
    if isinstance(source, Mapping):
        # Scalars are left out, or the horizon T in a MATLAB file would pass for the times t.
        keys = {plain(str(k)): k for k in source if np.prod(getattr(source[k], "shape", 2)) > 1}
        name = next((keys[each] for each in _CONTROLS if each in keys), None)
        if name is not None and name not in game.names:
            return _from_variables(source, keys, name, game)
    if _has_labelled_rows(source):
        source = [one_value(each, game) for each in source]
    if isinstance(source, tuple | list) and len(source) == 2 and _are_times_and_values(*source):
        return _from_times_and_values(source[0], source[1], game)
    if Frame.takes(source):
        labels.require_clear_index("omega", source, 1, game.roster)
        frame = Frame("the profile", source)
        if frame.header == [str(k) for k in range(1 + game.x0.size)]:
            frame.header = None
        return table_rows(frame, game)
    values = numbers("omega", source, open_end=True)
    if values.size == game.x0.size:
        return _constant_rows(values, game)
    if values.ndim == 2 and values.shape[1] != game.x0.size:
        table = values if values.shape[1] == 1 + game.x0.size else values.T
        if table.shape[1] == 1 + game.x0.size and _looks_like_times(table[:, 0], game):
            note = "the first column was taken as the times"
            return _from_times_and_values(table[:, 0], table[:, 1:], game)._replace(notes=(note,))
    return Rows(None, _time_first(values, game, None))


def _looks_like_times(column: Array, game: Game) -> bool:
    """Whether it rises from about 0 to about T."""
    ends = np.abs(column[[0, -1]] - [0, game.horizon]) / game.horizon if len(column) else np.ones(2)
    return bool(ends[0] < 0.1 and ends[1] <= 1.01 / len(column) + 0.1 and np.ptp(column) > 0)


def _has_labelled_rows(source: Any) -> bool:
    return isinstance(source, list) and all(
        labels.labels_of(each) and np.ndim(each) < 2 for each in source or [None]
    )


def one_value(value: Any, game: Game) -> Array:
    """Read ω at one instant, as (agent, topic)."""
    array = numbers("omega", labels.by_agent("omega", value, game.roster))
    if flat(array).shape not in _layouts(game):
        raise _misshapen(array, game, "")
    return array.reshape(game.x0.shape)


def _constant_rows(value: Any, game: Game) -> Rows:
    return Rows(np.array([0, game.horizon]), np.stack([one_value(value, game)] * 2))


def _by_name(source: Any, game: Game) -> bool:
    """Whether it gives one value per label, and not one column."""
    if isinstance(source, Mapping):
        return all(plain_array("omega", each).size == game.n_topics for each in source.values())
    if hasattr(source, "iloc"):
        return source.ndim == 1 or (
            source.shape == game.x0.shape and source.shape[1] != game.x0.size
        )
    return False


def _is_labelled(values: Any) -> bool:
    return Frame.takes(values) or hasattr(values, "dims") or _has_labelled_rows(values)


def _are_times_and_values(one: Any, other: Any) -> bool:
    """Whether two items are times and values. Two rows of one array would have the same shape."""
    if _is_labelled(other):
        return True
    return (
        numbers("omega", one, open_end=True).shape != numbers("omega", other, open_end=True).shape
    )


def _from_times_and_values(times: Any, values: Any, game: Game) -> Rows:
    times = flat(numbers("times", times))
    if times.ndim != 1:
        if flat(plain_array("omega", values)).ndim == 1:
            raise ProblemError("the profile has its values before its times; give (times, values)")
        raise ProblemError(f"the profile's times have shape {times.shape}; give one list of them")
    if not _is_labelled(values):
        return Rows(times, _time_first(numbers("omega", values, open_end=True), game, len(times)))
    rows = rows_of(values, game)
    own = times if rows.times is None else rows.times
    if not np.allclose(own[: len(times)], times[: len(own)], rtol=1e-6, atol=0):
        raise ProblemError("the profile's values carry other times than those given; drop one set")
    return rows._replace(times=times, notes=tuple(n for n in rows.notes if n != NO_TIMES))


def _from_variables(source: Mapping[Any, Any], keys: dict[str, Any], name: Any, game: Game) -> Rows:
    """Read a dataset, or the variables of a MATLAB or NumPy file."""
    time_key = next((key for text, key in keys.items() if TIME.fullmatch(text)), None)

    def read(key: Any) -> Rows:
        return rows_of(source[key] if time_key is None else (source[time_key], source[key]), game)

    rows = read(name)
    if rows.times is None:
        rows = rows._replace(notes=(NO_TIMES,))
    if "x" in keys:
        with suppress(ProblemError):  # the states serve only for a remark
            if (states := read(keys["x"]).values).shape == rows.values.shape:
                return rows._replace(states=states)
    return rows


def _from_data_array(array: Any, game: Game) -> Rows:
    """Read a `DataArray`. An axis is known by its title, or else by its labels or its place."""
    coords = {str(k): each for k, each in array.coords.items() if each.ndim == 1}
    time_coords = [each for k, each in coords.items() if TIME.fullmatch(plain(k))]
    time_coords += [
        coords[dim] for dim in array.dims if dim in coords and coords[dim].dtype.kind == "f"
    ]
    timed = [each.dims[0] for each in time_coords] + [
        k for k in array.dims if TIME.fullmatch(plain(str(k)))
    ]
    agents = [dim for dim in array.dims if labels.is_agent_axis(dim)]
    agents += [
        k for k, each in coords.items() if k in array.dims and set(each.values) == set(game.names)
    ]
    if "topic" in coords and coords["topic"].dtype.kind in "iu":
        array = array.sortby("topic")
    rest = sorted((k for k in array.dims if k not in timed[:1] + agents[:1]), key="topic".__eq__)
    if not timed and array.size in (1, game.x0.size):
        return _constant_rows(array.transpose(*agents[:1], *rest), game)
    order = [*(timed[:1] or rest[:1]), *agents[:1]]
    array = array.transpose(*dict.fromkeys(order + rest))
    if array.ndim > 1 and (agents or array.shape[1] == game.n_agents):
        array = labels.by_agent("omega", array.transpose(array.dims[1], ...), game.roster)
        array = array.swapaxes(0, 1)
    values = numbers("omega", array, open_end=True)
    if not time_coords:
        return Rows(None, _time_first(values, game, None), (NO_TIMES,))
    return _from_times_and_values(time_coords[0], values, game)


def _time_first(values: Array, game: Game, count: int | None) -> Array:
    """Reshape to (time, agent, topic). Time may be the last axis, as in CasADi and MATLAB."""
    readings = [
        each
        for each in (values, np.moveaxis(values, -1, 0) if values.ndim else values)
        if each.shape[1:] in _layouts(game) and len(each)
    ]
    if not readings:
        raise _misshapen(values, game, " at each time")
    fitting = [each for each in readings if count in (len(each), len(each) + 1)]
    return (fitting or readings)[0].reshape(-1, *game.x0.shape)


def _layouts(game: Game) -> tuple[tuple[int, ...], ...]:
    return game.x0.shape, (1, *game.x0.shape), (game.x0.size,)


def _misshapen(array: Array, game: Game, when: str) -> ProblemError:
    return ProblemError(
        f"omega has shape {array.shape}; give {game.n_agents} agents by {game.n_topics} "
        f"topic(s){when}"
    )
