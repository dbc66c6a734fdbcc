"""Agents from a table, networks from lists and graphs, changed keys, and saved problems."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from games import invoke, plane_game, small_game
from numpy.testing import assert_array_equal
from scipy import sparse

import ocp_dissim as od

GAME = 'horizon = 1\n[agents]\ntable = "agents.csv"\n[kernel]\nedges = "edges.csv"\n'
AGENTS = "name,x0,delta\nAnn Lee,-0.5,0.25\nBo,0,0\nÇa,0.5,-0.5\n"
EDGES = "listener,speaker,weight\nAnn Lee,Bo,0.5\nÇa,Ann Lee,2\n"
WEIGHTS = [[0, 0.5, 0], [0, 0, 0], [2, 0, 0]]
EXPECTED = od.Problem(
    [-0.5, 0, 0.5], [0.25, 0, -0.5], 1, names=["Ann Lee", "Bo", "Ça"], weights=WEIGHTS
)


def loaded(folder, agents=AGENTS, edges=EDGES, more=""):
    for name, text in {"game.toml": GAME + more, "agents.csv": agents, "edges.csv": edges}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return od.load_problem(folder / "game.toml")


@pytest.mark.parametrize(
    "files",
    [
        {},
        {
            "agents": "\ufeffOur club\n\n δ ;Name;age;X0\n"
            "0,25;Ann Lee;3;−0,5\n0;Bo;4;0\n-0,5;Ça;5;,5\n"
        },
        {"edges": "Speaker\tListener\tWeight\n# as of May\nbo\tANN  LEE\t.5\nAnn Lee\tÇa\t2\n"},
        {"agents": AGENTS.removeprefix("name")},
        {"edges": "1 2 0.5\n3 1 2\n"},
        {"edges": ",listener,speaker,weight\n0,0.0,1.0,0.5\n1,2.0,0.0,2\n"},
    ],
)
def test_lists_are_read_as_people_save_them(files, tmp_path):
    assert loaded(tmp_path, **files) == EXPECTED


def test_undirected_edges_go_both_ways(tmp_path):
    more = "undirected = true\nself_weight = 3\n"
    problem = loaded(tmp_path, edges="Source,Target\nBo,Ça\nÇa,Bo\n1,2\n", more=more)
    assert problem.weights.tolist() == [[3, 1, 0], [1, 3, 1], [0, 1, 3]]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"edges": EDGES + "Bo,Cy,1\n"}, "line 4, names 'Cy', who is no agent"),
        ({"edges": EDGES + "Ann Lee,Bo,1\n"}, "line 4, repeats an edge"),
        ({"edges": EDGES + "Bo,Bo,-1\n"}, "line 4, has the weight -1"),
        ({"edges": "source,target\n1,2\n"}, "does not say who listens"),
        ({"agents": AGENTS + "Cy,,0\n"}, "line 5, has an empty cell"),
        ({"agents": AGENTS + "Total,0,-0.25\n"}, "line 5, is headed 'Total'"),
        ({"agents": "name,x0,delta\n1,0,0\n3,0,0\n", "edges": "1,2\n"}, "names '2', who is no"),
        ({"agents": "a,b\n1,2\n"}, "lacks the headings"),
        ({"more": "weights = 1"}, "both given"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(files, cause, tmp_path):
    with pytest.raises(od.ProblemError, match=cause):
        loaded(tmp_path, **files)


def test_a_misspelt_column_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="'strength' is ignored; head it weight"):
        loaded(tmp_path, edges=EDGES.replace("weight", "strength"))
    with pytest.warns(UserWarning, match="'zetta' is ignored; did you mean zeta"):
        loaded(tmp_path, agents=AGENTS.replace("delta", "delta,zetta"))


def test_a_result_holds_its_problem_and_no_path(tmp_path):
    od.solve_nash(loaded(tmp_path), window=0).save(tmp_path / "r.nc")
    for name in ("agents.csv", "edges.csv"):
        (tmp_path / name).unlink()
    assert od.load_problem(tmp_path / "r.nc") == EXPECTED


def test_graphs_sparse_matrices_and_frames():
    graph = nx.DiGraph([("Ça", "Ann Lee", {"weight": 2}), ("Ann Lee", "Bo", {"weight": 0.5})])
    numbered = nx.relabel_nodes(graph, {"Ann Lee": 0, "Bo": 1, "Ça": 2})
    for weights in (graph, numbered, sparse.csr_array(WEIGHTS)):
        assert EXPECTED.replace(weights=weights) == EXPECTED
    assert od.Problem([0, 1, 0], 0, 1, weights=graph).names == ("Ça", "Ann Lee", "Bo")
    with pytest.raises(od.ProblemError, match="has the label 'Ça', which is no agent"):
        small_game(names=["Ann Lee", "Bo", "Cy"], weights=graph)
    table = pd.DataFrame(
        {"x0_2": [3, 4], "x0_1": [1, 2], "delta": 0}, pd.Index(["a", "b"], name="name")
    )
    assert od.load_problem({"horizon": 1, "agents": {"table": table}}).x0.tolist() == [
        [1, 3],
        [2, 4],
    ]


def test_the_karate_club_is_zacharys_and_is_coloured_by_faction():
    problem, graph = od.load_problem("karate-club"), nx.karate_club_graph()
    assert_array_equal(problem.weights, nx.to_numpy_array(graph, weight=None) + np.eye(34))
    assert [each == "Instructor" for each in problem.groups] == [
        graph.nodes[k]["club"] == "Mr. Hi" for k in graph
    ]
    by_group, by_x0 = (
        od.simulate(each).plot().axes[0].lines[:34]
        for each in (problem, problem.replace(groups=None))
    )
    for lines, labels in ((by_group, problem.groups), (by_x0, problem.x0[:, 0])):
        pairs = {(line.get_color(), label) for line, label in zip(lines, labels, strict=True)}
        assert len(pairs) == len(set(labels)) == len(dict(pairs))


@pytest.mark.parametrize(
    "problem",
    [
        EXPECTED.replace(description='"two"\nlines', groups=list("aab"), terminal="t * xbar"),
        plane_game(kernel=[[od.Gaussian(), "1 / (1 + r2)", od.Bump()]] * 3, actions=od.Ball()),
        od.load_problem("karate-club").replace(names=[str(34 - k) for k in range(34)]),
    ],
)
def test_a_saved_problem_loads_as_it_was(problem, tmp_path):
    problem.save(tmp_path / "game.toml")
    assert od.load_problem(tmp_path / "game.toml") == problem


def test_set_changes_keys_for_one_run(tmp_path):
    def shown(flags):
        (tmp_path / "game.toml").write_text(invoke(f"show {flags}"), encoding="utf-8")
        return od.load_problem(tmp_path / "game.toml")

    problem = shown(
        "leaders-symmetric --set delta[1]=-.5 --set x0=0,0,0,1,1,1,.5 --set radius=2 "
        "--set kernel.type=gaussian"
    )
    assert problem.delta.tolist() == [0, -0.5, 0, 0.2, 0.2, 0.2, 0.1]  # its formula follows x0
    assert problem.kernel == od.Gaussian(2)
    problem = shown(
        "two-parties --set weights[Left][Right]=3 --set 'lambda=1 - xbar' --set upper=2"
    )
    assert problem.weights[0, 1] == 3 and problem.information.text == "1 - xbar"
    assert problem.actions[0] == od.Box(-1, 2)
    problem = shown("karate-club --set self_weight=0.5 --set undirected=false --set theta=1")
    assert problem.weights[:2, :2].tolist() == [[0.5, 1], [0, 0.5]]
    theta = shown("three-voices --set theta=1,1,3 --set theta[Left]=0.6").theta
    assert theta == pytest.approx([0.6, 0.1, 0.3])
    assert "did you mean horizon" in invoke("solve two-parties --set horizn=1", 2)
    assert "no list here" in invoke("solve two-parties --set horizon[0]=1", 2)
