"""Computing a front in passes: the grid, crossings, repair, refinement, and ε-constraint points.

Each pass is planned from finished results alone, so the front does not depend on the workers, and
a resumed run plans the same tasks again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..model import Game, Nash
from ..paths import Settings
from ..search.basins import leads_to_rival_optimum
from . import branches, dominance
from .study import EPSILON_CONSTRAINT, FrontStudy, cost_tolerance
from .tasks import Runner, Task


class _Tuning:
    points_per_anchor = 20  # one point in so many is solved cold, and at least two are
    max_repairs = 30  # rounds in one repair pass
    refined_at_once = 4  # midpoints added before the gaps are measured again
    least_crossing_gain = 1e-4  # as a share of θ·J; less is the same optimum on another mesh


def solve_front(
    game: Game, theta: Array, settings: Settings, runner: Runner, refine: int, fill: int, nash: bool
) -> FrontStudy:
    """The front over the rows of `theta`; after Ctrl-C, the front so far."""
    equilibrium = Task(game.as_nash(), replace(settings, concept=Nash.name))
    passes = Passes(game, settings, runner)
    passes.grid(theta, [equilibrium] if nash else [])
    passes.cross()
    passes.repair()
    passes.refine(refine)
    passes.fill(fill)
    return replace(passes.front(), nash=runner.result(equilibrium))


@dataclass(eq=False)
class _Point:
    theta: Array
    origin: str
    task: Task


class Passes:
    def __init__(self, game: Game, settings: Settings, runner: Runner) -> None:
        self._game = game
        self._settings = settings
        self._runner = runner
        self._points: list[_Point] = []
        self._retried: set[int] = set()

    def front(self) -> FrontStudy:
        results = tuple(self._runner.result(point.task) for point in self._points)
        theta = np.array([point.theta for point in self._points])
        origin = tuple(point.origin for point in self._points)
        return FrontStudy(self._game, results, self._runner.budget.seconds, theta, origin)

    def grid(self, theta: Array, beside: list[Task]) -> None:
        """Solve for each θ, and run the tasks `beside` meanwhile."""
        tasks: dict[int, Task] = {}
        for k, parent in _warm_start_order(theta):
            tasks[k] = self._task(theta[k], None if parent is None else tasks[parent])
        self._points = [_Point(row, "grid", tasks[k]) for k, row in enumerate(theta)]
        self._runner.run([*beside, *tasks.values()], "points")

    def cross(self) -> None:
        """Where neighbours stem from different cold solves, try each from the other."""
        tried: set[tuple[_Point, str]] = set()
        while True:
            trials = []
            for _, *pair in reversed(self._gaps()):
                for point, other in (pair, pair[::-1]):
                    tried.add((point, point.task.root))
                    if (point, other.task.root) not in tried:
                        tried.add((point, other.task.root))
                        if self._basin_test(point, other):
                            trials.append((point, self._task(point.theta, other.task)))
            self._runner.run([task for _, task in trials], "crossings")
            if not self._adopt(trials, _Tuning.least_crossing_gain):
                return

    def repair(self) -> None:
        """Solve a point again from any that beats it under its own θ, and cold if unconverged."""
        for _ in range(_Tuning.max_repairs):
            front = self.front()
            best = dominance.best_under_each(front.theta, front.feasible_costs)[0]
            trials = {
                k: self._task(front.theta[k], self._points[best[k]].task)
                for k in np.flatnonzero(front.beaten).tolist()
            }
            for k in np.flatnonzero(~front.finished).tolist():
                if (
                    k not in trials
                    and k not in self._retried
                    and front.origin[k] != EPSILON_CONSTRAINT
                ):
                    self._retried.add(k)
                    trials[k] = self._task(front.theta[k], None)
            self._runner.run(list(trials.values()), "repairs")
            if not self._adopt([(self._points[k], trial) for k, trial in trials.items()]):
                return

    def refine(self, count: int) -> None:
        """Add the midpoints in θ of the widest gaps."""
        pairs = [(a.theta, b.theta) for _, a, b in self._gaps()]
        # A gap that stays open as θ closes in is a jump, which no weight will fill.
        closest = min([np.linalg.norm(a - b) for a, b in pairs], default=0) / 10
        while count:
            wide = [
                (a, b) for _, a, b in self._gaps() if np.linalg.norm(a.theta - b.theta) > closest
            ]
            middles: dict[bytes, _Point] = {}  # with four or more agents, gaps can cross in one θ
            for a, b in wide:
                if len(middles) < min(count, _Tuning.refined_at_once):
                    theta = (a.theta + b.theta) / 2
                    point = _Point(theta, "refined", self._task(theta, a.task))
                    middles.setdefault(theta.round(12).tobytes(), point)
            added = list(middles.values())
            self._runner.run([point.task for point in added], "refinement")
            if not any(self._runner.result(point.task) for point in added):
                return
            self._points += added
            count -= len(added)
            self.repair()

    def fill(self, count: int) -> None:
        """Bound one agent's cost at levels across the widest gaps, and solve from either side."""
        found = self._gaps()
        shares = np.zeros(len(found), dtype=int)
        for _ in range(count if found else 0):
            shares[np.argmax([gap[0] for gap in found] / (shares + 1))] += 1
        costs = self.front().costs
        ranges = np.fmax.reduce(costs) - np.fmin.reduce(costs) + 1e-300
        trials = []
        for (_, a, b), share in zip(found, shares, strict=True):
            one, other = (costs[self._points.index(point)] for point in (a, b))
            agent = int(np.argmax(np.abs(one - other) / ranges))
            theta = (a.theta + b.theta) / 2
            for level in np.linspace(one[agent], other[agent], share + 2)[1:-1]:
                cap = (agent, float(level))
                trials.append([self._task(theta, end.task, cap) for end in (a, b)])
        self._runner.run([task for pair in trials for task in pair], "ε-constraint points")
        for first, second in trials:
            assert first.settings.cap is not None
            weights = first.game.concept.weights[0].copy()
            weights[first.settings.cap[0]] = 0
            task = second if self._better(second, first, weights, strict=True) else first
            solved = self._runner.result(task)
            game = task.game if solved is None else solved.trajectory.game
            self._points.append(_Point(game.concept.weights[0], EPSILON_CONSTRAINT, task))
        if trials:
            self.repair()

    def _basin_test(self, point: _Point, other: _Point) -> bool:
        """Whether to solve from `other`: not if its profile descends to this point's, or higher."""
        own, lead = self._runner.result(point.task), self._runner.result(other.task)
        if own is None or lead is None or not own.finished or self._settings.window is not None:
            return True
        return not self._runner.budget.interrupted and leads_to_rival_optimum(
            own.trajectory, lead.trajectory
        )

    def _task(
        self, theta: Array, parent: Task | None, cap: tuple[int, float] | None = None
    ) -> Task:
        return Task(self._game.as_pareto(theta), replace(self._settings, cap=cap), parent)

    def _adopt(self, trials: list[tuple[_Point, Task]], least: float = 0.0) -> bool:
        """Let each trial replace its point if it is better. Returns whether any did."""
        changed = False
        for point, trial in trials:
            if self._better(trial, point.task, point.theta, least):
                point.task = trial
                changed = True
        return changed

    def _gaps(self) -> list[tuple[float, _Point, _Point]]:
        front = self.front()
        gaps = branches.gaps(front.theta, front.costs)
        return [(width, self._points[a], self._points[b]) for width, a, b in gaps]

    def _better(
        self, trial: Task, current: Task, weights: Array, least: float = 0.0, strict: bool = False
    ) -> bool:
        """A lower cost wins; convergence breaks a tie. With `strict`, convergence comes first."""
        new, old = self._runner.result(trial), self._runner.result(current)
        if new is None or old is None:
            return new is not None
        if new.feasible != old.feasible:
            return new.feasible
        gain = old.trajectory.gain(new.trajectory, weights)
        if new.finished != old.finished and (strict or abs(gain) <= cost_tolerance(old) / 2):
            return new.finished
        return gain > least * old.trajectory.scale


def _warm_start_order(theta: Array) -> list[tuple[int, int | None]]:
    """Each point, with the earlier one from which it starts, or None if it is solved cold.

    The cold points, or anchors, lie far apart in log θ, so that they meet different local optima.
    """
    places = np.log(theta) - np.log(theta).mean(axis=1, keepdims=True)

    def away(k: int) -> Array:
        return np.linalg.norm(places - places[k], axis=1)

    anchors = [int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())]
    nearest = away(anchors[0])
    while len(anchors) < max(2, len(theta) / _Tuning.points_per_anchor) and nearest.max() > 0:
        anchors.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, away(anchors[-1]))
    order = anchors + [int(k) for k in np.argsort(nearest, kind="stable") if k not in anchors]
    ordered = places[order]
    return [
        (k, None)
        if n < len(anchors)
        else (k, order[int(np.linalg.norm(ordered[:n] - ordered[n], axis=1).argmin())])
        for n, k in enumerate(order)
    ]
