"""Controls that jump: the indirect method's switches, and the second-order test across them."""

from dataclasses import replace

import numpy as np
import pytest
from broken import GOAL, RUNAWAY, TIE, lie, pull
from games import plane_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.indirect.canonical import Canonical
from ocp_dissim.indirect.equations import Path
from ocp_dissim.indirect.extremal import extremal
from ocp_dissim.indirect.lobatto import Grid
from ocp_dissim.indirect.newton import LinearBVP, Stopping, newton, with_costates
from ocp_dissim.indirect.refinement import IndirectSolve
from ocp_dissim.indirect.switches import Switches
from ocp_dissim.paths import Settings
from ocp_dissim.paths.piecewise import subdivide
from ocp_dissim.verification.conditions import Conditions
from validation import samples

EARLY, LATE = (0.5, 1.9), (1.9, 2.6)  # brackets of the two switching times of `RUNAWAY`


def jump_times(solution):
    omega = unwrap(solution).trajectory.omega
    return omega.breaks[1:-1][omega.jump_sizes() > 0.02]


def second_order(game, profile):
    return Conditions(unwrap(od.simulate(game.problem, profile))).second_order(0)


def held(trajectory):
    """The extremal next to a profile, with its switches held; and the system."""
    system = Canonical(trajectory.game)
    grid = Grid(subdivide(trajectory.omega.breaks, 2))
    start = Path(system.game, grid, grid.sample(trajectory.x), grid.sample(trajectory.omega))
    work = IndirectSolve(system.game, Settings("nash", "indirect"), Budget(None, None))
    start, stop = with_costates(system, start, 0.0), Stopping(1e-10, 1e-18, 20, 0)
    return system, newton(work, system, start, stop).path


def hessian_of(system, path):
    return LinearBVP(system, path, Switches(path)).switch_derivatives()


@pytest.mark.parametrize(("game", "bracket"), [(GOAL, (0.5, 1.3)), (RUNAWAY, LATE)])
def test_the_switching_time_is_that_of_shooting_and_h_is_continuous(brief, game, bracket):
    tau = game.switching_time(*bracket)
    solution = solve(game.problem, method="indirect")
    assert solution.converged
    assert_allclose(jump_times(solution), [tau], rtol=0, atol=1e-6)
    assert solution.costs[0] == pytest.approx(game.backwards(tau, game.tied(tau)).y[2, -1], 1e-7)
    sides = jump_times(solution) + np.array([-1e-10, 1e-10])
    u = (solution.omega(sides) - solution.x(sides))[:, 0, 0]
    before, after = u**2 / 2 + solution.costates(sides)[:, 0, 0, 0] * pull(u)
    assert_allclose(u, [lie(TIE), 0], atol=1e-5)
    assert abs(before - after) < 1e-6
    assert od.verify(solution, effort="local").verdict == "local"


def test_an_arc_that_the_start_lacks_is_added():
    trajectory = unwrap(od.simulate(GOAL.problem, None))
    work = IndirectSolve(trajectory.game, Settings("nash", "indirect"), Budget(None, None))
    found = extremal(work, Canonical(work.game), trajectory.omega, trajectory.x).trajectory.omega
    times = found.breaks[1:-1][found.jump_sizes() > 0.02]
    assert_allclose(times, [GOAL.switching_time(0.5, 1.3)], rtol=0, atol=1e-6)


# At b = 0.17 the two extremals have almost met, and the curvature is slight.
@pytest.mark.parametrize("game", [replace(RUNAWAY, b=b) for b in (0.14, 0.17)])
@pytest.mark.parametrize("bracket", [EARLY, LATE])
def test_the_verdict_is_that_of_finite_differences_in_the_switching_time(game, bracket):
    tau = game.switching_time(*bracket)
    curvature, test = game.curvature(tau), second_order(game, game.profile(tau))
    assert (curvature < 0) == (bracket == EARLY)
    assert test.status == ("holds" if curvature > 0 else "fails") and test.legendre > 0
    assert test.switch_times == pytest.approx([tau])
    trajectory = unwrap(od.simulate(game.problem, game.profile(tau)))
    assert_allclose(hessian_of(*held(trajectory))[1], [[curvature]], rtol=2e-3)


def test_the_way_down_from_a_saddle_moves_the_switch():
    tau = RUNAWAY.switching_time(*EARLY)
    t, omega = RUNAWAY.profile(tau)
    test = second_order(RUNAWAY, (t, omega))
    assert "shift of the switches" in test.reason

    def cost(size):
        (delay,) = size * np.array(test.switch_delays)
        push = size * test.direction(np.r_[t[:59], tau - 1e-9, tau, t[-1]])[..., 0]
        said = omega + push
        said[59] += delay * (omega[59] - omega[58]) / (t[59] - t[58])
        return od.simulate(RUNAWAY.problem, (t + delay * (t == tau), said)).costs[0]

    size = 2e-3 / abs(test.switch_delays[0])
    assert cost(size) + cost(-size) < 2 * cost(0)


@pytest.mark.parametrize(("shift", "way"), [(0.01, "sooner"), (-0.01, "later")])
def test_a_misplaced_switch_is_named(shift, way):
    tau = GOAL.switching_time(0.5, 1.3)
    test = second_order(GOAL, GOAL.profile(tau + shift, GOAL.tied(tau)))
    assert test.status == "inconclusive"
    assert f"agent 1 switches at t = {tau + shift:.4g}, which should be {way}" in test.reason


@pytest.mark.parametrize("theta", [None, [0.2, 0.3, 0.5]])
def test_the_jacobian_is_that_of_finite_differences(theta):
    game, rng = unwrap(plane_game()), np.random.default_rng(0)
    system = Canonical(game.as_pareto(np.array(theta)) if theta else game.as_nash())
    grid, x = Grid(np.array([0, 1.0])), game.x0 + 0.1 * rng.normal(size=(1, 4, *game.x0.shape))
    costates = system.unpack(0.05 * rng.normal(size=(1, 4, system.size)))[1]
    y, change = system.pack(x, costates), rng.normal(size=(1, 4, system.size))
    path = system.path(grid, y, x)
    up, down = (system.slopes(system.path(grid, y + e * change, path.omega)) for e in (1e-6, -1e-6))
    forecast = system.linearised(path).jacobian @ change[..., None]
    assert_allclose(forecast[..., 0], (up - down) / 2e-6, atol=1e-5)


def test_a_team_with_several_switches_is_local_and_its_hessian_is_symmetric(brief):
    solution = solve(samples.small_game(5, cooperative=True), method="indirect")
    assert solution.converged and len(jump_times(solution)) > 1
    slopes, hessian = hessian_of(*held(unwrap(solution).trajectory))
    assert np.abs(slopes).max() < 1e-6
    assert_allclose(hessian, hessian.T, atol=1e-4 * np.abs(hessian).max())
    assert Conditions(unwrap(solution).trajectory).second_order(0).status == "holds"


@pytest.mark.parametrize("theta", [(1, 1), (1, 2)])
def test_two_parties_agree_with_no_restart(brief, theta):
    found = od.cross_validate(od.load_problem("two-parties"), theta=theta)
    assert found.agree and found.restarted is None
    assert found.starts["direct"] == "the global search" and "start  " in repr(found)
    searched = any(step.stage == "search" for step in found.indirect.history)
    assert ("which the direct method uses too" in found.starts["indirect"]) == searched


def test_an_equilibrium_that_repels_the_players_gradient_flow_is_found(brief):
    found = od.cross_validate(od.load_problem("two-parties"))
    assert found.agree and found.restarted is None
    assert found.cost_difference < 1e-6


@pytest.mark.slow
def test_the_election_is_solved_at_a_radius_where_it_has_an_exact_equilibrium():
    # That equilibrium ends in a fold at a radius of 1.39, short of the bundled game's 1.5.
    problem = od.load_problem("election-medium").replace(kernel=od.Bump(1.38, alpha=0.1))
    indirect = solve(problem, method="indirect")
    # The costs are so flat near the fold that the direct method's own start stops short.
    direct = solve(problem, guess=indirect)
    assert direct.converged and indirect.converged and direct.epsilon < direct.settings.tol
    assert_allclose(indirect.costs, direct.costs, rtol=0, atol=1e-6)
