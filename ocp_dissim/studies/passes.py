"""The passes of a sweep: the grid, crossings, repair, refinement, and ε-constraint points.

Each pass is planned from finished results alone, so the front does not depend on the workers, and
a resumed sweep plans the same tasks again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Result, Settings
from ..search.basins import leads_to_rival_optimum
from . import dominance, neighbours
from .front import EPSILON_CONSTRAINT, Front, noise
from .tasks import Runner, Task

_MOST_REPAIRS = 30
_REFINED_AT_ONCE = 4
_WORTH_SPREADING = 1e-4  # of θ·J; a smaller gain is the same optimum on another mesh


@dataclass
class _Point:
    theta: Array
    origin: str
    task: Task


class Passes:
    def __init__(self, game: Game, settings: Settings, runner: Runner) -> None:
        self._game, self._settings, self._runner = game, settings, runner
        self._points: list[_Point] = []
        self._retried: set[int] = set()

    def front(self, seconds: float = 0.0, nash: Result | None = None) -> Front:
        results = tuple(self._runner.result(point.task) for point in self._points)
        theta = np.array([point.theta for point in self._points])
        origin = tuple(point.origin for point in self._points)
        return Front(self._game, theta, results, origin, seconds, nash)

    def grid(self, theta: Array, beside: list[Task]) -> None:
        """`beside` are other tasks to run meanwhile."""
        tasks: dict[int, Task] = {}
        for k, parent in neighbours.parents(theta):
            tasks[k] = self._task(theta[k], None if parent is None else tasks[parent])
        self._points = [_Point(row, "grid", tasks[k]) for k, row in enumerate(theta)]
        self._runner.run([*beside, *tasks.values()], "points")

    def cross(self) -> None:
        """Where neighbours stem from different cold solves, try each from the other."""
        tried: set[tuple[int, str]] = set()
        while True:
            trials = []
            for _, *pair in reversed(self._gaps()):
                for point, other in (pair, pair[::-1]):
                    tried.add((id(point), point.task.root))
                    if (id(point), other.task.root) not in tried:
                        tried.add((id(point), other.task.root))
                        if self._promising(point, other):
                            trials.append((point, self._task(point.theta, other.task)))
            self._runner.run([task for _, task in trials], "crossings")
            if not self._adopt(trials, _WORTH_SPREADING):
                return

    def repair(self) -> None:
        """Solve a point again from any that beats it under its own θ, and cold if unconverged."""
        for _ in range(_MOST_REPAIRS):
            front = self.front()
            best = dominance.rivals(front.theta, front.costs)[0]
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
                if len(middles) < min(count, _REFINED_AT_ONCE):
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
            one, other = (costs[self._index(point)] for point in (a, b))
            agent = int(np.argmax(np.abs(one - other) / ranges))
            for level in np.linspace(one[agent], other[agent], share + 2)[1:-1]:
                constraint, theta = (agent, float(level)), (a.theta + b.theta) / 2
                trials.append([self._task(theta, end.task, constraint) for end in (a, b)])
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

    def _promising(self, point: _Point, other: _Point) -> bool:
        """False if the search sees the other's profile descend to this point's, or end higher."""
        own, lead = self._runner.result(point.task), self._runner.result(other.task)
        if own is None or lead is None or not own.finished or self._settings.window is not None:
            return True
        return not self._runner.interrupted and leads_to_rival_optimum(
            own.trajectory, lead.trajectory
        )

    def _task(
        self, theta: Array, parent: Task | None, constraint: tuple[int, float] | None = None
    ) -> Task:
        return Task(self._game.as_pareto(theta), replace(self._settings, cap=constraint), parent)

    def _adopt(self, trials: list[tuple[_Point, Task]], least: float = 0.0) -> bool:
        """Let each trial replace its point if it is better. Returns whether any did."""
        changed = False
        for point, trial in trials:
            if self._better(trial, point.task, point.theta, least):
                point.task, changed = trial, True
        return changed

    def _index(self, point: _Point) -> int:
        return next(k for k, each in enumerate(self._points) if each is point)

    def _gaps(self) -> list[tuple[float, _Point, _Point]]:
        front = self.front()
        kept = np.flatnonzero(~np.isnan(front.costs[:, 0]))
        found = neighbours.gaps(front.theta[kept], front.costs[kept])
        return [(width, self._points[kept[a]], self._points[kept[b]]) for width, a, b in found]

    def _better(
        self,
        trial: Task,
        current: Task,
        weights: Array,
        least: float = 0.0,
        *,
        strict: bool = False,
    ) -> bool:
        """A lower cost wins; convergence breaks a tie. With `strict`, convergence comes first."""
        new, old = self._runner.result(trial), self._runner.result(current)
        if new is None or old is None:
            return new is not None
        gain = old.trajectory.gain(new.trajectory, weights)
        if new.finished != old.finished and (strict or abs(gain) <= noise(old) / 2):
            return new.finished
        return gain > least * old.trajectory.scale
