"""The search for a profitable deviation: a best response that tries hard to be global."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from ..base.budget import Budget
from ..paths import Assessment, Piecewise, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..search.plans import plans
from ..search.starts import assorted, chattering, departures
from .descent import beats, descend, explore
from .nlp.adapt import adapted, indicators
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, following, graded
from .nlp.player import Player, players
from .nlp.subproblem import Iterate, Subproblem
from .strong_variations import predicted_decrease
from .switching_times import optimise_switching_times

# A profile with more pieces is searched on a mesh that keeps its jumps but not its every break.
MOST_PIECES = 400
_NEAR = 0.03  # the share of the cost that refining a coarse optimum may still save


_Assessed = TypeVar("_Assessed", bound=Assessment)


def last_check(
    assessed: _Assessed,
    rng: np.random.Generator,
    budget: Budget,
    *,
    far: bool,
    multimodal: bool = False,
) -> _Assessed:
    """Let each player respond without damping, on a finer mesh; if `far`, from distant starts too.

    A `multimodal` game is known to have several basins, and gets more starts.
    """
    played = assessed.played
    team, scale = players(played.game), played.scale
    searches: list[BestResponseSearch] = []
    while len(searches) < len(team) and not budget.spent:
        budget.report("looking for a profitable deviation", len(searches) / len(team))
        searches.append(BestResponseSearch(team[len(searches)], played, rng, budget))
    more = int(np.clip(60 // len(team), 5, 16)) if multimodal and len(team) > 1 else 3
    for starts in (3, more) * far:
        for search in searches:
            search.multistart(starts)
        if budget.spent or max(search.gain for search in searches) > ACCEPTED_EPSILON * scale:
            break
    if budget.spent:
        return assessed
    best = max(searches, key=lambda search: search.gain)
    gain, omega = best.gain, best.omega
    if gain > 5e-5 * scale:  # a smaller gain cannot change the status
        gain = played.gain(integrate(played.game, omega), best.player.weights)
    failed = not all(search.solved for search in searches)
    return replace(
        assessed, epsilon=max(gain, 0.0) / scale, deviation=omega, subproblem_failed=failed
    )


class BestResponseSearch:
    """One player's best deviation so far. It begins by descending from the profile itself.

    `gain` is by `Rollout`, not by re-simulation.
    """

    def __init__(
        self,
        player: Player,
        played: Trajectory,
        rng: np.random.Generator,
        budget: Budget,
        *,
        nodes: int = 3,
    ) -> None:
        scale = played.scale
        self.player, self._played, self._scale = player, played, scale
        self._rng, self._budget, self._least = rng, budget, 2e-6 * scale
        game, omega = player.game, played.omega
        density = 6 if omega.pieces <= MOST_PIECES else MOST_PIECES / 8
        self._own = Mesh(following(game, omega, density, MOST_PIECES), 2, 4)
        sub = Subproblem(player, Mesh(self._own.split(2).breaks, 2, nodes), omega, played.x, budget)
        x = Piecewise(played.x.breaks, played.x.coefficients[:, :, player.tracked])
        base = sub.along(omega, x)
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = 1e-4 * game.length * rng.normal(size=base.control.shape[2:])
        start = Iterate(sub.project(base.control + nudge), base.x, base.cost, sub.costates(base))
        self._base = base.cost
        self._sub, self._best = descend(sub, start, self._least, rounds=8, tol=1e-8)
        if player.nonconvex_stage_game:
            chatter = sub.start(chattering(player.nonconvex_stage_game, sub.mesh.breaks, played.x))
            self._keep(
                *optimise_switching_times(sub, sub.solve(chatter), 10 * self._least, rounds=12)
            )
        # Where the Hamiltonian still predicts a large decrease, the mesh may be in the way.
        if predicted_decrease(self._sub, self._best) > ACCEPTED_EPSILON / 3 * scale:
            self.refine_mesh()

    @property
    def gain(self) -> float:
        return self._base - self._best.cost

    @property
    def solved(self) -> bool:
        return self._best.solved

    @property
    def omega(self) -> Piecewise:
        """The whole profile after the deviation."""
        return self._played.omega.spliced(self.player.movers, self._best.own)

    def multistart(self, starts: int, hints: Iterable[Piecewise] = ()) -> None:
        """Try distant starts, and the given profiles."""
        sub, scale = self._sub, self._scale
        far = multistart_optima(sub, self._played.x, self._best, scale, self._rng, starts)
        for start in [*far, *map(sub.start, hints)]:
            coarser = sub.on(self._own)  # most come to nothing, so they are tried here first
            cutoff = self._best.cost + _NEAR / 3 * scale
            _, trial = descend(
                coarser, coarser.interpolate(start), 5 * self._least, 4, 1e-6, cutoff
            )
            if trial.cost < self._best.cost + 3e-4 * scale:
                self._keep(*self._polished(sub, trial))

    def refine_mesh(self) -> None:
        """Fit the mesh to the deviation."""
        if len(self.player.movers) > 1:
            self._keep(*optimise_switching_times(self._sub, self._best, 10 * self._least, rounds=4))
        for _ in range(2):
            mesh, scale = self._sub.mesh, self._scale
            x = self._best.x if len(self.player.movers) > 1 else None
            found = indicators(DiscreteGame([self.player], mesh, self.omega, self._budget, x))
            finer = adapted(mesh, found, 1e-6 * scale, 1e-5 * scale, mesh.size + 40, join=False)
            if finer is mesh or self._budget.spent:
                return
            sub, trial = self._polished(self._sub.on(finer), self._best)
            base = sub.start().cost  # gains are compared, as a cost differs from mesh to mesh
            rebased = replace(trial, cost=trial.cost - base + self._base)
            if not beats(rebased, self._best, self._least):
                return
            self._sub, self._base, self._best = sub, base, trial

    def _polished(self, sub: Subproblem, iterate: Iterate) -> tuple[Subproblem, Iterate]:
        """Only a descent that has clearly beaten the best so far is pressed any further."""
        cutoff = self._best.cost - ACCEPTED_EPSILON / 5 * self._scale
        return descend(
            sub, sub.interpolate(iterate), self._least, rounds=4, tol=1e-8, cutoff=cutoff
        )

    def _keep(self, sub: Subproblem, trial: Iterate) -> None:
        if beats(trial, self._best, self._least):
            self._sub, self._best = sub, trial


def multistart_optima(
    fine: Subproblem,
    x: Piecewise,
    near: Iterate,
    scale: float,
    rng: np.random.Generator,
    starts: int,
) -> list[Iterate]:
    """Explore on a coarse mesh; return the two optima most likely to beat `near` once refined."""
    player, game, omega, budget = fine.player, fine.player.game, fine.omega, fine.budget
    if budget.spent:
        return []
    coarse = Subproblem(player, Mesh(graded(game, 12, 6), 1, 2), omega, x, budget)
    objective, breaks = player.objective, coarse.mesh.breaks
    if len(player.movers) == 1:
        drawn = departures(game, objective, breaks, omega, rng, starts - 1)
    else:
        drawn = [assorted(game, objective, breaks, rng, k) for k in range(starts - 1)]
        if game.delta.min() < 0:
            drawn += islice(plans(game, objective, breaks, rng, 12, budget), starts // 2)
    promising: list[Iterate] = []
    for profile in [*drawn, x]:  # x is honesty
        if budget.spent:
            break
        iterate = fine.interpolate(
            explore(coarse, profile, 1e-4 * scale, near.cost + _NEAR * scale)
        )
        apart = min(
            np.abs(iterate.x.coefficients - seen.x.coefficients).max()
            for seen in (near, *promising)
        )
        if iterate.cost < near.cost or (
            iterate.cost < near.cost + _NEAR * scale and apart > 0.02 * game.length
        ):
            promising.append(iterate)
    return sorted(promising, key=lambda iterate: iterate.cost)[:2]
