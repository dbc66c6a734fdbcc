"""`Solution`: the public view of a solve's `Result`."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import files
from ..base.arrays import Array
from ..base.budget import Budget
from ..base.errors import ConvergenceWarning
from ..model.remarks import remarks, shown_weights
from ..paths import Result, Settings, Status, Step, Tally
from ..paths.captions import own_terms_lines
from ..paths.players import coalition_costs, coalition_costs_text
from .trajectory import Trajectory, checked_time, judgments
from .view import Forwarded

if TYPE_CHECKING:
    from xarray import Dataset

    from ..control.policy import Policy


class Solution(Trajectory):
    """A solved game. `costs` and `x` come from re-simulating this `omega`.

    Attributes
    ----------
    status, message
        Why the solve stopped, and what to try if it did not converge.
    epsilon
        The largest gain from deviating that the last check found, relative to the largest net
        cost; NaN if the solve stopped before that check.
    discretisation_error
        How far the method's own costs lie from the re-simulated ones, on the same scale.
    violation
        The largest excess over any constraint, on the re-simulated path.
    history
        One (stage, residual, intervals, seconds) per iteration, which also has the attributes
        `ipopt_status` and `ipopt_iterations`.
    search
        How the global search went: its `starts`, the distinct `optima` in which they ended, and
        the `recurrences` of the best. For Nash, the sums over the players in the last check.
        `settled` is True if it stopped because two independent searches agreed, False if it ran
        out of effort first, and None at local effort and for older results.
    coalition_costs
        Between coalitions, the θ·J of each in `settings.coalitions`; otherwise None.
    local_optima
        For Pareto, the other distinct local optima that the search met, best first. They are
        left on the coarse mesh of the search; give one as a `guess` to refine it.
    """

    _record: Result
    settings = Forwarded[Settings]()
    status = Forwarded[Status]()
    converged = Forwarded[bool]()
    message = Forwarded[str]()
    epsilon = Forwarded[float]()
    seconds = Forwarded[float]()
    search = Forwarded[Tally]()
    history = Forwarded[tuple[Step, ...]]()

    @property
    def discretisation_error(self) -> float:
        return self._record.error

    @property
    def coalition_costs(self) -> Array | None:
        return coalition_costs(self._trajectory)

    @cached_property
    def local_optima(self) -> tuple[Trajectory, ...]:
        return tuple(map(Trajectory, self._record.local_optima))

    def omega(self, t: Any) -> Array:
        """Expressed judgments at times in [0, T], as (time, agent, topic); always admissible."""
        return self._record.omega_at(self._times(t))

    def costates(self, t: Any) -> Array:
        """The derivative of the cost still to come by x_j(t).

        For Pareto, of θ·J, as (time, agent j, topic). For Nash, of J_i, as (time, player i,
        agent j, topic); between coalitions, the players are those of `settings.coalitions`. A
        windowed result gives the costates at the start of each window.
        """
        return self._record.costates_at(self._times(t))

    def feedback(self, t: Any) -> Array:
        """∂ω(t)/∂x(t) if all planned anew from there: (time, agent, topic, agent, topic).

        For Nash these are the gains of the neighbouring open-loop equilibrium. They do not make a
        feedback Nash equilibrium, in which each agent would foresee the others' reactions.
        """
        return self._policy.gains(self._times(t))

    def policy(self, t: float, x: Any) -> Array:
        """The control ω at one time t and the judgments x: (agent, topic), and always admissible.

        It is the plan corrected by `feedback`, with switches that come sooner or later as needed.
        Give it to `simulate` to play in closed loop.
        """
        game = self._trajectory.game
        return self._policy(checked_time(t, game.horizon), judgments(x, game))

    @cached_property
    def _policy(self) -> "Policy":
        from ..control.policy import Policy

        with Budget().running() as budget:
            policy = Policy(self._record, budget)
        if policy.doubts:
            text = f"the gains are only approximate: {policy.doubts[0]}"
            if len(policy.doubts) > 1:
                text += f" (and {len(policy.doubts) - 1} more)"
            warnings.warn(text, ConvergenceWarning, stacklevel=4)
        return policy

    def to_xarray(self) -> "Dataset":
        """The dataset that `save` writes to NetCDF."""
        return files.result_contents(self._record).dataset()

    def __repr__(self) -> str:
        game = self._trajectory.game
        costs = np.array2string(self.costs, precision=6, threshold=12, max_line_width=10_000)
        if game.concept.cooperative:
            costs += f", θ·J = {self._trajectory.weighted_cost:.7g}"
        epsilon = "not measured" if np.isnan(self.epsilon) else f"{self.epsilon:.1e}"
        lines = [
            f"{self._record.question}, {self.settings.method} method: {self.problem}",
            f"status  {self.message}",
            f"costs   {costs}",
            f"ε       {epsilon}, after {len(self.history)} iterations in {self.seconds:.1f} s",
        ]
        if game.concept.cooperative:
            lines.insert(2, f"θ       {shown_weights(game)}")
        if self.settings.coalitions:
            lines.insert(3, f"θ·J     {coalition_costs_text(self._trajectory, 7)}")
        lines[1:1] = own_terms_lines(game, 8)
        if game.constrained:
            lines.append(f"limits  {self._trajectory.excess().summary(game)}")
        if self.search.starts:
            players = "players" if self.settings.coalitions else "agents"
            summed = "" if game.concept.is_team else f", summed over the {players}"
            lines.append(f"search  {self.search}{summed}")
        lines += [f"remark  {text}" for text in remarks(game, self.settings.window)]
        return "\n".join(lines)
