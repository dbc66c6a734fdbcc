"""The search's compiled loops, against the model's own NumPy code and closed forms."""

import numpy as np
import pytest
from games import AVERAGES, OWN_TERMS, plane_game, small_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.posing import posed
from ocp_dissim.api.trajectory import Trajectory
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.model.formula import SYMBOLIC, Formula, components
from ocp_dissim.paths import Piecewise, integrate, truthful
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search import ddp
from ocp_dissim.search.compiled import cost, objective, tape
from ocp_dissim.search.compiled.backward import cost_to_go_for
from ocp_dissim.search.compiled.rollout import load_step
from ocp_dissim.search.discrete_problem import DiscreteProblem
from ocp_dissim.search.grid import Grid, reachable, speeds_of

TRIANGLE = od.Polytope([[1, 1], [-1, 0.2], [0.3, -1]], [0.3, 0.5, 0.5])
SETS = [od.Ball([0.05, 0], 0.3), od.Simplex(0.4), TRIANGLE]
MIXED = [
    [od.Gaussian(0.4), od.Constant(), "1 / (1 + r2)"],
    [od.Bump(0.9)] * 3,
    ["exp(z1 - z2^2)"] * 3,
]
RING = sum(np.roll(np.eye(60), k, axis=1) for k in (-1, 0, 1))
GAMES = {
    "line": small_game(),
    "plane": plane_game(),
    "sets": plane_game(actions=SETS),
    "kernels": plane_game(kernel=MIXED),
    "space": od.Problem(
        0.3 * np.eye(3),
        0.2,
        1,
        zeta=0.3,
        kernel=od.Bump(1),
        information="xbar3",
        actions=od.Box(-3, 3),
    ),
    "news": plane_game(
        information="(xbar1 - 0.5 * t)^2 * where(t < 0.4, 1, 3) + t",
        terminal="xbar1 * xbar2^2 + xbar2",
    ),
    "percent": od.Problem([20, 45, 70], 0.3, 1, kernel=od.Gaussian(30), actions=od.Box(0, 100)),
    "ring": od.Problem(0.2 * np.sin(np.arange(60)), "x0", 1, weights=RING, kernel=od.Bump(1)),
}
GAMES |= {each: GAMES["news"].replace(average=each, kernel=MIXED, **OWN_TERMS) for each in AVERAGES}
GAMES["stubborn ring"] = GAMES["ring"].replace(average="local", drift="x0 - x")


@pytest.fixture(autouse=True)
def first_order_on_the_ring(monkeypatch):
    for module in ("compiled.backward", "discrete_problem"):
        monkeypatch.setattr(f"ocp_dissim.search.{module}.MOST_DENSE", 50)


def wavy(game):
    t = np.linspace(0, game.horizon, 9)
    phases = np.random.default_rng(0).uniform(0, 6, game.x0.shape)
    omega = game.x0 + 0.1 * game.length * np.sin(2 * t[:, None, None] + phases)
    return integrate(game, Piecewise.polygon(t, game.project(omega)))


def seen(problem, concept):
    """The first objective's discretised problem, a profile, and its path there."""
    game = posed(
        problem, concept, np.arange(1, problem.n_agents + 1) if concept == "pareto" else None
    )
    scope, trajectory = Scope(game, game.concept.objectives[0]), wavy(game)
    return (
        DiscreteProblem(scope)
        if concept == "pareto"
        else DiscreteProblem(scope, trajectory.omega, trajectory.x)
    ), trajectory


def replayed(discrete, trajectory):
    scope = discrete.scope
    return discrete.replay(
        discrete.sampled(trajectory.omega.of(scope.movers), trajectory.x.of(scope.tracked))
    )


@pytest.mark.parametrize("concept", ["nash", "pareto"])
@pytest.mark.parametrize("name", GAMES)
def test_a_rollout_converges_to_the_true_cost_at_second_order(name, concept):
    discrete, trajectory = seen(GAMES[name], concept)
    true = discrete.scope.weights @ trajectory.shifted_costs / trajectory.game.length**2
    errors = []
    for _ in range(4):
        errors.append(abs(replayed(discrete, trajectory).cost / true - 1))
        discrete = discrete.halved()
    assert errors[-1] < 2e-4 and errors[-1] < max(errors[-2] / 2.8, 1e-6)


def slopes(function, z):
    """Central differences, with the variable on the first axis."""
    return np.array([(function(z + h) - function(z - h)) / 2e-4 for h in 1e-4 * np.eye(len(z))])


@pytest.mark.parametrize("part", ["running", "terminal"])
@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("name", ["news", *AVERAGES])
def test_the_compiled_cost_and_its_derivatives_are_the_games(name, width, part):
    problem = GAMES[name].replace(
        x0=width * GAMES[name].x0, actions=od.Box(-width, width), kernel=od.Gaussian(width)
    )
    discrete, trajectory = seen(problem, "pareto")
    game, model, steps, at = trajectory.game, discrete.model, discrete.steps, discrete.instant
    path, k, size = replayed(discrete, trajectory).path, discrete.size // 2, 2 * discrete.states

    def expected(z):
        omega, x = game.length * z.reshape(2, *game.x0.shape)
        running = game.running_costs(x, omega, discrete.middles[k])
        costs = running if part == "running" else game.terminal_costs(x)
        return discrete.scope.weights @ costs / game.length**2

    load_step(model, steps, at, path, k)
    to_go = cost_to_go_for(model)
    if part == "running":
        value = objective.running(model, at)
        objective.add_running(model, at, to_go, 1.0)
    else:
        assert model.cost.has_terminal
        value = objective.terminal(model, steps, at)
        objective.add_terminal(model, steps, at, to_go, discrete.controls)
    z = path[k, :size]
    # Voices go through the kernel's table.
    tabulated = part == "running" and name in ("local", "kernel")
    assert value == pytest.approx(expected(z), rel=1e-5 if tabulated else 1e-12)
    assert_allclose(to_go.gradient[:size], slopes(expected, z), atol=1e-5 if tabulated else 1e-7)
    wanted = slopes(lambda near: slopes(expected, near), z)
    assert_allclose(
        np.triu(to_go.hessian[:size, :size]), np.triu(wanted), atol=1e-4 if tabulated else 1e-6
    )


@pytest.mark.parametrize("mover", range(3))
def test_the_myopic_control_minimises_the_games_running_cost(mover):
    discrete, trajectory = seen(GAMES["news"], "pareto")
    game, model, at = trajectory.game, discrete.model, discrete.instant
    path, k = replayed(discrete, trajectory).path, discrete.size // 2

    def running(own):
        omega, x = discrete.omega_of(path)[k].copy(), discrete.x_of(path)[k]
        omega[mover] = own
        costs = game.running_costs(game.length * x, game.length * omega, discrete.middles[k])
        return discrete.scope.weights @ costs / game.length**2

    load_step(model, discrete.steps, at, path, k)
    slope, myopic = np.zeros((2, 2))
    shared = cost.set_shared_slope(model.cost, at, slope)
    curvature = cost.set_myopic(model.cost, at, mover, slope, shared, myopic)
    for offset in np.array([[0, 0], [0.3, -0.2]]):
        assert_allclose(slopes(running, myopic + offset), curvature * offset, atol=1e-9)


@pytest.mark.parametrize("concept", ["nash", "pareto"])
@pytest.mark.parametrize(
    "name", ["plane", "kernels", "space", "news", "ring", "stubborn ring", *AVERAGES]
)
def test_a_short_step_gains_what_the_backward_pass_predicts(name, concept):
    discrete, trajectory = seen(GAMES[name], concept)
    plan, size = replayed(discrete, trajectory), 1e-5
    policy = discrete.policy(plan.path, 1e4)
    gain = plan.cost - discrete.follow(plan.path, policy.gains, size).cost
    assert gain == pytest.approx(2 * size * policy.decrease, rel=1e-2)
    assert discrete.dense == ("ring" not in name or concept == "nash")


@pytest.mark.parametrize("concept", ["nash", "pareto"])
@pytest.mark.parametrize("name", ["plane", "sets", "news"])
def test_so_does_a_short_step_of_the_pushes(name, concept):
    discrete, trajectory = seen(GAMES[name], concept)
    relaxed, path = (
        discrete.with_steps(push_price=2.0, wall=3.0),
        replayed(discrete, trajectory).path,
    )
    for judgments in discrete.x_of(path), discrete.x_at_starts(path):
        judgments += np.sin(discrete.middles)[:, None, None]  # which also leaves the action sets
    plan, size = relaxed.pushed_along(path), 1e-5
    assert_allclose(discrete.x_of(plan.path), discrete.x_of(path), atol=1e-12)
    policy = relaxed.policy(plan.path, 1e4)
    gain = plan.cost - relaxed.follow(plan.path, policy.gains, size).cost
    assert gain == pytest.approx(2 * size * policy.decrease, rel=1e-2)


@pytest.mark.parametrize("name", ["plane", "kernels", "space", "news", *AVERAGES])
def test_undamped_steps_converge_as_newtons_do_but_for_the_step_length(name):
    # The Hessian errs by O(h), so a step leaves a share O(h²) of the excess cost.
    discrete, trajectory = seen(GAMES[name], "pareto")
    shares = []
    for mesh in discrete, discrete.halved().halved():
        plan = ddp.local_descent(mesh, replayed(mesh, trajectory), 1e-6).plan
        first = mesh.policy(plan.path, 0.0).decrease
        for _ in range(2):
            plan = mesh.follow(plan.path, mesh.policy(plan.path, 0.0).gains, 1.0)
        shares.append((mesh.policy(plan.path, 0.0).decrease / first) ** 0.5)
    assert shares[0] < 0.02 and shares[1] < max(shares[0] / 6, 1e-4)


def test_pushes_do_not_overprice_a_plan_that_lies_outside_the_action_sets():
    sets = [od.Box(0.5, 1), od.Box(-1, -0.5)]
    problem = od.Problem([-0.2, 0.2], 0.3, 2, kernel=od.Gaussian(1), actions=sets)
    discrete, trajectory = seen(problem, "pareto")
    best = ddp.local_descent(discrete, replayed(discrete, trajectory), 1e-8).plan
    again = ddp.pushed(discrete, best.path, 1, 1e-6, cutoff=1.01 * best.cost)
    assert again.cost == pytest.approx(best.cost, rel=1e-3)


@pytest.mark.parametrize("name", ["sets", "ring"])
def test_a_descent_reaches_the_indirect_methods_optimum(name):
    discrete, trajectory = seen(GAMES[name], "pareto")
    discrete, theta = discrete.halved().halved(), trajectory.game.theta
    plan = ddp.local_descent(discrete, replayed(discrete, trajectory), 1e-10).plan
    exact = od.solve_pareto(GAMES[name], theta, method="indirect", effort="local")
    assert plan.cost == pytest.approx(theta @ unwrap(exact).trajectory.shifted_costs, rel=1e-3)


def test_controls_are_projected_on_every_kind_of_set():
    discrete, _ = seen(GAMES["sets"], "pareto")
    path = discrete.constant_path()
    discrete.omega_of(path)[:] = np.random.default_rng(0).normal(size=discrete.omega_of(path).shape)
    game = discrete.scope.game
    nearest = game.project(game.length * discrete.omega_of(path)) / game.length
    assert_allclose(discrete.omega_of(discrete.replay(path).path), nearest, atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "exp(z1) * log(2 + z2) - sqrt(3 + z1) / cos(z2) + 1 / z1",
        "sin(z1) + tan(z2) * tanh(z1) - sinh(z2) * cosh(z1) + atan(z1 * z2)",
        "abs(z1)^1.5 + sign(z2) * z1^2 + (2 + z1)^z2 - 2 * z2",
        "min(z1, z2) * max(z1, 0.1) + clip(z2, 0, 0.3)^3 + where(z1 < z2, z1^3, -z2) + (z1 >= 0)",
    ],
)
def test_the_tape_gives_a_formula_and_its_derivatives(text):
    formula = Formula(text, "formula")
    recorded = tape.record([lambda z, _: formula(components("z", z), SYMBOLIC)], 2)

    def value(z):
        return formula(components("z", z))

    for z in np.random.default_rng(1).uniform(-1, 1, (8, 2)):
        result = np.zeros(7)
        tape.run(recorded, 1, np.zeros(recorded.registers), z, result)
        hessian = slopes(lambda near: slopes(value, near), z)
        assert_allclose(
            result, [value(z), *slopes(value, z), *hessian.ravel()], rtol=1e-4, atol=1e-5
        )


@pytest.mark.parametrize("topics", [1, 2])
def test_the_grid_matches_a_closed_form(topics):
    # She hears only herself and minimises ∫ |u|²/2 − x₁/2 with x' = u, which gains 1/24.
    problem = od.Problem(
        np.zeros((2, topics)),
        0,
        1,
        zeta=[1, 0],
        kernel=od.Constant(),
        weights=np.eye(2),
        information="-xbar1",
    )
    game = posed(problem, "nash", None)
    trajectory = truthful(game)
    discrete = DiscreteProblem(
        Scope(game, game.concept.objectives[0]), trajectory.omega, trajectory.x
    ).halved()
    coarse, fine = Grid(discrete, 9), Grid(discrete.halved(), 17)
    assert fine.value == pytest.approx(-1 / 24, rel=1e-3)
    assert (coarse.value + 1 / 24) / (fine.value + 1 / 24) == pytest.approx(4, rel=0.1)
    u = (discrete.omega_of(path := coarse.path()) - discrete.x_of(path))[:, 0, 0]
    assert_allclose(u, (1 - discrete.middles) / 2, atol=1e-3)


def test_the_grid_follows_others_who_move():
    problem = small_game(horizon=2.0, delta=[0.7, 0, 0], kernel=od.Bump(0.7))
    discrete, trajectory = seen(problem, "nash")
    grid = Grid(discrete.halved(), 101)
    response = od.best_response(problem, Trajectory(trajectory), 0)
    assert grid.value == pytest.approx(response.costs[0], rel=2e-3)
    assert np.isnan(Grid(discrete, 101, Budget(-1)).value)


@pytest.mark.parametrize("kernel", [od.Bump(0.6), "exp(-8 * z1^2 - z2^2) * (1 + z2^2)"])
def test_no_control_takes_her_out_of_the_reachable_box(kernel):
    problem = plane_game(horizon=2.0, zeta=0, kernel=kernel)
    discrete = seen(problem, "nash")[0].halved()
    lower, upper = reachable(discrete, speeds_of(discrete))
    assert (upper - lower)[discrete.size // 4].max() < 1
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        path = discrete.constant_path()
        discrete.omega_of(path)[:] += 0.45 * np.array([np.cos(angle), np.sin(angle)])
        x = discrete.x_at_starts(discrete.replay(path, open_loop=0.0).path)[:, 0]
        assert (lower[:-1] <= x).all() and (x <= upper[:-1]).all()
