"""The direct method where it is hard: failures, local optima, jumps and limits."""

import os
import signal
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from games import plane_game, reference_solution, small_game, solve, times
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct.descent import optimise_locally
from ocp_dissim.direct.nlp import ipopt
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import Player
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.direct.nlp.transcription import transcribe
from ocp_dissim.paths import integrate
from ocp_dissim.search.effort import EFFORTS


def test_best_response_matches_a_closed_form():
    # She hears only herself and minimises ∫ u²/2 − x/2 with x' = u, so u = (T − t) / 2.
    problem = od.Problem(
        [0, 0], 0, 1, zeta=[1, 0], kernel=od.Constant(), weights=np.eye(2), information="-xbar"
    )
    response, t = od.best_response(problem, None, 0), times(problem)
    assert response.converged
    assert_allclose((response.omega(t) - response.x(t))[:, 0, 0], (1 - t) / 2, atol=1e-5)
    assert response.gain == pytest.approx(1 / 24, abs=1e-9)
    assert_allclose(response.omega(t)[:, 1], 0)


def test_best_response_refuses_an_unknown_agent():
    with pytest.raises(od.ProblemError, match="agent = 3; give an index from 0 to 2"):
        od.best_response(small_game(), None, 3)


@pytest.mark.parametrize("name", ["bump-nash", "bump-pareto"])
def test_failed_subproblems_never_count_as_convergence(name, monkeypatch):
    exact = reference_solution(name)

    def fail(transcription, budget, tol, stage, **arguments):
        return {name: arguments[f"{name}0"] for name in ("x", "lam_g", "lam_x")}, "Failed"

    monkeypatch.setattr(ipopt, "run", fail)
    monkeypatch.setitem(EFFORTS, "normal", replace(EFFORTS["normal"], nash_sweeps=8))
    with pytest.warns(od.ConvergenceWarning, match="IPOPT"):
        solution = solve(exact.problem, guess=exact)
    assert solution.status == "subproblem_failed" and not solution.converged


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("topics", [1, 2, 3])
def test_the_assembled_derivatives_are_those_of_the_nlp(topics, switching):
    rng = np.random.default_rng(topics)
    kernels = [[od.Gaussian(0.7), od.Bump(3)], ["1 / (1 + r2)", od.Gaussian(0.7)]]
    problem = od.Problem(
        rng.normal(0, 0.3, (2, topics)),
        0.3,
        1,
        zeta=1,
        kernel=kernels,
        information="sin(xbar1 - t)",
        actions=od.Ball(),
    )
    built = transcribe(Player.of_everyone(unwrap(problem)).shape, 2, 1, 2, True, switching)
    w, p, f, g = (built.nlp[name] for name in "xpfg")
    lam = rng.normal(size=g.numel())
    automatic = ca.Function(
        "ad", [w, p], [ca.jacobian(g, w), ca.triu(ca.hessian(f + ca.dot(lam, g), w)[0])]
    )
    at = rng.normal(0, 0.3, w.numel()), np.append(rng.uniform(0.5, 1, p.numel() - 1), 0)
    jacobian, hessian = automatic(*at)
    assert_allclose(built.derivatives["jac_g"](*at)[1].full(), jacobian.full(), atol=1e-11)
    assert_allclose(built.derivatives["hess_lag"](*at, 1, lam).full(), hessian.full(), atol=1e-11)


def test_the_hard_cooperative_game_beats_the_best_known_cost():
    solution = od.solve_pareto(od.load_problem("leaders-symmetric"))
    theta = solution.problem.theta
    assert solution.converged and theta @ solution.costs <= 0.0356834
    assert solution.search.settled and solution.search.starts < 60


def test_the_evidence_game_finds_the_truth_and_has_no_spikes(brief):
    solution = od.solve_nash(od.load_problem("evidence"))
    report = od.verify(solution)
    assert solution.converged and report.epsilon <= 1e-3
    assert report.hamiltonian_gain <= 1e-4
    assert_allclose(solution.x(5), 1, atol=1e-3)
    fresh = od.simulate(solution.problem, solution)
    assert_allclose(fresh.costs, solution.costs, atol=1e-6 * solution.costs.max())


@pytest.mark.parametrize("name", ["evidence-ignored", "election-narrow"])
def test_bundled_games_converge_to_a_consensus(name, brief):
    solution = od.solve_nash(od.load_problem(name))
    assert solution.converged
    assert np.ptp(solution.x(5)[0], axis=0).max() < 1e-3


def test_a_cycling_game_returns_its_best_profile_and_says_so():
    # Each wants the other to cross the gap, and best responses chase one another.
    with pytest.warns(od.ConvergenceWarning, match="no pure equilibrium"):
        solution = od.solve_nash(od.Problem([-0.4, 0.4], [0.6, 0.4], 8))
    assert solution.status == "no_equilibrium_found"
    assert solution.epsilon > 5e-4
    checks = [step.residual for step in solution.history if step.stage == "check"]
    assert len(checks) > 1 and solution.epsilon == min(checks)
    assert od.verify(solution).epsilon == pytest.approx(solution.epsilon, rel=0.5)


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_the_same_seed_gives_the_same_answer(theta):
    problem = plane_game(theta=theta, kernel=od.Bump(0.6))
    first, second = (solve(problem, seed=3) for _ in range(2))
    assert_array_equal(first.omega(times(problem)), second.omega(times(problem)))


@pytest.mark.parametrize("theta", [None, 1])
def test_a_sparse_ring_agrees_with_the_indirect_method(theta):
    ring = sum(np.roll(np.eye(12), k, axis=1) for k in (-1, 0, 1))
    x0 = 0.4 * np.sin(np.arange(12))
    problem = od.Problem(
        x0,
        "x0",
        0.5,
        zeta="x0 + 0.5",
        theta=theta,
        weights=ring,
        kernel=od.Bump(2),
        information="xbar^2 - xbar",
    )
    assert_allclose(solve(problem).costs, solve(problem, method="indirect").costs, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "indirect"}, {"window": 1e-4}])
@pytest.mark.parametrize("name", ["persuasive-centre", "graded-influence"])
def test_a_time_limit_keeps_a_true_profile(name, options):
    problem = od.load_problem(name)
    with pytest.warns(od.ConvergenceWarning, match="time limit"):
        solution = solve(problem, time_limit=1e-3, **options)
    assert solution.status == "time_limit"
    assert_allclose(od.simulate(problem, solution).costs, solution.costs)


def test_ctrl_c_inside_ipopt_keeps_the_best_profile(monkeypatch, brief):
    watch, calls = ipopt._Watch.eval, []

    def interrupting(self, outputs):
        calls.append(1)
        if len(calls) == 5:
            os.kill(os.getpid(), signal.SIGINT)
        return watch(self, outputs)

    monkeypatch.setattr(ipopt._Watch, "eval", interrupting)
    with pytest.raises(od.Interrupted) as caught:
        od.solve_pareto(od.load_problem("leaders-symmetric"))
    assert caught.value.result.status == "interrupted"
    assert len(calls) <= 6
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_team_gathers_its_straggler_before_it_follows_the_evidence():
    problem = od.Problem(
        [-0.6, 0.1, 0.5],
        [0.4, -0.3, 0.2],
        3,
        zeta=[0.2, 0, 0.5],
        theta=[2, 5, 5],
        information="1 - xbar",
    )
    solution = solve(problem)
    with pytest.warns(od.ConvergenceWarning):  # the myopic plan's basin leaves her behind
        local = solve(problem, method="indirect", guess=np.array([-0.6, 0.5, 0.9]))
    assert solution.converged and solution.x(3).min() > 0.9
    assert problem.theta @ solution.costs < 0.9 * problem.theta @ local.costs


def test_a_team_splits_where_a_conformer_gains_more_than_it_costs():
    problem = od.Problem([0, 0.1, 0.3], [-0.7, -0.4, 0.2], 5, theta=1, kernel=od.Bump(0.8))
    # Fenced into half the range, no one can get out of reach for long.
    consensus = solve(problem.replace(actions=od.Box(-0.2, 0.5)))
    report = od.verify(consensus, problem)
    assert report.verdict == "refuted" and report.hamiltonian_gain < 1e-3

    apart = [0, 0.6, 0.6, 5], [[-0.7, 0.8, 0.8]] * 2 + [[-1, 1, 1]] * 2
    by_hand = problem.theta @ od.simulate(problem, apart).costs
    solution = solve(problem)
    assert solution.converged and problem.theta @ solution.costs < by_hand < -0.3
    assert solution.search.optima > 1 and solution.search.starts > solution.search.recurrences
    assert reference_solution("bump-pareto").search.recurrences > 20


def test_a_descent_keeps_a_straggler_whom_the_coarse_mesh_would_lose():
    problem = od.Problem([-1, -0.52, -0.52], 0, 3, zeta=5, theta=1, information="-xbar")
    mesh = Mesh(np.linspace(0, 3, 5), 1, 2)
    sub = Subproblem(
        Player.of_everyone(unwrap(problem)),
        mesh,
        unwrap(od.simulate(problem)).omega,
        None,
        Budget(),
    )
    plain = sub.solve(sub.start(), tol=1e-6)
    kept = optimise_locally(sub.start(), 1e-5, rounds=0)
    assert plain.x(3).min() > 0 > integrate(unwrap(problem), plain.own).x(3).min()
    assert integrate(unwrap(problem), kept.own).x(3).min() > 0
