"""The second-order test, against a closed form and against the NLP's reduced Hessian."""

import numpy as np
import pytest
from games import plane_game, times
from scipy.linalg import eigh

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import players
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.indirect.second_order import second_variation
from ocp_dissim.paths import Piecewise, Trajectory
from ocp_dissim.verification.conditions import Conditions

pytestmark = pytest.mark.usefixtures("brief")

# At rest in 0, with u = ω − x, the second variation is a multiple of ∫ ξ'² − k² ξ² with ξ(0) = 0,
# which first vanishes at T = π / 2k. Together k = N √(2ζ); each hearing only herself, √(2ζ) / N.
CONCAVE = od.Problem([0, 0], 0, 1, zeta=2, kernel=od.Constant(), information="-xbar^2")
CONJUGATE = [
    (CONCAVE.replace(theta=1), np.pi / 8),
    (CONCAVE.replace(weights=np.eye(2)), np.pi / 2),
]


def reduced_hessian(trajectory, objective):
    """Its least eigenvalue, in the metric of the running cost."""
    problem = trajectory.game
    player, mesh = players(problem)[objective], Mesh(times(problem, 91), 0, 3)
    sub = Subproblem(player, mesh, trajectory.omega, trajectory.x, Budget())
    start, nlp = sub.start(), sub.nlp
    w, p = sub.pack(start), sub.parameters(start.control, 0.0)
    upper = nlp.derivatives["hess_lag"](w, p, 1, nlp.multipliers(w, p)).full()
    jacobian = nlp.derivatives["jac_g"](w, p)[1].full()
    basis = np.eye(len(w))[:, nlp.controls]
    states = slice(problem.x0[player.tracked].size, nlp.states.stop)
    basis[states] = -np.linalg.solve(jacobian[:, states], jacobian[:, nlp.controls])
    own = (player.weights * (1 - problem.delta))[player.movers, None] * np.ones(start.control.shape)
    metric = np.diag(own.ravel() * sub.cost_factor * mesh.widths[0])
    return eigh(basis.T @ (upper + np.triu(upper, 1).T) @ basis, metric, eigvals_only=True)[0]


@pytest.mark.parametrize(("problem", "conjugate"), CONJUGATE)
def test_it_flips_at_the_conjugate_time(problem, conjugate):
    before, after = (
        od.verify(problem.replace(horizon=f * conjugate), None) for f in (0.998, 1.002)
    )
    assert before.second_order[0].status == "holds" and before.verdict == "global"
    assert after.second_order[0].status == "fails" and after.verdict in ("refuted", "approximate")
    assert after.second_order[0].legendre > 0 > after.second_order[0].margin


@pytest.mark.parametrize(("problem", "conjugate"), CONJUGATE)
def test_the_descent_direction_descends(problem, conjugate):
    problem = problem.replace(horizon=1.3 * conjugate)
    report = od.verify(problem, None)
    direction = report.second_order[0].direction
    assert report.verdict == "refuted"
    step = Piecewise(direction.breaks, 0.01 * direction.coefficients)
    assert od.simulate(problem, step).costs[0] < 0


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
@pytest.mark.parametrize(("zeta", "sign"), [(0.1, 1), (40, -1)])
def test_the_margin_is_that_of_the_reduced_hessian(theta, zeta, sign):
    trajectory = unwrap(od.simulate(plane_game(theta=theta, zeta=zeta, actions=od.Box(-50, 50))))
    margin = second_variation(Conditions(trajectory)._path, 0, constrained=False).eigenvalue
    assert np.sign(margin) == np.sign(reduced_hessian(trajectory, 0)) == sign
    assert margin == pytest.approx(reduced_hessian(trajectory, 0), rel=0.01)


def test_a_strongly_active_bound_removes_a_bad_direction():
    # The evidence presses everyone against the bound, beyond which the cost is concave.
    problem = CONCAVE.replace(x0=[1, 1], theta=1, horizon=3)
    assert od.verify(problem, None).second_order[0].status == "holds"


def test_a_weakly_active_bound_is_inconclusive():
    problem = CONCAVE.replace(theta=1, actions=od.Box(0, 1))
    test = od.verify(problem, None).second_order[0]
    assert test.status == "inconclusive" and "weakly active" in test.reason


@pytest.mark.parametrize("formula", ["-1e-4 * abs(xbar)", "(xbar^2)^1.25 - 30 * xbar^2"])
def test_a_missing_second_derivative_is_inconclusive(formula):
    test = od.verify(CONCAVE.replace(information=formula), None).second_order[0]
    assert test.status == "inconclusive" and "second derivative" in test.reason


def second_order(problem, profile=None):
    """The test of each objective, without the search for deviations."""
    conditions = Conditions(unwrap(od.simulate(problem, profile)))
    return [conditions.second_order(k) for k in range(len(unwrap(problem).concept.objectives))]


def test_a_minimum_that_only_a_bound_makes_is_not_global():
    # The objective is quadratic and its second variation positive, but only as the bound blocks it.
    pressed = CONCAVE.replace(x0=[1, 1], theta=1, horizon=3)
    (test,) = second_order(pressed)
    assert test.status == "holds" and not test.convex
    # Rightly so: with more room below, the same profile passes the test and loses.
    report = od.verify(pressed.replace(actions=od.Box(-3, 1)), None)
    assert report.second_order[0].status == "holds" and report.verdict == "refuted"


LINE, BUMP = od.Constant(), od.Bump(2)


@pytest.mark.parametrize(
    ("changes", "convex"),
    [
        ({}, [True, True]),
        ({"kernel": [[LINE, LINE], [BUMP, LINE]]}, [True, False]),
        ({"kernel": [[LINE, LINE], [BUMP, LINE]], "zeta": 1}, [False, False]),
        ({"kernel": [[BUMP, LINE], [LINE, BUMP]], "weights": 1 - np.eye(2), "theta": 1}, [True]),
        ({"information": "xbar^4", "zeta": [0, 1]}, [True, False]),
        ({"information": "xbar^4", "zeta": 1, "weights": 0}, [True, True]),
    ],
)
def test_convex_only_if_all_that_the_movers_affect_is_linear_quadratic(changes, convex):
    tests = second_order(CONCAVE.replace(**{"zeta": 0, "information": "xbar^2", **changes}))
    assert [test.status for test in tests] == ["holds"] * len(convex)
    assert [test.convex for test in tests] == convex


@pytest.mark.parametrize(("theta", "expected"), [(None, [4, 6]), ([1, 3], [4])])
def test_the_rim_of_a_ball_adds_its_curvature(theta, expected):
    # Along the rim, the second derivative of |ω − x|² / 2 by arc length is |x| / radius.
    problem = od.Problem([[2, 0], [0, -3]], 0, 1, theta=theta, weights=0, actions=od.Ball(0, 0.5))
    tests = second_order(problem)
    assert [test.legendre for test in tests] == pytest.approx(expected, rel=1e-6)
    assert [test.margin for test in tests] == pytest.approx(expected, rel=3e-3)


def test_with_no_free_direction_the_margin_is_infinite():
    test = second_order(od.Problem([1.5, 0], 0, 1, weights=0))[0]
    assert (test.status, test.legendre, test.margin) == ("holds", np.inf, np.inf)


def test_a_concave_instant_fails_the_legendre_clebsch_condition():
    # The identity plus a matrix of rank one: 1 + (Σ θ δ / N²) Σ 1 / (θ (1 − δ)) = −0.4.
    (test,) = second_order(od.Problem([0.3] * 3, [-4, 0.5, 0.5], 1, theta=1))
    assert test.status == "fails" and "Legendre" in test.reason and not test.convex
    assert test.legendre == pytest.approx(-0.4)


@pytest.mark.parametrize(
    ("factor", "status", "reason"),
    [(1, "inconclusive", "too near 0"), (1.02, "fails", "conjugate point")],
)
def test_at_and_just_past_the_conjugate_time(factor, status, reason):
    shifted = CONCAVE.replace(x0=[0.3, 0.3], information="-(xbar - 0.3)^2", theta=1)
    problem = shifted.replace(horizon=factor * np.pi / 8)
    (test,) = second_order(problem)
    assert test.status == status and reason in test.reason
    if status == "fails":  # so near it, hardly any other direction descends
        step = test.direction.coefficients
        assert np.abs(step).max() == 1
        moved = Piecewise(test.direction.breaks, 0.3 + 0.01 * step)
        assert od.simulate(problem, moved).costs.sum() < -1e-8


@pytest.mark.parametrize("size", [1, 100])
def test_what_counts_as_stationary_goes_by_the_scale(size):
    problem = od.Problem([0, size], [0, 0.9], 1, weights=0, actions=od.Box(-size, 2 * size))

    def reason(offset, since):
        said = problem.x0.T + size * np.array([[0, 0], [0, 0], [offset, 0], [offset, 0]])
        return second_order(problem, ([0, since, since, 1], said))[0].reason

    assert "positive" in reason(1e-4, 0) and "not stationary" in reason(5e-4, 0)
    assert "positive" in reason(0.01, 0.9999) and "not stationary" in reason(0.03, 0.9999)


def test_a_small_residual_is_not_stationary_if_it_costs_much():
    # The lie is all her cost, however short it is.
    problem = od.Problem([0, 0], 0, 1, weights=0)
    assert "not stationary" in second_order(problem, [1e-5, 0])[0].reason


def test_a_margin_within_the_error_of_its_mesh_decides_nothing(monkeypatch):
    # Just past the conjugate time, variations held over a few intervals all still cost.
    problem = CONCAVE.replace(theta=1, horizon=1.0003 * np.pi / 8)
    assert second_order(problem)[0].status == "fails"
    monkeypatch.setattr(Trajectory, "steps", lambda *_: times(problem, 9))
    (test,) = second_order(problem)
    assert test.margin_error > test.margin > 1e-3 and "too near 0" in test.reason
    assert not test.convex


def test_overflowing_costates_are_inconclusive():
    # Two voices pull her equally from just inside the rim, where the balance is very unstable.
    weights = np.outer([0, 1, 0], [1, 0, 1])
    problem = od.Problem([-0.45, 0, 0.45], 0, 200, weights=weights, zeta=1, information="xbar")
    with np.errstate(all="ignore"):
        test = second_order(problem, problem.x0)[0]
    assert test.status == "inconclusive" and "overflow" in test.reason and np.isnan(test.margin)
