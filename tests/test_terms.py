"""The model's terms, their properties, and the derivatives that are assembled from them."""

import ast

import casadi as ca
import numpy as np
import paper_adjoint
import pytest
from games import ROOT, plane_game, small_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.model import Concept, Nash, Pareto, terms
from ocp_dissim.model.derivatives import CostateFields, Derivatives
from ocp_dissim.model.expression import Expression
from ocp_dissim.model.formula import SYMBOLIC, Formula

CONCEPTS = {
    "nash": Nash(3),
    "pareto": Pareto(np.array([0.2, 0.3, 0.5])),
    "two parts": Concept(np.array([0, 1, 0]), np.array([0.4, 1, 0.6])),
}
PROBLEM = plane_game(
    kernel=od.Gaussian(paper_adjoint.RADIUS), information=paper_adjoint.INFORMATION
)
T, EVERYONE = 0.3, np.arange(3)


@pytest.fixture
def add_term(monkeypatch):
    """Adds a term to the running cost, as someone who extends the model would."""
    running_cost = terms.running_cost

    def add(term):
        monkeypatch.setattr(terms, "running_cost", lambda v, f: running_cost(v, f) + term(v))
        terms.terms_of.cache_clear()

    yield add
    terms.terms_of.cache_clear()


def all_products(v):
    """It has every second derivative that the terms allow."""
    linear = ca.dot(v.omega, ca.sin(v.x * v.xbar[::-1] + v.t)) + ca.dot(v.omegabar, v.xbar**2)
    return linear + 0.3 * ca.sumsqr(v.omega) + v.delta * ca.exp(v.x[0] * v.xbar[1])


def point(concept):
    game, rng = unwrap(PROBLEM).varied(concept=concept), np.random.default_rng(0)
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
def test_a_new_term_reaches_every_derivative(concept, add_term):
    add_term(all_products)
    game, x, omega, phi = point(concept)
    at, both = Derivatives(game, T, x, omega), np.array([x, omega])

    def hamiltonians(both):
        pulls = (phi * game.network.velocity(*both)).sum(axis=(1, 2))
        return concept.weights @ game.running_costs(*both, T) + pulls

    def slopes(both):
        by_state, by_control = gradients(game, Derivatives(game, T, *both), phi)
        return np.append(by_state, by_control)

    first = differences(hamiltonians, both).reshape(-1, 2, 3, 2)
    expected = np.append(first[:, 0], first[concept.objective_of, 1, EVERYONE])
    assert_allclose(slopes(both), expected, atol=1e-8)

    second, count = differences(slopes, both), len(phi)
    rows = {
        "x": (np.tile(EVERYONE, count), np.arange(count).repeat(3)),
        "omega": (EVERYONE, concept.objective_of),
    }
    blocks = [[at.hessian(a, rows[a][0], b, EVERYONE, rows[a][1], phi) for b in rows] for a in rows]
    assert_allclose(np.block(blocks), second, atol=1e-8)
    dynamics = np.hstack([at.jacobian(EVERYONE, name, EVERYONE) for name in rows])
    velocities = differences(lambda both: game.network.velocity(*both).ravel(), both)
    assert_allclose(dynamics, velocities, atol=1e-8)

    way = np.random.default_rng(1).normal(size=both.shape)
    product = np.append(*gradients(game, at.change(*way), phi))
    assert_allclose(product, second @ way.ravel(), atol=1e-7)
    costs = differences(lambda both: game.running_costs(*both, T), both)
    assert_allclose(at.cost.change(*way), costs @ way.ravel(), atol=1e-8)

    by_omega = np.kron(game.coupling / 3 * np.ones((3, 3)), np.eye(2))
    for i, block in enumerate(at.control_hessian(on_edges(game, phi))):
        by_omega[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] += block
    assert_allclose(by_omega, second[-6:, -6:], atol=1e-8)


@pytest.mark.parametrize(("term", "count"), [(lambda v: 0, 2), (all_products, 4)])
def test_few_costate_fields_serve_only_while_xbar_enters_through_one_function(
    term, count, add_term
):
    add_term(term)
    game, x, omega, _ = point(Nash(3))
    fields, slopes = CostateFields(game, np.eye(3)), Derivatives(game, T, x, omega).cost_slopes
    sources = slopes.by_state(fields.weights, fields.mean_weights)
    assert len(sources) == count
    assert_allclose(fields.costates(sources), slopes.by_state(np.eye(3)), atol=1e-14)


def test_the_smallest_zeta_leaves_the_costate_fields_finite():
    game = unwrap(PROBLEM.replace(zeta=[1e-310, 0, 0]))
    assert np.isfinite(CostateFields(game, np.eye(3)).mean_weights).all()


def test_properties_are_read_from_the_expressions(add_term):
    problem = small_game(delta=[0, 0.5, 0], zeta=[0, 0, 1], information="xbar^2")
    game = unwrap(problem.replace(kernel=od.Constant()))
    assert game.motivated.tolist() == [False, True, True]
    assert game.cares_about_xbar.tolist() == [False, False, True]
    assert game.smooth and game.is_linear_quadratic(EVERYONE) and not game.moving
    assert not unwrap(problem).is_linear_quadratic(EVERYONE)
    assert not unwrap(problem.replace(information="7")).cares_about_xbar.any()

    add_term(lambda v: ca.fabs(v.xbar - v.t))
    game = unwrap(problem.replace(kernel=od.Constant()))
    assert game.motivated.all() and game.cares_about_xbar.all() and game.moving
    assert not game.smooth and not game.is_linear_quadratic(EVERYONE)


@pytest.mark.parametrize(
    "term",
    [
        lambda v: ca.sumsqr(v.omega) ** 2,
        lambda v: v.omega[0] ** 2,
        lambda v: ca.dot(v.omega, v.omegabar),
        lambda v: ca.fabs(v.omega[0]),
    ],
)
def test_a_term_that_the_closed_forms_cannot_take_is_refused(term, add_term):
    add_term(term)
    with pytest.raises(NotImplementedError, match="linear in ω"):
        point(Nash(3))[0].running_costs(PROBLEM.x0, PROBLEM.x0, T)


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
COST |= {"terminal0", "least_evidence", "has_information_cost"}
PULL = {"strength", "strength_of", "strengths"}
# Here `terminal` is the model's term, or x(T) of a result.
OTHER_TERMINALS = ("terms", "Cost", "self", "found", "study", "front")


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
