"""The fixed point of Φ or Ψ on the whole horizon: grow the horizon, then refine the grid."""

from functools import partial

from ..base.arrays import Array
from ..model.stage_game import myopic
from ..paths import Feedback, Piecewise, Result, Status, integrate
from ..paths.piecewise import merge
from .accuracy import assessed, first_breaks
from .attempt import MOST_INTERVALS, Attempts
from .equations import Path
from .fixed_point import Outcome, iterate
from .lobatto import Grid

_MOST_STAGES = 40
_ROUGH = 1e-5  # the residual that will do on a shorter horizon


def fixed_point(work: Attempts, guess: Piecewise | None) -> Result:
    game = work.game
    if guess is None and work.settings.iteration != "plain":
        outcome = _grown(work)
        reached = outcome.path.grid.breaks[-1]
        if reached < game.horizon:
            detail = f"it held up to T = {reached:.3g}"
            return work.result(assessed(outcome.path), Status.DIVERGED, detail)
    else:
        start = integrate(game, guess or Feedback(partial(myopic, game)))
        breaks = first_breaks(game, game.horizon)
        if guess is not None and guess.pieces <= MOST_INTERVALS // 2:
            breaks = merge(breaks, guess.breaks)
        outcome = _iterated(work, "iterate", work.tol, start.x, start.omega, breaks)
    return work.refined(outcome, partial(_continued, work, "refine", work.tol))


def _grown(work: Attempts) -> Outcome:
    """Start where the map contracts, and lengthen the horizon as fast as it allows."""
    game = work.game
    horizon = min(game.horizon, 0.25 / game.network.rate)
    x, omega = (Piecewise.held(v, horizon) for v in (game.x0, myopic(game, 0.0, game.x0)))
    good, growth = None, 2.0
    for _ in range(_MOST_STAGES):
        tol, breaks = work.tol if horizon == game.horizon else _ROUGH, first_breaks(game, horizon)
        if good is None:
            outcome = _iterated(work, "grow", tol, x, omega, breaks)
        else:
            outcome = _continued(work, "grow", tol, good.path, breaks)
        if outcome.residual <= _ROUGH:
            good, growth = outcome, min(growth**1.3, 2)
        else:
            growth **= 0.4
        if good is None:
            horizon /= 8
        elif good.path.grid.breaks[-1] == game.horizon or growth < 1.01:
            break
        else:
            horizon = min(good.path.grid.breaks[-1] * growth, game.horizon)
        if work.budget.spent:
            break
    return good or outcome


def _continued(work: Attempts, stage: str, tol: float, path: Path, breaks: Array) -> Outcome:
    x, omega = (path.grid.fit(values).until(breaks[-1]) for values in (path.x, path.omega))
    return _iterated(work, stage, tol, x, omega, breaks)


def _iterated(
    work: Attempts, stage: str, tol: float, x: Piecewise, omega: Piecewise, breaks: Array
) -> Outcome:
    grid = Grid(breaks)
    return iterate(
        work.game,
        grid,
        grid.sample(x),
        work.game.project(grid.sample(omega)),
        tol,
        work.budget,
        plain=work.settings.iteration == "plain",
        record=lambda residual: work.record(stage, residual, len(grid.widths)),
    )
