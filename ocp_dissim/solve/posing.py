"""Which concept a caller means, and with which weights."""

from typing import Any

from ..base.arrays import choice
from ..base.errors import ProblemError
from ..model import CONCEPTS, Nash, Pareto, Problem, inputs
from ..paths.profiles import require_problem


def posed(problem: Problem, concept: str | None, theta: Any) -> Problem:
    """With weights the game is cooperative, unless `concept` says no."""
    require_problem(problem)
    if concept is None:
        concept = (Nash if theta is None and problem.theta is None else Pareto).name
    if theta is None:
        return problem._posed(concept)
    if choice("concept", concept, tuple(CONCEPTS)) == Nash.name:
        raise ProblemError("theta has no part in a Nash equilibrium; drop it, or choose pareto")
    return problem._cooperative(inputs.shares(theta, problem.x0, problem.names))
