"""The search for a profitable deviation: a best response that tries hard to be global."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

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
from ..search.multistart import Search
from ..search.optima import FAMILY, Candidate
from .descent import beats, chattering, optimise_locally, predicted_decrease, warm_start
from .epsilon_constraint import player_for
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, adapted, following
from .nlp.subproblem import Iterate, Subproblem
from .switching_times import optimise_switching_times


class _Tuning:
    """Gains and errors are shares of `Trajectory.scale`."""

    least_gain = 2e-6  # a deviation must beat the best so far by this much
    notable_gain = ACCEPTED_EPSILON / 5  # this much more is worth a further NLP or a finer mesh
    large_gain = 0.01  # a profile that loses this much is far from any optimum
    large_gap = ACCEPTED_EPSILON / 3  # a larger Hamiltonian gap suggests too coarse a mesh
    search_error = 2e-3  # the search's costs may be off by this much
    nudge = 1e-4  # the random step off a saddle, in `Game.length`s
    max_pieces = 400  # a profile with more keeps its jumps in the mesh, but not its other breaks
    searches_ahead = 3  # global searches that run in other threads while the NLP works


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
    objectives = trajectory.game.concept.objectives
    inner = budget.quiet().with_ipopt(())  # no option of a user's may blunt the check
    best, solved, tallies = None, True, list[Tally]()
    for k, search in enumerate(_searches_ahead(trajectory, effort, rng, inner)):
        budget.report("looking for a profitable deviation", k / len(objectives))
        if budget.spent:
            break
        found = DeviationSearch(
            trajectory, objectives[k], effort, rng, inner, cap=cap, nodes=3, search=search
        )
        best = found if best is None or found.gain > best.gain else best
        solved &= found.solved
        tallies.append(found.tally)
    if best is None or budget.spent:
        return assessed
    gain, omega = best.gain, best.omega
    if gain > ACCEPTED_EPSILON / 10 * scale:  # a smaller gain cannot change the status
        gain = trajectory.gain(integrate(trajectory.game, omega), best.player.weights)
    epsilon, tally = max(gain, 0.0) / scale, Tally.total(tallies)
    return replace(
        assessed, epsilon=epsilon, deviation=omega, subproblem_failed=not solved, search=tally
    )


def _searches_ahead(
    trajectory: Trajectory, effort: Effort, rng: Generator, budget: Budget
) -> Iterator[Search | None]:
    """Yield each objective's global search, begun in another thread; None where that is no use."""
    game = trajectory.game
    if game.concept.is_team or not effort.distant:
        yield from [None] * len(game.concept.objectives)
        return
    ahead = deque[Search]()
    with threads(_Tuning.searches_ahead) as begin:
        for objective in game.concept.objectives:
            scope, share = (
                Scope(game, objective),
                effort.for_part(len(objective.movers), game.n_agents),
            )
            ahead.append(Search(scope, trajectory, share, rng.spawn(1)[0], budget, begin=begin))
            if len(ahead) > _Tuning.searches_ahead:
                yield ahead.popleft()
        yield from ahead


class DeviationSearch:
    """One objective's best deviation, by NLPs from the profile and from the search's finalists.

    `hints` are further starts for the NLP, and `leads` for the global search, unless a `search`
    has been begun. Under a `cap`, the capped cost is no part of the objective.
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
        nodes: int = 4,
        search: Search | None = None,
    ) -> None:
        game, omega, scale = trajectory.game, trajectory.omega, trajectory.scale
        player = self.player = player_for(trajectory, objective, cap)
        self.trajectory, self._scale, self._rng = trajectory, scale, rng
        self.budget, self._least = budget.quiet(), _Tuning.least_gain * scale
        self.tally, self.returns = Tally(), 0  # these add up the figures of each `Search`
        density = 6 if omega.pieces <= _Tuning.max_pieces else _Tuning.max_pieces / 8
        self._breaks = following(game, omega, density, _Tuning.max_pieces)
        mesh = Mesh(self._breaks, nodes=nodes).split(2)
        # `_best` is the best deviation yet, `_sub` its NLP, and `_base` the profile's cost there.
        sub = self._sub = Subproblem(player, mesh, omega, trajectory.x, self.budget)
        self._base = self._base_on(sub)
        here = sub.along(omega, trajectory.x.of(player.tracked))
        self._best = here = replace(here, cost=self._base)
        finalists = self._finalists(search) if search else self._searched(effort, leads)
        # Far from any optimum the NLP is slow, and the search has been down that way already.
        if finalists and self._promise(finalists[0]) > _Tuning.large_gain * scale:
            self._try_finalist(finalists.pop(0))
        if self.gain < _Tuning.large_gain / 2 * scale:
            self._look_near(sub, here)
            for hint in hints:
                self._try(self._sub, self._sub.start(hint))
        for finalist in finalists:
            self._try_finalist(finalist)

    @property
    def gain(self) -> float:
        """What the best deviation saves according to `Rollout`, not to re-simulation."""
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
        team = self.player.is_everyone
        if team:
            self._keep(*optimise_switching_times(self._sub, self._best, 10 * self._least, rounds=4))
        for _ in range(2):
            mesh, scale = self._sub.mesh, self._scale
            player = self.player.lagrangian(self._best.cost_multipliers)
            x = self._best.x if team else None
            found = DiscreteGame([player], mesh, self.omega, self.budget, x).indicators()
            finer = adapted(mesh, found, 1e-6 * scale, 1e-5 * scale, mesh.size + 40, join=False)
            if finer is mesh or self.budget.spent:
                return
            sub = self._sub.on(finer)
            if not self._try(sub, sub.interpolate(self._best)):
                return

    def _searched(self, effort: Effort, leads: Iterable[Curves]) -> list[list[Candidate]]:
        if not effort.distant or self.budget.spent:
            return []
        player = self.player.lagrangian()
        share = effort.for_part(len(player.movers), player.game.n_agents)
        search = Search(player, self.trajectory, share, self._rng, self.budget, leads)
        return self._finalists(search)

    def _finalists(self, search: Search) -> list[list[Candidate]]:
        search.wait()
        self.tally = Tally.total([self.tally, search.tally])
        self.returns += search.returns
        return list(search.finalists)

    def _promise(self, finalist: list[Candidate]) -> float:
        return self.trajectory.objective(self.player.lagrangian().weights) - finalist[0].cost

    def _try_finalist(self, finalist: list[Candidate]) -> None:
        """Solve the NLP from it if it may win. A distant one gets the benefit of the doubt."""
        player, trajectory, times = self.player, self.trajectory, finalist[-1].x.breaks
        apart = np.abs(finalist[0].x(times) - self._best.x(times)).max() / player.game.length
        margin = -_Tuning.search_error if apart > FAMILY else _Tuning.notable_gain
        if self._promise(finalist) > self.gain + self._scale * margin and not self.budget.spent:
            kept = None if player.is_everyone else self._breaks
            omega, x = trajectory.omega, trajectory.x
            self._try(*warm_start(player, finalist, omega, x, self.budget, kept=kept))

    def _look_near(self, sub: Subproblem, here: Iterate) -> None:
        """Optimise from the profile itself, and from a chattering control where that may pay."""
        game, least = self.player.game, self._least
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = _Tuning.nudge * game.length * self._rng.normal(size=here.control.shape[2:])
        costates = sub.lagrangian(here)[0].costates(here)
        start = replace(here, control=sub.project(here.control + nudge), costates=costates)
        near, found = optimise_locally(sub, start, least, rounds=8)
        if self._best is here or here.cost - found.cost > self.gain:
            self._sub, self._base, self._best = near, here.cost, found
        if nonconvex := self.player.nonconvex_game:
            start = sub.start(chattering(nonconvex, sub.mesh.breaks, self.trajectory.x))
            switched, trial = optimise_switching_times(sub, sub.solve(start), 10 * least, rounds=12)
            self._keep(switched, replace(trial, cost=trial.cost - here.cost + self._base))
        if predicted_decrease(*self._sub.lagrangian(self._best)) > _Tuning.large_gap * self._scale:
            self._refine_mesh()

    def _try(self, sub: Subproblem, start: Iterate) -> bool:
        """Optimise on any mesh, and keep a better result. Costs vary by mesh, so gains decide."""
        base = self._base_on(sub)
        to_beat = replace(self._best, cost=base - self.gain)
        cutoff = to_beat.cost - _Tuning.notable_gain * self._scale
        sub, trial = optimise_locally(sub, start, self._least, rounds=4, cutoff=cutoff)
        if better := beats(trial, to_beat, self._least):
            self._sub, self._base, self._best = sub, base, trial
        return better

    def _base_on(self, sub: Subproblem) -> float:
        """The profile's cost by rollout, so that its error cancels in a gain, unless it strays."""
        rolled = sub.start().cost
        true = self.player.merit(self.trajectory.shifted_costs[self.player.movers])
        return rolled if abs(rolled - true) < _Tuning.notable_gain / 2 * self._scale else true

    def _keep(self, sub: Subproblem, trial: Iterate) -> None:
        if beats(trial, self._best, self._least):
            self._sub, self._best = sub, trial
