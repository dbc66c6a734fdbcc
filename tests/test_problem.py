"""Building a problem from Python, and refusing a bad one."""

import math
import pickle

import casadi as ca
import numpy as np
import pytest
from games import small_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.model.remarks import hypothesis


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"delta": [0.1, 1.0, 0.2]}, "delta = 1 for agent 2.*less than 1"),
        ({"theta": [1, 0, 2]}, "theta = 0 for agent 2.*greater than 0"),
        ({"zeta": [1, 2]}, "zeta.*2 entries.*3 agents"),
        ({"x0": [0, np.nan, 1]}, "x0 holds nan"),
        ({"x0": [0.5], "delta": 0, "zeta": 0}, "two or more agents"),
        ({"x0": [[0, 1], [0], [1, 1]]}, "rows of different lengths"),
        ({"horizon": 0}, "horizon = 0"),
        ({"horizon": "5"}, "horizon = '5' is not numeric"),
        ({"names": ["a", "a", "b"]}, "repeats a name"),
        ({"names": ["a", "\x1b[31m", "b"]}, "control character"),
        ({"weights": -np.ones((3, 3))}, "weights holds -1"),
        ({"weights": np.ones((2, 2))}, "3 rows of 3"),
        ({"actions": od.Box([0, 0], [1, 1])}, "2 entries for 1 topic"),
        ({"actions": [od.Box()] * 2}, "2 sets for 3 agents"),
        ({"kernel": "1 - r2"}, "kernel.formula = '1 - r2' is negative"),
        ({"kernel": "1 / r2"}, "kernel.formula = '1 / r2' is not finite"),
        ({"information": "log(xbar)"}, "lambda = 'log.xbar.' is not finite"),
        ({"information": "1 / (xbar - 0.3123)"}, "is not finite at xbar"),
        ({"information": "xbar2"}, "unknown name 'xbar2'"),
        ({"information": lambda x: math.exp(x[0])}, "callable could not be evaluated"),
        ({"kernel": lambda z: 1.0 if z[0] > 0 else 0.5}, "callable could not be evaluated"),
        ({"horzion": 2}, "no field 'horzion'"),
    ],
)
def test_bad_fields_are_refused_by_name(changes, words):
    with pytest.raises(od.ProblemError, match=words):
        small_game(**changes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "shooting"}, "method = 'shooting'.*direct or indirect"),
        ({"window": -1}, "window = -1"),
        ({"window": 3}, "longer than the horizon"),
        ({"tol": 0.5}, "tol = 0.5"),
        ({"seed": -1}, "seed = -1"),
        ({"time_limit": 0}, "time_limit = 0"),
        ({"iteration": "plain"}, "indirect method"),
        ({"guess": np.zeros((7, 2))}, "3 agents by 1 topic"),
    ],
)
def test_bad_options_are_refused_by_name(options, words):
    with pytest.raises(od.ProblemError, match=words):
        od.solve_nash(small_game(), **options)


def test_pareto_needs_weights():
    with pytest.raises(od.ProblemError, match="theta is missing"):
        od.solve_pareto(small_game())


def test_formulas_of_x0_use_the_norm_for_several_topics():
    problem = od.Problem([[0.3, 0.4], [3, 4]], "min(abs(x0), 0.8)", 1, zeta="x0_2", theta=[1, 3])
    assert_allclose(problem.delta, [0.5, 0.8])
    assert_allclose(problem.zeta, [0.4, 4])
    assert_allclose(problem.theta, [0.25, 0.75])


def test_kernels_follow_their_formulas():
    z = np.array([[0.0], [0.3], [0.5], [0.7]])
    inside = math.exp(0.1 / 0.25 + 0.1 / (0.09 - 0.25))
    assert_allclose(od.Bump().strength(z), [1, inside, 0, 0])
    assert_allclose(od.Gaussian(0.5).strength(z), np.exp(-2 * z[:, 0] ** 2))


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_callables_per_pair_give_the_same_game(method):
    weights = np.array([[0, 0.5, 1], [0.2, 1, 0.7], [1, 1.5, 0.3]])
    table = [[lambda z, w=w: w * np.exp(-z @ z / 2) for w in row] for row in weights]
    table[1][1] = lambda z: ca.exp(-ca.sumsqr(z) / 2)
    traced = small_game(kernel=table, zeta=0.3, information=lambda m: (m[0] - 0.5) ** 2)
    plain = traced.replace(kernel=od.Gaussian(1), weights=weights, information="(xbar - 0.5)^2")
    assert_allclose(solve(traced, method=method).costs, solve(plain).costs, atol=1e-7)
    assert pickle.loads(pickle.dumps(traced)) == traced


def test_the_papers_hypotheses_are_remarks():
    assert hypothesis(unwrap(small_game())).holds
    bold = small_game(delta=[0.8, 0, 0])  # 0.8 > 3 · 0.2
    assert not hypothesis(unwrap(bold)).holds
    assert "fails for agent 1" in repr(od.solve_nash(bold, window=0))
    assert hypothesis(unwrap(small_game(theta=[1, 1, 1]))).holds
    assert not hypothesis(unwrap(small_game(theta=[100, 1, 1]))).holds


def test_likely_oversights_are_remarked_on():
    odd = repr(od.solve_nash(small_game(x0=[20, 50, 80], information="xbar"), window=0.5))
    plain = repr(od.solve_nash(small_game(), window=0.05))
    for words in ("x0 of 3 agent(s) lies outside", "λ has no effect", "the windows are long"):
        assert words in odd and words not in plain
