"""The model's terms, their properties, and the derivatives that are assembled from them."""

import ast

import casadi as ca
import numpy as np
import paper_adjoint
import pytest
from games import AVERAGES, OWN_TERMS, ROOT, plane_game, small_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.model import Concept, Nash, Pareto
from ocp_dissim.model.derivatives import CostateFields, Derivatives, Instants, block_diagonal
from ocp_dissim.model.expression import Expression
from ocp_dissim.model.formula import SYMBOLIC, Formula
from ocp_dissim.model.hamiltonian import Hamiltonian, Sampled, whole_hamiltonian
from ocp_dissim.model.minimiser import ControlStep
from ocp_dissim.model.stage_game import is_convex

CONCEPTS = {
    "nash": Nash(3),
    "pareto": Pareto(np.array([0.2, 0.3, 0.5])),
    "two parts": Concept(np.array([0, 1, 0]), np.array([0.4, 1, 0.6])),
}
PROBLEM = plane_game(
    kernel=od.Gaussian(paper_adjoint.RADIUS), information=paper_adjoint.INFORMATION
)
T, EVERYONE = 0.3, np.arange(3)


TERMS = {"paper": {}, "effort": {"running_cost": "0.3 * omega^2 + omega * x + t * omegabar * xbar"}}
TERMS["quartic"] = {"running_cost": "omega^4", "drift": "x * omega"}
TERMS |= {average: OWN_TERMS | {"average": average} for average in AVERAGES}


def point(concept, **changes):
    game, rng = unwrap(PROBLEM.replace(**changes)).varied(concept=concept), np.random.default_rng(0)
    x, omega = rng.uniform(-0.5, 0.5, (2, 3, 2))
    return game, x, omega, rng.normal(size=(len(concept.weights), 3, 2))


def on_edges(game, phi):
    return phi[game.concept.objective_of[game.network.speaker], game.network.listener]


def gradients(game, first, phi):
    """Each objective's ∂H/∂x, and each agent's ∂H/∂ω."""
    by_state = first.cost_slopes.by_state(game.concept.weights) + first.dynamics_by_state(phi)
    return by_state, first.cost_slopes.by_control() + first.dynamics_by_control(on_edges(game, phi))


def differences(function, at, step=1e-5):
    """The derivative by each entry of `at`, along a new last axis."""
    units = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.stack([function(at + e) - function(at - e) for e in units], axis=-1) / (2 * step)


@pytest.mark.parametrize("concept", CONCEPTS.values(), ids=CONCEPTS)
def test_the_gradients_are_those_that_the_paper_derives(concept):
    game, x, omega, phi = point(concept)
    at, rows = Derivatives(game, T, x, omega), concept.objective_of
    by_state, by_control = gradients(game, at, phi)
    expected = paper_adjoint.system(PROBLEM, concept.weights[rows], T, x, omega, phi[rows])
    for found, wanted in zip((at.velocity, by_state[rows], by_control), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-14)


@pytest.mark.parametrize("concept", CONCEPTS.values(), ids=CONCEPTS)
@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_a_users_terms_reach_every_derivative(concept, terms):
    game, x, omega, phi = point(concept, **terms)
    at, both = Instants(game, T, x, omega, phi), np.array([x, omega])

    def hamiltonians(both):
        pulls = (phi * game.velocity(*both, T)).sum(axis=(1, 2))
        return concept.weights @ game.running_costs(*both, T) + pulls

    def slopes(both):
        by_state, by_control = gradients(game, Derivatives(game, T, *both), phi)
        return np.append(by_state, by_control)

    first = differences(hamiltonians, both).reshape(-1, 2, 3, 2)
    expected = np.append(first[:, 0], first[concept.objective_of, 1, EVERYONE])
    assert_allclose(slopes(both), expected, atol=1e-8)
    running = differences(lambda omega: concept.weights @ game.running_costs(x, omega, T), omega)
    assert_allclose(
        at.cost_slopes.by_every_control(concept.weights).reshape(-1, 6), running, atol=1e-8
    )

    second, count = differences(slopes, both), len(phi)
    rows = {
        "x": (np.tile(EVERYONE, count), np.arange(count).repeat(3)),
        "omega": (EVERYONE, concept.objective_of),
    }
    blocks = [[at.hessian(a, rows[a][0], b, EVERYONE, rows[a][1], phi) for b in rows] for a in rows]
    assert_allclose(np.block(blocks), second, atol=1e-8)
    dynamics = np.hstack([at.jacobian(EVERYONE, name, EVERYONE) for name in rows])
    velocities = differences(lambda both: game.velocity(*both, T).ravel(), both)
    assert_allclose(dynamics, velocities, atol=1e-8)
    by_time = differences(lambda t: Instants(game, t, x, omega, phi).hamiltonians, np.array(T))
    assert_allclose(at.hamiltonians_by_time, by_time[:, 0], atol=1e-8)

    way = np.random.default_rng(1).normal(size=both.shape)
    product = np.append(*gradients(game, at.change(*way), phi))
    assert_allclose(product, second @ way.ravel(), atol=1e-7)
    costs = differences(lambda both: game.running_costs(*both, T), both)
    assert_allclose(at.cost.change(*way), costs @ way.ravel(), atol=1e-8)

    by_omega = at.gradient_change(np.eye(6).reshape(3, 2, 6)).reshape(6, 6)
    assert_allclose(by_omega, second[-6:, -6:], atol=1e-8)
    if game.average != "global":  # so nothing is held
        assert_allclose(
            block_diagonal(at.omega_hessian),
            by_omega * np.kron(np.eye(3), np.ones((2, 2))),
            atol=1e-12,
        )


@pytest.mark.parametrize("concept", CONCEPTS.values(), ids=CONCEPTS)
@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_the_step_in_omega_and_the_hamiltonian_of_one_agent_are_exact(concept, terms):
    game, x, omega, phi = point(concept, **terms, actions=od.Box(-9, 9))
    at = Instants(game, T, x, omega, 0.02 * phi)  # so that H is convex
    step = ControlStep(at).step
    assert_allclose(at.gradient_change(step[..., None])[..., 0], -at.gradient(), atol=1e-5)
    for k, (movers, weights) in enumerate(concept.objectives):
        sampled = Sampled.of(game, movers, np.array([T]), x[None], omega[None], phi[k, None])
        for agent, hamiltonian in zip(
            movers, Hamiltonian.of_each(game, weights, sampled), strict=True
        ):
            trials = np.array([omega, omega])
            trials[1, agent] = [0.7, -0.4]
            costates = phi[k] * np.isin(EVERYONE, sampled.agents)[:, None]
            expected = whole_hamiltonian(game, weights, T, np.array([x, x]), trials, costates)
            assert_allclose(
                np.diff(hamiltonian(trials[None, :, agent])[0]), np.diff(expected), atol=1e-12
            )


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({}, 2),
        ({"zeta": 0, "running_cost": "xbar^2"}, 2),
        ({"average": "local"}, 2),
        ({"zeta": 0, "parameters": {"p": [-1, 0.1, 0.2]}, "running_cost": "sign(p) * xbar"}, 4),
        (OWN_TERMS, 4),
    ],
)
def test_few_costate_fields_serve_only_while_xbar_enters_through_one_function(changes, count):
    game, x, omega, _ = point(Nash(3), **changes)
    fields, slopes = CostateFields(game, np.eye(3)), Derivatives(game, T, x, omega).cost_slopes
    sources = slopes.by_state(fields.weights, fields.mean_weights)
    assert len(sources) == count
    assert_allclose(fields.costates(sources), slopes.by_state(np.eye(3)), atol=1e-14)


def test_the_smallest_zeta_leaves_the_costate_fields_finite():
    game = unwrap(PROBLEM.replace(zeta=[1e-310, 0, 0]))
    assert np.isfinite(CostateFields(game, np.eye(3)).mean_weights).all()


def test_properties_are_read_from_the_expressions():
    problem = small_game(delta=[0, 0.5, 0], zeta=[0, 0, 1], information="xbar^2")
    game = unwrap(problem.replace(kernel=od.Constant()))
    assert game.motivated.tolist() == [False, True, True]
    assert game.cares_about_xbar.tolist() == [False, False, True]
    assert game.smooth and game.is_linear_quadratic(EVERYONE) and not game.moving
    assert not unwrap(problem).is_linear_quadratic(EVERYONE)
    assert not unwrap(problem.replace(information="7")).cares_about_xbar.any()

    game = unwrap(problem.replace(kernel=od.Constant(), running_cost="abs(xbar - t)"))
    assert game.motivated.all() and game.cares_about_xbar.all() and game.moving
    assert not game.smooth and not game.is_linear_quadratic(EVERYONE)


@pytest.mark.parametrize(
    ("changes", "closed_form", "linear_quadratic", "convex"),
    [
        (
            {"running_cost": "omega^2 + t * x * omegabar", "drift": "t * x - omega"},
            True,
            True,
            True,
        ),
        ({"running_cost": "omega^4"}, False, False, True),
        ({"running_cost": "omega_1^2"}, False, True, True),
        ({"running_cost": "t * omega^2"}, False, True, True),
        ({"running_cost": "0.1 * omega * omegabar"}, False, True, True),
        ({"running_cost": "abs(omega)"}, False, False, True),
        ({"running_cost": "-omega^2"}, False, True, False),
        ({"running_cost": "(omega^2 - 0.5)^2"}, False, False, False),
        ({"terminal_cost": "x^4"}, True, False, True),
        ({"drift": "-x^3"}, True, False, True),
        ({"average": "network"}, False, True, True),
        ({"average": "local", "kernel": od.Gaussian(3)}, False, False, True),
    ],
)
def test_shortcuts_and_guarantees_are_kept_only_where_they_hold(
    changes, closed_form, linear_quadratic, convex
):
    game = unwrap(PROBLEM.replace(kernel=od.Constant()).replace(**changes))
    assert (game.closed_form, game.is_linear_quadratic(EVERYONE[:1]), is_convex(game)) == (
        closed_form,
        linear_quadratic,
        convex,
    )


@pytest.mark.parametrize(
    "text",
    [
        "exp(a) * log(2 + b) / sqrt(2 + a) - tan(a)^2 + (2 + a)^b + a^3 - 1 / (3 + b)",
        "sin(a) * cos(b) + tanh(a * b) - sinh(a) * cosh(b) + atan(a) * sign(b)",
        "abs(a) * min(a, b) + max(a, b)^2 + where(a <= b, a^2, sqrt(a - b)) + (a < 0) * b",
    ],
)
def test_expressions_have_on_arrays_the_values_that_casadi_gives(text):
    symbols = {name: ca.SX.sym(name) for name in "ab"}
    term = Expression(Formula(text, "test")(symbols, SYMBOLIC), symbols)
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, 5))
    for each in (term, term.derivative("a"), term.derivative("b").derivative("a")):
        function = ca.Function("f", list(symbols.values()), [each.value])
        expected = [[float(function(one, other)) for other in b] for one in a]
        found = each({"a": a[:, None, None], "b": b[:, None]}, (5, 5))
        assert_allclose(found.reshape(5, 5), expected, rtol=1e-12)


# The attributes that code needs in order to write out a cost, and a pull.
COST = {"delta", "zeta", "information", "terminal", "lambda_at", "terminal_at", "lambda0"}
COST |= {"terminal0", "own_values", "has_information_cost"}
PULL = {"strength", "strength_of", "strengths"}
# Here `terminal` is the model's term, or x(T) of a result.
OTHER_TERMINALS = ("terms", "Cost", "kind", "self", "found", "study", "front")


def readers(names, sources):
    return {
        file
        for file, text in sources.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute) and node.attr in names
        if not (node.attr == "terminal" and ast.unparse(node.value).endswith(OTHER_TERMINALS))
    }


def test_only_the_resimulation_and_the_compiled_search_write_the_model_out_again():
    package = ROOT / "ocp_dissim"
    paths = {path.relative_to(package).as_posix(): path for path in package.glob("*/**/*.py")}
    sources = {file: path.read_text("utf-8") for file, path in paths.items()}
    # The schema only copies a problem's fields to its file.
    outside = {k: v for k, v in sources.items() if not k.startswith(("model/", "files/schema.py"))}
    assert readers(COST, outside) == {"paths/rates.py", "search/compiled/cost.py"}
    slow = {file for file in readers(PULL, outside) if not file.startswith("search/compiled/")}
    assert slow == {"paths/rates.py"}
    assert readers(COST, {"solver": "own = 1 - path.game.delta"}) == {"solver"}
