"""One player's best control under her constraints, from the search's finalists and other starts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...base.budget import Budget
from ...model import Game, Objective
from ...paths import Deviation, Piecewise, Tally, Trajectory
from ...paths.scope import Scope
from ...paths.settings import TOL
from ...paths.violation import allowed_violation
from ...search.effort import Effort
from ...search.multistart import Search
from ..descent import warm_start
from ..epsilon_constraint import player_for
from ..nlp.mesh import Mesh, for_guess
from ..nlp.player import Player
from ..nlp.subproblem import Iterate, Subproblem
from .levels import refined, solved


class _Tuning:
    search_error = 0.02  # the share of the scale by which the search may overrate a cost
    nudge = 1e-4  # the random step off a saddle, in `Game.length`s
    negligible = 1e-7  # a gain, as a share of the scale, that is not worth confirming
    most_kept = 400  # a profile with more pieces does not lend the NLP all of its breaks


def mesh_for(game: Game, omega: Piecewise) -> Mesh:
    """An answer of ours keeps its own mesh, on which it keeps its constraints."""
    mesh = for_guess(game, omega)
    ours = omega.degree == mesh.degree and mesh.size <= omega.pieces <= _Tuning.most_kept
    return Mesh(omega.breaks) if ours else mesh


def start_at(player: Player, trajectory: Trajectory, mesh: Mesh, budget: Budget) -> Iterate:
    sub = Subproblem(player, mesh, trajectory.omega, None, budget)
    return sub.along(trajectory.omega, trajectory.x.of(player.tracked))


class PenalisedSearch:
    """The search's finalists as starts for the NLP, while the others keep to `trajectory`."""

    def __init__(
        self,
        player: Player,
        trajectory: Trajectory,
        effort: Effort,
        rng: Generator,
        budget: Budget,
    ) -> None:
        self._player, self._trajectory, self._budget = player, trajectory, budget
        seen = trajectory.penalised
        scope = Scope(seen.game, player.lagrangian().objective)
        effort = effort.for_part(len(player.movers), seen.game.n_agents)
        if trajectory.game.rate_limit is not None:  # the search cannot rank its optima
            effort = replace(effort, finalists=2 * effort.finalists)
        self.search = Search(scope, seen, effort, rng, budget)

    def starts(self) -> Iterator[tuple[float, Iterate]]:
        """Yield each with the search's cost. A penalty errs on the hopeful side."""
        player, omega = self._player, self._trajectory.omega
        kept = None if player.is_everyone else mesh_for(player.game, omega).breaks
        for finalist in self.search.finalists:
            start = warm_start(player, finalist, omega, None, self._budget, kept=kept)
            # The search may track fewer judgments than the NLP does.
            same = start.x.first.shape[0] == len(player.tracked)
            yield finalist[0].cost, start if same else start.sub.at(start.control)
        if player.game.rate_limit is not None:  # a tight limit leaves little but to stand still
            held = Piecewise.held(player.game.x0, player.game.horizon)
            mesh = for_guess(player.game, held) if kept is None else Mesh(kept)
            yield -np.inf, Subproblem(player, mesh, omega, None, self._budget).start(held)


def may_beat(promise: float, cost: float, trajectory: Trajectory) -> bool:
    """Whether a start that the search values at `promise` is worth an NLP."""
    return promise < cost + _Tuning.search_error * trajectory.scale


class ConstrainedDeviations:
    """A `DeviationSearch` in which a deviation counts only if it keeps its movers' constraints.

    If the profile itself breaks those, the best may cost more than it does.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        objective: Objective,
        effort: Effort,
        rng: Generator,
        budget: Budget,
        hints: Iterable[Piecewise] = (),
        cap: tuple[int, float] | None = None,
    ) -> None:
        game = trajectory.game
        player = self._player = player_for(trajectory, objective, cap)
        self._trajectory = self._best = trajectory
        self._rng, self._budget = rng, budget.quiet()
        self.tally, self.returns = Tally(), 0
        here = start_at(player, trajectory, mesh_for(game, trajectory.omega), self._budget)
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = _Tuning.nudge * game.length * rng.normal(size=here.control.shape[2:])
        self.solved = self._try(replace(here, control=here.sub.project(here.control + nudge)))
        for hint in hints:
            self._try(here.sub.start(hint))
        self.search_again(effort)

    @property
    def gain(self) -> float:
        return self._cost(self._trajectory) - self._cost(self._best)

    @property
    def omega(self) -> Piecewise:
        return self._best.omega

    def search_again(self, effort: Effort) -> None:
        if not effort.distant or self._budget.spent:
            return
        found = PenalisedSearch(self._player, self._trajectory, effort, self._rng, self._budget)
        self.tally = Tally.total([self.tally, found.search.tally])
        self.returns += found.search.returns
        for promise, start in found.starts():
            best = self._best.objective(self._player.lagrangian().weights)
            best = best if self._keeps(self._best) else np.inf
            if may_beat(promise, best, self._trajectory) and not self._budget.spent:
                self._try(start)

    def confirmed(self) -> Deviation:
        finished = self.solved and self._keeps(self._best) and not self._budget.spent
        return Deviation(self._trajectory, self._best, self._player.objective, finished)

    def _cost(self, trajectory: Trajectory) -> float:
        return self._player.merit(trajectory.shifted_costs[self._player.movers])

    def _try(self, start: Iterate) -> bool:
        """Optimise from it, and keep a better result. Returns whether that came to an end."""
        level = solved([start], TOL)
        cutoff = self._cost(self._best) - _Tuning.negligible * self._trajectory.scale
        cutoff = cutoff if self._keeps(self._best) else np.inf
        (end,) = level.responses
        # A finer mesh may win back what the constraints' hull costs on this one.
        hopeless = end.nlp_cost - end.sub.hull_costs(end).sum() > cutoff
        if level.solved and (hopeless or level.is_infeasible(TOL)):
            return True
        level = refined(level, TOL, settle=False)
        feasible = self._keeps(level.trajectory)
        if feasible and self._cost(level.trajectory) < cutoff:
            self._best = level.trajectory
        return level.solved and feasible

    def _keeps(self, trajectory: Trajectory) -> bool:
        excess = trajectory.excess(self._player.movers)
        return excess.amount <= allowed_violation(trajectory.game, TOL)
