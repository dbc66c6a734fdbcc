"""The fixed point of Φ or Ψ, by the paper's plain iteration or with Anderson acceleration.

The map contracts only on a short horizon. So the accelerated iteration starts on one, and
lengthens it by continuation. Then the grid is refined.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..base.anderson import Anderson
from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..model.stage_game import myopic
from ..paths import Feedback, Piecewise, Result, Status, integrate
from ..paths.piecewise import merge
from .equations import Path
from .lobatto import Grid
from .refinement import MAX_INTERVALS, IndirectSolve, Outcome, assessed, first_breaks


class _Tuning:
    max_step = 0.1  # in `Game.length`s; a kernel's linearisation is good only so far
    max_horizons = 40  # tried before the continuation gives up
    loose_tol = 1e-5  # the residual that will do on a horizon short of T


def fixed_point(work: IndirectSolve, guess: Piecewise | None) -> Result:
    game, tol = work.game, max(work.settings.tol / 1000, 1e-13)
    if guess is None and work.settings.iteration != "plain":
        outcome = _grow_horizon(work, tol)
        reached = outcome.path.grid.breaks[-1]
        if reached < game.horizon:
            detail = f"it held up to T = {reached:.3g}"
            return work.result(assessed(outcome.path), Status.DIVERGED, detail)
    else:
        start = integrate(game, guess or Feedback(partial(myopic, game)))
        breaks = first_breaks(game, game.horizon)
        if guess is not None and guess.pieces <= MAX_INTERVALS // 2:
            breaks = merge(breaks, guess.breaks)
        outcome = _from_curves(work, "iterate", tol, start.x, start.omega, breaks)
    return work.refined(outcome, partial(_from_path, work, "refine", tol))


def _grow_horizon(work: IndirectSolve, final_tol: float) -> Outcome:
    """Start where the map contracts, and lengthen the horizon as fast as it allows."""
    game = work.game
    horizon = min(game.horizon, 0.25 / game.network.rate)
    x, omega = (Piecewise.held(v, horizon) for v in (game.x0, myopic(game, 0.0, game.x0)))
    good, growth = None, 2.0
    for _ in range(_Tuning.max_horizons):
        tol = final_tol if horizon == game.horizon else _Tuning.loose_tol
        breaks = first_breaks(game, horizon)
        if good is None:
            outcome = _from_curves(work, "grow", tol, x, omega, breaks)
        else:
            outcome = _from_path(work, "grow", tol, good.path, breaks)
        if outcome.residual <= _Tuning.loose_tol:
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


def _from_path(work: IndirectSolve, stage: str, tol: float, path: Path, breaks: Array) -> Outcome:
    x, omega = (path.grid.fit(values).until(breaks[-1]) for values in (path.x, path.omega))
    return _from_curves(work, stage, tol, x, omega, breaks)


def _from_curves(
    work: IndirectSolve, stage: str, tol: float, x: Piecewise, omega: Piecewise, breaks: Array
) -> Outcome:
    grid, plain = Grid(breaks), work.settings.iteration == "plain"
    start = grid.sample(x), work.game.project(grid.sample(omega))
    record = partial(work.record, stage, intervals=len(grid.widths))
    return iterate(work.game, grid, *start, tol, work.budget, plain=plain, record=record)


def iterate(
    game: Game,
    grid: Grid,
    x: Array,
    omega: Array,
    tol: float,
    budget: Budget,
    *,
    plain: bool,
    windowed: bool = False,
    patience: int = 60,
    record: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Iterate until the residual is within `tol`, or has not halved in `patience` steps."""
    anderson = Anderson(6 if windowed else 40, _Tuning.max_step * game.length)
    best, last_halved = None, np.inf
    waited = count = 0
    # Overflow is one way to diverge, and shows in the residual.
    with np.errstate(all="ignore"):
        while waited < patience:
            path = Path(game, grid, x, omega, windowed=windowed)
            if plain:
                path = _solve_states(path)
            try:
                x = path.corrected()
                here, there = (path.x, omega), (x, path.mapped() if plain else path.damped(x))
                step = np.subtract(there, here)
                residual = float(np.nan_to_num(np.abs(step).max() / game.length, nan=np.inf))
            except np.linalg.LinAlgError:
                residual = np.inf
            count += 1
            record(residual)
            if best is None or residual < best.residual:
                best = Outcome(path, residual, 0)
            if residual <= tol or residual > 1e300 or budget.spent:
                break
            waited += 1
            if residual < last_halved / 2:
                last_halved, waited = residual, 0
            x, omega = there if plain else anderson.next(np.array(here), step)
            omega = game.project(omega)
    assert best is not None
    return best._replace(iterations=count)


def _solve_states(path: Path) -> Path:
    """Solve the state equation in full, as the paper's iteration does at every step."""
    for _ in range(30):
        x = path.corrected()
        if not np.abs(x - path.x).max() > 1e-13 * path.game.length:
            break
        path = Path(path.game, path.grid, x, path.omega, windowed=path.windowed)
    return path
