"""Running a front or a sweep: the workers, and the passes in their order."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, Nash
from ..paths import Settings
from .continuation import Continuation
from .front import Front
from .parameter_sweep import Sweep
from .passes import Passes
from .tasks import Runner, Store, Task
from .workers import Processes


@contextmanager
def _runner(
    executor: Executor | None, workers: int | None, store: Store | None, budget: Budget
) -> Iterator[Runner]:
    with budget.signals.caught(), Processes(workers) as local:
        yield Runner(executor or local, local, store, budget)


def sweep_parameter(
    game: Game,
    parameter: str,
    values: Array,
    games: list[Game],
    settings: list[Settings],
    budget: Budget,
    executor: Executor | None,
    workers: int | None,
    store: Store | None,
) -> Sweep:
    """After Ctrl-C, which `budget` records, the sweep so far."""
    with _runner(executor, workers, store, budget) as runner:
        continuation = Continuation(values, games, settings, runner)
        continuation.run()
    return continuation.sweep(game, parameter, budget.seconds)


def sweep_weights(
    game: Game,
    theta: Array,
    settings: Settings,
    budget: Budget,
    *,
    refine: int,
    fill: int,
    nash: bool,
    executor: Executor | None,
    workers: int | None,
    store: Store | None,
) -> Front:
    """The same for a front."""
    equilibrium = Task(game.as_nash(), replace(settings, concept=Nash.name))
    with _runner(executor, workers, store, budget) as runner:
        passes = Passes(game, settings, runner)
        passes.grid(theta, [equilibrium] if nash else [])
        passes.cross()
        passes.repair()
        passes.refine(refine)
        passes.fill(fill)
    return passes.front(budget.seconds, runner.result(equilibrium))
