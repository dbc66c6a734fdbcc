"""A game with constraints is first solved without them. Only if that breaks one do they matter."""

from collections.abc import Callable
from dataclasses import replace

from .. import direct
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..model import Game
from ..paths import Piecewise, Result, Settings, Status, Trajectory, integrate
from ..paths.piecewise import LEAST_JUMP
from ..paths.trajectory import Guess, profile_of
from ..paths.violation import allowed_violation
from ..search.effort import Effort

Solver = Callable[[Game, Settings, Guess, Budget, Effort], Result]


def solve_within_constraints(
    game: Game, settings: Settings, guess: Guess, budget: Budget, effort: Effort, solve: Solver
) -> Result:
    """`solve` serves a game without constraints.

    An optimum or an equilibrium that keeps them anyway is one under them too, since they only take
    deviations away. A guess on which one is active saves that first solve.
    """
    honours = settings.method == "direct" and settings.window is None
    if honours and (omega := profile_of(guess)) is not None:
        start = (
            replace(guess, game=game) if isinstance(guess, Trajectory) else integrate(game, omega)
        )
        if start.excess().is_active(game):
            return direct.solve_with_constraints(start, settings, budget, effort, guessed=True)
    free = _with_constraints(solve(game.unconstrained, settings, guess, budget, effort), game)
    if free.feasible and (free.finished or budget.spent or not honours):
        return free
    if budget.spent:
        return replace(free, status=Status.TIME_LIMIT)
    if honours:
        start = replace(free.trajectory, game=game)
        found = direct.solve_with_constraints(start, settings, budget, effort, guessed=False)
        return replace(found, history=free.history + found.history)
    what = "the indirect method" if settings.window is None else "a windowed solve"
    raise ProblemError(
        f"{what} cannot take an active constraint, and without any, "
        f"{free.trajectory.excess().described_as_broken(game)}; use the direct method on the whole "
        "horizon"
    )


def _with_constraints(free: Result, game: Game) -> Result:
    """The same answer in the game with constraints, less any runner-up that breaks them."""
    theta, tol = free.trajectory.game.theta, free.settings.tol
    if free.settings.cap is not None and theta is not None:  # the cap has changed the weights
        game = game.as_pareto(theta)
    trajectory = replace(free.trajectory, game=game)
    if game.rate_limit is not None and _has_small_steps(trajectory.omega, game):
        joined = integrate(game, trajectory.omega.continuous())
        trajectory = joined if joined.distance(trajectory) <= tol else trajectory
    others = (replace(each, game=game) for each in free.local_optima)
    kept = tuple(each for each in others if each.violation <= allowed_violation(game, tol))
    return replace(free, trajectory=trajectory, local_optima=kept)


def _has_small_steps(omega: Piecewise, game: Game) -> bool:
    """Whether it steps only as far as a mesh's error does. A rate limit would forbid even that."""
    return omega.degree > 0 and 0 < omega.jump_sizes().max(initial=0) < LEAST_JUMP * game.length
