"""`verify`, which works out what a profile claims to be, and the `Report` that it returns."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import files, verification
from ..base.arrays import Array, positive
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Game, Nash, Pareto
from ..paths import Settings
from ..paths.captions import own_terms_lines
from ..paths.players import coalition_costs, coalition_costs_text
from ..paths.sampling import CALLABLE_PROBES
from ..paths.settings import EPSILON_TOL, settings_for
from ..verification.sampling import unrounded
from .posing import posed
from .problem import Problem, game_of
from .profiles import FROZEN_RULE, as_profile, is_policy, opened, order_in
from .solution import Solution
from .trajectory import Deviation, Trajectory, checked_times
from .view import Forwarded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CALLABLE = f"a pulse shorter than T/{CALLABLE_PROBES} in a function of time may go unseen"
_PERHAPS_PARETO = "taken as a Nash profile; if it is a Pareto optimum, give its theta"
_MOST_GAINS = 12  # in a summary


@dataclass(frozen=True, eq=False)
class Report(verification.Figures):
    """What `verify` found. Per objective means per agent for Nash, and once, for θ·J, for Pareto.

    Between coalitions it means per player, in the order of their first members.

    Attributes
    ----------
    verdict, reason
        "refuted", "approximate", "local" or "global", and why.
    epsilon
        The largest gain over the largest net objective. It is a lower bound on the true ε.
    coverage
        Per objective: "convex" if it is a convex quadratic, "grid" if dynamic programming covered
        its states, and "sampled" if deviations were only sought from starts.
    epsilon_bound
        An upper estimate of ε; None if any objective is "sampled".
    starts, returns
        Per objective, the search's descents, and those from elsewhere that ended in the profile.
    gains, relative_gains, deviations
        Per objective: the best gain found, the same over her own net cost, and the deviation.
    trajectory
        The profile, re-simulated.
    coalition_costs
        Between coalitions, each player's θ·J; otherwise None.
    violation, violation_time
        The profile's largest distance from its action sets or excess over a constraint, and when.
    residuals
        Per agent, the root mean square of ω − Φ(ω), or of ω − Ψ(ω). Like the gaps and the
        costates, it is NaN for a player who has an active constraint.
    hamiltonian_gaps, gap_times
        Per agent, the largest Hamiltonian gap (H less its minimum over A_i), and when.
    hamiltonian_gain
        The largest integral of those gaps, on the scale of ε: to first order, what moving every
        instant to its minimum would gain.
    second_order
        Per objective, the second-order test.
    sampling_error
        For a profile given by samples, an estimate of how far sampling may have moved ε.
    state_difference
        If the input has states x of its own, their largest distance from ours.
    notes
        What was assumed in reading the profile, and what limits the verdict.
    windows
        For a windowed profile, the start times of the windows that were checked. The figures
        above are then the worst window's, and its deviations are profiles of that window.
    """

    _record: verification.Examination
    question = Forwarded[str]()
    coverage = Forwarded[tuple[str, ...]]()

    @cached_property
    def trajectory(self) -> Trajectory:
        return Trajectory(self._record.trajectory)

    @property
    def costs(self) -> Array:
        return self.trajectory.costs

    @property
    def coalition_costs(self) -> Array | None:
        return coalition_costs(self._record.trajectory)

    @cached_property
    def deviations(self) -> tuple[Deviation, ...]:
        return tuple(map(Deviation, self._record.deviations))

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        best = self._record.deviation
        return None if best is None else self.deviations[self._record.deviations.index(best)]

    def costates(self, t: Any) -> Array:
        """The profile's costates by the adjoint equations, laid out as a `Solution`'s are.

        For a windowed profile, those at the starts of the `windows`, joined by lines.
        """
        game = self._record.trajectory.game
        return game.concept.without_team_axis(self._record.costates(checked_times(t, game.horizon)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write it out with the whole game: in words (``.md``), or for programs (``.json``)."""
        files.write_report(self._record, path)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the best deviation beside the profile."""
        return (self.deviation or self.trajectory).plot(path, ax=ax)

    def __repr__(self) -> str:
        epsilon = f"{self.epsilon:.1e}"
        if self.sampling_error is not None:
            epsilon += f" ± {self.sampling_error:.1e} by sampling"
        if self.epsilon_bound is not None:
            epsilon += f", at most about {self.epsilon_bound:.1e}"
        coverage = ", ".join(dict.fromkeys(self.coverage))
        if starts := sum(self.starts):
            coverage += f"; {starts} starts, of which {sum(self.returns)} returned to the profile"
        gains = np.array2string(
            self.gains, formatter={"all": "{:.1e}".format}, threshold=_MOST_GAINS
        )
        trajectory, weighted = self._record.trajectory, []
        if self.coalition_costs is not None:
            weighted = [f"θ·J      {coalition_costs_text(trajectory, 7)}"]
            if len(players := self._record.deviators) <= _MOST_GAINS:
                gains += f" for {'; '.join(players)}"
        return "\n".join(
            [
                f"{self.question}: {self.trajectory.problem}",
                *own_terms_lines(trajectory.game, 9),
                f"verdict  {self.verdict}: {self.reason}",
                f"ε        {epsilon} (tolerance {self.tol:g})",
                f"coverage {coverage}",
                *weighted,
                f"gains    {gains}",
                *(f"note     {note}" for note in self.notes),
            ]
        )


def verify(
    profile: Any,
    problem: Any = None,
    *,
    concept: str | None = None,
    theta: Any = None,
    coalitions: Any = None,
    window: float | None = None,
    whole_horizon: bool = False,
    interpolation: str = "linear",
    tol: float = EPSILON_TOL,
    seed: int = 0,
    effort: str = "normal",
    progress: Progress | bool | None = None,
) -> Report:
    """Check whether a profile is a Nash equilibrium or a Pareto optimum.

    Only the profile is taken from a solution. Its states, costs and costates are computed anew.

    Parameters
    ----------
    profile
        A `Solution`; the path of a NetCDF result or of a CSV profile; or any form that `simulate`
        takes. As there, the problem may also come first: ``verify(problem, omega)``.
    problem
        The game, unless the profile brings its own.
    concept, theta, window
        What the profile claims to be. By default a solution's own settings; otherwise Pareto if
        there are weights, and Nash if there are none, on the whole horizon.
    coalitions
        As for `solve_nash`, with `theta` as the members' weights. A solution remembers its own;
        False asks whether it is an equilibrium between single agents.
    whole_horizon
        Measure a windowed profile's ε in the full game.
    interpolation
        "linear", "step" or "spline", between samples.
    tol
        The largest ε that does not refute the profile.
    effort
        "normal"; "thorough", for about ten times the search and grids of up to three numbers; or
        "local", for no distant start and no grid.
    """
    if isinstance(profile, Problem):
        profile, problem = problem, profile
    tol = positive("tol", tol)
    if whole_horizon and window is not None:
        raise ProblemError("window and whole_horizon ask different questions; give one of them")
    path = profile if isinstance(profile, str | PathLike) else None
    profile = opened(profile)
    if problem is None:
        problem = own_problem(profile)
    game = _game_claimed(profile, problem, concept, theta, coalitions)
    if profile is None and window != 0:
        game.require_tractable()  # before truthful play is integrated
    omega, samples = as_profile(game, profile, interpolation)
    stated_window = profile.settings.window if isinstance(profile, Solution) else None
    if samples is not None:
        stated_window = samples.window
        if projected := unrounded(samples, game):
            omega, samples = projected.profile(game), projected
    if window is None and not whole_horizon:
        window = stated_window
    claim = settings_for(game, window=window, seed=seed, effort=effort)
    states = None
    if theta is None and _solves(profile, problem, claim):
        claim = replace(claim, cap=profile.settings.cap)
        states = profile._record.window_states if window == stated_window else None
    if claim.window != 0:
        game.require_tractable()
    source = (path and files.file_source(path)) or files.profile_source(omega)

    with Budget(None, progress).running() as budget:
        report = verification.check_claim(
            game, omega, claim, tol, budget, window_states=states, samples=samples
        )
    if budget.interrupted:
        raise KeyboardInterrupt
    if callable(profile):
        report = report.noting(FROZEN_RULE if is_policy(profile) else _CALLABLE)
    assumed_nash = concept is None and coalitions is None and not game.concept.cooperative
    if samples and assumed_nash and report.epsilon > tol:
        report = report.noting(_PERHAPS_PARETO)
    return _report_of(replace(report, source=source))


def _report_of(record: verification.Examination) -> Report:
    figures = {each.name: getattr(record, each.name) for each in fields(verification.Figures)}
    return Report(record, **figures)


def with_file_source(report: Report, path: Any, point: int | None) -> Report:
    """Name the file as the report's source, when the caller has loaded the profile from it."""
    if (source := files.file_source(path)) is None:
        return report
    return _report_of(replace(report._record, source=source._replace(point=point)))


def own_problem(profile: Any) -> Problem:
    if isinstance(profile, Trajectory):
        return profile.problem
    if isinstance(profile, str | PathLike):
        raise ProblemError(
            f"{profile} is no .nc result, and so does not hold its problem; give that too "
            "(--problem)"
        )
    raise ProblemError("the profile brings no problem with it; give the problem too")


def _game_claimed(
    profile: Any, problem: Problem, concept: str | None, theta: Any, coalitions: Any
) -> Game:
    """A solution supplies the concept, the coalitions and the weights that the call leaves open."""
    if not isinstance(profile, Solution):
        return posed(problem, concept, theta, coalitions)
    solved, game, own = game_of(profile.problem), game_of(problem), profile.settings
    if theta is None and coalitions is None:
        concept = concept or own.concept
    if solved.n_agents != game.n_agents:  # the profile is then refused for its size
        return posed(problem, None, theta, coalitions)
    if coalitions is None and concept == Nash.name and own.coalitions:
        place = np.argsort(order_in(solved, game))
        coalitions = [place[list(members)] for members in own.coalitions]
    weighted = concept == Pareto.name or coalitions is not None
    if weighted and theta is None and game.theta is None and solved.theta is not None:
        theta = solved.theta[order_in(solved, game)]
    return posed(problem, concept, theta, coalitions)


def _solves(profile: Any, problem: Problem, claim: Settings) -> bool:
    """Whether it is a solution of this very game, whose own records then apply."""
    return (
        isinstance(profile, Solution)
        and profile.problem == problem
        and profile.settings.concept == claim.concept
        and profile.settings.coalitions == claim.coalitions
    )
