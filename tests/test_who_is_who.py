"""However the agents are ordered or labelled, the game is the same, or the input is refused."""

import tempfile
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od
from ocp_dissim.api.posing import posed

# An agent's judgment tells who she is. The first has no edge, so a count from 0 is never seen.
X0, DELTA = np.array([-0.4, -0.1, 0.2, 0.5]), np.array([0.1, 0.2, 0.3, 0.4])
THETA, GROUPS = np.array([0.1, 0.2, 0.3, 0.4]), np.array(list("aabc"))
WEIGHTS = np.array([[0, 0, 0, 0], [0, 0, 2, 0], [0, 3, 0, 5], [0, 7, 0, 0]], dtype=float)
NAMES = np.array(["Ann", "Bo", "Cy", "Di"])
orders = st.permutations(range(4)).map(list)
labellings = st.one_of(
    st.permutations(range(4)),
    st.permutations(range(1, 5)),
    st.lists(st.integers(-2, 40), min_size=4, max_size=4, unique=True),
    st.permutations(["w", "x", "y", "z"]),
    st.permutations(list("0123")),
)
WRITERS = {
    ".graphml": nx.write_graphml,
    ".gexf": nx.write_gexf,
    ".gml": nx.write_gml,
    ".net": nx.write_pajek,
    ".edgelist": nx.write_edgelist,
    ".txt": nx.write_weighted_edgelist,
    ".csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
}


def table_of(labels, order):
    columns = {"x0": X0, "delta": DELTA, "theta": THETA, "group": GROUPS, "name": NAMES}
    return pd.DataFrame(columns, index=list(labels)).iloc[order]


def graph_of(labels, order):
    graph = nx.DiGraph()
    graph.add_nodes_from(labels[k] for k in order)
    edges = [(i, j) for i in order for j in order if WEIGHTS[i, j]]
    graph.add_weighted_edges_from((labels[i], labels[j], WEIGHTS[i, j].item()) for i, j in edges)
    return graph


def who(problem):
    return np.searchsorted(X0, problem.x0[:, 0])


def is_the_game(problem):
    k = who(problem)
    found = problem.delta, problem.theta, problem.weights
    wanted = DELTA[k], THETA[k], WEIGHTS[np.ix_(k, k)]
    return all(map(np.allclose, found, wanted)) and problem.groups == tuple(GROUPS[k])


@settings(max_examples=150)
@given(labellings, st.lists(orders, min_size=6, max_size=6), st.integers(0, 3), st.booleans())
def test_labelled_arguments_are_joined_by_their_labels(labels, order, form, named):
    x0, delta, theta, rest = (table_of(labels, each) for each in order[:4])
    graph = graph_of(labels, order[4])
    matrix = pd.DataFrame(WEIGHTS, labels, labels).iloc[order[4], order[5]]
    weights = [graph, matrix, matrix.to_dict("index"), xr.DataArray(matrix)][form]
    problem = od.Problem(
        x0["x0"],
        delta["delta"].to_dict() if form % 2 else delta["delta"],
        1,
        theta=theta["theta"],
        groups=rest["group"],
        weights=weights,
        names=rest["name"] if named else None,
    )
    assert is_the_game(problem) and (not named or problem.names == tuple(NAMES[who(problem)]))
    # The problem remembers who is who, also in a file.
    with tempfile.TemporaryDirectory() as folder:
        problem.save(Path(folder, "game.toml"))
        saved = od.load_problem(Path(folder, "game.toml"))
    assert is_the_game(saved.replace(weights=graph, delta=delta["delta"].to_dict()))
    assert_allclose(posed(saved, None, theta["theta"].to_dict()).theta, THETA[who(problem)])


@settings(max_examples=150)
@given(labellings, orders, orders, st.sampled_from(list(WRITERS)), st.booleans())
def test_a_network_file_is_joined_to_the_table_by_id(labels, rows, nodes, suffix, named):
    with tempfile.TemporaryDirectory() as folder:
        agents, edges = Path(folder, "agents.csv"), Path(folder, f"edges{suffix}")
        table_of(labels, rows).drop(columns=["name"][named:]).to_csv(agents, index_label="Id")
        WRITERS[suffix](graph_of(labels, nodes), edges)
        kernel = {"edges": edges, "direction": "source listens"}
        problem = od.load_problem({"horizon": 1, "agents": {"table": agents}, "kernel": kernel})
    assert is_the_game(problem) and who(problem).tolist() == rows


@settings(max_examples=150)
@given(labellings, orders, orders, st.sampled_from(["name", "index", "frame"]))
def test_without_an_id_column_the_game_is_the_same_or_something_is_said(labels, rows, nodes, form):
    table = table_of(labels, rows).drop(columns="name")
    edges = nx.to_pandas_edgelist(graph_of(labels, nodes), "listener", "speaker")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        table.to_csv(
            path := Path(folder, "agents.csv"), index_label=form * (form == "name") or None
        )
        agents = {"table": table if form == "frame" else path}
        try:
            problem = od.load_problem({"horizon": 1, "agents": agents, "kernel": {"edges": edges}})
        except od.ProblemError:
            return
    assert is_the_game(problem) or "give kernel.count_from" in str(told[0].message)


def game_of(labels, order):
    table = table_of(labels, order)
    x0 = table["x0"].rename_axis("id")
    options = {"weights": graph_of(labels, order), "kernel": od.Gaussian(1.2)}
    return od.Problem(x0, table["delta"].to_dict(), 0.3, theta=table["theta"].to_dict(), **options)


@pytest.mark.parametrize("labels", [list("wxyz"), [7, 3, 12, 5], [2, 0, 3, 1], [2, 4, 1, 3]])
def test_a_plan_and_its_policy_are_joined_by_their_labels(labels):
    plan = od.solve_pareto(game_of(labels, [0, 1, 2, 3]), effort="local")
    t = np.linspace(0, 0.3, 60)
    frame = pd.DataFrame(plan.omega(t)[..., 0], pd.Index(t, name="t"), labels)

    @settings(max_examples=3)
    @given(orders, orders)
    def holds(order, columns):
        game = game_of(labels, order)
        for profile in (plan, plan.policy, plan.to_xarray(), frame.iloc[:, columns]):
            try:
                costs = od.simulate(game, profile).costs
            except od.ProblemError:  # only labels from 0, in their order, leave a doubt
                assert [0, 1, 2, 3] in ([labels[k] for k in each] for each in (order, columns))
            else:
                assert_allclose(costs, plan.costs[who(game)], atol=1e-6)

    holds()
    with pytest.raises(od.ProblemError, match="the plan is for the agents"):
        od.simulate(game_of(NAMES, [3, 1, 2, 0]), plan)


def test_a_plans_function_goes_by_name_and_its_csv_is_refused_in_another_order(tmp_path):
    plan, other = (
        od.solve_nash(game_of(NAMES, [0, 1, 2, 3]), window=0),
        game_of(NAMES, [2, 0, 3, 1]),
    )
    assert_allclose(od.simulate(other, plan.omega).costs, plan.costs[who(other)], atol=1e-8)
    plan.save(tmp_path / "plan.csv")
    assert_allclose(od.simulate(plan.problem, tmp_path / "plan.csv").costs, plan.costs, atol=1e-5)
    report = od.verify(tmp_path / "plan.csv", plan.problem, concept="nash", effort="local")
    assert report.state_difference < 1e-5
    with pytest.raises(od.ProblemError, match="x0 in another order"):
        od.simulate(other, tmp_path / "plan.csv")


@given(orders, st.booleans())
def test_a_copy_with_the_agents_in_another_order_is_the_same_game(order, listed):
    problem = od.Problem(X0, DELTA, 1, theta=THETA, groups=GROUPS, weights=WEIGHTS, names=NAMES)
    x0 = table_of(NAMES, order)["x0"]
    copy = problem.replace(x0=x0, names=list(x0.index) if listed else None)
    assert is_the_game(copy) and who(copy).tolist() == order


def test_labels_count_wherever_they_stand():
    delta = xr.DataArray(DELTA[::-1], {"id": ("row", NAMES[::-1])}, "row")
    weights = pd.DataFrame(WEIGHTS.T, NAMES, NAMES).rename_axis(index="speaker", columns="listener")
    graph = nx.Graph()
    graph.add_nodes_from((name, {"x0": x}) for name, x in zip(NAMES.tolist(), X0, strict=True))
    more = {"theta": THETA, "groups": GROUPS, "weights": weights}
    assert is_the_game(od.Problem(graph.nodes(data="x0"), delta, 1, **more))
    rows = [pd.Series({"tax": 0.1, "war": 0.2}), pd.Series({"war": 0.4, "tax": 0.3})]
    assert od.Problem(rows, 0, 1).x0.tolist() == [[0.1, 0.2], [0.3, 0.4]]


def test_the_check_says_no():
    fields = {"theta": THETA, "groups": GROUPS}
    assert is_the_game(od.Problem(X0, DELTA, 1, weights=WEIGHTS, **fields))
    assert not is_the_game(od.Problem(X0, DELTA, 1, weights=WEIGHTS.T, **fields))


SHUFFLED = pd.Series(X0, [2, 0, 3, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: od.Problem(SHUFFLED, 0, 1, weights=nx.path_graph("wxyz")),
            "label 'w', which is no",
        ),
        (lambda: od.Problem(SHUFFLED, 0, 1, weights=nx.path_graph([1, 2, 3, 4])), "label '4'"),
        (lambda: od.Problem(SHUFFLED, 0, 1).replace(zeta=pd.Series(DELTA)), "count the agents or"),
        (lambda: od.Problem(X0, 0, 1).replace(zeta=pd.Series(DELTA, [5, 6, 7, 8])), "label '5'"),
        (lambda: od.Problem(X0, pd.Series(DELTA, [0, 1, 0, 1]), 1), "lacks the agent '3'"),
        (lambda: od.best_response(od.Problem(SHUFFLED, 0, 1), None, "4"), "'4' is no agent"),
    ],
)
def test_what_does_not_fit_is_refused(call, words):
    with pytest.raises(od.ProblemError, match=words):
        call()


def test_an_index_that_sorts_unlabelled_agents_is_pointed_out():
    with pytest.warns(UserWarning, match="delta is sorted by its index"):
        problem = od.Problem(X0, pd.Series(DELTA[[2, 0, 3, 1]], SHUFFLED.index), 1)
    assert_array_equal(problem.delta, DELTA)
    with pytest.warns(UserWarning, match="weights lists the agents' numbers out of order"):
        od.Problem(X0, 0, 1, weights=graph_of(range(4), [2, 0, 3, 1]))
    with pytest.warns(UserWarning, match="'value' is ignored"):
        od.Problem([0, 0], 0, 1, weights=nx.Graph([(0, 1, {"value": 5})]))
    with pytest.warns(UserWarning, match="labels on one side only"):
        od.Problem(X0, 0, 1, names=NAMES, weights=pd.DataFrame(WEIGHTS, NAMES[::-1]))
    with pytest.warns(UserWarning, match="matched by their order"):
        od.simulate(od.Problem(X0, 0, 1), od.simulate(od.Problem(X0, 0, 1, names=NAMES)))


def test_columns_of_one_table_stay_together_whatever_its_index():
    for index in ([0, 1, 0, 1], [1, 2, 3, 4], [9, 4, 7, 2]):
        table = pd.DataFrame({"x0": X0, "delta": DELTA, "name": [3, 1, 0, 12]}, index)
        problem = od.Problem(table["x0"], table["delta"], 1, names=table["name"])
        assert_array_equal(np.c_[problem.x0, problem.delta], np.c_[X0, DELTA])
        assert problem.names == ("3", "1", "0", "12")
