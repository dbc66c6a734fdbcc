"""The local optima of a Pareto problem, by multistart and basin hopping on a coarse mesh."""

from collections.abc import Iterator

import numpy as np

from ..paths import Piecewise, truthful
from ..search.plans import plans
from ..search.starts import assorted, rallying
from .descent import descend, explore
from .nlp.adapt import adapted, indicators
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, graded
from .nlp.subproblem import Iterate, Subproblem
from .workspace import Workspace

_HITS, _MOST_KEPT, _MOST_HOPS, _BATCH = 3, 8, 36, 15
_EFFORT = 4000  # kernel terms on the mesh × starts
# The coarse mesh cannot rank optima that lie closer than this share of the cost.
_BLUR = 0.02


def first_start(work: Workspace) -> tuple[Mesh, Piecewise]:
    mesh = Mesh(graded(work.game, 10, 10), 1, 2)
    return mesh, mesh.interpolate(
        work.game,
        rallying(work.game, work.players[0].objective, mesh.breaks, None, work.rng, 48)[0],
    )


def local_optima(work: Workspace) -> list[Piecewise]:
    """The distinct ones met, best first."""
    multistart = _Multistart(work)
    if work.thorough:
        # A small game can afford many more starts than a large one, and may need them as much.
        terms = multistart.mesh.size * (1 + len(work.players[0].shape.edges))
        share = _EFFORT / (terms * work.game.n_topics**2)
        affordable = int(np.clip(share, 4, 24))
        multistart.sample(affordable)
        if work.game.delta.min() < 0:  # each camp of leavers has optima of its own
            multistart.plan(int(np.clip(4 * share, 8, 24)))
        elif multistart.hits(_BLUR / 4) < _HITS:
            multistart.sample(max(2 * affordable, 12))
        # If most starts end well above the best, more of the same will not do.
        work.multimodal = (
            len(multistart.iterates) > 1 and multistart.hits(_BLUR) <= len(multistart.costs) / 2
        )
        if work.multimodal:
            multistart.hop_basins()
        return multistart.ranked(3 + affordable // 4)[:_MOST_KEPT]
    return [multistart.iterates[0].own]


class _Multistart:
    """Descents from many starts. `iterates` holds their distinct ends, best first."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._player = work, work.players[0]
        self.mesh, first = first_start(work)
        work.rescale(DiscreteGame(work.players, self.mesh, first, work.budget))
        self._sub = Subproblem(self._player, self.mesh, first, None, work.budget)
        self.iterates: list[Iterate] = []
        self.costs: list[float] = []
        self._try(first, "start")

    def hits(self, share: float) -> int:
        """How many descents ended within this share of the best cost."""
        return sum(cost < min(self.costs) + share * self._work.scale for cost in self.costs)

    def sample(self, most: int) -> None:
        """Random starts, until no new optimum is to be expected (Boender and Rinnooy Kan)."""
        work, costs = self._work, self.costs
        while not work.budget.spent and len(costs) < min(
            most, 2 * len(self.iterates) ** 2 + 3 * len(self.iterates) + 2
        ):
            if len(costs) == 3:  # honesty may be best where rallying is not worth its cost
                self._try(truthful(work.game).omega, "start")
            else:
                objective, breaks = self._player.objective, self.mesh.breaks
                self._try(assorted(work.game, objective, breaks, work.rng, len(costs)), "start")

    def plan(self, patience: int) -> None:
        """Plans to split, until `patience` in a row bring nothing; one batch if all agree."""
        work, game, misses = self._work, self._work.game, 0
        # A split takes time before it pays, so a short horizon gets a small batch.
        batch = int(np.clip(2 * (game.horizon * game.network.strongest_pull) ** 2, 3, _BATCH))
        tuned = self._plans(batch)
        for _ in range(batch // 3):
            if len(self.iterates) == 1 and not work.budget.spent:
                self._try(next(tuned), "plan")
        if batch < _BATCH:
            tuned = self._plans(_BATCH)
        while self.iterates[1:] and misses < patience and not work.budget.spent:
            misses = 0 if self._try(next(tuned), "plan") > _BLUR / 4 else misses + 1

    def hop_basins(self) -> None:
        """Change one agent's part in the best profile, and descend again.

        She takes her part in another optimum, or is honest, or says what a colleague does.
        """
        work, mesh, game = self._work, self.mesh, self._work.game
        rng, agents = work.rng, game.n_agents
        order, misses, donors = rng.permutation(agents), 0, self.iterates[1:]
        for k in range(_MOST_HOPS):
            if misses >= min(3 * agents, 12) or work.budget.spent:
                break
            best, agent = self.iterates[0], order[k // 2 % agents]
            donor = (donors[rng.integers(len(donors))].own, best.x, best.own)[k % 3]
            model = (agent + rng.integers(1, max(agents, 2))) % agents if k % 3 == 2 else agent
            part = Piecewise(donor.breaks, donor.coefficients[:, :, [model]])
            perturbed = mesh.interpolate(game, best.own).spliced([agent], part)
            # The old states hold an unstable plan together; a rollout leads further afield.
            gain = self._try(perturbed, "basin hop", None if k % 2 else best.x)
            misses = 0 if gain > _BLUR / 20 else misses + 1

    def ranked(self, most: int) -> list[Piecewise]:
        """Those that the coarse mesh cannot tell from the best are compared on a finer one."""
        finalists: list[Iterate] = []
        for iterate in self.iterates:
            close = iterate.cost < self.iterates[0].cost + 2 * _BLUR * self._work.scale
            # Variants of one optimum would fill every place, and refine to the same.
            if close and all(self._distance(iterate, other) > 0.02 for other in finalists):
                finalists = [*finalists, iterate][:most]
        rest = [iterate for iterate in self.iterates if iterate not in finalists]
        if finalists[1:]:
            finalists = sorted(map(self._refined, finalists), key=lambda iterate: iterate.cost)
        return [iterate.own for iterate in finalists + rest]

    def _plans(self, batch: int) -> Iterator[Piecewise]:
        work, objective = self._work, self._player.objective
        return plans(work.game, objective, self.mesh.breaks, work.rng, batch, work.budget)

    def _try(self, start: Piecewise, stage: str, x: Piecewise | None = None) -> float:
        """Descend from `start`. Returns its gain on the best so far, as a share of the cost."""
        work, least = self._work, min(self.costs, default=np.inf)
        iterate = explore(self._sub, start, 2e-5 * work.scale, least + _BLUR * work.scale, x)
        gain = abs(self._sub.start(start).cost - iterate.cost)
        work.record(stage, gain / work.scale, self.mesh.size)
        self.costs.append(iterate.cost)
        if not any(self._same(iterate, other) for other in self.iterates):
            self.iterates = sorted([*self.iterates, iterate], key=lambda iterate: iterate.cost)
            if self.iterates[0] is iterate:
                work.rescale(self._discrete(iterate))
        return (least - iterate.cost) / work.scale

    def _same(self, one: Iterate, other: Iterate) -> bool:
        close = abs(one.cost - other.cost) < 1e-3 * self._work.scale
        return close and self._distance(one, other) < 0.005

    def _distance(self, one: Iterate, other: Iterate) -> float:
        times = self.mesh.breaks
        return float(np.abs(one.x(times) - other.x(times)).max() / self._work.game.length)

    def _discrete(self, iterate: Iterate) -> DiscreteGame:
        mesh = Mesh(iterate.x.breaks, self.mesh.degree, iterate.x.degree)
        return DiscreteGame(self._work.players, mesh, iterate.own, self._work.budget, iterate.x)

    def _refined(self, iterate: Iterate) -> Iterate:
        """One refinement, enough to compare costs."""
        scale, discrete = self._work.scale, self._discrete(iterate)
        mesh = discrete.sub.mesh
        found = indicators(discrete)
        sub = self._sub.on(adapted(mesh, found, 2e-4 * scale, 5e-4 * scale, 2 * mesh.size))
        sub, finer = descend(sub, sub.interpolate(iterate), 1e-5 * scale, rounds=6, tol=1e-5)
        self._work.record("finalist", abs(iterate.cost - finer.cost) / scale, sub.mesh.size)
        return finer
