"""`solve_nash` and `solve_pareto`."""

import warnings
from typing import Any

from ..base.budget import Budget, Progress
from ..base.errors import ConvergenceWarning, Interrupted
from ..model import Nash, Pareto, Problem
from ..paths import Settings, Solution, Trajectory
from ..paths.profiles import as_profile
from ..paths.settings import TOL
from .dispatch import run
from .posing import posed


def solve_nash(
    problem: Problem,
    *,
    method: str | None = None,
    window: float | None = None,
    guess: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    iteration: str = "accelerated",
    progress: Progress | None = None,
) -> Solution:
    """An open-loop Nash equilibrium: no agent can lower her J_i by changing ω_i alone.

    A game may have several, or none. A solve that does not converge returns its best profile and
    gives a `ConvergenceWarning`; Ctrl-C raises `Interrupted`, which holds that profile.

    Parameters
    ----------
    method
        "direct" (collocation and IPOPT), or "indirect" (the fixed point of Φ, which is quick on
        smooth games but cannot find controls that jump). The default is direct on the whole
        horizon and indirect with a window.
    window
        τ, to chain the equilibria of short windows instead: agents who look only τ ahead. That
        is another question, with another answer. 0 gives the limit τ → 0.
    guess
        A profile to start from, in any form that `simulate` takes. A solution for another
        horizon is cut off, or held at its last value.
    tol
        The discretisation error allowed in the costs, relative to the largest.
    time_limit
        Seconds after which to return the best profile so far.
    seed
        Of the random starts. The same seed gives the same answer.
    iteration
        For the indirect method: "accelerated", or the paper's "plain" iteration.
    progress
        Called now and then with a line of text and the fraction done (or None).
    """
    problem = posed(problem, Nash.name, None)
    settings = _settings(Nash.name, method, window, tol, time_limit, seed, iteration)
    return _announced(problem, settings, guess, progress)


def solve_pareto(
    problem: Problem,
    theta: Any = None,
    *,
    method: str | None = None,
    window: float | None = None,
    guess: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    iteration: str = "accelerated",
    progress: Progress | None = None,
) -> Solution:
    """A Pareto optimum: the profile that minimises θ·J.

    `theta` replaces the problem's own weights, and is scaled to sum to 1. The problem is not
    convex, so the direct method tries several starts; a guess takes their place. The other
    parameters are those of `solve_nash`.
    """
    problem = posed(problem, Pareto.name, theta)
    settings = _settings(Pareto.name, method, window, tol, time_limit, seed, iteration)
    return _announced(problem, settings, guess, progress)


def _settings(concept: str, method: str | None, window: float | None, *rest: Any) -> Settings:
    if method is None:
        method = "direct" if window is None else "indirect"
    return Settings(concept, method, window, *rest)


def _announced(
    problem: Problem, settings: Settings, guess: Any, progress: Progress | None
) -> Solution:
    if isinstance(guess, Trajectory):
        guess = guess._omega.until(problem.horizon)
    start = None if guess is None else as_profile(problem, guess)
    with Budget(settings.time_limit, progress).running() as budget:
        solution = run(problem, settings, start, budget)
    if budget.interrupted:
        raise Interrupted(solution)
    if not solution.converged:
        warnings.warn(solution.message, ConvergenceWarning, stacklevel=3)
    return solution
