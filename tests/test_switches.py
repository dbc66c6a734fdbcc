"""The direct method where controls jump: switching times, new arcs, and the accuracy it states."""

import re
from dataclasses import replace

import numpy as np
import pytest
from broken import GOAL
from games import NORMAL, ROOT, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct import best_response
from ocp_dissim.direct.nlp import newton
from ocp_dissim.direct.nlp.discrete_game import DiscreteGame
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import players
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.paths import Assessment, Piecewise
from ocp_dissim.search.effort import EFFORTS
from validation import samples

# Each agent's cost by θ, from a separate program that makes the switching times variables.
THREE_VOICES = {
    (4, 1, 2): [0.0126397767, 0.0059139534, 0.0291419886],
    (1, 1, 1): [0.0220460638, 0.0032347179, 0.0177784019],
    (1, 5, 2): [0.0363990221, 0.0017506794, 0.010105423],
}
TEAM = od.Problem([-0.45, 0.2, 0.45], [0.4, 0.5, 0.4], 3, kernel=od.Bump(0.5))
TAU = GOAL.switching_time(0.5, 1.3)
COST = GOAL.backwards(TAU, GOAL.tied(TAU)).y[2, -1]


def error(costs, theta):
    return np.abs(costs - THREE_VOICES[theta]).max() / max(THREE_VOICES[theta])


def jump_times(omega):
    return omega.breaks[1:-1][omega.jump_sizes() > 0.02]


def displaced(problem, profile, tau):
    """The profile's game and mesh, with a break at its switch `tau`."""
    trajectory = unwrap(od.simulate(problem, profile))
    breaks = np.append(np.linspace(0, tau, 13), np.linspace(tau, problem.horizon, 7)[1:])
    return trajectory, Mesh(breaks)


@pytest.mark.parametrize("theta", THREE_VOICES)
def test_each_cost_of_a_team_that_jumps_is_within_tol(theta):
    solution = od.solve_pareto(TEAM, theta)
    assert error(solution.costs, theta) < 1e-6
    assert "accurate only" not in solution.message and "trust" not in solution.message
    assert od.verify(solution).verdict == "local"


def test_so_are_the_warm_points_of_a_front():
    between = [(2, 1, 1.5), (1, 2, 1.5)]
    weights = [*THREE_VOICES, *between]
    front = od.sweep_front(TEAM, weights, workers=1)
    assert front.origin.count("cold") < 3
    for theta, solution in zip(THREE_VOICES, front.solutions, strict=False):
        assert solution.converged and error(solution.costs, theta) < 1e-6


def test_an_answer_whose_effort_runs_out_states_the_accuracy_reached(monkeypatch):
    monkeypatch.setitem(EFFORTS, "normal", replace(NORMAL, polishing=1))
    solution = od.solve_pareto(TEAM, (1, 5, 2))
    stated = re.search(r"(?:accurate|trust the paths) only to about (\S+)", solution.message)
    assert solution.converged and 1e-6 < error(solution.costs, (1, 5, 2)) < float(stated[1]) < 1e-2


@pytest.mark.parametrize("theta", THREE_VOICES)
def test_its_switches_are_in_place_all_the_same(theta, monkeypatch):
    monkeypatch.setitem(EFFORTS, "normal", replace(NORMAL, polishing=1))
    costs = od.solve_pareto(TEAM, theta).costs
    assert np.dot(theta, costs) == pytest.approx(np.dot(theta, THREE_VOICES[theta]), rel=5e-5)


def test_the_equilibrium_switches_where_shooting_does(brief):
    solution = od.solve_nash(GOAL.problem)
    assert_allclose(jump_times(unwrap(solution).trajectory.omega), [TAU], rtol=0, atol=1e-5)
    assert solution.costs[0] == pytest.approx(COST, rel=1e-8)


@pytest.mark.parametrize("delay", [-0.2, 0.03])
def test_a_best_response_moves_its_switch_to_where_shooting_has_it(delay):
    trajectory, mesh = displaced(GOAL.problem, GOAL.profile(TAU + delay), TAU + delay)
    sub = Subproblem(players(trajectory.game)[0], mesh, trajectory.omega, trajectory.x, Budget())
    moved, held = sub.solve_with_switches(sub.start()), sub.solve(sub.start())
    assert_allclose(jump_times(moved.own), [TAU], rtol=0, atol=1e-3)
    assert moved.solved and moved.cost < held.cost - 1e-5


def test_newtons_steps_are_exact_with_a_switch_under_evidence_that_moves(monkeypatch):
    problem = GOAL.problem.replace(information="(2 * xbar - 0.7 - 0.2 * sin(t))^2 / 2")
    exact = unwrap(solve(problem, method="indirect", guess=GOAL.profile(TAU), tol=1e-9)).trajectory
    (tau,), steps, step = jump_times(exact.omega), [], newton._System.step
    mesh = displaced(problem, GOAL.profile(TAU), tau)[1]
    late = np.where(mesh.breaks == tau, tau + 0.01, mesh.breaks)
    start = Piecewise(late, exact.omega.on(mesh.breaks, 2).coefficients)
    discrete = DiscreteGame(players(exact.game), Mesh(late), start)
    monkeypatch.setattr(newton._System, "step", lambda *given: steps.append(1) or step(*given))
    found, residual = newton.find_stationary_point(discrete, 1e-6, Budget())
    assert residual < 1e-9 and len(steps) <= 4
    assert_allclose(jump_times(found.omega), [tau], rtol=0, atol=1e-4)


@pytest.mark.parametrize("theta", [None, [1, 1]])
def test_an_arc_that_does_not_pay_shrinks_away(theta):
    t, omega = GOAL.profile(TAU)
    pulse = np.array([1.5, 1.5, 1.52, 1.52]), omega[-1] + np.outer([0, 0.5, 0.5, 0], [1, 0])
    guess = np.insert(t, -1, pulse[0]), np.insert(omega, -1, pulse[1], axis=0)
    solution = solve(GOAL.problem.replace(theta=theta), guess=guess, effort="local")
    assert_allclose(jump_times(unwrap(solution).trajectory.omega), [TAU], rtol=0, atol=1e-4)


def test_an_arc_that_the_hamiltonian_asks_for_is_added(monkeypatch):
    """With no search and no second try, from an optimum that lacks its short first arc."""
    exact = od.solve_pareto(TEAM, (1, 1, 1))
    first = jump_times(unwrap(exact).trajectory.omega)[0]
    t = np.linspace(0, 3, 601)
    local = od.solve_pareto(
        TEAM, (1, 1, 1), guess=(t, exact.omega(np.maximum(t, 1.01 * first))), effort="local"
    )
    assert error(local.costs, (1, 1, 1)) > 1e-4
    monkeypatch.setitem(EFFORTS, "normal", NORMAL.nearby())
    monkeypatch.setattr("ocp_dissim.direct.pareto._Tuning.max_checks", 1)
    assert error(od.solve_pareto(TEAM, (1, 1, 1), guess=local).costs, (1, 1, 1)) < 1e-6


def test_a_deviation_that_loses_its_gain_in_open_loop_hides_no_other(brief, monkeypatch):
    problem = od.Problem([-0.2, 0.2], [0, 0.5], 1)
    trajectory, optimise = unwrap(od.simulate(problem)), best_response.optimise_locally
    gain = od.best_response(problem, None, 1).gain

    def boasting(start, *options, **named):
        found = optimise(start, *options, **named)
        return replace(found, cost=found.cost - (start.sub.player.movers[0] == 0))

    monkeypatch.setattr(best_response, "optimise_locally", boasting)
    assessed, rng = Assessment(trajectory, trajectory.x, 0.0), np.random.default_rng(0)
    checked = best_response.last_check(assessed, NORMAL.nearby(), rng, Budget())
    assert checked.epsilon == pytest.approx(gain / trajectory.scale, rel=1e-3) and gain > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "epsilon"), [("gives-up-late", 0.02), ("no-end", 0.2)])
def test_a_game_with_no_known_equilibrium_is_given_up_after_few_steps(name, epsilon):
    with pytest.warns(od.ConvergenceWarning, match="no pure equilibrium"):
        solution = solve(od.load_problem(ROOT / f"validation/hard_games/{name}.toml"))
    assert 5e-4 < solution.epsilon < epsilon and len(solution.history) < 100


@pytest.mark.slow
def test_the_indirect_method_moves_a_small_jump_with_the_large_one_that_holds_it():
    problem = samples.small_game(9504, cooperative=True)
    direct = solve(problem)
    indirect = solve(problem, method="indirect", guess=direct, effort="local", tol=1e-8)
    assert_allclose(indirect.costs, direct.costs, atol=1e-6 * np.abs(direct.costs).max())
