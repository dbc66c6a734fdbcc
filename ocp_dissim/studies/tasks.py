"""Solves as tasks: run on an executor once their guess is ready, retried, and checkpointed."""

import hashlib
import traceback
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ..base.budget import Budget
from ..base.errors import ProblemError
from ..model import Problem
from ..paths import Piecewise, Settings, Solution
from ..solve import run

_TRIES = 3


@dataclass(frozen=True, eq=False)
class Task:
    """A solve that starts from its `parent`'s profile, or cold."""

    problem: Problem
    settings: Settings
    parent: "Task | None" = None

    def __post_init__(self) -> None:
        _ = (
            self.key,
            self.root,
        )  # now, while the parent's are at hand, and not by a deep recursion later

    @cached_property
    def key(self) -> str:
        """The same in every run of the same sweep, however its tasks were scheduled."""
        theta = None if self.problem.theta is None else self.problem.theta.tolist()
        text = repr(
            (theta, self.settings.concept, self.settings.cap, self.parent and self.parent.key)
        )
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @cached_property
    def root(self) -> str:
        """The key of the cold solve from which it stems."""
        return self.key if self.parent is None else self.parent.root


class Store(Protocol):
    def get(self, key: str) -> Solution | None: ...
    def put(self, key: str, solution: Solution) -> None: ...


class Runner:
    """`spare` takes over if `executor` breaks for good, as a process pool does when one dies."""

    def __init__(
        self, executor: Executor, spare: Executor, store: Store | None, budget: Budget
    ) -> None:
        self._executor, self._spare, self._store, self._budget = executor, spare, store, budget
        self.results: dict[str, Solution | None] = {}
        self._failures: Counter[str] = Counter()

    def result(self, task: Task | None) -> Solution | None:
        return None if task is None else self.results.get(task.key)

    def run(self, tasks: Sequence[Task], stage: str) -> None:
        """Finish the tasks, unless interrupted. A parent is among them, or finished already."""
        todo = {task.key: task for task in tasks if task.key not in self.results}
        waiting: defaultdict[str | None, list[Task]] = defaultdict(list)
        for task in todo.values():
            blocked = task.parent is not None and task.parent.key in todo
            waiting[task.parent.key if task.parent and blocked else None].append(task)
        ready, done = deque(waiting.pop(None, [])), 0
        running: dict[Future[Solution], Task] = {}

        def finish(task: Task, solution: Solution | None) -> None:
            nonlocal done
            self.results[task.key], done = solution, done + 1
            ready.extend(waiting.pop(task.key, []))

        try:
            while (ready or running) and not self._budget.interrupted:
                self._budget.report(f"{stage}: {done} of {len(todo)}", done / len(todo))
                if ready:
                    task = ready.popleft()
                    if self._store and (stored := self._store.get(task.key)):
                        finish(task, stored)
                    else:
                        running[self._submit(task)] = task
                    continue
                for future in wait(running, timeout=0.2, return_when="FIRST_COMPLETED").done:
                    task = running.pop(future)
                    solution = self._collect(future, task)
                    if solution is None and self._failures[task.key] < _TRIES:
                        ready.append(task)
                    else:
                        finish(task, solution)
        finally:
            for future in running:
                future.cancel()

    def _submit(self, task: Task) -> Future[Solution]:
        parent = self.result(task.parent)
        work = (_solve, task.problem, task.settings, None if parent is None else parent._omega)
        try:
            return self._executor.submit(*work)
        except BrokenExecutor:
            warnings.warn("the executor broke, so local processes go on instead", stacklevel=2)
            self._executor = self._spare
            return self._executor.submit(*work)

    def _collect(self, future: Future[Solution], task: Task) -> Solution | None:
        try:
            solution = future.result()
        except ProblemError:
            raise
        except Exception as error:  # each kind of executor has its own way to lose a worker
            self._failures[task.key] += 1
            if self._failures[task.key] == _TRIES:
                cause = "".join(traceback.format_exception(error))
                warnings.warn(f"a solve was lost {_TRIES} times, last to:\n{cause}", stacklevel=2)
            return None
        if self._store:
            self._store.put(task.key, solution)
        return solution


def _solve(problem: Problem, settings: Settings, guess: Piecewise | None) -> Solution:
    """What a worker runs. Its NLPs are cached and θ is a parameter, so later points reuse them."""
    with Budget(settings.time_limit).running() as budget:
        solution = run(problem, settings, guess, budget, thorough=guess is None)
    if budget.interrupted:
        raise KeyboardInterrupt
    return solution
