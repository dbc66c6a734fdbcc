"""The paper's own propositions, and the criteria by which its stylized facts are judged."""

import numpy as np
import pytest
from games import plane_game, small_game, solve, times
from numpy.testing import assert_allclose

import ocp_dissim as od
from validation.facts import FACTS


@pytest.mark.parametrize("window", [None, 0.01, 0])
def test_order_is_preserved_on_one_topic(window):
    problem = od.load_problem("evidence-ignored").replace(
        delta=[0.6, -0.5, 0.2, 0.7, 0], horizon=1.5
    )
    x = od.solve_nash(problem, window=window).x(times(problem, 301))
    assert np.diff(x[..., 0], axis=1).min() > -1e-9


@pytest.mark.parametrize("window", [None, 0])
def test_judgments_stay_in_the_action_set(window):
    problem = small_game(delta=0.8, zeta=5, information="-xbar", actions=od.Box(-0.4, 0.5))
    solution, t = od.solve_nash(problem, window=window), times(problem, 301)
    assert solution.omega(t).max() == 0.5
    assert solution.x(t).min() >= -0.4 - 1e-9 and solution.x(t).max() <= 0.5 + 1e-9


def test_in_a_consensus_what_is_said_is_believed():
    solution = od.solve_nash(od.load_problem("election-wide").replace(horizon=20), window=0)
    assert np.ptp(solution.x(20)[0], axis=0).max() < 1e-8
    assert_allclose(solution.omega(20), solution.x(20), atol=1e-8)


@pytest.mark.parametrize("name", ["persuasive-extremes", "persuasive-centre"])
def test_a_sincere_cluster_lies_on_the_boundary_or_at_the_mean(name):
    solution = od.solve_nash(od.load_problem(name).replace(horizon=30), window=0)
    x = solution.x(30).ravel()
    assert_allclose(solution.omega(30).ravel(), x, atol=1e-6)
    assert np.minimum(1 - np.abs(x), np.abs(x - x.mean())).max() < 1e-6


def test_sincere_cooperators_meet_the_weighted_identity():
    """Σ θ_i δ_i a_i = mean(a) Σ θ_i δ_i for limits a_i inside the set. Each hears only herself."""
    problem = od.Problem([-0.8, 0.1, 0.9], [0.5, 0.1, 0.2], 400, theta=[3, 1, 1], weights=np.eye(3))
    solution = od.solve_pareto(problem.replace(actions=od.Box(-9, 9)), window=0)
    limits, shares = solution.x(400).ravel(), problem.theta * problem.delta
    assert_allclose(solution.omega(400).ravel(), limits, atol=1e-6)
    assert np.ptp(limits) > 0.1
    assert shares @ limits == pytest.approx(shares.sum() * limits.mean(), abs=1e-6)


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_both_questions_agree_when_no_one_can_move_herself(method):
    problem = plane_game(zeta=0, weights=1 - np.eye(3))
    whole, t = solve(problem, method=method), times(problem)
    assert_allclose(whole.x(t), solve(problem, window=0).x(t), atol=1e-6)
    assert_allclose(whole.x(t), solve(problem, window=0.002).x(t), atol=1e-5)


@pytest.mark.parametrize("fact", FACTS, ids=lambda fact: fact.__name__)
def test_no_fact_holds_of_agents_who_stand_still(fact):
    def deaf(name):
        problem = od.load_problem(name).replace(weights=0, horizon=50)
        return od.simulate(problem)

    assert not fact(deaf)[0]
