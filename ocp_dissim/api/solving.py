"""`solve_nash`, `solve_pareto` and `best_response`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import choice, positive, whole
from ..base.budget import Budget, Progress
from ..base.errors import ConvergenceWarning, Interrupted
from ..direct import checked_options, deviation_search
from ..model import Game, Nash, Pareto
from ..paths import Settings
from ..paths.settings import TOL, settings_for
from ..search.effort import EFFORTS
from ..solve import run
from .posing import agent_index, checked_coalitions, is_collection, posed
from .problem import Problem, game_of
from .profiles import FROZEN_RULE, as_profile, is_policy, resimulated
from .solution import Solution
from .trajectory import Deviation


def solve_nash(
    problem: Problem,
    *,
    coalitions: Any = None,
    method: str | None = None,
    window: float | None = None,
    guess: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    iteration: str = "accelerated",
    effort: str = "normal",
    progress: Progress | bool | None = None,
    ipopt: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Solution:
    """An open-loop Nash equilibrium: no agent can lower her J_i by changing ω_i alone.

    A game may have several, or none. A solve that does not converge returns its best profile and
    gives a `ConvergenceWarning`; Ctrl-C raises `Interrupted`, which holds that profile.

    Parameters
    ----------
    coalitions
        Lists of agents, by name or counted from 0; or True for the problem's groups. Each
        coalition is then one player, which minimises its members' θ·J. θ is the problem's, or
        equal, and is scaled to sum to 1 in each. An agent who is not listed plays alone.
    method
        "direct" (collocation and IPOPT), or "indirect" (the minimum principle, by the fixed point
        of Φ or by Newton's method). The default is direct on the whole horizon and indirect with
        a window.
    window
        τ, to chain the equilibria of short windows instead: agents who look only τ ahead. That
        is another question, with another answer. 0 gives the limit τ → 0.
    guess
        A profile to start from, in any form that `simulate` takes. One for another horizon
        is cut off, or held at its last value.
    tol
        The discretisation error allowed in the costs, relative to the largest.
    time_limit
        Seconds after which to return the best profile so far.
    seed
        Of the random starts. The same seed gives the same answer.
    iteration
        For the indirect method: "accelerated", or the paper's "plain" iteration.
    effort
        "normal"; "thorough", for about ten times the search; or "local", to solve from the guess
        and look no further. That ends `stationary`, which is not `converged`, with no warning.
    progress
        Called now and then with a line of text and the fraction done (or None). With True,
        those lines go to standard error.
    ipopt
        IPOPT's options, which take the place of ours in every NLP but those of the last check.
    verbose
        Print IPOPT's log, and a line for each step of the history.
    """
    game = posed(problem, Nash.name, None, coalitions)
    method, options = method_for(method, window), checked_options(ipopt)
    settings = settings_for(
        game, method, window, tol, time_limit, seed, iteration, effort=effort, ipopt=options
    )
    return _solved(game, settings, guess, progress, verbose)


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
    effort: str = "normal",
    progress: Progress | bool | None = None,
    ipopt: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Solution:
    """A Pareto optimum: the profile that minimises θ·J.

    `theta` replaces the problem's own weights, and is scaled to sum to 1. The problem is not
    convex, so the direct method searches from many starts, besides any guess. The other
    parameters are those of `solve_nash`, without `coalitions`.
    """
    game = posed(problem, Pareto.name, theta)
    method, options = method_for(method, window), checked_options(ipopt)
    settings = settings_for(
        game, method, window, tol, time_limit, seed, iteration, effort=effort, ipopt=options
    )
    return _solved(game, settings, guess, progress, verbose)


def best_response(
    problem: Problem,
    profile: Any,
    agent: int | str | Iterable[int | str],
    *,
    time_limit: float | None = None,
    seed: int = 0,
    effort: str = "normal",
    interpolation: str = "linear",
) -> Deviation:
    """The best control found for `agent` (her index from 0, or her name) against `profile`.

    The profile may have any form that `simulate` takes. The result holds everyone's paths and
    costs after her deviation, and her `gain`. The others keep their controls: a rule of (t, x) is
    played once, and does not react to her. A list of agents deviates as one coalition, weighted as
    in `solve_nash`.
    """
    game = game_of(problem)
    if is_collection(agent):
        (movers,) = checked_coalitions("agent", [agent], game)
    else:
        movers = (agent_index("agent", agent, game),)
    game = game.as_coalitions([movers])
    objective = game.concept.objectives[game.concept.objective_of[movers[0]]]
    if is_policy(profile):
        warnings.warn(FROZEN_RULE, stacklevel=2)
    trajectory = resimulated(game, profile, interpolation)
    choice("effort", effort, tuple(EFFORTS))
    game.require_tractable()
    rng = np.random.default_rng(whole("seed", seed))
    limit = None if time_limit is None else positive("time_limit", time_limit)
    with Budget(limit).running() as budget:
        search = deviation_search(trajectory, objective, EFFORTS[effort], rng, budget)
        found = Deviation(search.confirmed())
    if budget.interrupted:
        raise Interrupted(found)
    return found


def method_for(method: str | None, window: float | None) -> str:
    if method is not None:
        return method
    return "direct" if window is None else "indirect"


def _solved(
    game: Game, settings: Settings, guess: Any, progress: Progress | bool | None, verbose: bool
) -> Solution:
    start = None if guess is None else as_profile(game, guess, "linear", guess=True)[0]
    with Budget(settings.time_limit, progress, bool(verbose)).running() as budget:
        solution = Solution(run(game, settings, start, budget))
    if budget.interrupted:
        raise Interrupted(solution)
    if not solution._record.finished:
        warnings.warn(solution.message, ConvergenceWarning, stacklevel=3)
    return solution
