"""Profiles in memory: arrays of any layout that has only one reading, and labelled data."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.arrays import Array, flat, numbers, plain_array
from ...base.errors import ProblemError
from ...model import Game, labels
from ..delimited import plain
from ..frames import Frame
from .headings import TIME, table_rows
from .rows import Rows

_CONTROLS = ("omega", "u", "control", "controls")


def rows_of(source: Any, game: Game) -> Rows:
    if hasattr(source, "iloc") and source.index.nlevels > 1:
        source = _unstacked(source)
    if hasattr(source, "dims") and not isinstance(source, Mapping):
        return _labelled(source, game)
    if isinstance(source, Mapping):
        keys = {plain(str(key)): key for key in source}
        if name := next((keys[each] for each in _CONTROLS if each in keys), None):
            return _bundle(source, keys, name, game)
    if isinstance(source, tuple | list) and len(source) == 2 and _unlike(*source):
        return _paired(source[0], source[1], game)
    if _by_name(source, game):
        return _held(source, game)
    if Frame.takes(source):
        frame = Frame("the profile", source)
        if frame.header == [str(k) for k in range(1 + game.x0.size)]:
            frame.header = None
        return table_rows(frame, game)
    values = numbers("omega", source, open_end=True)
    if values.size == game.x0.size:
        return _held(values, game)
    wide = values.ndim == 2 and values.shape[1] == 1 + game.x0.size and len(values) != game.x0.size
    if wide and len(values) > 1 and values[-1, 0] > values[0, 0]:
        note = "the first column was taken as the times"
        return _paired(values[:, 0], values[:, 1:], game)._replace(notes=(note,))
    return Rows(None, _in_time(values, game, None))


def one_value(value: Any, game: Game) -> Array:
    """What everyone says at one instant."""
    array = numbers("omega", labels.by_agent("omega", value, game.names))
    if flat(array).shape not in _layouts(game):
        raise _misshapen(array, game, "")
    return array.reshape(game.x0.shape)


def _held(value: Any, game: Game) -> Rows:
    return Rows(np.array([0, game.horizon]), np.stack([one_value(value, game)] * 2))


def _by_name(source: Any, game: Game) -> bool:
    """Whether it gives one value per label, and not one column."""
    if isinstance(source, Mapping):
        return all(np.size(each) == game.n_topics for each in source.values())
    if hasattr(source, "iloc"):
        return source.ndim == 1 or (
            source.shape == game.x0.shape and source.shape[1] != game.x0.size
        )
    return False


def _unlike(one: Any, other: Any) -> bool:
    """Two rows of one array have one shape; times and values have not."""
    if Frame.takes(other) or hasattr(other, "dims"):
        return True
    return (
        numbers("omega", one, open_end=True).shape != numbers("omega", other, open_end=True).shape
    )


def _paired(times: Any, values: Any, game: Game) -> Rows:
    times = flat(numbers("times", times))
    if times.ndim != 1:
        if flat(plain_array("omega", values)).ndim == 1:
            raise ProblemError("the profile has its values before its times; give (times, values)")
        raise ProblemError(f"the profile's times have shape {times.shape}; give one list of them")
    if not (Frame.takes(values) or hasattr(values, "dims")):
        return Rows(times, _in_time(numbers("omega", values, open_end=True), game, len(times)))
    rows = rows_of(values, game)
    own = times if rows.times is None else rows.times
    if not np.allclose(own[: len(times)], times[: len(own)], rtol=1e-6, atol=0):
        raise ProblemError("the profile's values carry other times than those given; drop one set")
    return rows._replace(times=times, notes=tuple(n for n in rows.notes if "no times" not in n))


def _bundle(source: Mapping[Any, Any], keys: dict[str, Any], name: Any, game: Game) -> Rows:
    """A dataset, or the variables of a MATLAB or NumPy file."""
    clock = next((key for text, key in keys.items() if TIME.fullmatch(text)), None)

    def read(key: Any) -> Rows:
        return rows_of(source[key] if clock is None else (source[clock], source[key]), game)

    rows = read(name)
    if "x" in keys:
        with suppress(ProblemError):  # they serve only for a remark
            if (states := read(keys["x"]).values).shape == rows.values.shape:
                return rows._replace(states=states)
    return rows


def _labelled(array: Any, game: Game) -> Rows:
    """An xarray `DataArray`. Axes of other names keep their order."""
    clock = next((name for name in array.coords if TIME.fullmatch(plain(str(name)))), None)
    clock = array[clock] if clock is not None and array[clock].ndim == 1 else None
    timed = [dim for dim in array.dims if TIME.fullmatch(plain(str(dim)))]
    first = timed[:1] if clock is None else list(clock.dims)
    if "topic" in array.dims:
        array = (array.sortby("topic") if "topic" in array.coords else array).transpose(
            ..., "topic"
        )
    if not first and array.size in (1, game.x0.size):
        return _held(array, game)
    array = array.transpose(*first, ...)
    if clock is None and array.dims[0] in array.coords and array[array.dims[0]].dtype.kind == "f":
        clock = array[array.dims[0]]
    if array.ndim > 1 and array.shape[1] == game.n_agents:
        array = labels.by_agent("omega", array.transpose(array.dims[1], ...), game.names)
        array = array.swapaxes(0, 1)
    values = numbers("omega", array, open_end=True)
    if clock is None:
        return Rows(None, _in_time(values, game, None))
    return _paired(clock, values, game)


def _unstacked(table: Any) -> Any:
    """One row per time and agent, as xarray's `to_dataframe` gives it."""
    if not table.index.is_unique:
        raise ProblemError("the profile's index repeats an entry; give one row to each")
    return table.to_xarray()


def _in_time(values: Array, game: Game, count: int | None) -> Array:
    """Time comes first; or last, as CasADi and MATLAB have it, if only that fits."""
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
