"""The search for a profitable deviation: a best response that tries hard to be global."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..base.threads import threads
from ..model import Objective
from ..paths import Assessment, Deviation, Piecewise, Tally, Trajectory, integrate
from ..paths.scope import Scope
from ..paths.settings import ACCEPTED_EPSILON
from ..search.discrete_problem import Curves
from ..search.effort import Effort
from ..search.multistart import LARGE_GAIN, Search
from ..search.optima import FAMILY, Candidate
from .constrained.response import ConstrainedDeviations
from .descent import beats, chattering, optimise_locally, variations_at, warm_start
from .epsilon_constraint import player_for
from .nlp.mesh import adapted, for_guess
from .nlp.subproblem import Iterate, Subproblem

# Gains are shares of `Trajectory.scale`.
LEAST_GAIN = 2e-6  # a variation or a deviation that gains less is not taken
_NEGLIGIBLE = LEAST_GAIN / 100


class _Tuning:
    notable_gain = ACCEPTED_EPSILON / 5  # this much more is worth a further NLP or a finer mesh
    search_error = 2e-3  # the search's costs may be off by this much
    nudge = 1e-4  # the random step off a saddle, in `Game.length`s
    defect = 1e-4  # `Game.length`s by which a deviation's states may miss the dynamics
    batch = 16  # global searches that are in memory at a time


_Assessed = TypeVar("_Assessed", bound=Assessment)


def last_check(
    assessed: _Assessed,
    effort: Effort,
    rng: Generator,
    budget: Budget,
    cap: tuple[int, float] | None = None,
) -> _Assessed:
    """Let each player respond without damping, and record the best deviation and its ε."""
    trajectory, scale = assessed.trajectory, assessed.trajectory.scale
    count = len(trajectory.game.concept.objectives)
    inner = budget.quiet().with_ipopt(())  # no option of a user's may blunt the check
    best, solved, tallies = None, True, list[Tally]()
    for k, (objective, search) in enumerate(_searches(trajectory, effort, rng, inner)):
        budget.report("looking for a profitable deviation", k / count)
        if budget.spent:
            break
        rival = best.gain if best else 0.0
        found = deviation_search(
            trajectory, objective, effort, rng, inner, cap=cap, search=search, rival=rival
        )
        best = found if best is None or found.gain > best.gain else best
        solved &= found.solved or rival > ACCEPTED_EPSILON * scale
        tallies.append(found.tally)
    if best is None or budget.spent:
        return assessed
    return replace(
        assessed,
        epsilon=max(best.gain, 0.0) / scale,
        deviation=best.omega,
        subproblem_failed=not solved,
        search=Tally.total(tallies),
    )


def deviation_search(
    trajectory: Trajectory,
    objective: Objective,
    effort: Effort,
    rng: Generator,
    budget: Budget,
    **options: Any,
) -> "DeviationSearch | ConstrainedDeviations":
    """The search that suits the game. The options are those of `DeviationSearch`."""
    if not trajectory.game.constrained:
        return DeviationSearch(trajectory, objective, effort, rng, budget, **options)
    hints, cap = options.get("hints", ()), options.get("cap")
    return ConstrainedDeviations(trajectory, objective, effort, rng, budget, hints, cap)


def _searches(
    trajectory: Trajectory, effort: Effort, rng: Generator, budget: Budget
) -> Iterator[tuple[Objective, Search | None]]:
    """Yield each objective with its global search, or with None where threads are no use.

    They search in batches. The one that promises most comes first, and may spare the rest an NLP.
    """
    game, objectives = trajectory.game, trajectory.game.concept.objectives
    if game.concept.is_team or game.constrained or not effort.distant:
        yield from ((objective, None) for objective in objectives)
        return
    for first in range(0, len(objectives), _Tuning.batch):
        batch = []
        with threads(_Tuning.batch) as begin:
            for objective in objectives[first : first + _Tuning.batch]:
                share = effort.for_part(len(objective.movers), game.n_agents)
                scope, draws = Scope(game, objective), rng.spawn(1)[0]
                search = Search(scope, trajectory, share, draws, budget, begin=begin)
                batch.append((objective, search))
            for _, search in batch:
                search.wait()
        yield from sorted(batch, key=lambda each: -_promise(trajectory, each[0], each[1].finalists))


def _promise(
    trajectory: Trajectory, objective: Objective, finalists: list[list[Candidate]]
) -> float:
    costs = (finalist[0].cost for finalist in finalists)
    return trajectory.objective(objective.weights) - min(costs, default=np.inf)


class DeviationSearch:
    """One objective's best deviation, by NLPs from the profile and from the search's finalists.

    `hints` are further starts for the NLP, and `leads` for the global search, unless a `search`
    has been made. Under a `cap`, the capped cost is no part of the objective. A gain is of no
    interest unless it exceeds `rival`.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        objective: Objective,
        effort: Effort,
        rng: Generator,
        budget: Budget,
        *,
        hints: Iterable[Piecewise] = (),
        leads: Iterable[Curves] = (),
        cap: tuple[int, float] | None = None,
        search: Search | None = None,
        rival: float = 0.0,
    ) -> None:
        game, omega, scale = trajectory.game, trajectory.omega, trajectory.scale
        player = self.player = player_for(trajectory, objective, cap)
        self.trajectory, self._scale, self._rng = trajectory, scale, rng
        self.budget, self._rival = budget.quiet(), rival
        self.tally, self.returns = Tally(), 0  # these add up the figures of each `Search`
        sub = Subproblem(player, for_guess(game, omega), omega, trajectory.x, self.budget)
        self._breaks = sub.mesh.breaks
        here = sub.along(omega, trajectory.x.of(player.tracked))
        # The profile's cost is that of a rollout, whose error cancels in a gain, unless it strays.
        true = player.merit(trajectory.shifted_costs[player.movers])
        self._base = here.cost if abs(here.cost - true) < _NEGLIGIBLE * scale else true
        self._best = here = replace(here, cost=self._base)
        finalists = self._finalists(search) if search else self._searched(effort, leads)
        promise = _promise(trajectory, player.lagrangian().objective, finalists)
        # A check of several objectives needs only the first two digits of the largest gain.
        self._least = max(LEAST_GAIN * scale, max(rival, promise) / 100 if search else 0)
        # Far from any optimum the NLP is slow, and the search has been down that way already.
        if promise > LARGE_GAIN * scale:
            self._try_finalist(finalists.pop(0))
        if max(self.gain, rival) < LARGE_GAIN / 2 * scale:
            self._look_near(here)
            for hint in hints:
                self._try(self._best.sub.start(hint))
        for finalist in finalists:
            self._try_finalist(finalist)

    @property
    def gain(self) -> float:
        """What the best deviation saves. Only a negligible gain is not that of a re-simulation."""
        return self._base - self._best.cost

    @property
    def solved(self) -> bool:
        return self._best.solved

    @property
    def omega(self) -> Piecewise:
        """The whole profile after the deviation."""
        return self.trajectory.omega.spliced(self.player.movers, self._best.own)

    def search_again(self, effort: Effort) -> None:
        """Search once more, also from the best deviation so far if its gain is notable."""
        notable = self.gain > _Tuning.notable_gain * self._scale
        for finalist in self._searched(effort, [(self._best.own, self._best.x)] if notable else []):
            self._try_finalist(finalist)

    def confirmed(self) -> Deviation:
        """The best so far, on a mesh that fits it. Its gain comes from re-simulation."""
        self._refine_mesh()
        after, finished = integrate(self.player.game, self.omega), not self.budget.spent
        return Deviation(self.trajectory, after, self.player.objective, self.solved and finished)

    def _refine_mesh(self) -> None:
        for _ in range(2):
            best, mesh = self._best, self._best.sub.mesh
            gaps = variations_at(best).gaps, _Tuning.notable_gain / 10 * self._scale
            finer = adapted(mesh, mesh.size + 40, gaps, (best.sub.defects(best), _Tuning.defect))
            if finer is mesh or self.budget.spent:
                return
            if not self._try(best.on(best.own.on(finer.breaks, finer.degree))):
                return

    def _searched(self, effort: Effort, leads: Iterable[Curves]) -> list[list[Candidate]]:
        if not effort.distant or self.budget.spent:
            return []
        player = self.player.lagrangian()
        share = effort.for_part(len(player.movers), player.game.n_agents)
        search = Search(player, self.trajectory, share, self._rng, self.budget, leads)
        return self._finalists(search)

    def _finalists(self, search: Search) -> list[list[Candidate]]:
        self.tally = Tally.total([self.tally, search.tally])
        self.returns += search.returns
        return list(search.finalists)

    def _try_finalist(self, finalist: list[Candidate]) -> None:
        """Solve the NLP from it if it may win. A distant one gets the benefit of the doubt."""
        player, trajectory, times = self.player, self.trajectory, finalist[-1].x.breaks
        apart = np.abs(finalist[0].x(times) - self._best.x(times)).max() / player.game.length
        margin = -_Tuning.search_error if apart > FAMILY else _Tuning.notable_gain
        promise = _promise(trajectory, player.lagrangian().objective, [finalist])
        if promise > max(self.gain, self._rival) + self._scale * margin and not self.budget.spent:
            kept = None if player.is_everyone else self._breaks
            omega, x = trajectory.omega, trajectory.x
            self._try(warm_start(player, finalist, omega, x, self.budget, kept=kept))

    def _look_near(self, here: Iterate) -> None:
        """Optimise from the profile itself, and from a chattering control where that may pay."""
        sub, game, plain = here.sub, self.player.game, here.lagrangian()
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = _Tuning.nudge * game.length * self._rng.normal(size=here.control.shape[2:])
        control, costates = sub.project(here.control + nudge), plain.sub.costates(plain)
        found = optimise_locally(replace(here, control=control, costates=costates), self._least, 8)
        found = self._played(found)
        if self._best is here or found.cost < self._best.cost:
            self._best = found
        if nonconvex := self.player.nonconvex_game:
            self._try(sub.start(chattering(nonconvex, sub.mesh.breaks, self.trajectory.x)))
        notable = _Tuning.notable_gain * self._scale * self.budget.iterations.overrun
        if variations_at(self._best).gaps.sum() > notable:
            self._refine_mesh()

    def _played(self, trial: Iterate) -> Iterate:
        """One that may be the best gets its true cost, since in open loop it may lose its gain."""
        player, trajectory = self.player, self.trajectory
        if not self._base - trial.cost > max(self.gain, self._rival, _NEGLIGIBLE * self._scale):
            return trial
        after = integrate(player.game, trajectory.omega.spliced(player.movers, trial.own))
        return replace(trial, cost=player.merit(after.shifted_costs[player.movers]))

    def _try(self, start: Iterate) -> bool:
        """Optimise from it, and keep a better result."""
        cutoff = self._best.cost - _Tuning.notable_gain * self._scale
        trial = self._played(optimise_locally(start, self._least, rounds=4, cutoff=cutoff))
        if better := beats(trial, self._best, LEAST_GAIN * self._scale):
            self._best = trial
        return better
