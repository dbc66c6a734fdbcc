"""Each start and hop reaches an optimum that the search misses without it."""

from dataclasses import replace

import numpy as np
import pytest

import ocp_dissim as od
from ocp_dissim.api.posing import posed
from ocp_dissim.base.budget import Budget
from ocp_dissim.paths import Settings
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search.effort import Effort
from ocp_dissim.search.hops import HOPS
from ocp_dissim.search.multistart import Search
from ocp_dissim.search.starts import VERIFY_STARTS
from ocp_dissim.solve import run
from validation.ablation import PARTS
from validation.samples import small_game
from validation.search import hard_game

# A team, by name or seed; the one other start that is used; and a θ·J between the two basins.
CASES = {
    "grid": (112, "gather", -0.5),
    "gather": ("plane-team", "honest", -0.4),
    "honest": (47, "gather", 1.4),
    "straight_line": ("missed-split", "gather", -0.37),
    "tracking": ("missed-split", "gather", -0.4),
    "waypoint": ("missed-split", "gather", -0.4),
    "split": ("plane-team", "gather", -0.4),
    "join": ("missed-split", "gather", -0.4),
    "leave": ("missed-split", "gather", -0.4),
    "move_camp": ("missed-split", "gather", -0.4),
    "reroute": ("missed-split", "split", -0.4),
    "new_pace": (176, "gather", -1.0),
    "new_weights": ("missed-split", "gather", -0.4),
}


def names(parts):
    return [part.__name__ for part in parts]


def least_cost(team, seed, *parts):
    problem = hard_game(team) if isinstance(team, str) else small_game(team, cooperative=True)
    game = posed(problem, "pareto", None)
    scope = Scope(game, game.concept.objectives[0])
    effort = Effort(descents=16, patience=16, most_descents=16).without(*set(PARTS) - set(parts))
    best = Search(scope, None, effort, np.random.default_rng(seed), Budget()).distant_best()
    return best.cost + scope.weights @ game.cost_shifts if best else np.inf


@pytest.mark.parametrize("part", sorted({*PARTS, *CASES}))
def test_a_part_finds_what_is_missed_without_it(part):
    team, other, between = CASES[part]
    assert any(
        least_cost(team, seed, other, part) < between < least_cost(team, seed, other)
        for seed in range(10)
    )


@pytest.mark.parametrize("part", names(VERIFY_STARTS))
def test_a_start_of_verify_finds_what_a_whole_solve_misses(part):
    # The solve's own search ends at 0.0213, and ten times as much of it at 0.0169.
    game = posed(small_game(1040, cooperative=True), "pareto", None)
    effort = Effort(descents=100, most_descents=200, verifying=True).without(
        *set(names(HOPS + VERIFY_STARTS)) - {part}
    )
    scope, rng = Scope(game, game.concept.objectives[0]), np.random.default_rng(0)
    assert Search(scope, None, effort, rng, Budget()).distant_best().cost < 0.018


def test_a_social_optimum_leads_to_an_equilibrium_that_a_consensus_misses():
    game = posed(small_game(21, cooperative=False), "nash", None)
    effort = replace(Effort().times(0.2), nash_starts=1)
    assert run(game, Settings("nash"), None, Budget(), effort).converged


def test_a_consensus_spares_a_plain_game_the_averaged_responses():
    stages = []
    problem = od.load_problem("two-parties")
    assert od.solve_nash(problem, progress=lambda stage, _: stages.append(stage)).converged
    assert stages and not any("averaged" in stage for stage in stages)
