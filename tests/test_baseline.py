"""At default effort, the paper's games and the hard teams end no worse than they did in a release.

This guards against a silent change. It is no evidence that the answers are right: for that, see
`test_reference.py` and `test_compare.py`. Large teams are left out, since a change in the last bit,
as on another processor, can lead their search to another optimum.
"""

import json

import numpy as np
import pytest
from games import DATA, ROOT, solve

import ocp_dissim as od
from ocp_dissim.paths.settings import ACCEPTED_EPSILON
from validation.experiments import EXPERIMENTS

BASELINE = json.loads((DATA / "baseline.json").read_text("utf-8"))
HARD_TEAMS = [name for name in BASELINE if name not in EXPERIMENTS]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_game_of_the_paper(name):
    problem, before = od.load_problem(name), BASELINE[name]
    solution = solve(problem)
    assert solution.status == before["status"]
    assert solution.epsilon <= max(3 * before["epsilon"], 1e-5)
    if problem.theta is not None:
        assert problem.theta @ solution.costs <= problem.theta @ before["costs"] * (1 + 2e-5)
    # A cost is flat at its minimum, so a gain of ε fixes single costs only to √ε, in either run.
    allowed = max(2 * before["epsilon"] ** 0.5, 1e-5) * np.abs(before["costs"]).max()
    costs = solution.costs
    # These games are their own mirror images, but their solutions are not.
    if name in ("persuasive-centre", "leaders-symmetric"):
        costs = min(costs, costs[::-1], key=lambda each: np.abs(each - before["costs"]).max())
    np.testing.assert_allclose(costs, before["costs"], rtol=0, atol=allowed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_bundled_local_average_ends_in_its_two_camps(seed):
    solution = od.solve_nash(od.load_problem("local-average"), seed=seed)
    assert solution.converged
    np.testing.assert_allclose(solution.x(5).ravel(), np.repeat([-0.54, 0.54], 5), atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_TEAMS)
def test_a_hard_team(name):
    problem, before = od.load_problem(ROOT / f"validation/hard_games/{name}.toml"), BASELINE[name]
    solution, cost = od.solve_pareto(problem), problem.theta @ before["costs"]
    assert solution.status == before["status"]
    assert solution.epsilon <= max(3 * before["epsilon"], 1e-4)
    assert problem.theta @ solution.costs <= cost + ACCEPTED_EPSILON * abs(cost)
