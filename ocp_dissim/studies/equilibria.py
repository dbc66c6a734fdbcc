"""As many distinct Nash equilibria as scattered starts lead to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.budget import Budget
from ..model import Game
from ..paths import Result, Settings, Trajectory
from ..search.effort import EFFORTS, Effort
from ..search.profiles import scattered
from ..search.sweeps import NEAR_EQUILIBRIUM, CoarseGaussSeidel
from ..solve import run
from . import branches

_STREAM = 3  # keeps these random draws apart from those of a solve, and of `verify`
_STARTS_FACTOR = 2  # this search makes so many times the starts of one solve


def equilibria(game: Game, settings: Settings, budget: Budget) -> list[Result]:
    """The equilibria that converged, lowest total cost first. A plain solve is the first try."""
    effort, quiet = EFFORTS[settings.effort], budget.quiet()
    first = run(game, settings, None, budget)
    found = [first] if first.converged else []
    tried = [first.trajectory]
    seen = first.trajectory.penalised.game
    for guess in _approximate_equilibria(seen, effort, settings.seed, budget, found):
        if not any(branches.near(guess, other) for other in tried):
            result = run(game, settings, guess, quiet, replace(effort, nash_starts=0))
            tried += [guess, result.trajectory]
            if result.converged and not any(branches.same(result, other) for other in found):
                found.append(result)
    return sorted(found, key=lambda each: each.trajectory.costs.sum())


def _approximate_equilibria(
    game: Game, effort: Effort, seed: int, budget: Budget, found: list[Result]
) -> Iterator[Trajectory]:
    rng = np.random.default_rng([seed, _STREAM])
    count = _STARTS_FACTOR * effort.nash_starts
    sweeps = CoarseGaussSeidel(game, effort, rng, budget.quiet())
    for k in range(count):
        if budget.spent:
            return
        budget.report(f"start {k + 1} of {count}: {len(found)} found", k / count)
        # It knows a profile again by its costs, which a mirror image may share.
        sweeps.forget()
        with np.errstate(all="ignore"):
            near = sweeps.run(scattered(game, rng, 1 + k % 2))
        if near and near.gain < NEAR_EQUILIBRIUM:
            yield near.trajectory
