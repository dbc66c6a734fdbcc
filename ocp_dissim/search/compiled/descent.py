"""Differential dynamic programming, alternated with strong variations.

`least` is the smallest gain worth having. A descent gives up once it has no hope of reaching `bar`.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Cube,
    Matrix,
    Record,
    Vector,
    clear,
    copy,
    entry,
    inner,
)
from .backward import Sweep, sweep_back
from .instant import Instant
from .model import Model
from .rollout import Proposals, Steps, roll_out
from .variations import propose

_SIZES, _SUFFICIENT = (1.0, 0.5, 0.2, 0.05), 0.05  # of the line search
_LEAST_DAMPING, _FIRST_DAMPING, _SAFE_DAMPING, _MOST_DAMPING = 0.01, 0.1, 1.0, 1e5
_FEW_SWEEPS, MOST_SWEEPS, _MOST_VARIATIONS = 10, 40, 12
_MOST_TRIES, _NEGLIGIBLE = 3, 1e-4  # of a response; and the gain, in `least`s, at which it stays
_LOST = 100  # `least`s by which her words must do worse than her policy
_ROUGH = 10  # until the basin is known, gains of less than this many `least` are left
# A descent may yet gain these multiples of its last four sweeps' gain, of the next step's, and of
# the Hamiltonian gap.
_HOPE, _STEP_HOPE, _GAP_HOPE = 10, 30, 3
ROLLOUT, SWEEP, PROPOSAL = range(3)
# Of an attempt: its cost, and what its next step should gain. Of a response also the cost before
# it, and whether it made a strong variation.
COST, DECREASE, BEFORE, VARIED = range(4)


class Attempt(Record):
    """A plan and its policy, changed in place."""

    path: Matrix
    gains: Cube
    costates: Matrix
    figures: Vector


class Work(Record):
    """The problem, and room to descend in it."""

    model: Model
    steps: Steps
    at: Instant
    sweep: Sweep
    proposals: Proposals
    ranked: Vector  # their gains
    spare: Matrix  # a path
    calls: Vector  # how many there were of `ROLLOUT`, `SWEEP` and `PROPOSAL`


@entry
def respond(
    work: Work, it: Attempt, last: Attempt, least: float, damping: float, vary: bool
) -> None:
    """From the words of `it`, a strong variation if one pays, and a damped step.

    Words alone may lose a plan that rides a kernel's rim. So her `last` policy is tried too.
    """
    clear(it.gains)
    it.figures[COST] = it.figures[BEFORE] = _follow(work, it, 0.0, np.inf, work.spare)
    copy(work.spare, it.path)
    if last.figures[COST] < np.inf:
        held = _follow(work, last, 0.0, np.inf, work.spare)
        if held < it.figures[COST] - _LOST * least:
            it.figures[COST] = held
            copy(work.spare, it.path)
    if vary:
        _sweep(work, it, damping)
        level = _variations(work, it, _propose(work, it, least, True)[0], least, False)[0]
        if level < np.inf:
            it.figures[COST], it.figures[VARIED] = _follow(work, it, 0.0, level, work.spare), 1
            copy(work.spare, it.path)
    for _ in range(_MOST_TRIES):
        decrease = _sweep(work, it, damping)
        if decrease < _NEGLIGIBLE * least or _step(work, it, decrease) > 0:
            break
        damping = max(_SAFE_DAMPING, 8 * damping)


@inner
def _step(work: Work, it: Attempt, decrease: float) -> float:
    """Take as much of the policy's step as pays, and return that share."""
    for size in _SIZES:
        if decrease < np.inf:
            trial = _follow(work, it, size, np.inf, work.spare)
            if trial < it.figures[COST] - _SUFFICIENT * size * decrease:
                copy(work.spare, it.path)
                it.figures[COST] = trial
                return size
    return 0.0


@entry
def settle(work: Work, it: Attempt, least: float, bar: float, sweeps: int) -> None:
    """Damped Newton steps, each rolled out in closed loop."""
    damping, cost, before = _FIRST_DAMPING, it.figures[COST], (np.inf, np.inf, np.inf, np.inf)
    decrease = _sweep(work, it, damping)
    for _ in range(sweeps):
        if decrease < least / (1 + damping) or damping > _MOST_DAMPING:
            break
        size = _step(work, it, decrease)
        if size > 0:
            cost, before = it.figures[COST], (before[1], before[2], before[3], cost)
            damping = max(damping * (0.25 if size == 1 else 0.7 / size**0.5), _LEAST_DAMPING)
        else:
            damping = max(_SAFE_DAMPING, 8 * damping)
        decrease, lately = _sweep(work, it, damping), before[0] - cost
        if lately < 2 * least or cost - _HOPE * lately > bar:
            break
    it.figures[DECREASE] = decrease


@entry
def descend(
    work: Work, here: Attempt, trial: Attempt, least: float, bar: float, force: bool
) -> None:
    """Settle, then make a strong variation and settle again, for as long as that pays."""
    settle(work, here, _ROUGH * least, np.inf, _FEW_SWEEPS)
    rough = True
    for _ in range(_MOST_VARIATIONS):
        cost, (count, gap) = here.figures[COST], _propose(work, here, least, False)
        if cost - (_GAP_HOPE * gap + _STEP_HOPE * here.figures[DECREASE]) * (1 + rough) > bar:
            return
        wanted, sweeps = (_ROUGH * least, _FEW_SWEEPS) if rough else (least, 2 * _FEW_SWEEPS)
        gain = 0.0
        for level in _variations(work, here, count, least, force and not rough):
            if level < np.inf and not gain > least:
                trial.figures[COST] = _follow(work, here, 0.0, level, trial.path)
                settle(work, trial, wanted, cost, sweeps)
                gain = cost - trial.figures[COST]
        if gain > least:
            _take(trial, here)
            rough = rough and gain > _ROUGH * wanted
        elif rough:
            settle(work, here, least, bar, MOST_SWEEPS)
            rough = False
        else:
            break
    settle(work, here, least, bar, MOST_SWEEPS)


@inner
def _variations(
    work: Work, here: Attempt, count: int, least: float, force: bool
) -> tuple[float, float]:
    """The variation that pays most at once; failing that, two that may after a descent.

    Each is given by the least gain of the proposals that it takes, or ∞ if there is none.
    """
    cost, ranked = here.figures[COST], work.ranked
    first = last = best = lowest = previous = np.inf
    while count:
        total = 0.0
        for k in range(count):
            total += ranked[k]
        if not total > least:
            break
        level = ranked[count - 1]
        first, last = (level, last) if first == np.inf else (first, level)
        tried = _follow(work, here, 0.0, level, work.spare)
        if tried < lowest:
            best, lowest = level, tried
        if previous < min(tried, cost):
            break
        previous, count = tried, count // 2
    if lowest < cost - least:
        return best, np.inf
    return (first, last) if force else (np.inf, np.inf)


@inner
def _propose(work: Work, it: Attempt, least: float, across_only: bool) -> tuple[int, float]:
    """Rank the gains worth trying, greatest first. Returns their number, and the sum of all."""
    work.calls[PROPOSAL] += 1
    propose(work.model, work.steps, work.at, it.path, it.costates, work.proposals, across_only)
    gains, ranked, count, gap, least = work.proposals.gains, work.ranked, 0, 0.0, least / _ROUGH
    for k in range(len(gains)):
        for mover in range(gains.shape[1]):
            if 0 < gains[k, mover] < np.inf:
                gap, least = gap + gains[k, mover], max(least, gains[k, mover] / 100)
    for k in range(len(gains)):
        for mover in range(gains.shape[1]):
            if least < gains[k, mover] < np.inf:
                ranked[count], count = gains[k, mover], count + 1
    stride = count
    while stride > 1:  # Shell's sort
        stride = (stride + 1) // 3
        for i in range(stride, count):
            gain, j = ranked[i], i
            while j >= stride and ranked[j - stride] < gain:
                ranked[j], j = ranked[j - stride], j - stride
            ranked[j] = gain
    return count, gap


@inner
def _follow(work: Work, it: Attempt, size: float, level: float, new: Array) -> float:
    work.calls[ROLLOUT] += 1
    return roll_out(
        work.model, work.steps, work.at, it.path, it.gains, size, work.proposals, level, new
    )


@inner
def _sweep(work: Work, it: Attempt, damping: float) -> float:
    work.calls[SWEEP] += 1
    return sweep_back(
        work.model, work.steps, work.at, work.sweep, it.path, damping, False, it.gains, it.costates
    )


@inner
def _take(source: Attempt, target: Attempt) -> None:
    copy(source.path, target.path)
    copy(source.gains, target.gains)
    copy(source.costates, target.costates)
    copy(source.figures, target.figures)
