"""Solves as tasks: run on an executor once their guess is ready, retried, and checkpointed."""

import hashlib
import traceback
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..base.budget import Budget
from ..base.errors import ProblemError
from ..base.native import loops
from ..model import Game
from ..paths import Assessment, Piecewise, Result, Settings, Trajectory
from ..search.basins import predicted_solution
from ..search.effort import EFFORTS, WARM_SHARE
from ..solve import run
from .executors import Heartbeat, Processes, require_package

_TRIES = 3  # a solve that is lost so many times is given up


@dataclass(frozen=True, eq=False)
class Task:
    """A solve that starts from its `parent`'s profile, or cold. `value` is what a sweep varies.

    A `predictor` only estimates where that profile leads, and its result is no solution.
    """

    game: Game
    settings: Settings
    parent: "Task | None" = None
    value: float | tuple[float, ...] | None = None
    predictor: bool = False

    def __post_init__(self) -> None:
        # Caching both while the parent's are at hand avoids a deep recursion later.
        _ = self.key, self.root

    @cached_property
    def key(self) -> str:
        """Names the task in a checkpoint. It does not depend on how the tasks were scheduled."""
        theta = None if self.game.theta is None else self.game.theta.tolist()
        text = repr(
            (theta, self.settings.concept, self.settings.cap, self.parent and self.parent.key)
        )
        if self.value is not None:
            text += repr((self.value, self.predictor))
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @cached_property
    def root(self) -> str:
        """The key of the cold solve from which it stems."""
        return self.key if self.parent is None else self.parent.root


class Store(Protocol):
    def get(self, key: str, game: Game) -> Result | None: ...
    def put(self, key: str, result: Result) -> None: ...


@contextmanager
def task_runner(
    executor: Executor | None, workers: int | None, store: Store | None, budget: Budget
) -> Iterator["Runner"]:
    """A runner on `executor`, or else on local processes. Ctrl-C only marks it as interrupted."""
    with budget.signals.caught(), Processes(workers) as local:
        yield Runner(executor or local, local, store, budget)


class Runner:
    """Runs tasks, and keeps their results.

    `spare` takes over if `executor` breaks for good, as a process pool does when a member dies.
    """

    def __init__(
        self, executor: Executor, spare: Executor, store: Store | None, budget: Budget
    ) -> None:
        self._executor = executor
        self._spare = spare
        self._store = store
        self.budget = budget
        self._results: dict[str, Result | None] = {}
        self._failures: Counter[str] = Counter()
        self._hosts: dict[Future[Result], Executor] = {}
        self._heartbeat = Heartbeat()

    def result(self, task: Task | None) -> Result | None:
        return None if task is None else self._results.get(task.key)

    def run(self, tasks: Sequence[Task], stage: str) -> None:
        """Finish the tasks, unless interrupted. A parent is among them, or finished already."""
        todo = {task.key: task for task in tasks if task.key not in self._results}
        ready: deque[Task] = deque()
        waiting: defaultdict[str, list[Task]] = defaultdict(list)  # by the key of their parent
        for task in todo.values():
            if task.parent and task.parent.key in todo:
                waiting[task.parent.key].append(task)
            else:
                ready.append(task)
        done = 0
        running: dict[Future[Result], Task] = {}

        def finish(task: Task, result: Result | None) -> None:
            nonlocal done
            done += 1
            self._results[task.key] = result
            ready.extend(waiting.pop(task.key, []))

        try:
            while (ready or running) and not self.budget.interrupted:
                self.budget.report(f"{stage}: {done} of {len(todo)}", done / len(todo))
                if ready:
                    task = ready.popleft()
                    if self._store and (stored := self._store.get(task.key, task.game)):
                        finish(task, stored)
                    else:
                        running[self._submit(task)] = task
                    continue
                wait(running, timeout=0.2, return_when="FIRST_COMPLETED")
                if self._heartbeat.lost(self._executor):
                    self._fall_back()
                for future in [each for each in running if each.done() or self._orphaned(each)]:
                    task = running.pop(future)
                    result = self._collect(future, task)
                    if result is None and self._failures[task.key] < _TRIES:
                        ready.append(task)
                    else:
                        finish(task, result)
        finally:
            for future in running:
                future.cancel()

    def _submit(self, task: Task) -> Future[Result]:
        if task.settings.window != 0:  # the limit of short windows needs no search
            loops(task.game.n_topics, self.budget)  # compiled once, and not in every worker
        parent = self.result(task.parent)
        work: Any = (
            _predict if task.predictor else _solve,
            task.game,
            task.settings,
            None if parent is None else parent.trajectory,
        )
        try:
            future = self._executor.submit(*work)
        except Exception:  # each kind of executor has its own way to say that it is gone
            if self._executor is self._spare:
                raise
            self._fall_back()
            future = self._executor.submit(*work)
        self._hosts[future] = self._executor
        return future

    def _orphaned(self, future: Future[Result]) -> bool:
        """Whether it was given to an executor that has since broken."""
        return self._hosts[future] is not self._executor

    def _fall_back(self) -> None:
        warnings.warn("the executor broke, so local processes go on instead", stacklevel=2)
        self._executor = self._spare

    def _collect(self, future: Future[Result], task: Task) -> Result | None:
        orphaned = self._hosts.pop(future) is not self._executor
        try:
            result = future.result(timeout=0)
        except ProblemError:
            raise
        except Exception as error:  # each kind of executor has its own way to lose a worker
            cause = "".join(traceback.format_exception(error))
            require_package(cause)
            if not orphaned:
                self._failures[task.key] += 1
            if self._failures[task.key] == _TRIES:
                warnings.warn(f"a solve was lost {_TRIES} times, last to:\n{cause}", stacklevel=2)
            return None
        if self._store:
            self._store.put(task.key, result)
        return result


def _solve(game: Game, settings: Settings, guess: Trajectory | None) -> Result:
    """What a worker runs. Its NLPs are cached and θ is a parameter, so later points reuse them."""
    with Budget(settings.time_limit).running() as budget:
        # Neighbouring Pareto optima check one another, so a warm start can search less.
        # An equilibrium has only its own check.
        warm = guess is not None and game.concept.is_team
        effort = EFFORTS[settings.effort].times(WARM_SHARE if warm else 1)
        result = run(game, settings, guess and guess.carried_to(game), budget, effort)
    if budget.interrupted:
        raise KeyboardInterrupt
    return result


def _predict(game: Game, settings: Settings, guess: Trajectory) -> Result:
    with Budget(settings.time_limit).running() as budget:
        rng = np.random.default_rng(settings.seed)
        trajectory = predicted_solution(
            guess.carried_to(game), EFFORTS[settings.effort], rng, budget
        )
    if budget.interrupted:
        raise KeyboardInterrupt
    costates = Piecewise.held(np.zeros((2, *game.x0.shape)), game.horizon)
    return Result.of(Assessment(trajectory, costates, np.nan, factored=True), settings, ())
