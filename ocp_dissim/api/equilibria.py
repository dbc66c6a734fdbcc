"""`equilibria`: the search for several Nash equilibria of one game."""

import warnings
from os import PathLike
from typing import TYPE_CHECKING, Any

from ..base.budget import Budget, Progress
from ..base.errors import ConvergenceWarning, Interrupted, ProblemError
from ..model import Nash
from ..paths.settings import TOL, settings_for
from ..studies import equilibria as inner
from .posing import posed
from .problem import Problem
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Equilibria(tuple[Solution, ...]):
    """A tuple of solutions that can draw itself."""

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Side by side. ``.html`` is a page on which to choose among them."""
        from ..plotting import plot_equilibria

        if not self:
            raise ProblemError("no equilibrium was found, so there is nothing to draw")
        return plot_equilibria([each._record for each in self], path)


def equilibria(
    problem: Problem,
    *,
    coalitions: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    effort: str = "normal",
    progress: Progress | bool | None = None,
) -> Equilibria:
    """The distinct whole-horizon Nash equilibria found, as a tuple, lowest total cost first.

    Each has converged, and so has passed the last check of `solve_nash`, whose parameters these
    are. There may be others: an equilibrium from which best responses lead away is seldom met. The
    time limit is for all together. Ctrl-C raises `Interrupted`, which holds those found so far.
    """
    game = posed(problem, Nash.name, None, coalitions)
    settings = settings_for(game, tol=tol, time_limit=time_limit, seed=seed, effort=effort)
    if settings.local:
        raise ProblemError("effort = 'local' checks no equilibrium; choose normal or thorough")
    with Budget(settings.time_limit, progress).running() as budget:
        found = Equilibria(map(Solution, inner.equilibria(game, settings, budget)))
    if budget.interrupted:
        raise Interrupted(found)
    if budget.spent:
        text = "the time limit ran out before all starts were tried; raise it to look further"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    elif not found:
        text = "no pure equilibrium turned up, and there may be none; try another seed"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return found
