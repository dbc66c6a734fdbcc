"""Which concept a caller means, and with which weights."""

from typing import Any

from ..base.arrays import choice
from ..base.errors import ProblemError
from ..model import Problem, inputs
from ..paths.profiles import require_problem
from ..paths.settings import CONCEPTS


def posed(problem: Problem, concept: str | None, theta: Any) -> tuple[Problem, str]:
    """The problem and its concept. With weights it is cooperative, unless `concept` says no."""
    require_problem(problem)
    if concept is None:
        concept = "nash" if theta is None and problem.theta is None else "pareto"
    if choice("concept", concept, CONCEPTS) == "nash" and theta is not None:
        raise ProblemError("theta has no part in a Nash equilibrium; drop it, or choose pareto")
    if theta is not None:
        problem = problem._with(theta=inputs.shares(theta, problem.x0, problem.names))
    if concept == "pareto" and problem.theta is None:
        raise ProblemError(
            "theta is missing, and a Pareto optimum needs it; give one positive weight per agent"
        )
    return problem, concept
