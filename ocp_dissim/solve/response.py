"""`best_response`."""

from typing import Any

import numpy as np

from .. import direct
from ..base.arrays import positive, whole
from ..base.budget import Budget
from ..base.errors import Interrupted, ProblemError
from ..model import Objective, Problem, inputs
from ..paths import Deviation, Piecewise, Trajectory, integrate
from ..paths.profiles import require_problem, simulate


def best_response(
    problem: Problem,
    profile: Any,
    agent: int | str,
    *,
    time_limit: float | None = None,
    seed: int = 0,
) -> Deviation:
    """The best control found for `agent` (her index from 0, or her name) against `profile`.

    The profile may have any form that `simulate` takes. The result holds everyone's paths and
    costs after her deviation, and her `gain`.
    """
    require_problem(problem)
    played = simulate(problem._competitive(), profile)
    if isinstance(agent, str):
        agent = inputs.agent("agent", agent, problem.names)
    if whole("agent", agent) >= problem.n_agents:
        raise ProblemError(f"agent = {agent}; give an index from 0 to {problem.n_agents - 1}")
    problem._require_tractable()
    rng = np.random.default_rng(whole("seed", seed))
    limit = None if time_limit is None else positive("time_limit", time_limit)
    with Budget(limit).running() as budget:
        result = deviate(played, played.problem._concept.objectives[agent], rng, budget)
    if budget.interrupted:
        raise Interrupted(result)
    return result


def deviate(
    played: Trajectory,
    objective: Objective,
    rng: np.random.Generator,
    budget: Budget,
    hints: tuple[Piecewise, ...] = (),
) -> Deviation:
    """The full search for one objective's best deviation. Its gain comes from re-simulation."""
    problem = played.problem
    player, scale = direct.Player(problem, objective), played._scale
    search = direct.BestResponseSearch(player, played, scale, rng, budget, nodes=4)
    search.multistart(8, hints)
    search.refine_mesh()
    after = integrate(problem, search.omega)
    return Deviation._of(played, after, objective, search.solved and not budget.spent)
