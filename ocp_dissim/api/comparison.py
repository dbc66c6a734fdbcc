"""`cross_validate`, and the `Comparison` that it returns."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from .. import verification
from ..base.budget import Progress
from ..base.errors import ProblemError
from ..paths import Settings
from ..paths.settings import TOL
from .problem import Problem, posed
from .solution import Solution
from .view import Forwarded, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(View):
    """Two solutions of one question. Differences are the largest over agents and times.

    `outcome` is one of "agree", "two_solutions", "disagree", "unconfirmed" and "failed".
    `restarted` names the method, if any, that was started from the other's answer. Agreement
    then confirms that answer, but not that both methods would find it. `starts` says, by method,
    what each started from. `chattering` has the (begin, end) of each span on which a control
    chatters; `omega_difference` leaves those out.
    """

    _record: verification.Comparison
    outcome = Forwarded[str]()
    agree = Forwarded[bool]()
    message = Forwarded[str]()
    cost_difference = Forwarded[float]()
    x_difference = Forwarded[float]()
    omega_difference = Forwarded[float]()
    costate_difference = Forwarded[float]()
    restarted = Forwarded[str | None]()
    starts = Forwarded[dict[str, str]]()
    chattering = Forwarded[tuple[tuple[float, float], ...]]()
    notes = Forwarded[tuple[str, ...]]()

    @cached_property
    def direct(self) -> Solution:
        return Solution(self._record.direct)

    @cached_property
    def indirect(self) -> Solution:
        return Solution(self._record.indirect)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw one solution over the other, and their differences."""
        from ..plotting import plot_comparison

        return plot_comparison(self._record, path, ax)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"{self.direct.settings.question}: {self.direct.problem}",
                f"outcome      {self.message}",
                f"direct       {self.direct.message}",
                f"indirect     {self.indirect.message}",
                *(f"start        {method}: {start}" for method, start in self.starts.items()),
                f"differences  costs {self.cost_difference:.1e}, x {self.x_difference:.1e}, "
                f"ω {self.omega_difference:.1e}, costates {self.costate_difference:.1e}",
                *(f"note         {note}" for note in self.notes),
            ]
        )


def cross_validate(
    problem: Problem,
    *,
    concept: str | None = None,
    theta: Any = None,
    window: float | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
) -> Comparison:
    """Solve by both methods, each from its own start, and compare.

    Unless they agree, each is then started from the other's answer, and the result says so.
    `concept` is "pareto" if there are weights and "nash" if not. The other parameters are those
    of `solve_nash`; the time limit is per solve.
    """
    game = posed(problem, concept, theta)
    settings = Settings(game.concept.name, "direct", window, tol, time_limit, seed)
    if settings.window == 0:
        raise ProblemError(
            "window = 0 is one ODE for both methods, so there is nothing to compare; give a "
            "window above 0, or verify the solution"
        )
    return Comparison(verification.compare(game, settings, progress))
