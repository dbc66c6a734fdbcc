"""The limit τ → 0 of the windowed question: an ODE, since the costates vanish."""

from functools import partial

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, stage_game
from ..model.hamiltonian import Gaps
from ..paths import Assessment, Feedback, Piecewise, Result, Settings, Step, Trajectory, integrate

_KINK_NOISE = 1e-4  # in `Game.length`s: how near Newton's method comes to a minimum at a kink
_KINK_STRETCHES = 20  # more of them, since each instant is then slow to solve


def solve_myopic(game: Game, settings: Settings, budget: Budget) -> Result:
    """Integrate in stretches, so that the time limit or Ctrl-C can stop it in between."""
    horizon, weights = game.horizon, game.concept.weights
    kinked = not (game.closed_form or game.smooth)
    count = _KINK_STRETCHES * kinked + int(horizon * game.network.rate / 40)
    edges, noise = np.linspace(0, horizon, 2 + count), kinked * _KINK_NOISE * game.length
    x, stretches, history = game.x0, [], []
    for begin, length in zip(edges, np.diff(edges), strict=False):
        subgame = game.subgame(x, length, begin)
        stretch = integrate(subgame, Feedback(partial(stage_game.myopic, subgame), noise=noise))
        x = stretch.x.last
        stretches.append(stretch)
        history.append(Step("integrate", 0.0, stretch.x.pieces, budget.seconds))
        budget.report(f"t = {begin + length:.3g}", (begin + length) / horizon)
        if budget.spent:
            break
    omega = Piecewise.joined([stretch.omega for stretch in stretches]).until(horizon)
    trajectory = integrate(game, omega)
    scale = trajectory.scale
    epsilon = error = np.nan
    if len(stretches) == len(edges) - 1:
        epsilon = float(myopic_gaps(trajectory).integrals.max()) / scale
        miss = trajectory.costs - sum(stretch.costs for stretch in stretches)
        error = float(np.abs(weights @ miss).max()) / scale
    costates = Piecewise.held(np.zeros((len(weights), *x.shape)), horizon)
    return Result.of(Assessment(trajectory, costates, error, epsilon), settings, history)


def myopic_gaps(trajectory: Trajectory) -> Gaps:
    """What the best ω at every instant would save, if the judgments stayed as they are."""
    widths, t, x, omega = instants(trajectory)
    alone, saved = stage_game.regrets(trajectory.game, t, x, omega)
    return Gaps(alone.max(axis=0), t[alone.argmax(axis=0)], widths @ saved)


def instants(trajectory: Trajectory) -> tuple[Array, Array, Array, Array]:
    """The weights of a midpoint rule, and t, x and ω at its points."""
    breaks = trajectory.steps(500, 4000)
    x, omega = (path.sample(breaks, [0.5])[:, 0] for path in (trajectory.x, trajectory.omega))
    return np.diff(breaks), (breaks[1:] + breaks[:-1]) / 2, x, omega
