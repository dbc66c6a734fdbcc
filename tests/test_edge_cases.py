"""Degenerate and extreme games get right answers."""

import numpy as np
import pytest
from games import plane_game, small_game, solve, times
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")

BOTH = pytest.mark.parametrize("theta", [None, 1], ids=["nash", "pareto"])
EXTREMES = {
    "x0 outside the action set": {"x0": [-1.4, 0.1, 1.2], "kernel": od.Gaussian(2)},
    "delta 0.999": {"delta": [0.999, -0.3, 0.2]},
    "T 1e-4": {"horizon": 1e-4},
    "T 100": {"horizon": 100},
    "no one hears anyone": {"weights": 0},
}


def accepted(problem, **options):
    solution = solve(problem, **options)
    assert solution.converged and od.verify(solution, effort="local").verdict != "refuted"
    return solution


@BOTH
@pytest.mark.parametrize("case", EXTREMES)
def test_extreme_games_agree_between_the_methods(case, theta):
    problem = small_game(theta=theta, **EXTREMES[case])
    direct = accepted(problem)
    indirect = solve(problem, method="indirect", guess=direct)
    assert indirect.converged  # or it may have handed back its guess
    assert_allclose(direct.costs, indirect.costs, rtol=0, atol=1e-4 * np.abs(direct.costs).max())


def test_an_extreme_conformer():
    problem = small_game(delta=[0.4, -50, 0.2])
    assert_allclose(accepted(problem).costs, accepted(problem, method="indirect").costs, atol=1e-5)
    # She gains from any gap to the mean voice, so her team swings it as fast as it can.
    team = problem.replace(theta=1)
    solution = solve(team)
    assert solution.converged
    assert "switch infinitely fast" in repr(solution)

    def swings(t):
        side = np.sign(np.sin(200 * np.pi * t))
        return [side, 0.22 * side, side]

    assert solution.costs.sum() < 0.99 * od.simulate(team, swings).costs.sum()
    assert np.count_nonzero(np.diff(np.sign(solution.omega(times(team, 2001))[:, 0, 0]))) > 30


def test_a_vanishing_weight_gives_the_limit():
    tiny, small = (accepted(small_game(theta=[weight, 1, 1])) for weight in (1e-6, 1e-4))
    assert_allclose(tiny.costs[1:], small.costs[1:], atol=1e-3)


@BOTH
@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_identical_agents_stay_put_at_no_cost(theta, method):
    solution = accepted(small_game(x0=[0.2] * 3, delta=0.3, theta=theta), method=method)
    assert_allclose(solution.x(times(solution.problem)), 0.2, atol=1e-5)
    assert_allclose(solution.costs, 0, atol=1e-10)


def test_a_truthful_agent_out_of_reach_never_moves():
    solution = accepted(od.Problem([-0.9, -0.8, 0.9], [0.2, 0.1, 0], 0.5))
    assert_allclose(solution.x(times(solution.problem))[:, 2], 0.9, atol=1e-6)
    assert solution.costs[2] == pytest.approx(0, abs=1e-10)


@BOTH
@pytest.mark.parametrize("window", [None, 0])
def test_truthful_agents_on_the_rim_of_the_kernel_stay_there(theta, window):
    solution = accepted(od.Problem([0, 0.5], 0, 1, theta=theta), window=window)
    assert_allclose(solution.x(1).ravel(), [0, 0.5], atol=1e-5)


@BOTH
@pytest.mark.parametrize("method", ["direct", "indirect"])
@pytest.mark.parametrize(
    "point",
    [od.Box(0.3, 0.3), od.Ball(0.3, 0), od.Simplex(0.3), od.Polytope([[1], [-1]], [0.3, -0.3])],
)
def test_an_action_set_of_one_point(point, method, theta):
    problem = small_game(actions=point, theta=theta, kernel=od.Constant())
    solution = accepted(problem, method=method)
    assert_allclose(
        solution.costs, (problem.x0[:, 0] - 0.3) ** 2 * (1 - np.exp(-6)) / 12, atol=1e-9
    )


@BOTH
@pytest.mark.parametrize("options", [{}, {"method": "indirect"}, {"window": 0.05}])
def test_judgments_on_a_scale_of_0_to_100(theta, options, few_windows):
    unit = small_game(theta=theta)
    large = unit.replace(x0=50 + 50 * unit.x0, kernel=od.Bump(100, 250), actions=od.Box(0, 100))
    assert_allclose(
        accepted(large, **options).costs, 2500 * solve(unit, **options).costs, atol=1e-4
    )


@settings(max_examples=5)
@given(st.permutations(range(3)), st.booleans(), st.sampled_from(["direct", "indirect"]))
def test_relabelling_agents_relabels_the_answer(order, cooperative, method):
    game = plane_game(theta=[1, 2, 3] if cooperative else None)
    fields = [name for name in ("x0", "delta", "zeta", "theta") if getattr(game, name) is not None]
    relabelled = game.replace(
        weights=game.weights[np.ix_(order, order)],
        **{name: getattr(game, name)[order] for name in fields},
    )
    first, second = solve(game, method=method), solve(relabelled, method=method)
    assert_allclose(second.costs, first.costs[order], atol=1e-7)
    assert_allclose(second.x(1), first.x(1)[:, order], atol=1e-5)
