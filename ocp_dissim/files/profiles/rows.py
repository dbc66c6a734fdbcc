"""From a profile's rows, as given, to samples from 0 to T. Each assumption leaves a note."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, rounding
from ...base.errors import ProblemError
from ...model import Game
from ...paths.sampling import TIME_SLACK, Samples
from ..delimited import Table

NO_TIMES = "no times were found, so the rows were taken as evenly spaced"


class _Tuning:
    """Times are shares of the horizon."""

    coarsest_rounding = 1e-3  # a larger error in the times is not put down to rounding
    same_time = 1e-14  # times this close differ only in their last bits
    widest_end = 0.09  # the longest end that is extrapolated; four Radau nodes leave this much
    uneven_end = 1.01  # an end without samples may be this many times the longest step


class Rows(NamedTuple):
    """`values` and `states` are (row, agent, topic). Without `times`, rows are evenly spaced."""

    times: Array | None
    values: Array
    notes: tuple[str, ...] = ()
    states: Array | None = None
    window: float | None = None
    file: Table | None = None

    def error(self, row: int, cause: str) -> ProblemError:
        return self.file.error(row, cause) if self.file else ProblemError(f"the profile {cause}")


def on_horizon(rows: Rows, game: Game, interpolation: str, guess: bool) -> Samples:
    """Fit the rows to [0, T]. An end that they leave open gets a value of NaN."""
    if guess and rows.times is not None and len(rows.times) == len(rows.values) + 1:
        interpolation = "step"
    horizon = game.horizon
    step = interpolation == "step"
    notes = list(rows.notes)
    times, values = _one_time_per_value(rows, horizon, step)
    coarseness = rounding(times)
    rounded = coarseness <= _Tuning.coarsest_rounding * horizon
    slack = max(TIME_SLACK * horizon, 1.01 * coarseness if rounded else 0.0)
    times = _rising_times(rows, times, 2 * slack, horizon, rounded, notes)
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
    longest = _Tuning.uneven_end * np.diff(times).max(initial=0)
    for row, end, gap in ((0, 0.0, times[0]), (-1, horizon, horizon - times[-1])):
        near = 0 < gap <= (longest if step else min(longest, _Tuning.widest_end * horizon))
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


def _one_time_per_value(rows: Rows, horizon: float, step: bool) -> tuple[Array, Array]:
    """Give each value one time. The end of the last step needs no value."""
    times, values = rows.times, rows.values
    if times is None:
        closed = step and not np.isnan(values[-1]).any()
        times = np.linspace(0, horizon, len(values) + 1 if closed else len(values))
    if len(times) == len(values) + 1 and step:
        values = np.concatenate([values, values[-1:] * np.nan])
    if len(times) != len(values):
        fix = "give one time each"
        if len(times) == len(values) + 1:
            fix += '; or, if each holds until the next, interpolation "step"'
        raise ProblemError(f"the profile has {len(times)} times for {len(values)} values; {fix}")
    if np.isnan(values[:-1]).any():
        raise ProblemError("omega holds nan before its last time; give finite numbers")
    return times, values


def _rising_times(
    rows: Rows, times: Array, slack: float, horizon: float, rounded: bool, notes: list[str]
) -> Array:
    """Require rising times, and make equal those that differ only by rounding."""
    latest = np.maximum.accumulate(times)
    if (back := latest - times > slack).any():
        row = int(back.argmax())
        raise rows.error(row, f"has t = {times[row]:g} after {latest[row]:g}; sort the times")
    if (furthest := (latest - times).max()) > 0:
        notes.append(f"times that step back by up to {furthest:.0e} were taken as equal")
    same = np.diff(latest, prepend=-np.inf) <= _Tuning.same_time * horizon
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
    """Extend the samples to 0 and T with NaN. A guess is held, since its open end may be long."""
    times, values = given.times, given.values
    if times[0] > 0:
        first = values[:1] if guess else values[:1] * np.nan
        times, values = np.append(0, times), np.concatenate([first, values])
    if times[-1] < horizon:
        last = values[-1:] if guess else values[-1:] * np.nan
        times, values = np.append(times, horizon), np.concatenate([values, last])
    return given._replace(times=times, values=values)
