"""The search for a profitable deviation: a best response that tries hard to be global."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..base.threads import threads
from ..paths import Assessment, Piecewise, Tally, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..search.discrete_problem import Curves
from ..search.effort import Effort
from ..search.multistart import Search
from ..search.optima import FAMILY, Candidate
from .descent import beats, descend
from .epsilon_constraint import player_for
from .handover import handed_over
from .nlp.adapt import adapted, indicators
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, following
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem
from .strong_variations import chattering, predicted_decrease
from .switching_times import optimise_switching_times

# A profile with more pieces is searched on a mesh that keeps its jumps but not its every break.
MOST_PIECES = 400
# The search's costs may be off by this share of the scale, so a distant optimum so near is tried.
_NEAR = 2e-3
_LEAST_GAIN, _NOTABLE, _LARGE = 2e-6, ACCEPTED_EPSILON / 5, 0.01  # gains, as shares of the scale
_NUDGE = 1e-4
_AHEAD = 3  # searches


_Assessed = TypeVar("_Assessed", bound=Assessment)


def last_check(
    assessed: _Assessed,
    effort: Effort,
    rng: Generator,
    budget: Budget,
    cap: tuple[int, float] | None = None,
) -> _Assessed:
    """Let each player respond without damping: on a finer mesh, and from distant starts."""
    trajectory, scale = assessed.trajectory, assessed.trajectory.scale
    objectives = trajectory.game.concept.objectives
    players = [player_for(trajectory, each, cap) for each in objectives]
    inner = budget.quiet().with_ipopt(())  # no option of a user's may blunt the check
    best, solved, tallies = None, True, list[Tally]()
    for k, (player, search) in enumerate(_searching(players, trajectory, effort, rng, inner)):
        budget.report("looking for a profitable deviation", k / len(objectives))
        if budget.spent:
            break
        found = BestResponseSearch(player, trajectory, effort, rng, inner, search=search)
        best = found if best is None or found.gain > best.gain else best
        solved, tallies = solved and found.solved, [*tallies, found.tally]
    if best is None or budget.spent:
        return assessed
    gain, omega = best.gain, best.omega
    if gain > ACCEPTED_EPSILON / 10 * scale:  # a smaller gain cannot change the status
        gain = trajectory.gain(integrate(trajectory.game, omega), best.player.weights)
    return replace(
        assessed,
        epsilon=max(gain, 0.0) / scale,
        deviation=omega,
        subproblem_failed=not solved,
        search=Tally.total(tallies),
    )


def _searching(
    players: list[Player], trajectory: Trajectory, effort: Effort, rng: Generator, budget: Budget
) -> Iterator[tuple[Player, Search | None]]:
    """Each with her search, which other threads run while the NLP serves those before her."""
    if len(players) == 1 or not effort.distant:
        yield from ((player, None) for player in players)
        return
    ahead: deque[tuple[Player, Search]] = deque()
    share = effort.for_one_of(trajectory.game.n_agents)
    with threads(_AHEAD) as begin:
        for player in players:
            ahead.append(
                (player, Search(player, trajectory, share, rng.spawn(1)[0], budget, begin=begin))
            )
            if len(ahead) > _AHEAD:
                yield ahead.popleft()
        yield from ahead


class BestResponseSearch:
    """One player's best deviation: from the profile itself, and from the search.

    `hints` are further starts for the NLP, and `leads` for the search, unless a `search` has been
    begun. `gain` is by `Rollout`, not by re-simulation.
    """

    def __init__(
        self,
        player: Player,
        trajectory: Trajectory,
        effort: Effort,
        rng: Generator,
        budget: Budget,
        *,
        nodes: int = 3,
        hints: Iterable[Piecewise] = (),
        leads: Iterable[Curves] = (),
        search: Search | None = None,
    ) -> None:
        game, omega, scale = player.game, trajectory.omega, trajectory.scale
        self.player, self.trajectory, self._scale = player, trajectory, scale
        self._rng, self.budget, self._least = rng, budget, _LEAST_GAIN * scale
        density = 6 if omega.pieces <= MOST_PIECES else MOST_PIECES / 8
        self._own = Mesh(following(game, omega, density, MOST_PIECES), 2, 4)
        sub = Subproblem(
            player, Mesh(self._own.split(2).breaks, 2, nodes), omega, trajectory.x, budget
        )
        self._sub, self._base, self.tally, self.returns = sub, self._base_on(sub), Tally(), 0
        self._best = here = replace(
            sub.along(omega, trajectory.x.of(player.tracked)), cost=self._base
        )
        finalists = self._finalists(search) if search else self._searched(effort, leads)
        # Far from any optimum the NLP is slow, and the search has been down that way already.
        if finalists and self._promise(finalists[0]) > _LARGE * scale:
            self._finish(finalists.pop(0))
        if self.gain < _LARGE / 2 * scale:
            self._look_near(sub, here)
            for hint in hints:
                self._try(self._sub, self._sub.start(hint))
        for versions in finalists:
            self._finish(versions)

    @property
    def gain(self) -> float:
        return self._base - self._best.cost

    @property
    def solved(self) -> bool:
        return self._best.solved

    @property
    def omega(self) -> Piecewise:
        """The whole profile after the deviation."""
        return self.trajectory.omega.spliced(self.player.movers, self._best.own)

    def search_again(self, effort: Effort) -> None:
        """Hops may start from the best deviation so far."""
        notable = self.gain > _NOTABLE * self._scale
        for versions in self._searched(effort, [(self._best.own, self._best.x)] * notable):
            self._finish(versions)

    def refine_mesh(self) -> None:
        """Fit the mesh to the deviation."""
        team = len(self.player.movers) > 1
        if team:
            self._keep(*optimise_switching_times(self._sub, self._best, 10 * self._least, rounds=4))
        for _ in range(2):
            mesh, scale = self._sub.mesh, self._scale
            player, x = (
                self.player.lagrangian(self._best.cost_multipliers),
                self._best.x if team else None,
            )
            found = indicators(DiscreteGame([player], mesh, self.omega, self.budget, x))
            finer = adapted(mesh, found, 1e-6 * scale, 1e-5 * scale, mesh.size + 40, join=False)
            if finer is mesh or self.budget.spent:
                return
            sub = self._sub.on(finer)
            if not self._try(sub, sub.interpolate(self._best)):
                return

    def _searched(self, effort: Effort, leads: Iterable[Curves]) -> list[list[Candidate]]:
        player = self.player
        if not effort.distant or self.budget.spent:
            return []
        share = effort if len(player.movers) > 1 else effort.for_one_of(player.game.n_agents)
        return self._finalists(
            Search(player.lagrangian(), self.trajectory, share, self._rng, self.budget, leads)
        )

    def _finalists(self, search: Search) -> list[list[Candidate]]:
        search.wait()
        self.tally = Tally.total([self.tally, search.tally])
        self.returns += search.returns
        return list(search.finalists)

    def _promise(self, versions: list[Candidate]) -> float:
        return self.trajectory.objective(self.player.lagrangian().weights) - versions[0].cost

    def _finish(self, versions: list[Candidate]) -> None:
        """Hand an optimum of the search to the NLP, if it may beat the best so far."""
        player, trajectory, times = self.player, self.trajectory, versions[-1].x.breaks
        apart = np.abs(versions[0].x(times) - self._best.x(times)).max() / player.game.length
        wanted = self.gain + self._scale * (-_NEAR if apart > FAMILY else _NOTABLE)
        if self._promise(versions) > wanted and not self.budget.spent:
            kept = self._own.breaks if len(player.movers) == 1 else None
            self._try(
                *handed_over(
                    player, versions, trajectory.omega, trajectory.x, self.budget, kept=kept
                )
            )

    def _look_near(self, sub: Subproblem, here: Iterate) -> None:
        player, least = self.player, self._least
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = _NUDGE * player.game.length * self._rng.normal(size=here.control.shape[2:])
        costates = sub.lagrangian(here)[0].costates(here)
        start = replace(here, control=sub.project(here.control + nudge), costates=costates)
        near, found = descend(sub, start, least, rounds=8, tol=1e-8)
        if self._best is here or here.cost - found.cost > self.gain:
            self._sub, self._base, self._best = near, here.cost, found
        if player.nonconvex_game:
            chatter = sub.start(
                chattering(player.nonconvex_game, sub.mesh.breaks, self.trajectory.x)
            )
            switched, trial = optimise_switching_times(
                sub, sub.solve(chatter), 10 * least, rounds=12
            )
            self._keep(switched, replace(trial, cost=trial.cost - here.cost + self._base))
        # Where the Hamiltonian still predicts a large decrease, the mesh may be in the way.
        if (
            predicted_decrease(*self._sub.lagrangian(self._best))
            > ACCEPTED_EPSILON / 3 * self._scale
        ):
            self.refine_mesh()

    def _try(self, sub: Subproblem, start: Iterate) -> bool:
        """Descend on any mesh. Gains are compared, as a cost differs from mesh to mesh."""
        base = self._base_on(sub)
        level = replace(self._best, cost=base - self.gain)
        # Only a descent that has clearly beaten the best so far is pressed any further.
        cutoff = level.cost - _NOTABLE * self._scale
        sub, trial = descend(sub, start, self._least, rounds=4, tol=1e-8, cutoff=cutoff)
        if better := beats(trial, level, self._least):
            self._sub, self._base, self._best = sub, base, trial
        return better

    def _base_on(self, sub: Subproblem) -> float:
        """The profile's own cost as a rollout on this mesh errs, unless that strays."""
        rolled, true = (
            sub.start().cost,
            self.player.merit(self.trajectory.shifted_costs[self.player.movers]),
        )
        return rolled if abs(rolled - true) < _NOTABLE / 2 * self._scale else true

    def _keep(self, sub: Subproblem, trial: Iterate) -> None:
        if beats(trial, self._best, self._least):
            self._sub, self._best = sub, trial
