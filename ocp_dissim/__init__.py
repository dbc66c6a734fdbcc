"""Nash equilibria and Pareto optima of a differential game of opinions with dissimulation.

The names listed here are the public interface; the submodules are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from .base.version import VERSION as _VERSION

if TYPE_CHECKING:
    from .api.comparison import cross_validate
    from .api.controller import Controller
    from .api.equilibria import equilibria
    from .api.front import Front, sweep_front
    from .api.loading import load_front, load_problem, load_solution, load_sweep
    from .api.problem import Problem
    from .api.profiles import simulate
    from .api.sensitivity import sensitivity
    from .api.solution import Solution
    from .api.solving import best_response, solve_nash, solve_pareto
    from .api.sweep import Sweep, sweep
    from .api.transcribing import transcribe
    from .api.verifying import verify
    from .base.errors import ConvergenceWarning, Interrupted, ProblemError
    from .model import Ball, Box, Bump, Constant, Gaussian, Polytope, Simplex
    from .paths import Status

__version__ = _VERSION
__all__ = [
    "Ball",
    "Box",
    "Bump",
    "Constant",
    "Controller",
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
    "Sweep",
    "best_response",
    "cross_validate",
    "equilibria",
    "load_front",
    "load_problem",
    "load_solution",
    "load_sweep",
    "sensitivity",
    "simulate",
    "solve_nash",
    "solve_pareto",
    "sweep",
    "sweep_front",
    "transcribe",
    "verify",
]

# Imported on first use, so that `ocp-dissim --help` does not wait for the numerical libraries.
_HOMES = {
    "api.comparison": ("cross_validate",),
    "api.controller": ("Controller",),
    "api.equilibria": ("equilibria",),
    "api.front": ("Front", "sweep_front"),
    "api.loading": ("load_front", "load_problem", "load_solution", "load_sweep"),
    "api.problem": ("Problem",),
    "api.profiles": ("simulate",),
    "api.sensitivity": ("sensitivity",),
    "api.solution": ("Solution",),
    "api.solving": ("best_response", "solve_nash", "solve_pareto"),
    "api.sweep": ("Sweep", "sweep"),
    "api.transcribing": ("transcribe",),
    "api.verifying": ("verify",),
    "base.errors": ("ConvergenceWarning", "Interrupted", "ProblemError"),
    "model": ("Ball", "Box", "Bump", "Constant", "Gaussian", "Polytope", "Simplex"),
    "paths": ("Status",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
