"""The second-order test, against a closed form and against the NLP's reduced Hessian."""

import numpy as np
import pytest
from games import plane_game, small_game, solve, times
from scipy.linalg import eigh

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import players
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.indirect.second_order import curvature
from ocp_dissim.verification.conditions import Conditions

# At rest in 0, with u = ω − x, the second variation is a multiple of ∫ ξ'² − k² ξ² with ξ(0) = 0,
# which first vanishes at T = π / 2k. Together k = N √(2ζ); each hearing only herself, √(2ζ) / N.
CONCAVE = od.Problem([0, 0], 0, 1, zeta=2, kernel=od.Constant(), information="-xbar^2")
CONJUGATE = [
    (CONCAVE.replace(theta=1), np.pi / 8),
    (CONCAVE.replace(weights=np.eye(2)), np.pi / 2),
]


def reduced_hessian(played, objective):
    """Its least eigenvalue, in the metric of the running cost."""
    problem = played.game
    player, mesh = players(problem)[objective], Mesh(times(problem, 91), 0, 3)
    sub = Subproblem(player, mesh, played.omega, played.x, Budget())
    start, nlp = sub.start(), sub.nlp
    w, p = sub.pack(start), sub.parameters(start.control, 0.0)
    upper = nlp.derivatives["hess_lag"](w, p, 1, nlp.multipliers(w, p)).full()
    jacobian = nlp.derivatives["jac_g"](w, p)[1].full()
    basis = np.eye(len(w))[:, nlp.controls]
    basis[nlp.dependent] = -np.linalg.solve(jacobian[:, nlp.dependent], jacobian[:, nlp.controls])
    own = (player.weights * (1 - problem.delta))[player.movers, None] * np.ones(start.control.shape)
    metric = np.diag(own.ravel() * sub.gain * mesh.widths[0])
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
    assert od.simulate(problem, lambda t: 0.01 * direction(t)).costs[0] < 0


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
@pytest.mark.parametrize(("zeta", "sign"), [(0.1, 1), (40, -1)])
def test_the_margin_is_that_of_the_reduced_hessian(theta, zeta, sign):
    played = unwrap(od.simulate(plane_game(theta=theta, zeta=zeta, actions=od.Box(-50, 50))))
    margin = curvature(Conditions(played)._path, 0, constrained=False).eigenvalue
    assert np.sign(margin) == np.sign(reduced_hessian(played, 0)) == sign
    assert margin == pytest.approx(reduced_hessian(played, 0), rel=0.01)


def test_a_strongly_active_bound_removes_a_bad_direction():
    # The evidence presses everyone against the bound, beyond which the cost is concave.
    problem = CONCAVE.replace(x0=[1, 1], theta=1, horizon=3)
    assert od.verify(problem, None).second_order[0].status == "holds"


def test_a_weakly_active_bound_is_inconclusive():
    problem = CONCAVE.replace(theta=1, actions=od.Box(0, 1))
    test = od.verify(problem, None).second_order[0]
    assert test.status == "inconclusive" and "weakly active" in test.reason


def test_a_jump_is_inconclusive():
    report = od.verify(solve(small_game(theta=[1e-6, 1, 1])))
    assert report.verdict == "approximate"
    assert "the control jumps" in [test.reason for test in report.second_order]


@pytest.mark.parametrize("formula", ["-1e-4 * abs(xbar)", "(xbar^2)^1.25 - 30 * xbar^2"])
def test_a_missing_second_derivative_is_inconclusive(formula):
    test = od.verify(CONCAVE.replace(information=formula), None).second_order[0]
    assert test.status == "inconclusive" and "second derivative" in test.reason
