"""`Controller`: model predictive control, one step at a time."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import SINGLE_PRECISION, Array, number, positive, shown
from ..base.budget import Budget
from ..base.errors import ConvergenceWarning, ProblemError
from ..control.receding import Receding, RecedingPlan
from ..direct import checked_options
from ..model.building import broken_at_start
from ..model.timing import require_finite_from_start
from ..paths.settings import TOL, settings_for
from .posing import posed
from .problem import Problem, game_of
from .solution import Solution
from .trajectory import judgments


class Controller:
    """A receding horizon: each `step` plans `problem.horizon` ahead, and gives the plan's first ω.

    The first step is a whole solve. Later ones correct the last plan, and are only `stationary`.
    They search again if that fails, or if the judgments are far off the plan. A terminal cost is
    paid at the end of each look ahead, and a terminal constraint holds there. A rate limit also
    holds from one step to the next. If no plan can keep the constraints, as when a disturbance has
    pushed x past a bound, a step warns and steers back.

    Parameters
    ----------
    dt
        The time between two steps, by which the plan is shifted and λ's t goes on.
    concept, theta
        By default Pareto if there are weights, and Nash if there are none.
    coalitions
        As for `solve_nash`. With them the concept is Nash, and θ weights their members.
    tol, time_limit, seed, effort, ipopt, verbose
        As for `solve_nash`; the time limit is per step.

    Attributes
    ----------
    t, dt
        The time of the next step, 0 at first; and the time between steps. Both may be set.
    failures
        How many steps have given a `ConvergenceWarning`.
    """

    def __init__(
        self,
        problem: Problem,
        dt: float,
        *,
        concept: str | None = None,
        theta: Any = None,
        coalitions: Any = None,
        tol: float = TOL,
        time_limit: float | None = None,
        seed: int = 0,
        effort: str = "normal",
        ipopt: Mapping[str, Any] | None = None,
        verbose: bool = False,
    ) -> None:
        self._game = posed(problem, concept, theta, coalitions)
        self._theta = game_of(problem).theta  # the problem's own, which `theta` may have replaced
        self.dt = dt
        self._game.require_tractable()
        self._settings = settings_for(
            self._game,
            tol=tol,
            time_limit=time_limit,
            seed=seed,
            effort=effort,
            ipopt=checked_options(ipopt),
        )
        self._receding = Receding(self._game, self._settings)
        self._verbose = bool(verbose)
        self._solution: Solution | None = None
        self.t = 0.0
        self.failures = 0

    def __setattr__(self, name: str, value: Any) -> None:
        """Of what a step depends on, only `t` and `dt` can change."""
        if name == "t":
            value = number("t", value)
        elif name == "dt":
            value = positive("dt", value)
            if value > self._game.horizon * (1 + SINGLE_PRECISION):
                raise ProblemError(f"dt = {value:g} is longer than the horizon; shorten it")
        elif name in _FIXED and type(self) is Controller:  # a subclass may keep these for itself
            raise AttributeError(
                f"a Controller's {name} cannot be set; use update, or make a new Controller"
            )
        super().__setattr__(name, value)

    def update(self, problem: Problem, *, theta: Any = None) -> None:
        """Go on with other bounds, parameters or weights, from the next step on.

        The agents and the topics must stay the same, and so do the clock, the concept and the
        coalitions. The weights are `theta` if given; or else the problem's, if it brings new ones.
        """
        old, new = self._game, game_of(problem)
        if new.x0.shape != old.x0.shape or new.names != old.names:
            raise ProblemError(
                f"the new problem has the agents {shown(new.names)} on {new.n_topics} topic(s), "
                f"and the controller {shown(old.names)} on {old.n_topics}; keep those, or make a "
                "new one"
            )
        if self.dt > new.horizon * (1 + SINGLE_PRECISION):
            raise ProblemError(f"horizon = {new.horizon:g} is shorter than dt; lengthen it")
        groups = self._settings.coalitions
        if theta is None and (old.concept.cooperative or groups):
            same = new.theta is None or np.array_equal(new.theta, np.asarray(self._theta))
            theta = old.theta if same else None
        game = posed(problem, self._settings.concept, theta, groups)
        game.require_tractable()
        self._game, self._theta = game, new.theta
        self._receding.update(game, self._settings)

    def step(self, x: Any, t: float | None = None, *, search: bool = False) -> Array:
        """The judgments to express now, as (agent, topic), when the true judgments are x.

        `t` sets the clock. With `search`, this step looks for a better plan as a solve does.
        If no plan converges, it warns, and gives the first ω of the best one.
        """
        x = judgments(x, self._game)
        t = self.t if t is None else number("t", t)
        # The problem was checked only up to its own horizon.
        require_finite_from_start(self._game.subgame(x, self._game.horizon, t))
        with Budget(self._settings.time_limit, None, self._verbose).running() as budget:
            plan = self._receding.step(x, t, self.dt, bool(search), budget)
        if budget.interrupted:
            raise KeyboardInterrupt
        self.t = t + self.dt
        self._solution = None
        if not plan.finished or plan.game.disturbed:
            self.failures += 1
            warnings.warn(_failure(plan, t), ConvergenceWarning, stacklevel=2)
        return np.array(self._receding.omega)

    @property
    def solution(self) -> Solution | None:
        """The latest plan, with its own time 0 at that step; None before the first."""
        if self._solution is None and self._receding.plan is not None:
            with Budget().running():
                self._solution = Solution(self._receding.plan.result)
        return self._solution

    def __repr__(self) -> str:
        question = self._settings.question_in(self._game)
        return f"Controller({question}, dt = {self.dt:g}, t = {self.t:g})"


def _failure(plan: RecedingPlan, t: float) -> str:
    if broken := broken_at_start(plan.game):
        return f"at t = {t:g}, x {broken}; the controller steers back"
    return f"the step at t = {t:g} did not converge: {plan.result.message}"


# Setting one of these would have no effect on the next step, so it is refused.
_FIXED = {name for each in (Controller, Problem) for name in inspect.signature(each).parameters}
