"""What each start, hop and profile finds by itself, and what no other of its kind does.

Leaving one out shows little, since the rest stand in for it. So a start is run alone, after the
opening starts, and a hop alone with one kind of start. Each run is one short population. It
succeeds if it ends within 0.1 % of the best that any run of its kind found. Few games need a hop,
so `gains` also counts, in whole searches of large teams, which part improved a population's best.
"""

from collections import deque
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from ocp_dissim.api.posing import posed
from ocp_dissim.base.budget import Budget
from ocp_dissim.paths import Settings, truthful
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search.effort import EFFORTS, Effort
from ocp_dissim.search.hops import HOPS
from ocp_dissim.search.multistart import Search
from ocp_dissim.search.population import Population, Task
from ocp_dissim.search.profiles import PROFILES
from ocp_dissim.search.starts import OPENING_STARTS, STARTS
from ocp_dissim.solve import run

from . import common
from .samples import large_team, small_game

MISS, SHORT = 1e-3, Effort(descents=40, patience=40, most_descents=40)
FIRST = 5000  # the seed of the first game; none from here on guided the design
MOST_LARGE = 20  # numbers in the state of a large team, to keep the study within an hour
MOST_NUMBERS = 6  # in the state; with more, a Gauss–Seidel run that fails takes minutes
OPENING_NAMES, START_NAMES, HOP_NAMES, PROFILE_NAMES = (
    tuple(dict.fromkeys(part.__name__ for part in parts))
    for parts in (OPENING_STARTS, STARTS, HOPS, PROFILES)
)
PARTS = (*OPENING_NAMES, *START_NAMES, *HOP_NAMES)
BESIDE_HOPS = "split"


def _successes(scope: Scope, trajectory: Any, effort: Effort) -> list[dict[str, bool]]:
    """Among the starts, and among the hops. A kind is left out if none of it was needed."""
    shift = scope.weights @ scope.game.cost_shifts

    def cost(*parts: str) -> float:
        only = effort.without(*set(PARTS) - {*OPENING_NAMES, *parts})
        search = Search(scope, trajectory, only, np.random.default_rng(0), Budget())
        return next((versions[0].cost + shift for versions in search.finalists), np.inf)

    starts = {name: cost(name) for name in START_NAMES}
    hops = {name: cost(BESIDE_HOPS, name) for name in HOP_NAMES}
    size = trajectory.scale if trajectory else abs(min(starts.values()))
    cases = []
    for costs, without in (starts, cost()), (hops, starts[BESIDE_HOPS]):
        good = min(costs.values()) + MISS * size
        cases += [{name: bool(each < good) for name, each in costs.items()}] * bool(without > good)
    return cases


def team(seed: int) -> list[dict[str, bool]]:
    game = posed(small_game(seed, cooperative=True), "pareto", None)
    return _successes(Scope(game, game.concept.objectives[0]), None, SHORT)


def large(seed: int) -> list[dict[str, bool]]:
    game = posed(large_team(seed), "pareto", None)
    scope = Scope(game, game.concept.objectives[0])
    return _successes(scope, None, SHORT) if game.x0.size <= MOST_LARGE else []


def responses(seed: int) -> list[dict[str, bool]]:
    """Of each agent, to others who tell the truth."""
    game = posed(small_game(seed, cooperative=False), "nash", None)
    trajectory, effort = truthful(game), SHORT.for_part(1, game.n_agents)
    scopes = (Scope(game, each) for each in game.concept.objectives)
    return [case for scope in scopes for case in _successes(scope, trajectory, effort)]


def equilibria(seed: int) -> list[dict[str, bool]]:
    """Whether Gauss–Seidel converges from each kind of profile alone."""
    game = posed(small_game(seed, cooperative=False), "nash", None)
    effort, found = replace(EFFORTS["normal"], nash_starts=1, nash_sweeps=60), {}
    for name in PROFILE_NAMES if game.x0.size <= MOST_NUMBERS else ():
        if name != "cooperative" or game.zeta.any():
            alone = effort.without(*(other for other in PROFILE_NAMES if other != name))
            found[name] = run(game, Settings("nash"), None, Budget(), alone).converged
    return [found]


def gains(seed: int) -> list[tuple[str, float]]:
    """Each descent's part, and what it gained as a share of the scale."""
    found = []

    class Recorded(Population):
        """Descents end in the order in which they were planned."""

        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.parts: deque[str] = deque()

        def next_task(self) -> Task | None:
            if task := super().next_task():
                self.parts.append(getattr(task.start, "func", task.start).__name__)
            return task

        def add(self, level: int, end: Any) -> Any:
            before, optimum = self.cost, super().add(level, end)
            gain = (before - self.cost) / self.optima.scale if before < np.inf else 0.0
            found.append((self.parts.popleft(), gain))
            return optimum

    game = posed(large_team(seed), "pareto", None)
    scope = Scope(game, game.concept.objectives[0])
    with patch("ocp_dissim.search.multistart.Population", Recorded):
        Search(scope, None, Effort(), np.random.default_rng(0), Budget())
    return found


def study(task: tuple[str, int]) -> Any:
    return STUDIES[task[0]](task[1])


STUDIES = {each.__name__: each for each in (team, large, responses, equilibria, gains)}


def _print_successes(cases: list[dict[str, bool]]) -> None:
    common.heading("Part", "Tried", "Succeeds", "Where no other does")
    for name in dict.fromkeys(name for case in cases for name in case):
        good = [case for case in cases if case.get(name)]
        alone = sum(sum(case.values()) == 1 for case in good)
        common.row([name, sum(name in case for case in cases), len(good), alone])


def _print_gains(descents: list[tuple[str, float]]) -> None:
    common.heading("Part", "Descents", "Gains over 0.01 %", "Over 0.25 %")
    for name in PARTS:
        own = np.array([gain for part, gain in descents if part == name])
        common.row([name, len(own), (own > 1e-4).sum(), (own > 2.5e-3).sum()])


def main() -> None:
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--games", type=int, default=100)
    options = parser.parse_args()
    tasks = [(options.study, seed) for seed in range(FIRST, FIRST + options.games)]
    results = common.resumed(study, tasks, options.journal, options.jobs)
    cases = [case for result in results for case in result]
    (_print_gains if options.study == "gains" else _print_successes)(cases)


if __name__ == "__main__":
    main()
