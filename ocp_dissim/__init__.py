"""Nash equilibria and Pareto optima of a differential game of opinions with dissimulation.

The names listed here are the public interface; the submodules are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import ConvergenceWarning, Interrupted, ProblemError
    from .files import load_front, load_problem, load_solution
    from .front import Front, sweep_front
    from .problem import Ball, Box, Bump, Constant, Gaussian, Polytope, Problem, Simplex
    from .solution import Solution, Status
    from .solution.profiles import simulate
    from .solve import best_response, solve_nash, solve_pareto
    from .verification import cross_validate, verify

__version__ = "0.1.0"
__all__ = [
    "Ball",
    "Box",
    "Bump",
    "Constant",
    "ConvergenceWarning",
    "Front",
    "Gaussian",
    "Interrupted",
    "Polytope",
    "Problem",
    "ProblemError",
    "Simplex",
    "Solution",
    "Status",
    "best_response",
    "cross_validate",
    "load_front",
    "load_problem",
    "load_solution",
    "simulate",
    "solve_nash",
    "solve_pareto",
    "sweep_front",
    "verify",
]

# Imported on first use, so that `ocp-dissim --help` does not wait for the numerical libraries.
_HOMES = {
    "errors": ("ConvergenceWarning", "Interrupted", "ProblemError"),
    "files": ("load_front", "load_problem", "load_solution"),
    "front": ("Front", "sweep_front"),
    "problem": ("Ball", "Box", "Bump", "Constant", "Gaussian", "Polytope", "Problem", "Simplex"),
    "solution": ("Solution", "Status"),
    "solution.profiles": ("simulate",),
    "solve": ("best_response", "solve_nash", "solve_pareto"),
    "verification": ("cross_validate", "verify"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
