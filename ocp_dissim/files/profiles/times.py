"""From a profile's rows to samples from 0 to T. Each assumption on the way leaves a note."""

import numpy as np

from ...base.arrays import Array, rounding
from ...base.errors import ProblemError
from ...model import Game
from ...paths.sampling import TIME_SLACK, Samples
from .rows import Rows

# Shares of the horizon: the most that rounding may explain; a step that only rounding explains;
# and the widest end that is extrapolated, which is that of four Radau nodes.
_COARSEST, _LAST_BITS, _WIDEST_END = 1e-3, 1e-14, 0.09
_UNEVEN = 1.01  # an open end may be this many times the longest step


def on_horizon(rows: Rows, game: Game, interpolation: str, guess: bool) -> Samples:
    """An end that the rows leave open gets a value of NaN."""
    if guess and rows.times is not None and len(rows.times) == len(rows.values) + 1:
        interpolation = "step"
    horizon, step, notes = game.horizon, interpolation == "step", list(rows.notes)
    times, values = _matched(rows, horizon, step)
    coarseness = rounding(times)
    rounded = coarseness <= _COARSEST * horizon
    slack = max(TIME_SLACK * horizon, 1.01 * coarseness * rounded)
    times = _sorted(rows, times, 2 * slack, horizon, rounded, notes)
    if np.isnan(values[-1]).any():
        if len(values) < 2:
            raise rows.error(-1, "has no number for ω; give one")
        values = np.concatenate([values[:-1], values[-1:] * np.nan])
        if not step:
            notes.append("the last row has no ω, so that was extrapolated")
    first, last = times[[0, -1]]
    if abs(first) <= slack:
        times = np.where(times <= max(first, 0), 0.0, times)
    if abs(last - horizon) <= slack:
        times = np.where(times >= min(last, horizon), horizon, times)
    longest = _UNEVEN * np.diff(times).max(initial=0)
    for row, end, gap in ((0, 0.0, times[0]), (-1, horizon, horizon - times[-1])):
        near = 0 < gap <= (longest if step else min(longest, _WIDEST_END * horizon))
        if gap and not (near or (guess and times[0] < horizon and times[-1] >= 0)):
            raise rows.error(
                row,
                f"has t = {times[row]:g}, but must cover [0, {horizon:g}] to within one short "
                "step; change it or the horizon",
            )
        if gap > 0:
            how = "held" if step else "extrapolated"
            notes.append(f"ω is not given beyond t = {times[row]:.6g}, and was {how} to {end:g}")
    if np.isnan(values[-1]).any() and times[-1] < horizon:
        times, values = times[:-1], values[:-1]
    given = Samples(times, values, interpolation, tuple(notes), window=rows.window)
    if rows.states is not None:
        given = given._replace(states=(times[: len(rows.states)], rows.states[: len(times)]))
    return _padded(given, horizon, guess)


def _matched(rows: Rows, horizon: float, step: bool) -> tuple[Array, Array]:
    """One time per value. The end of the last step needs no value."""
    times, values = rows.times, rows.values
    if times is None:
        closed = step and not np.isnan(values[-1]).any()
        times = np.linspace(0, horizon, len(values) + closed)
    if len(times) == len(values) + 1 and step:
        values = np.concatenate([values, values[-1:] * np.nan])
    if len(times) != len(values):
        held = '; or, if each holds until the next, interpolation "step"'
        raise ProblemError(
            f"the profile has {len(times)} times for {len(values)} values; give one time each"
            + held * (len(times) == len(values) + 1)
        )
    if np.isnan(values[:-1]).any():
        raise ProblemError("omega holds nan before its last time; give finite numbers")
    return times, values


def _sorted(
    rows: Rows, times: Array, slack: float, horizon: float, rounded: bool, notes: list[str]
) -> Array:
    """Times that differ only by rounding are made equal."""
    latest = np.maximum.accumulate(times)
    if (back := latest - times > slack).any():
        row = int(back.argmax())
        raise rows.error(row, f"has t = {times[row]:g} after {latest[row]:g}; sort the times")
    if (furthest := (latest - times).max()) > 0:
        notes.append(f"times that step back by up to {furthest:.0e} were taken as equal")
    same = np.diff(latest, prepend=-np.inf) <= _LAST_BITS * horizon
    times = np.maximum.accumulate(np.where(same, -np.inf, latest))
    if (thrice := same[2:] & same[1:-1]).any():
        row = int(thrice.argmax()) + 2
        if rows.file and not rounded:
            raise rows.error(
                row,
                f"has t = {times[row]:g} for the third time; give a time twice to mark a jump, "
                "and save times with enough digits to tell them apart",
            )
        notes.append(
            f"t = {times[row]:g} comes three times or more; only the first and last are played"
        )
    return times


def _padded(given: Samples, horizon: float, guess: bool) -> Samples:
    """A guess is held, since its open end may be long."""
    times, values = given.times, given.values
    if times[0] > 0:
        first = values[:1] if guess else values[:1] * np.nan
        times, values = np.append(0, times), np.concatenate([first, values])
    if times[-1] < horizon:
        last = values[-1:] if guess else values[-1:] * np.nan
        times, values = np.append(times, horizon), np.concatenate([values, last])
    return given._replace(times=times, values=values)
