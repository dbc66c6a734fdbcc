"""What makes a solve quick, against the slow way to the same thing."""

from types import SimpleNamespace

import numpy as np
import pytest
from games import AVERAGES, OWN_TERMS, plane_game, small_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct.nlp import newton
from ocp_dissim.direct.nlp.discrete_game import DiscreteGame
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import players
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.direct.nlp.transcription import sized_cache
from ocp_dissim.paths import Piecewise, truthful
from ocp_dissim.paths.rates import rates_of
from ocp_dissim.search.basins import leads_to_rival_optimum
from ocp_dissim.search.effort import Effort
from ocp_dissim.search.sweeps import CoarseGaussSeidel

MIXED = [[od.Gaussian(0.4), od.Constant(), "1 / (1 + r2)"], [od.Bump(0.9)] * 3, ["exp(z1)"] * 3]


@pytest.mark.parametrize(
    "problem",
    [
        small_game(weights=np.eye(3, k=1)),
        small_game(weights=np.eye(3, k=1), average="network"),
        plane_game(kernel=MIXED),
        *[plane_game(kernel=MIXED, average=each, **OWN_TERMS) for each in AVERAGES],
    ],
)
@pytest.mark.parametrize("few_edges", [0, 250])
def test_the_integrators_rates_are_the_models(problem, few_edges, monkeypatch):
    monkeypatch.setattr("ocp_dissim.paths.rates._FEW_EDGES", few_edges)
    game = unwrap(problem)
    x, omega = np.random.default_rng(0).uniform(-0.5, 0.5, (2, *game.x0.shape))
    expected = np.append(game.velocity(x, omega, 0.3), game.running_costs(x, omega, 0.3))
    assert_allclose(
        rates_of(game)(0.3, np.append(x, np.ones(3)), omega.ravel()), expected, atol=1e-14
    )


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_newtons_steps_are_exact_and_end_at_the_indirect_methods_answer(theta, monkeypatch):
    exact = solve(plane_game(kernel=MIXED, theta=theta), method="indirect", effort="local")
    trajectory, mesh, steps = unwrap(exact).trajectory, Mesh(np.linspace(0, 1, 13), 2, 4), []
    start = Piecewise(trajectory.omega.breaks, trajectory.omega.coefficients + 0.01)
    discrete = DiscreteGame(players(trajectory.game), mesh, start)
    step = newton._System.step
    monkeypatch.setattr(newton._System, "step", lambda *given: steps.append(1) or step(*given))
    found, residual = newton.find_stationary_point(discrete, 1e-8, Budget())
    assert residual < 1e-11 and len(steps) <= 4
    assert_allclose(found.trajectory.shifted_costs, trajectory.shifted_costs, atol=1e-7)


def test_the_searchs_sweeps_come_near_the_equilibrium_and_remember_it():
    exact = unwrap(solve(plane_game(), method="indirect", effort="local")).trajectory
    sweeps = CoarseGaussSeidel(exact.game, Effort(), np.random.default_rng(0), Budget())
    start = truthful(exact.game)
    near = sweeps.run(start.omega)
    assert near.gain < 1e-5 and near.trajectory.resembles(exact, 3e-3)
    assert not start.resembles(exact, 3e-2)
    assert sweeps.run(exact.omega) is None


def test_only_another_basin_that_may_be_better_is_a_rival():
    problem = od.Problem([0, 0.1, 0.3], [-0.7, -0.4, 0.2], 5, theta=1, kernel=od.Bump(0.8))
    consensus, neighbour = (
        unwrap(od.solve_pareto(problem, theta, effort="local", guess=np.full(3, 0.1))).trajectory
        for theta in (1, [1, 1.1, 1])
    )
    split = unwrap(solve(problem, effort="local", guess=np.array([-1, 1, 1]))).trajectory
    assert split.weighted_cost < consensus.weighted_cost - 0.1
    assert leads_to_rival_optimum(consensus, split)
    assert not leads_to_rival_optimum(split, consensus) and not leads_to_rival_optimum(
        consensus, neighbour
    )


def test_a_ring_keeps_two_fields_of_costates_and_gives_every_players(brief):
    ring = sum(np.roll(np.eye(14), k, axis=1) for k in (-1, 0, 1))
    problem = od.Problem(
        0.3 * np.sin(np.arange(14)),
        0.2,
        0.5,
        zeta=np.arange(14) % 2 / 2,
        weights=ring,
        kernel=od.Bump(2),
    )
    direct, indirect = (
        od.solve_nash(problem, method=each, effort="local") for each in ("direct", "indirect")
    )
    assert unwrap(direct).costates.first.shape == (2, 14, 1)
    assert_allclose(direct.costates([0, 0.2]), indirect.costates([0, 0.2]), atol=1e-5)


def test_an_nlp_that_is_too_dear_for_the_budget_still_ends_at_the_optimum():
    exact = solve(plane_game(theta=1), method="indirect", effort="local")
    game, mesh = unwrap(exact).trajectory.game, Mesh(np.linspace(0, 1, 13))
    budget = Budget().with_iteration_budget(1)
    sub = Subproblem(players(game)[0], mesh, truthful(game).omega, None, budget)
    end = sub.solve(sub.start())
    assert end.solved and budget.iterations.spent
    assert end.cost == pytest.approx(unwrap(exact).trajectory.shifted_costs.mean(), rel=1e-5)


def test_the_cache_keeps_many_small_nlps_or_one_large():
    built = []
    build = sized_cache(lambda size: built.append(size) or SimpleNamespace(size=size))
    for size in (1, 2, 1, 10**9, 10**9, 1):
        build(size)
    assert built == [1, 2, 10**9, 1]
