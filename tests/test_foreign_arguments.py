"""Arguments from pandas, xarray, MATLAB, SciPy and CasADi."""

import io
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from games import small_game
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import loadmat, savemat

import ocp_dissim as od
from ocp_dissim.api.posing import posed
from ocp_dissim.api.view import unwrap
from ocp_dissim.model.remarks import hypothesis, remarks

NAMES, X0, DELTA = ["a", "bb", "c"], [-0.3, 0.1, 0.45], [0.1, 0.2, 0.3]
HEARS = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]])
FIELDS = {"x0": X0, "delta": DELTA, "horizon": 1, "names": NAMES, "weights": HEARS}
PROBLEM = od.Problem(**FIELDS)
TABLE = pd.DataFrame({"name": NAMES, "x0": X0, "delta": DELTA})
NAMED = TABLE.set_index("name")


@pytest.mark.parametrize(
    "change",
    [
        {"names": TABLE["name"]},
        {"names": NAMED.index},
        {"x0": TABLE.values[:, 1]},
        {"x0": np.array([X0]), "delta": np.array([DELTA])},
        {"x0": ca.DM(X0), "delta": ca.DM(DELTA).T, "horizon": ca.DM(1), "weights": ca.DM(HEARS)},
        {"weights": HEARS.astype(bool)},
        {"weights": sparse.csr_array(HEARS)},
        {"weights": pd.DataFrame(HEARS, NAMES, NAMES).iloc[::-1, [1, 2, 0]]},
        {"weights": xr.DataArray(HEARS, {"listener": NAMES, "speaker": NAMES}).T},
        {"weights": pd.DataFrame(HEARS, NAMES, NAMES).iloc[::-1, ::-1].to_dict("index")},
        {"weights": pd.DataFrame(HEARS, [1, 2, 3], list("123")).iloc[::-1, ::-1]},
        {"weights": pd.DataFrame(HEARS, columns=list("012"))},
        {"x0": NAMED[["x0"]].iloc[::-1].T, "delta": NAMED[["delta"]].iloc[::-1].T},
        {"x0": {3: X0[2], 1: X0[0], 2: X0[1]}},
        {"x0": NAMED["x0"], "delta": NAMED["delta"].iloc[::-1], "names": None},
        {"x0": NAMED[["x0"]].iloc[::-1], "delta": NAMED["delta"].iloc[::-1].to_dict()},
        {"x0": dict(zip(NAMES, X0, strict=True)), "names": None},
        {"x0": TABLE["x0"], "delta": TABLE["delta"].iloc[::-1], "names": TABLE["name"].iloc[::-1]},
        {"delta": xr.DataArray(DELTA[::-1], {"agent": NAMES[::-1]})},
    ],
)
def test_each_form_gives_the_same_problem(change):
    assert od.Problem(**FIELDS | change) == PROBLEM


def test_a_sorted_table_keeps_the_order_of_its_rows():
    table = TABLE.set_axis([3, 1, 2])
    problem = od.Problem(table["x0"], table["delta"], 1)
    assert_allclose(np.c_[problem.x0, problem.delta], np.c_[X0, DELTA])


@pytest.mark.parametrize("names", [NAMES, np.array(NAMES, dtype=object)])
def test_all_that_loadmat_gives(names):
    stream = io.BytesIO()
    more = {"names": names, "weights": sparse.csc_array(1.0 * HEARS), "information": "xbar"}
    savemat(stream, FIELDS | more | {"radius": 0.7, "lower": -2, "seed": 3.0})
    given = {k: v for k, v in loadmat(stream).items() if not k.startswith("_")}
    kernel, actions = od.Bump(given.pop("radius")), od.Box(given.pop("lower"))
    seed, problem = given.pop("seed"), od.Problem(**given, kernel=kernel, actions=actions)
    assert problem == PROBLEM.replace(kernel=od.Bump(0.7), actions=od.Box(-2), information="xbar")
    assert od.solve_nash(problem, window=0, seed=seed).settings.seed == 3


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_theta_by_name(kind):
    assert_allclose(posed(PROBLEM, None, kind({"c": 5, "a": 2, "bb": 3})).theta, [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    "options",
    [
        {"grid": pd.DataFrame({"c": [5], "a": [2], "bb": [3]})},
        {"grid": [{"c": 5, "a": 2, "bb": 3}]},
        {"grid": xr.DataArray([[5, 3, 2]], {"agent": NAMES[::-1]}, ("point", "agent"))},
        {"grid": [[5, 2, 3]], "groups": [["c"], ["a"], ["bb"]]},
    ],
)
def test_a_grid_by_name(options):
    with ThreadPoolExecutor(1) as pool:
        problem = PROBLEM.replace(horizon=0.1)
        front = od.sweep_front(problem, executor=pool, effort="local", **options)
    assert_allclose(front.theta, [[0.2, 0.3, 0.5]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delta": {"a": 0, "b": 0, "c": 0}}, "delta has the label 'b', which is no agent"),
        ({"zeta": NAMED["x0"].iloc[:2]}, "zeta lacks the agent 'c'"),
        ({"weights": pd.DataFrame(HEARS, NAMES, list("xyz"))}, "weights has the label 'x'"),
        ({"delta": np.zeros((3, 3))}, r"shape \(3, 3\)"),
        ({"delta": [True, False, True]}, "true and false"),
        ({"delta": np.ma.masked_equal(DELTA, 0.2)}, "holds nan"),
        ({"delta": pd.Series([0.1, None, 0.3], dtype="Float64")}, "delta"),
        ({"x0": TABLE}, "x0.*not numeric"),
        ({"x0": ca.MX.sym("x", 3)}, "x0"),
        ({"information": ["xbar", "xbar^2", "0"]}, "all agents share one; give a single formula"),
        ({"delta": ["x0 / 2", 0.1, 0.2]}, "give one formula of x0"),
        ({"groups": ["a", np.nan, "b"]}, "groups has nan for agent bb"),
        ({"groups": pd.Series(["a", "b", None])}, "for agent c; give her a group"),
        ({"groups": [1.0, np.nan, 2.0]}, "for agent bb"),
        ({"kernel": np.ones((3, 3))}, "factors per pair go in weights"),
    ],
)
def test_the_message_names_the_cause(change, words):
    with pytest.raises(od.ProblemError, match=words):
        od.Problem(**FIELDS | change)


ODD = [None, {}, [], set(), b"x", 1j, object(), np.empty((0, 2)), pd.DataFrame(), pd.Series([])]
ODD += [np.array(None), xr.Dataset(), xr.DataArray(0.5), ca.SX.sym("s"), TABLE, np.eye(2)[None]]


@pytest.mark.parametrize(
    "field", [*FIELDS, "zeta", "theta", "kernel", "actions", "information", "omega"]
)
def test_no_argument_ends_in_another_librarys_exception(field):
    refused = 0
    for value in ODD:
        try:
            od.simulate(PROBLEM, value) if field == "omega" else od.Problem(
                **FIELDS | {field: value}
            )
        except od.ProblemError:
            refused += 1
    assert refused > len(ODD) / 2


def test_progress_true_writes_lines(capsys):
    od.solve_nash(PROBLEM, effort="local", progress=True)
    assert " s  " in capsys.readouterr().err
    with pytest.raises(od.ProblemError, match="progress = 'yes'"):
        od.solve_nash(PROBLEM, progress="yes")


@pytest.mark.parametrize(
    "kernel",
    [
        lambda z: np.exp(-abs(z[0]) - np.abs(z).sum()),
        lambda z: np.maximum(1 - z @ z, 0) + np.sum(np.minimum(z, 0.1) ** 2),
        lambda z: np.where(np.linalg.norm(z) < 0.8, 1, 0.5),
        lambda z: np.clip(1 - np.hypot(z[0], z[1]), 0.1, 0.9),
    ],
)
def test_a_callable_may_use_numpys_branches(kernel):
    problem, z = od.Problem(np.eye(2), 0, 1, kernel=kernel), np.array([[0.2, -0.3], [0.9, 0.4]])
    assert_allclose(problem.kernel.strength(z), [kernel(each) for each in z])


def test_zeta_without_lambda_gets_a_remark():
    assert "zeta has no effect" in " ".join(remarks(unwrap(small_game(zeta=1)), None))


def test_the_pareto_hypothesis_takes_the_absolute_value():
    # As T → 0, Ψ has the eigenvalue −(Σ θ δ / N²) Σ 1 / (θ (1 − δ)) = 1.4.
    assert not hypothesis(unwrap(small_game(delta=[-4, 0.5, 0.5], theta=1))).holds
