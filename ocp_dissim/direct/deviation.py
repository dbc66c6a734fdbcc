"""The search for a profitable deviation: a best response that tries hard to be global."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..base.budget import Budget
from ..paths import Piecewise, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .descent import beats, descend, explore
from .jumps import promise
from .nlp.adapt import adapted, indicators
from .nlp.joint import Joint
from .nlp.mesh import Mesh, following, graded
from .nlp.player import Player, players
from .nlp.subproblem import Point, Subproblem
from .plans import plans
from .starts import assorted, chattering, departures
from .switches import slide

# A profile with more pieces is searched on a mesh that keeps its jumps but not its every break.
MOST_PIECES = 400
_NEAR = 0.03  # the share of the cost that refining a coarse optimum may still save


class Check(NamedTuple):
    epsilon: float  # NaN if the budget ran out
    deviation: Piecewise | None  # the whole profile after it
    solved: bool


def last_check(
    played: Trajectory,
    concept: str,
    rng: np.random.Generator,
    budget: Budget,
    *,
    far: bool,
    rugged: bool = False,
) -> Check:
    """Let each player respond without damping, on a finer mesh; if `far`, from distant starts too.

    A `rugged` game is known to have several basins, and gets more starts.
    """
    team, scale = players(played.problem, concept), played._scale(concept)
    hunts: list[Hunt] = []
    while len(hunts) < len(team) and not budget.spent:
        budget.report("looking for a profitable deviation", len(hunts) / len(team))
        hunts.append(Hunt(team[len(hunts)], played, scale, rng, budget))
    more = int(np.clip(60 // len(team), 5, 16)) if rugged and len(team) > 1 else 3
    for starts in (3, more) * far:
        for hunt in hunts:
            hunt.roam(starts)
        if budget.spent or max(hunt.gain for hunt in hunts) > ACCEPTED_EPSILON * scale:
            break
    if budget.spent:
        return Check(np.nan, None, False)
    best = max(hunts, key=lambda hunt: hunt.gain)
    gain, omega = best.gain, best.omega
    if gain > 5e-5 * scale:  # a smaller gain cannot change the status
        gain = played._gain(integrate(played.problem, omega), best.player.weights)
    return Check(max(gain, 0.0) / scale, omega, all(hunt.solved for hunt in hunts))


class Hunt:
    """One player's best deviation so far. It begins by descending from the profile itself.

    `scale` is the size of a cost that matters. `gain` is by `Rollout`, not by re-simulation.
    """

    def __init__(
        self,
        player: Player,
        played: Trajectory,
        scale: float,
        rng: np.random.Generator,
        budget: Budget,
        *,
        nodes: int = 3,
    ) -> None:
        self.player, self._played, self._scale = player, played, scale
        self._rng, self._budget, self._least = rng, budget, 2e-6 * scale
        problem, omega = player.problem, played._omega
        density = 6 if omega.pieces <= MOST_PIECES else MOST_PIECES / 8
        self._own = Mesh(following(problem, omega, density, MOST_PIECES), 2, 4)
        sub = Subproblem(
            player, Mesh(self._own.split(2).breaks, 2, nodes), omega, played._x, budget
        )
        x = Piecewise(played._x.breaks, played._x.coefficients[:, :, player.tracked])
        base = sub.along(omega, x)
        # The nudge leaves a saddle, on which IPOPT would report success at once.
        nudge = 1e-4 * problem._length * rng.normal(size=base.control.shape[2:])
        start = Point(sub.project(base.control + nudge), base.x, base.cost, sub.costates(base))
        self._base = base.cost
        self._sub, self._best = descend(sub, start, self._least, rounds=8, tol=1e-8)
        if player.concave_stakes:
            swings = sub.start(chattering(player.concave_stakes, sub.mesh, played._x))
            self._keep(*slide(sub, sub.solve(swings), 10 * self._least, rounds=12))
        # Where the Hamiltonian still promises much, the mesh may be in the way.
        if promise(self._sub, self._best) > ACCEPTED_EPSILON / 3 * scale:
            self.sharpen()

    @property
    def gain(self) -> float:
        return self._base - self._best.cost

    @property
    def solved(self) -> bool:
        return self._best.solved

    @property
    def omega(self) -> Piecewise:
        """The whole profile after the deviation."""
        return self._played._omega.spliced(self.player.free, self._best.own)

    def roam(self, starts: int, hints: Iterable[Piecewise] = ()) -> None:
        """Try distant starts, and the given profiles."""
        sub, scale = self._sub, self._scale
        far = distant(sub, self._played._x, self._best, scale, self._rng, starts)
        for start in [*far, *map(sub.start, hints)]:
            coarser = sub.on(self._own)  # most come to nothing, so they are tried here first
            bar = self._best.cost + _NEAR / 3 * scale
            _, trial = descend(coarser, coarser.carry(start), 5 * self._least, 4, 1e-6, bar)
            if trial.cost < self._best.cost + 3e-4 * scale:
                self._keep(*self._polished(sub, trial))

    def sharpen(self) -> None:
        """Fit the mesh to the deviation."""
        if len(self.player.free) > 1:
            self._keep(*slide(self._sub, self._best, 10 * self._least, rounds=4))
        for _ in range(2):
            mesh, scale = self._sub.mesh, self._scale
            x = self._best.x if len(self.player.free) > 1 else None
            found = indicators(Joint([self.player], mesh, self.omega, self._budget, x))
            finer = adapted(mesh, found, 1e-6 * scale, 1e-5 * scale, mesh.size + 40, join=False)
            if finer is mesh or self._budget.spent:
                return
            sub, trial = self._polished(self._sub.on(finer), self._best)
            base = sub.start().cost  # gains are compared, as each mesh prices the profile its way
            rebased = replace(trial, cost=trial.cost - base + self._base)
            if not beats(rebased, self._best, self._least):
                return
            self._sub, self._base, self._best = sub, base, trial

    def _polished(self, sub: Subproblem, point: Point) -> tuple[Subproblem, Point]:
        """Only a descent that has clearly beaten the best so far is pressed any further."""
        bar = self._best.cost - ACCEPTED_EPSILON / 5 * self._scale
        return descend(sub, sub.carry(point), self._least, rounds=4, tol=1e-8, bar=bar)

    def _keep(self, sub: Subproblem, trial: Point) -> None:
        if beats(trial, self._best, self._least):
            self._sub, self._best = sub, trial


def distant(
    fine: Subproblem, x: Piecewise, near: Point, scale: float, rng: np.random.Generator, starts: int
) -> list[Point]:
    """Explore on a coarse mesh; return the two optima most likely to beat `near` once refined."""
    player, problem, omega, budget = fine.player, fine.player.problem, fine.omega, fine.budget
    if budget.spent:
        return []
    coarse = Subproblem(player, Mesh(graded(problem, 12, 6), 1, 2), omega, x, budget)
    if len(player.free) == 1:
        drawn = departures(player, coarse.mesh, omega, rng, starts - 1)
    else:
        drawn = [assorted(player, coarse.mesh, rng, k) for k in range(starts - 1)]
        if problem.delta.min() < 0:
            drawn += islice(plans(coarse, rng, 12), starts // 2)
    promising: list[Point] = []
    for profile in [*drawn, x]:  # x is honesty
        if budget.spent:
            break
        point = fine.carry(explore(coarse, profile, 1e-4 * scale, near.cost + _NEAR * scale))
        apart = min(
            np.abs(point.x.coefficients - seen.x.coefficients).max() for seen in (near, *promising)
        )
        if point.cost < near.cost or (
            point.cost < near.cost + _NEAR * scale and apart > 0.02 * problem._length
        ):
            promising.append(point)
    return sorted(promising, key=lambda point: point.cost)[:2]
