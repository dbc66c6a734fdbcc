"""A sweep of the Pareto front, pass by pass."""

from concurrent.futures import Executor
from dataclasses import replace

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.native import loops
from ..model import Game, Nash
from ..paths import Settings
from .front import Front
from .passes import Passes
from .tasks import Runner, Store, Task
from .workers import Processes


def sweep(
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
    """After Ctrl-C, which `budget` records, the front so far."""
    loops(game.n_topics, budget)  # once, and not in every worker
    equilibrium = Task(game.as_nash(), replace(settings, concept=Nash.name))
    with budget.signals.caught(), Processes(workers) as local:
        runner = Runner(executor or local, local, store, budget)
        passes = Passes(game, settings, runner)
        passes.grid(theta, [equilibrium] if nash else [])
        passes.cross()
        passes.repair()
        passes.refine(refine)
        passes.fill(fill)
    return passes.front(budget.seconds, runner.result(equilibrium))
