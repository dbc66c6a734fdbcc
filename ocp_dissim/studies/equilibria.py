"""As many distinct Nash equilibria as scattered starts lead to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.budget import Budget
from ..model import Game
from ..paths import Result, Settings, Trajectory
from ..search.effort import EFFORTS, Effort
from ..search.profiles import scattered
from ..search.sweeps import NEARLY, Sweeps
from ..solve import run
from . import kinship

_STREAM = 3  # of random draws: not a solve's, nor that of `verify`
_STARTS_PER_START = 2  # against those of one solve


def equilibria(game: Game, settings: Settings, budget: Budget) -> list[Result]:
    """Those that converged, by their total cost. The first start is that of a plain solve."""
    effort, quiet = EFFORTS[settings.effort], budget.quiet()
    first = run(game, settings, None, budget)
    found, tried = [first] * first.converged, [first.trajectory]
    for near in _settled(game, effort, settings.seed, budget, found):
        if all(kinship.distance(near, other) > kinship.NEAR for other in tried):
            result = run(game, settings, near, quiet, replace(effort, nash_starts=0))
            tried += [near, result.trajectory]
            if result.converged and not any(kinship.same(result, other) for other in found):
                found.append(result)
    return sorted(found, key=lambda each: each.trajectory.costs.sum())


def _settled(
    game: Game, effort: Effort, seed: int, budget: Budget, found: list[Result]
) -> Iterator[Trajectory]:
    rng, count = np.random.default_rng([seed, _STREAM]), _STARTS_PER_START * effort.nash_starts
    sweeps = Sweeps(game, effort, rng, budget.quiet())
    for k in range(count):
        if budget.spent:
            return
        budget.report(f"start {k + 1} of {count}: {len(found)} found", k / count)
        # It goes by costs, which a mirror image may share.
        sweeps.forget()
        with np.errstate(all="ignore"):
            near = sweeps.run(scattered(game, rng, 1 + k % 2))
        if near and near.gain < NEARLY:
            yield near.trajectory
