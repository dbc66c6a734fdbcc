"""Nash equilibria and Pareto optima of a differential game of opinions with dissimulation.

The names listed here are the public interface; the submodules are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from .base.version import VERSION as _VERSION

if TYPE_CHECKING:
    from .base.errors import ConvergenceWarning, Interrupted, ProblemError
    from .files import load_front, load_problem, load_solution
    from .model import Ball, Box, Bump, Constant, Gaussian, Polytope, Problem, Simplex
    from .paths import Solution, Status
    from .paths.profiles import simulate
    from .solve import best_response, solve_nash, solve_pareto
    from .studies import Front, sweep_front
    from .verification import cross_validate, verify

__version__ = _VERSION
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
    "base.errors": ("ConvergenceWarning", "Interrupted", "ProblemError"),
    "files": ("load_front", "load_problem", "load_solution"),
    "studies": ("Front", "sweep_front"),
    "model": ("Ball", "Box", "Bump", "Constant", "Gaussian", "Polytope", "Problem", "Simplex"),
    "paths": ("Solution", "Status"),
    "paths.profiles": ("simulate",),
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
