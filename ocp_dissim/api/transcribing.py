"""`transcribe`, which hands the Pareto problem to users as an NLP, and its `Transcription`."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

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

    It has the problem's own constraints.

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

    def integral(self, integrand: Callable[..., Any]) -> ca.MX:
        """∫ integrand(t, x, omega) dt over the horizon, by the mesh's own quadrature.

        x and omega are CasADi matrices (agent, topic), and the integrand returns one number.
        """
        symbols, value = self._traced("integral", integrand)
        if value.numel() != 1:
            raise ProblemError(
                f"integral: the callable returns {value.numel()} numbers; return one, as with "
                "casadi.sumsqr"
            )
        values = self._record.everywhere(ca.Function("integrand", symbols, [value]))
        return values @ self._record.quadrature

    def subject_to(self, constraint: Callable[..., Any]) -> None:
        """Add constraint(t, x, omega) at every node to `nlp`, and its bounds to `arguments`.

        It returns a comparison with <=, >= or ==, or a list of those. An inequality holds at the
        ends of the intervals too. For the slope of ω, give the problem a `rate_limit`.
        """
        symbols, value = self._traced("subject_to", constraint)
        comparisons = ca.vertsplit(ca.vec(value))
        if not comparisons or not all(map(_is_comparison, comparisons)):
            raise ProblemError(
                "subject_to: the callable returns no comparison of x or omega; return one such as "
                "x[0] - x[1] <= 0.3, and a list for several"
            )
        for each in comparisons:
            function = ca.Function("constraint", symbols, [each.dep(0) - each.dep(1)])
            equation = each.op() == ca.OP_EQ
            for ends in (False,) if equation else (False, True):
                rows = self._record.everywhere(function, ends).T
                self.nlp["g"] = ca.vertcat(self.nlp["g"], rows)
                for name, bound in ("lbg", 0 if equation else -np.inf), ("ubg", 0):
                    more = np.full(rows.numel(), bound)
                    self.arguments[name] = np.append(self.arguments[name], more)

    def _traced(self, name: str, function: Callable[..., Any]) -> tuple[list[ca.SX], ca.SX]:
        """The symbols t, x and ω, the last two flat, and the function's value at those."""
        game = self._record.game
        t, flat = ca.SX.sym("t"), [ca.SX.sym(each, game.x0.size) for each in ("x", "omega")]
        x, omega = (ca.reshape(each, game.n_topics, game.n_agents).T for each in flat)
        try:
            value = function(t, x, omega)
            parts = value if isinstance(value, list | tuple) else [value]
            return [t, *flat], ca.vertcat(*[ca.vec(ca.SX(each)) for each in parts])
        except Exception as error:  # whatever the user's code raises on symbols
            raise ProblemError(
                f"{name}: the callable could not be evaluated on symbols ({str(error)[:120]}); "
                "have it take (t, x, omega), and use CasADi's functions, with no `if` and no "
                "chain such as a <= x <= b"
            ) from error

    def _at(self, t: float) -> tuple[ca.MX, ca.MX]:
        return self._record.at(checked_time(t, self._record.game.horizon))

    def __repr__(self) -> str:
        sizes = self._record.variables.numel(), self.nlp["g"].numel()
        return "Transcription({:,} variables, {:,} constraints)".format(*sizes)


def _is_comparison(value: ca.SX) -> bool:
    """CasADi stores a ≥ b as b ≤ a. In a chain, one comparison would be a side of another."""
    signs = ca.OP_LE, ca.OP_LT, ca.OP_EQ
    return value.op() in signs and not any(value.dep(k).op() in signs for k in (0, 1))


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
