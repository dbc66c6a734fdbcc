"""Leave out each start rule and hop in turn, and see what the search then misses.

A run misses if it ends more than 0.1 % of the cost above the best that any run found. Each search
is one short population, in which the parts cannot stand in for each other so easily.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp_dissim.api.posing import posed
from ocp_dissim.base.budget import Budget
from ocp_dissim.paths import Settings, truthful
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search.effort import EFFORTS, Effort
from ocp_dissim.search.hops import HOPS
from ocp_dissim.search.multistart import Search
from ocp_dissim.search.profiles import PROFILES
from ocp_dissim.search.starts import OPENING_STARTS, STARTS
from ocp_dissim.solve import run

from . import common
from .samples import large_team, small_game

MISS, FULL = 1e-3, "nothing"
SHORT = Effort(descents=40, patience=40, most_descents=40)
FIRST = 5000  # the seed of the first game; none from here on guided the design
MOST_LARGE = 20  # numbers in the state of a large team, to keep the study within an hour
MOST_NUMBERS = 6  # in the state; with more, a Gauss–Seidel run that fails takes minutes
OPENINGS, OTHERS, PROFILE_NAMES = (
    tuple(dict.fromkeys(part.__name__ for part in parts))
    for parts in (OPENING_STARTS, (*STARTS, *HOPS), PROFILES)
)
PARTS = (*OPENINGS, *OTHERS)


def _excesses(
    scope: Scope, trajectory: Any, effort: Effort, seeds: range
) -> dict[str, list[float]]:
    """Per part left out. Empty if the opening starts alone find what the whole search does."""
    shift = scope.weights @ scope.game.cost_shifts

    def cost(seed: int, *parts: str) -> float:
        search = Search(
            scope, trajectory, effort.without(*parts), np.random.default_rng(seed), Budget()
        )
        return next((versions[0].cost + shift for versions in search.finalists), np.inf)

    full = [cost(seed) for seed in seeds]
    size = trajectory.scale if trajectory else abs(min(full))
    if max(cost(0, *OTHERS, "grid"), *full) < min(full) + MISS * size:
        return {}
    costs = {FULL: full} | {part: [cost(seed, part) for seed in seeds] for part in PARTS}
    best = np.min(list(costs.values()))
    return {part: ((np.array(each) - best) / size).tolist() for part, each in costs.items()}


def team(seed: int) -> list[dict[str, list[float]]]:
    game = posed(small_game(seed, cooperative=True), "pareto", None)
    scope = Scope(game, game.concept.objectives[0])
    return [_excesses(scope, None, SHORT, range(2))]


def large(seed: int) -> list[dict[str, list[float]]]:
    game = posed(large_team(seed), "pareto", None)
    scope = Scope(game, game.concept.objectives[0])
    return [_excesses(scope, None, SHORT, range(1))] if game.x0.size <= MOST_LARGE else []


def responses(seed: int) -> list[dict[str, list[float]]]:
    """Of each agent, to others who tell the truth."""
    game = posed(small_game(seed, cooperative=False), "nash", None)
    trajectory, effort = truthful(game), SHORT.for_part(1, game.n_agents)
    return [
        _excesses(Scope(game, each), trajectory, effort, range(2))
        for each in game.concept.objectives
    ]


def equilibria(seed: int) -> dict[str, bool]:
    """Whether Gauss–Seidel converges from each kind of profile alone."""
    game = posed(small_game(seed, cooperative=False), "nash", None)
    effort, found = replace(EFFORTS["normal"], nash_starts=1, nash_sweeps=60), {}
    for name in PROFILE_NAMES if game.x0.size <= MOST_NUMBERS else ():
        if name != "cooperative" or game.zeta.any():
            alone = effort.without(*(other for other in PROFILE_NAMES if other != name))
            found[name] = run(game, Settings("nash"), None, Budget(), alone).converged
    return found


def study(task: tuple[str, int]) -> Any:
    return STUDIES[task[0]](task[1])


STUDIES = {each.__name__: each for each in (team, large, responses, equilibria)}


def main() -> None:
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--games", type=int, default=100)
    options = parser.parse_args()
    tasks = [(options.study, seed) for seed in range(FIRST, FIRST + options.games)]
    results = common.resumed(study, tasks, options.journal, options.jobs)
    if options.study == "equilibria":
        common.heading("Profile", "Tried", "Converges from it", "From no other")
        for name in PROFILE_NAMES:
            good = [found for found in results if found.get(name)]
            alone = sum(sum(found.values()) == 1 for found in good)
            common.row([name, sum(name in found for found in results), len(good), alone])
        return
    cases = [case for result in results for case in result if case]
    print(f"{len(cases)} objectives need more than the opening starts")
    common.heading("Left out", "Misses", "By over 1 %", "Mean of log10(1 + excess / 0.1 %)")
    for part in (FULL, *PARTS):
        excess = np.ravel([case[part] for case in cases])
        score = np.log10(1 + np.minimum(excess, 1) / MISS).mean()
        common.row([part, (excess > MISS).sum(), (excess > 10 * MISS).sum(), f"{score:.2f}"])


if __name__ == "__main__":
    main()
