"""Following solutions along a parameter, up and down.

A few values are solved cold, and the others from a neighbour. Wherever a solution then has no
successor on one side, it is followed that way too: by the search's cheap steps, and then by a solve
if those lead somewhere new. So a branch goes on past a jump for as long as it lasts.
Each pass is planned from finished results alone, as those of a front are.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game
from ..paths import Result, Settings
from . import kinship
from .parameter_sweep import Sweep
from .tasks import Runner, Task

_VALUES_PER_ANCHOR = 12
_MOST_AT_A_VALUE = 3  # equilibria
_TIE = 1e-5  # of the scale: two optima whose θ·J differ by less are equally good

Trials = Iterable[tuple[int, Task]]  # each with the place of its value


class Continuation:
    """`games` and `settings` have one entry for each of the ascending `values`."""

    def __init__(
        self, values: Array, games: list[Game], settings: list[Settings], runner: Runner
    ) -> None:
        self._values, self._games, self._settings, self._runner = values, games, settings, runner
        self._kept: list[list[Task]] = [[] for _ in values]
        # Where a solution leads at a neighbouring value: by a solve from it, and by a scout.
        self._followed: dict[tuple[str, int], Task] = {}
        self._led: dict[tuple[str, int], Task] = {}

    def run(self) -> None:
        count = len(self._values)
        # A chain of windows depends on no guess, so it has one branch.
        windowed = self._settings[0].window is not None
        number = count if windowed else 1 + -(-(count - 1) // _VALUES_PER_ANCHOR)
        anchors = np.linspace(0, count - 1, number).round().astype(int)
        tasks = {int(k): self._task(k, None) for k in anchors}
        away = np.abs(np.arange(count)[:, None] - anchors)
        for k in np.argsort(away.min(axis=1), kind="stable")[len(tasks) :].tolist():
            toward = int(np.sign(anchors[away[k].argmin()] - k))
            tasks[k] = self._follower(tasks[k + toward], k)
        self._solve(tasks.items(), "values")
        if not windowed:
            failed = [k for k, kept in enumerate(self._kept) if not any(map(self._finished, kept))]
            self._solve([(k, self._task(k, None)) for k in failed], "cold solves")
            while (scouts := self._scouts()) and not self._runner.interrupted:
                self._runner.run([scout for _, scout in scouts], "branches")
                self._solve(
                    [(k, self._sequel(k, each)) for k, each in scouts if self._new(k, each)],
                    "branches",
                )

    def sweep(self, game: Game, parameter: str, seconds: float) -> Sweep:
        rows: list[tuple[int, Task | None]] = []
        for k, kept in enumerate(self._kept):
            rows += [(k, task) for task in kept] if kept else [(k, None)]
        results = [self._runner.result(task) for _, task in rows]
        pairs = np.array(
            [
                (a, b)
                for a, (k, one) in enumerate(rows)
                for b, (j, other) in enumerate(rows[a : a + 2 * _MOST_AT_A_VALUE], a)
                if j == k + 1 and one and other and self._linked(k, one, other)
            ],
            dtype=np.int64,
        ).reshape(-1, 2)
        values = self._values[[k for k, _ in rows]]
        distances = np.array([self._distance(rows[a][1], rows[b][1]) for a, b in pairs])
        links = _one_to_one(pairs, distances, np.diff(values[pairs])[:, 0])
        branch = kinship.branches(len(rows), links)
        order = np.lexsort((branch, values))
        found = tuple(results[k] for k in order)
        return Sweep(game, parameter, self._settings[0], values, found, branch[order], seconds)

    def _solve(self, trials: Trials, stage: str) -> None:
        trials = list(trials)
        self._runner.run([task for _, task in trials], stage)
        for k, task in trials:
            if self._runner.result(task):
                self._kept[k] = self._best(k, [*self._kept[k], task])

    def _best(self, k: int, tasks: list[Task]) -> list[Task]:
        """The distinct equilibria, or the one best optimum. Failing those, the nearest miss."""
        good = list(filter(self._finished, tasks))
        if self._games[k].concept.cooperative:
            # An unfinished solve that is cheaper shows that the others are no optimum.
            costs = [self._result(task).trajectory for task in tasks]
            least = min(each.weighted_cost + _TIE * each.scale for each in costs)
            cheap = [t for t, each in zip(tasks, costs, strict=True) if each.weighted_cost <= least]
            return [max(cheap, key=self._finished)]
        if not good:
            return [min(tasks, key=lambda t: np.nan_to_num(self._result(t).epsilon, nan=np.inf))]
        distinct: list[Task] = []
        for task in good:
            if not any(self._same(task, other) for other in distinct):
                distinct.append(task)
        return distinct[:_MOST_AT_A_VALUE]

    def _scouts(self) -> Trials:
        """From each solution that has no close neighbour on one side."""
        loose = []
        for low, high in pairwise(range(len(self._values))):
            for k, j in ((low, high), (high, low)):
                for task in filter(self._finished, self._kept[k]):
                    others = list(filter(self._finished, self._kept[j]))
                    near = any(self._distance(task, other) < kinship.NEAR for other in others)
                    if not near and (task.key, j) not in self._led:
                        self._led[task.key, j] = replace(self._task(j, task), scout=True)
                        loose.append((j, self._led[task.key, j]))
        return loose

    def _new(self, k: int, scout: Task) -> bool:
        kept = list(filter(self._finished, self._kept[k]))
        if len(kept) == _MOST_AT_A_VALUE or not self._runner.result(scout):
            return False
        return not any(self._same(scout, each) for each in kept)

    def _sequel(self, k: int, scout: Task) -> Task:
        assert scout.parent is not None
        self._led[scout.parent.key, k] = task = self._task(k, scout)
        return task

    def _linked(self, k: int, one: Task, other: Task) -> bool:
        """Whether they are close, or each leads to the other."""
        if self._settings[0].window is not None or self._distance(one, other) < kinship.NEAR:
            return True
        return self._leads(one, k + 1, other) and self._leads(other, k, one)

    def _leads(self, start: Task, k: int, end: Task) -> bool:
        ways = (each.get((start.key, k)) for each in (self._followed, self._led))
        return any(way and self._runner.result(way) and self._same(way, end) for way in ways)

    def _follower(self, parent: Task, k: int) -> Task:
        self._followed[parent.key, k] = task = self._task(k, parent)
        return task

    def _task(self, k: int, parent: Task | None) -> Task:
        return Task(self._games[k], self._settings[k], parent, float(self._values[k]))

    def _result(self, task: Task | None) -> Result:
        result = self._runner.result(task)
        assert result is not None
        return result

    def _finished(self, task: Task) -> bool:
        return self._result(task).finished

    def _distance(self, one: Task | None, other: Task | None) -> float:
        return kinship.distance(self._result(one).trajectory, self._result(other).trajectory)

    def _same(self, one: Task, other: Task) -> bool:
        return kinship.same(self._result(one), self._result(other), kinship.NEAR)


def _one_to_one(pairs: Indices, distances: Array, spacings: Array) -> Indices:
    """Without jumps, and with the closest successor and predecessor of each."""
    links: list[Indices] = []
    cut = kinship.jumps(pairs, spacings, distances)
    for k in np.argsort(distances, kind="stable"):
        if k not in cut and not any((pairs[k] == link).any() for link in links):
            links.append(pairs[k])
    return np.array(links, dtype=int).reshape(-1, 2)
