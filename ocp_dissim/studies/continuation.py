"""Following solutions along one parameter or two, up and down.

A few values are solved cold, and the others from a neighbour. Wherever a solution then has no
successor on one side, it is followed that way too: by a cheap predictor, and then by a full solve
(the corrector) if that leads somewhere new. So a branch goes on past a jump as long as it lasts.
Each pass is planned from finished results alone, as those of a front are.
"""

from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game
from ..paths import Result, Settings
from . import branches
from .study import SweepStudy
from .tasks import Runner, Task

Trials = list[tuple[int, Task]]  # each task with the index of its value


class _Tuning:
    values_per_anchor = 12  # one value in so many is solved cold, and so are both ends
    max_equilibria = 3  # kept at one value
    tie = 1e-5  # optima whose θ·J differ by less than this share of the scale are equally good


def grid_of(axes: list[Array]) -> Array:
    """Every combination of the axes' values, one per row. The last parameter changes fastest."""
    return np.array(list(product(*axes)))


class Continuation:
    """`axes` has each parameter's ascending values. `games` and `settings` follow their grid."""

    def __init__(
        self, axes: list[Array], games: list[Game], settings: list[Settings], runner: Runner
    ) -> None:
        values = self._values = grid_of(axes)
        self._shape = tuple(map(len, axes))
        places = np.arange(len(values)).reshape(self._shape)
        # Along each axis, the pairs of neighbouring values.
        self._steps = [
            np.c_[np.delete(places, -1, axis).ravel(), np.delete(places, 0, axis).ravel()].tolist()
            for axis in range(len(axes))
        ]
        self._games = games
        self._settings = settings
        self._runner = runner
        # A chain of windows depends on no guess, so it has one branch.
        self._windowed = settings[0].window is not None
        self._kept: list[list[Task]] = [[] for _ in values]
        # Where a solution leads at a neighbouring value: in the first pass, and by a predictor.
        self._followed: dict[tuple[str, int], Task] = {}
        self._led: dict[tuple[str, int], Task] = {}

    def sweep(self, game: Game, parameter: str | tuple[str, ...]) -> SweepStudy:
        """Solve at every value; after Ctrl-C, give the sweep so far."""
        self._solve(self._first_pass(), "values")
        if not self._windowed:
            failed = [k for k in range(len(self._values)) if not self._solutions(k)]
            self._solve([(k, self._task(k, None)) for k in failed], "cold solves")
            self._follow_branches()
        rows: list[tuple[int, Task | None]] = []
        for k, kept in enumerate(self._kept):
            rows += [(k, task) for task in kept] if kept else [(k, None)]
        values = self._values[[k for k, _ in rows]]
        links = [each for axis in range(len(self._shape)) for each in self._links(rows, axis)]
        branch = branches.numbered(len(rows), np.array(links, dtype=int))
        order = np.lexsort((branch, np.array([k for k, _ in rows])))
        values = values[:, 0] if isinstance(parameter, str) else values
        results = tuple(self._runner.result(rows[k][1]) for k in order)
        seconds = self._runner.budget.seconds
        return SweepStudy(
            game, results, seconds, parameter, self._settings[0], values, branch[order]
        )

    def _first_pass(self) -> Trials:
        """Cold solves at a few anchors. Other values start from their neighbour towards one."""
        spacing = 1 if self._windowed else _Tuning.values_per_anchor ** (1 / len(self._shape))
        ways = []  # along each axis, the steps from each value to the nearest anchor
        for count in self._shape:
            anchors = np.linspace(0, count - 1, 1 + ceil((count - 1) / spacing)).round()
            ways.append([min(anchors - k, key=abs) for k in range(count)])
        offsets, tasks = np.array(list(product(*ways)), dtype=int), dict[int, Task]()
        for k in np.argsort(np.abs(offsets).sum(axis=1), kind="stable").tolist():
            if not offsets[k].any():
                tasks[k] = self._task(k, None)
                continue
            axis = np.abs(offsets[k]).argmax()
            parent = tasks[k + int(np.sign(offsets[k, axis]) * np.prod(self._shape[axis + 1 :]))]
            tasks[k] = self._followed[parent.key, k] = self._task(k, parent)
        return list(tasks.items())

    def _follow_branches(self) -> None:
        while (predictors := self._predictors()) and not self._runner.budget.interrupted:
            self._runner.run([task for _, task in predictors], "branches")
            correctors = []
            for k, predictor in predictors:
                if predictor.parent and self._is_new(k, predictor):
                    corrector = self._led[predictor.parent.key, k] = self._task(k, predictor)
                    correctors.append((k, corrector))
            self._solve(correctors, "branches")

    def _solve(self, trials: Trials, stage: str) -> None:
        self._runner.run([task for _, task in trials], stage)
        for k, task in trials:
            if self._runner.result(task):
                self._kept[k] = self._best(k, [*self._kept[k], task])

    def _best(self, k: int, tasks: list[Task]) -> list[Task]:
        """The best Pareto optimum, or the distinct equilibria. Failing those, the nearest miss."""
        if self._games[k].concept.is_team:
            tasks = [task for task in tasks if self._result(task).feasible] or tasks
            # An unfinished solve that is cheaper shows that the others are no optimum.
            costs = [self._result(task).trajectory for task in tasks]
            least = min(each.weighted_cost + _Tuning.tie * each.scale for each in costs)
            cheap = [t for t, each in zip(tasks, costs, strict=True) if each.weighted_cost <= least]
            return [max(cheap, key=self._finished)]
        good = list(filter(self._finished, tasks))
        if not good:
            return [min(tasks, key=lambda t: np.nan_to_num(self._result(t).epsilon, nan=np.inf))]
        distinct: list[Task] = []
        for task in good:
            if not any(self._same(task, other) for other in distinct):
                distinct.append(task)
        return distinct[: _Tuning.max_equilibria]

    def _predictors(self) -> Trials:
        """A predictor from each solution that has no close neighbour on one side."""
        trials = []
        for low, high in (pair for steps in self._steps for pair in steps):
            for k, j in ((low, high), (high, low)):
                for task in self._solutions(k):
                    near = any(self._near(task, other) for other in self._solutions(j))
                    if not near and (task.key, j) not in self._led:
                        self._led[task.key, j] = replace(self._task(j, task), predictor=True)
                        trials.append((j, self._led[task.key, j]))
        return trials

    def _is_new(self, k: int, predictor: Task) -> bool:
        kept = self._solutions(k)
        if len(kept) == _Tuning.max_equilibria or not self._runner.result(predictor):
            return False
        return not any(self._same(predictor, each) for each in kept)

    def _links(self, rows: list[tuple[int, Task | None]], axis: int) -> list[Indices]:
        """The pairs of rows on one branch. A row keeps its closest successor and predecessor."""
        solved: list[list[tuple[int, Task]]] = [[] for _ in self._values]
        for row, (k, task) in enumerate(rows):
            solved[k] += [(row, task)] if task else []
        values = self._values[[k for k, _ in rows], axis]
        distance = {
            (a, b): branches.distance(self._result(one).trajectory, self._result(other).trajectory)
            for k, j in self._steps[axis]
            for (a, one), (b, other) in product(solved[k], solved[j])
            if self._linked(k, one, j, other)
        }
        pairs = np.array(list(distance), dtype=int).reshape(-1, 2)
        distances = np.array(list(distance.values()))
        jumps = branches.jumps(pairs, np.diff(values[pairs])[:, 0], distances)
        links: list[Indices] = []
        for k in np.argsort(distances, kind="stable"):
            if k not in jumps and not any((pairs[k] == link).any() for link in links):
                links.append(pairs[k])
        return links

    def _linked(self, k: int, one: Task, j: int, other: Task) -> bool:
        """Whether they are close, or each leads to the other."""
        if self._windowed or self._near(one, other):
            return True
        return self._leads(one, j, other) and self._leads(other, k, one)

    def _leads(self, start: Task, k: int, end: Task) -> bool:
        ways = (each.get((start.key, k)) for each in (self._followed, self._led))
        return any(way and self._runner.result(way) and self._same(way, end) for way in ways)

    def _task(self, k: int, parent: Task | None) -> Task:
        value = tuple(self._values[k].tolist())
        return Task(self._games[k], self._settings[k], parent, value if value[1:] else value[0])

    def _result(self, task: Task) -> Result:
        result = self._runner.result(task)
        assert result is not None
        return result

    def _finished(self, task: Task) -> bool:
        return self._result(task).finished

    def _solutions(self, k: int) -> list[Task]:
        return list(filter(self._finished, self._kept[k]))

    def _near(self, one: Task, other: Task) -> bool:
        return branches.near(self._result(one).trajectory, self._result(other).trajectory)

    def _same(self, one: Task, other: Task) -> bool:
        return self._near(one, other) or branches.same(self._result(one), self._result(other))
