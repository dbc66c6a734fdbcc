"""The local optima of a Pareto problem, explored on a coarse mesh."""

import numpy as np

from ..paths import Piecewise, truthful
from .descent import descend, explore
from .nlp.adapt import adapted, indicators
from .nlp.joint import Joint
from .nlp.mesh import Mesh, graded
from .nlp.subproblem import Point, Subproblem
from .plans import plans
from .search import Search
from .starts import assorted, rallying

_HITS, _MOST_KEPT, _MOST_KICKS, _BATCH = 3, 8, 36, 15
_EFFORT = 4000  # kernel terms on the mesh × starts
# The coarse mesh cannot rank optima that lie closer than this share of the cost.
_BLUR = 0.02


def first_start(search: Search) -> tuple[Mesh, Piecewise]:
    mesh = Mesh(graded(search.problem, 10, 10), 1, 2)
    return mesh, mesh.carry(
        search.problem, rallying(search.players[0], mesh, None, search.rng, 48)[0]
    )


def local_optima(search: Search) -> list[Piecewise]:
    """The distinct ones met, best first."""
    survey = _Survey(search)
    if search.thorough:
        # A small game can afford many more starts than a large one, and may need them as much.
        terms = survey.mesh.size * (1 + len(search.players[0].shape.edges))
        share = _EFFORT / (terms * search.problem.n_topics**2)
        affordable = int(np.clip(share, 4, 24))
        survey.sample(affordable)
        if search.problem.delta.min() < 0:  # each camp of leavers has optima of its own
            survey.plan(int(np.clip(4 * share, 8, 24)))
        elif survey.hits(_BLUR / 4) < _HITS:
            survey.sample(max(2 * affordable, 12))
        # If most starts end well above the best, more of the same will not do.
        search.rugged = len(survey.points) > 1 and survey.hits(_BLUR) <= len(survey.costs) / 2
        if search.rugged:
            survey.kick()
        return survey.ranked(3 + affordable // 4)[:_MOST_KEPT]
    return [survey.points[0].own]


class _Survey:
    """Descents from many starts. `points` holds their distinct ends, best first."""

    def __init__(self, search: Search) -> None:
        self._search, self._player = search, search.players[0]
        self.mesh, first = first_start(search)
        search.rescale(Joint(search.players, self.mesh, first, search.budget))
        self._sub = Subproblem(self._player, self.mesh, first, None, search.budget)
        self.points: list[Point] = []
        self.costs: list[float] = []
        self._try(first, "start")

    def hits(self, share: float) -> int:
        """How many descents ended within this share of the best cost."""
        return sum(cost < min(self.costs) + share * self._search.scale for cost in self.costs)

    def sample(self, most: int) -> None:
        """Random starts, until no new optimum is to be expected (Boender and Rinnooy Kan)."""
        search, costs = self._search, self.costs
        while not search.budget.spent and len(costs) < min(
            most, 2 * len(self.points) ** 2 + 3 * len(self.points) + 2
        ):
            if len(costs) == 3:  # honesty may be best where rallying is not worth its cost
                self._try(truthful(search.problem)._omega, "start")
            else:
                self._try(assorted(self._player, self.mesh, search.rng, len(costs)), "start")

    def plan(self, patience: int) -> None:
        """Plans to split, until `patience` in a row bring nothing; one batch if all agree."""
        search, problem, misses = self._search, self._search.problem, 0
        # A split takes time before it pays, so a short horizon gets a small batch.
        batch = int(np.clip(2 * (problem.horizon * problem.network.loudest) ** 2, 3, _BATCH))
        tuned = plans(self._sub, search.rng, batch)
        for _ in range(batch // 3):
            if len(self.points) == 1 and not search.budget.spent:
                self._try(next(tuned), "plan")
        if batch < _BATCH:
            tuned = plans(self._sub, search.rng, _BATCH)
        while self.points[1:] and misses < patience and not search.budget.spent:
            misses = 0 if self._try(next(tuned), "plan") > _BLUR / 4 else misses + 1

    def kick(self) -> None:
        """Change one agent's part in the best profile, and descend again.

        She takes her part in another optimum, or is honest, or says what a colleague does.
        """
        search, mesh, problem = self._search, self.mesh, self._search.problem
        rng, agents = search.rng, problem.n_agents
        order, misses, donors = rng.permutation(agents), 0, self.points[1:]
        for k in range(_MOST_KICKS):
            if misses >= min(3 * agents, 12) or search.budget.spent:
                break
            best, agent = self.points[0], order[k // 2 % agents]
            donor = (donors[rng.integers(len(donors))].own, best.x, best.own)[k % 3]
            model = (agent + rng.integers(1, max(agents, 2))) % agents if k % 3 == 2 else agent
            part = Piecewise(donor.breaks, donor.coefficients[:, :, [model]])
            kicked = mesh.carry(problem, best.own).spliced([agent], part)
            # The old states hold a delicate plan together; a rollout leads further afield.
            gain = self._try(kicked, "kick", None if k % 2 else best.x)
            misses = 0 if gain > _BLUR / 20 else misses + 1

    def ranked(self, most: int) -> list[Piecewise]:
        """Those that the coarse mesh cannot tell from the best are compared on a finer one."""
        finalists: list[Point] = []
        for point in self.points:
            close = point.cost < self.points[0].cost + 2 * _BLUR * self._search.scale
            # Variants of one optimum would fill every place, and refine to the same.
            if close and all(self._distance(point, other) > 0.02 for other in finalists):
                finalists = [*finalists, point][:most]
        rest = [point for point in self.points if point not in finalists]
        if finalists[1:]:
            finalists = sorted(map(self._sharpened, finalists), key=lambda point: point.cost)
        return [point.own for point in finalists + rest]

    def _try(self, start: Piecewise, stage: str, x: Piecewise | None = None) -> float:
        """Descend from `start`. Returns its gain on the best so far, as a share of the cost."""
        search, least = self._search, min(self.costs, default=np.inf)
        point = explore(self._sub, start, 2e-5 * search.scale, least + _BLUR * search.scale, x)
        gain = abs(self._sub.start(start).cost - point.cost)
        search.record(stage, gain / search.scale, self.mesh)
        self.costs.append(point.cost)
        if not any(self._same(point, other) for other in self.points):
            self.points = sorted([*self.points, point], key=lambda point: point.cost)
            if self.points[0] is point:
                search.rescale(self._joint(point))
        return (least - point.cost) / search.scale

    def _same(self, one: Point, other: Point) -> bool:
        close = abs(one.cost - other.cost) < 1e-3 * self._search.scale
        return close and self._distance(one, other) < 0.005

    def _distance(self, one: Point, other: Point) -> float:
        times = self.mesh.breaks
        return float(np.abs(one.x(times) - other.x(times)).max() / self._search.problem._length)

    def _joint(self, point: Point) -> Joint:
        mesh = Mesh(point.x.breaks, self.mesh.degree, point.x.degree)
        return Joint(self._search.players, mesh, point.own, self._search.budget, point.x)

    def _sharpened(self, point: Point) -> Point:
        """One refinement, enough to compare costs."""
        scale, joint = self._search.scale, self._joint(point)
        mesh = joint.sub.mesh
        found = indicators(joint)
        sub = self._sub.on(adapted(mesh, found, 2e-4 * scale, 5e-4 * scale, 2 * mesh.size))
        sub, finer = descend(sub, sub.carry(point), 1e-5 * scale, rounds=6, tol=1e-5)
        self._search.record("finalist", abs(point.cost - finer.cost) / scale, sub.mesh)
        return finer
