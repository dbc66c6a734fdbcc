"""Networks as people download them, and as other programs write them."""

import gzip
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import ocp_dissim as od

ARCS = np.array([[0, 2, 0, 0], [0, 0, 0.5, 0], [3, 0, 4, 1], [0, 0, 0, 0]])
MUTUAL = np.maximum(ARCS, ARCS.T)
ROWS = [(i, j, ARCS[i, j]) for i, j in np.argwhere(ARCS)]


def rows(pattern, first=0):
    return "".join(pattern.format(i + first, j + first, f"{w:g}") + "\n" for i, j, w in ROWS)


@pytest.fixture
def read(tmp_path):
    """The weights in a text, or in what a function writes. Nothing may be warned of unasked."""

    def read(contents, name="net.txt", agents=None, **keys):
        path = tmp_path / name
        contents(path) if callable(contents) else path.write_text(contents, encoding="utf-8")
        if agents is not None:
            (tmp_path / "agents.csv").write_text(agents, encoding="utf-8")
        table = {"x0": [0, 0.1, 0.2, 0.3]} if agents is None else {"table": tmp_path / "agents.csv"}
        file = {"horizon": 1, "agents": table | {"delta": 0}, "kernel": {"edges": path, **keys}}
        return od.load_problem(file).weights.tolist()

    return read


pytestmark = pytest.mark.filterwarnings("error:(?!.*no edge in both):UserWarning")
WRITERS = {
    "g.graphml": nx.write_graphml,
    "g.gml": nx.write_gml,
    "g.gexf": nx.write_gexf,
    "g.net": nx.write_pajek,
    "g.graphml.gz": nx.write_graphml,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("first", [0, 1])
def test_graph_files(name, first, read):
    def writer(kind, weights):
        graph = kind()
        graph.add_nodes_from(np.add([2, 0, 3, 1], first).tolist())
        edges = nx.from_numpy_array(weights, create_using=kind).edges(data="weight")
        graph.add_weighted_edges_from((i + first, j + first, w) for i, j, w in edges)
        return lambda path: WRITERS[name](graph, path)

    assert read(writer(nx.Graph, MUTUAL), name) == MUTUAL.tolist()
    directed = writer(nx.DiGraph, ARCS)
    assert read(directed, name, direction="source listens") == ARCS.tolist()
    assert read(directed, name, direction="target listens") == ARCS.T.tolist()
    with pytest.raises(od.ProblemError, match=r"source listens.*target listens"):
        read(directed, name)


@pytest.mark.parametrize("form", [sparse.coo_array, np.array])
@pytest.mark.parametrize("weights", [ARCS, MUTUAL])
def test_matrix_market(weights, form, read):
    assert read(lambda path: mmwrite(path, form(weights)), "g.mtx") == weights.tolist()


GRAPH = nx.from_numpy_array(ARCS, create_using=nx.DiGraph)
SNAP = "# {}irected graph: a.txt\n# Votes from users to users\n# FromNodeId\tToNodeId\tWeight\n"
GEPHI = "Source,Target,Type,Id,Label,timeset,Weight\n"
PAJEK = '% a remark\n*Network\n*Vertices 4\n1 "Ann Lee"\n2 O\'Neil\n3 "Cy"\n4 "Di"\n'
# Those that say who listens; those that need telling; and those that run both ways.
ORIENTED = [
    lambda path: nx.write_edgelist(GRAPH, path),
    lambda path: nx.write_edgelist(GRAPH, path, delimiter=","),
    lambda path: nx.write_weighted_edgelist(GRAPH, path),
    lambda path: np.savetxt(path, ROWS),
    lambda path: np.savetxt(path, ROWS, delimiter=",", header="listener,speaker,weight"),
    lambda path: np.savetxt(path, ROWS, header="listener speaker weight"),
    "# speaker listener weight\n" + rows("{1},{0},{2}"),
    "# speaker, listener, weight\n" + rows("{1} {0} {2}"),
    '"listener" "speaker" "weight"\n' + rows('"9" {} {} {}'),  # from R's write.table
    lambda path: pd.DataFrame(ROWS).to_csv(path),
    rows("{} {} {{'weight': np.float64({}), 'colour': '#f00'}}"),
    "#made by hand\n%1 2 3\n" + rows("{} {} {}", 1),
]
DIRECTED = [
    SNAP.format("D") + rows("{}\t{}\t{}"),
    "# Directed graph\n# Nodes: 4 Edges: 5\n" + rows("{} {} {}"),
    lambda path: path.write_bytes(gzip.compress((SNAP.format("D") + rows("{} {} {}")).encode())),
    "% asym posweighted\n% 5 4 4\n" + rows("{} {} {}\t1082040961 ", 1),
    GEPHI + rows("{},{},Directed,9,,,{}"),
    PAJEK + "*Arcs\n" + rows("{} {} {} c Blue", 1) + "*Edges\n",
]
UNDIRECTED = [
    SNAP.format("Und") + rows("{}\t{}\t{}"),
    SNAP.format("D") + rows("{}\t{}\t{}") + rows("{1}\t{0}\t{2}").replace("2\t2\t4\n", ""),
    "% sym posweighted\n" + rows("{} {} {}", 1),
    GEPHI + rows("{},{},Undirected,9,,,{}"),
    "*Vertices 4\n*Arcs\n*Edges\n" + rows("{} {} {}", 1),
    "graph [ node [id 0] node [id 1] node [id 2] node [id 3]\n"
    + rows("edge [source {} target {} value {}]")
    + "]",
]


@pytest.mark.parametrize("contents", ORIENTED)
def test_lists_in_which_the_first_listens(contents, read):
    assert read(contents) == ARCS.tolist()


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_weighted_edgelist])
def test_a_bare_list_that_may_be_of_an_undirected_graph_is_pointed_out(write, read):
    graph = nx.from_numpy_array(MUTUAL)
    with pytest.warns(UserWarning, match="no edge in both directions"):
        read(lambda path: write(graph, path))
    assert read(lambda path: write(graph, path), undirected=True) == MUTUAL.tolist()


@pytest.mark.parametrize("contents", DIRECTED)
def test_directed_lists_need_their_direction(contents, read):
    with pytest.raises(od.ProblemError, match=r"source listens.*target listens"):
        read(contents)
    assert read(contents, direction="source listens") == ARCS.tolist()
    assert read(contents, direction="target listens") == ARCS.T.tolist()
    with pytest.warns(UserWarning, match="says that its edges are directed"):
        assert read(contents, undirected=True) == MUTUAL.tolist()


@pytest.mark.parametrize("contents", UNDIRECTED)
def test_undirected_lists_say_so_themselves(contents, read):
    assert read(contents) == read(contents, undirected=True) == MUTUAL.tolist()


@pytest.mark.parametrize(
    "contents",
    [
        "Source,Target,Type\n1,2,Directed\n3,4,undirected\n1,3,Directed\n",
        "*Vertices 4\n*Arcslist\n1 2 3\n*Edges\n3 4\n",
    ],
)
def test_edges_of_both_kinds(contents, read):
    found = read(contents, direction="source listens")
    assert np.argwhere(found).tolist() == [[0, 1], [0, 2], [2, 3], [3, 2]]


def test_repeated_edges_add_up_as_in_a_multigraph_or_it_is_said_that_they_do_not(read):
    text, graph = "1 4 2\n2 3 1\n1 4 2\n1 4 2\n", nx.MultiDiGraph()
    graph.add_weighted_edges_from([(1, 4, 2), (2, 3, 1), (1, 4, 2), (1, 4, 2)])
    summed = od.Problem(dict.fromkeys([1, 2, 3, 4], 0), 0, 1, weights=graph).weights.tolist()
    assert summed[0][3] == 6 and read(text, repeats="add") == summed
    way = {"direction": "source listens"}
    assert read("% asym positive\n" + text, **way) == summed
    assert read(lambda path: nx.write_graphml(graph, path), **way) == summed
    assert read(text, repeats="once")[0][3] == 2
    with pytest.warns(UserWarning, match="line 3, repeats an edge, as 2 do in all"):
        assert read(text)[0][3] == 2


def test_numbers_that_may_count_from_0_or_from_1(read):
    with pytest.warns(UserWarning, match="cites neither 0 nor 4"):
        assert np.argwhere(read("1 2\n3 1\n")).tolist() == [[0, 1], [2, 0]]
    assert np.argwhere(read("1 2\n3 1\n", count_from=0)).tolist() == [[1, 2], [3, 1]]
    with pytest.warns(UserWarning, match="labels that pandas gives"):
        read("0,1\n1,2\n2,3\n")
    frame = pd.DataFrame([(1, 2), (2, 4)])
    file = {"horizon": 1, "agents": {"x0": [0] * 4, "delta": 0}, "kernel": {"edges": frame}}
    assert np.argwhere(od.load_problem(file).weights).tolist() == [[0, 1], [1, 3]]


def test_a_graph_file_goes_by_its_labels_where_its_ids_are_unknown(read):
    graph = nx.Graph([("0", "1", {"Weight": 5})])
    graph.add_nodes_from([("0", {"label": "Ann"}), ("1", {"Name": "Bo"}), ("2", {"label": "Cy"})])
    found = read(lambda path: nx.write_graphml(graph, path), agents="name,x0\nCy,0\nBo,0\nAnn,0\n")
    assert found == [[0, 0, 0], [0, 0, 5], [0, 5, 0]]
    with pytest.raises(od.ProblemError, match="label 'Ann', which is no agent"):
        read(lambda path: nx.write_graphml(graph, path), agents="name,x0\nCy,0\nBo,0\nAnne,0\n")
    with pytest.raises(od.ProblemError, match="label 'Ann', which is no agent"):
        read(lambda path: nx.write_graphml(graph, path), agents="name,x0\nX,0\nY,0\nZ,0\n")
    with pytest.warns(UserWarning, match="by one another's names"):
        table = "id,name,x0\n0,Cy,0\n1,Bo,0\n2,Ann,0\n"
        read(lambda path: nx.write_graphml(graph, path), agents=table)


def test_a_cell_may_have_two_lines(read):
    agents = 'name,x0,note\nAnn,0,"moved\nBo,0.5,in May"\n"Bo\nLee",0.1,\n#1,0.2,\n'
    assert read("Bo Lee,Ann\n#1,Ann\n", agents=agents) == [[0, 0, 0], [1, 0, 0], [1, 0, 0]]


IDS = "Id,x0\n3,0\n1,0\n2,0\n"
MARKET = "%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0.5\n"


def test_the_rows_of_a_matrix_may_be_ids(read):
    assert np.argwhere(read(MARKET, agents=IDS, count_from=1)).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("contents", "more", "cause"),
    [
        (MARKET, {"agents": IDS}, "may follow the agents' ids or their order"),
        (MARKET, {}, "3 rows for 4 agents"),
        (MARKET.replace(".", ","), {}, "line 3, has a comma"),
        (MARKET.replace("3 3 1", "3 3 2"), {}, "cannot be read as Matrix Market"),
        (MARKET.replace("3 3", "99999 99999"), {}, "above the limit"),
        ("4 4 1\n1 2 1\n", {"name": "a.mtx"}, "does not begin as a .mtx file does"),
        ("<graphml><graph>", {}, "cannot be read as GraphML"),
        ("graph [ node [", {}, "cannot be read as GML"),
        ("*Vertices 4\n*Matrix\n", {}, r"not \*Matrix"),
        ("*Vertices 4\n*Edges\n1 5\n", {}, "names '5', who is no agent"),
        ("% bip unweighted\n1 1\n", {}, "bipartite"),
        ("% sym\n1 2\n", {"undirected": False}, "drop undirected = false"),
        ("1 4 1\n4 1 2\n", {"undirected": True}, "another weight, between '4' and '1'"),
        ("listener,speaker\n1,4\n", {"direction": "target listens"}, "says itself who listens"),
        ("Source,Target,Type\n1,4,Directed\n1,2,\n", {}, "line 3, has the type ''"),
        ("u,v\n1,4\n", {}, "if this is a header"),
        ("1,4\nlistener,speaker\n2,3\n", {}, "line 1, looks like a row"),
        ("listener,speaker\n#N/A,4\n", {}, "line 2, has the error #N/A"),
        ("0 1\n", {"agents": IDS}, "names '0', who is no agent"),
        ("1,000;2\n", {"agents": "id,x0\n1,0\n2,0\n1000,0\n"}, "who is no agent"),
        ("1 2\n", {"agents": "id,x0\n1,0\n2,0\n1,0\n"}, "line 4, repeats the id '1' of line 2"),
        ("1 2\n", {"agents": "name,x0\nAnn,\nBo,0\nCy,0\n"}, "line 2, has an empty cell"),
        ("1 2\n", {"agents": "name,x0\nAnn,-\nBo,0\nCy,0\n"}, "line 2, has '-'"),
        ("1 2\n", {"agents": "Ann,0\nname,x0\nBo,0\nCy,0\n"}, "line 1, looks like a row"),
        ("1 2\n", {"agents": 'name,x0,note\nAnn,0,"a\nBo,0,\nCy,0,\n'}, "line 2, opens a quote"),
        ("1 2\n", {"count_from": 2}, "give 0 or 1"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(contents, more, cause, read):
    with pytest.raises(od.ProblemError, match=cause), warnings.catch_warnings(action="ignore"):
        read(contents, **more)


def test_an_ignored_column_that_may_hold_the_ids_is_pointed_out(read):
    with pytest.warns(UserWarning, match="if it cites their column 'user', head that id"):
        read("1 3\n", agents=IDS.replace("Id", "user"))


@pytest.mark.parametrize("text", ['1,4,"1,500"\n2,3,20\n', "1;4;1.500\n2;3;20\n"])
def test_a_mark_that_may_set_off_thousands_is_pointed_out(text, read):
    with pytest.warns(UserWarning, match="sets off thousands"):
        assert read(text)[0][3] == 1.5
    assert read("1;4;1,500\n2;3;0,5\n")[0][3] == 1.5


@pytest.mark.parametrize(
    ("contents", "agents", "words"),
    [
        ("1 4 1082040961\n2 3 1082155839\n", None, "looks like times"),
        ("0,2,1\n1,2,0\n2,3,1\n3,0,3\n", None, "may count the rows"),
        ("1 2\n", ",name,x0\n2,Cy,0\n0,Ann,0\n1,Bo,0\n", "first column, which has no heading"),
    ],
)
def test_a_column_without_a_heading_that_has_two_readings(contents, agents, words, read):
    with pytest.warns(UserWarning, match=words):
        read(contents, agents=agents)


@pytest.mark.parametrize("text", ["listener,speaker\n(a),#b\n#b,(c)\n", "#b (c) {}\n(a) #b {}\n"])
def test_a_name_may_look_like_a_unit_or_a_comment(text, read):
    assert np.argwhere(read(text, agents="id,x0\n(a),0\n#b,0\n(c),0\n")).tolist() == [
        [0, 1],
        [1, 2],
    ]
