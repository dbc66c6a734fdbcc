"""Following solutions along a parameter, up and down.

A few values are solved cold, and the others from a neighbour. Wherever a solution then has no
successor on one side, it is followed that way too: by a cheap predictor, and then by a full solve
(the corrector) if that leads somewhere new. So a branch goes on past a jump as long as it lasts.
Each pass is planned from finished results alone, as those of a front are.
"""

from dataclasses import replace
from itertools import pairwise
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


class Continuation:
    """`games` and `settings` have one entry for each of the ascending `values`."""

    def __init__(
        self, values: Array, games: list[Game], settings: list[Settings], runner: Runner
    ) -> None:
        self._values = values
        self._games = games
        self._settings = settings
        self._runner = runner
        # A chain of windows depends on no guess, so it has one branch.
        self._windowed = settings[0].window is not None
        self._kept: list[list[Task]] = [[] for _ in values]
        # Where a solution leads at a neighbouring value: in the first pass, and by a predictor.
        self._followed: dict[tuple[str, int], Task] = {}
        self._led: dict[tuple[str, int], Task] = {}

    def sweep(self, game: Game, parameter: str) -> SweepStudy:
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
        branch = branches.numbered(len(rows), self._links(rows, values))
        order = np.lexsort((branch, values))
        results = tuple(self._runner.result(rows[k][1]) for k in order)
        seconds = self._runner.budget.seconds
        return SweepStudy(
            game, results, seconds, parameter, self._settings[0], values, branch[order]
        )

    def _first_pass(self) -> Trials:
        """Cold solves at a few anchors. Other values start from their neighbour towards one."""
        count = len(self._values)
        number = count if self._windowed else 1 + ceil((count - 1) / _Tuning.values_per_anchor)
        anchors = np.linspace(0, count - 1, number).round().astype(int)
        tasks = {int(k): self._task(k, None) for k in anchors}
        away = np.abs(np.arange(count)[:, None] - anchors)
        for k in np.argsort(away.min(axis=1), kind="stable")[len(tasks) :].tolist():
            parent = tasks[k + int(np.sign(anchors[away[k].argmin()] - k))]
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
        for low, high in pairwise(range(len(self._values))):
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

    def _links(self, rows: list[tuple[int, Task | None]], values: Array) -> Indices:
        """The pairs of rows on one branch. A row keeps its closest successor and predecessor."""
        distance = {
            (a, b): branches.distance(self._result(one).trajectory, self._result(other).trajectory)
            for a, (k, one) in enumerate(rows)
            for b, (j, other) in enumerate(rows[a : a + 2 * _Tuning.max_equilibria], a)
            if j == k + 1 and one and other and self._linked(k, one, other)
        }
        pairs = np.array(list(distance), dtype=int).reshape(-1, 2)
        distances = np.array(list(distance.values()))
        jumps = branches.jumps(pairs, np.diff(values[pairs])[:, 0], distances)
        links: list[Indices] = []
        for k in np.argsort(distances, kind="stable"):
            if k not in jumps and not any((pairs[k] == link).any() for link in links):
                links.append(pairs[k])
        return np.array(links, dtype=int)

    def _linked(self, k: int, one: Task, other: Task) -> bool:
        """Whether they are close, or each leads to the other."""
        if self._windowed or self._near(one, other):
            return True
        return self._leads(one, k + 1, other) and self._leads(other, k, one)

    def _leads(self, start: Task, k: int, end: Task) -> bool:
        ways = (each.get((start.key, k)) for each in (self._followed, self._led))
        return any(way and self._runner.result(way) and self._same(way, end) for way in ways)

    def _task(self, k: int, parent: Task | None) -> Task:
        return Task(self._games[k], self._settings[k], parent, float(self._values[k]))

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
