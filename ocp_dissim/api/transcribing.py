"""`transcribe`, which hands the Pareto problem to users as an NLP, and its `Transcription`."""

from typing import Any

import casadi as ca

from ..base.arrays import numbers
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..direct import OpenNlp
from ..model import Pareto
from ..paths import integrate
from .posing import posed
from .problem import Problem, problem_of
from .profiles import as_profile
from .solving import solve_pareto
from .trajectory import Trajectory, checked_time
from .view import Forwarded, View


class Transcription(View):
    """The Pareto problem as one NLP, in the game's own units. Its objective is θ·J.

    Attributes
    ----------
    nlp, arguments
        For ``casadi.nlpsol("name", "ipopt", nlp)(**arguments)``. Both are yours to change.
    """

    _record: OpenNlp
    nlp = Forwarded[dict[str, ca.MX]]()
    arguments = Forwarded[dict[str, Any]]()

    def unpack(self, values: Any) -> Trajectory:
        """The profile in the NLP's variables, re-simulated. Any that you added are passed over."""
        values = numbers("values", values).ravel()
        ours, every = self._record.variables, self.nlp["x"]
        if len(values) == every.numel() and ca.depends_on(every, ours):
            values = ca.Function("ours", [every], [ours])(values).full().ravel()
        elif len(values) > ours.numel():
            raise ProblemError(
                f"values has {len(values)} numbers, and nlp['x'] has {every.numel()}; put any "
                "variables of your own into nlp['x'] itself, so that ours can be found"
            )
        elif len(values) < ours.numel():
            raise ProblemError(
                f"values has {len(values)} numbers; give the {every.numel()} of result['x']"
            )
        return Trajectory(integrate(self._record.game, self._record.profile(values)))

    def x(self, t: float) -> ca.MX:
        """The true judgments at one time, as (agent, topic) expressions of the variables."""
        return self._at(t)[0]

    def omega(self, t: float) -> ca.MX:
        """The expressed judgments at one time, as (agent, topic) expressions of the variables."""
        return self._at(t)[1]

    def _at(self, t: float) -> tuple[ca.MX, ca.MX]:
        return self._record.at(checked_time(t, self._record.game.horizon))

    def __repr__(self) -> str:
        sizes = self._record.variables.numel(), self.nlp["g"].numel()
        return "Transcription({:,} variables, {:,} constraints)".format(*sizes)


def transcribe(problem: Problem, theta: Any = None, guess: Any = None) -> Transcription:
    """The NLP of `solve_pareto`, for a solver or for constraints of your own.

    The mesh and the start come from `guess`, in any form that `simulate` takes. Without one the
    problem is solved first, since a local solver needs the right basin, and a mesh that holds its
    jumps. For a cold start, give ``simulate(problem)``. An equilibrium, between agents or between
    coalitions, is no single NLP.
    """
    game = posed(problem, Pareto.name, theta)
    game.require_tractable()
    if guess is None:
        guess = solve_pareto(problem_of(game))
    with Budget().running():
        trajectory = integrate(game, as_profile(game, guess, "linear", guess=True)[0])
        return Transcription(OpenNlp(trajectory))
