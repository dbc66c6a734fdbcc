"""Past a limit, the refusal comes before any large allocation."""

import tracemalloc

import h5netcdf
import numpy as np
import pytest
from games import reference_solution, small_game

import ocp_dissim as od
from ocp_dissim.base import limits
from ocp_dissim.direct.nlp.mesh import Mesh


def sparse_file(path, size):
    with path.open("wb") as stream:
        stream.truncate(size + 1)
    return path


def inflating_result(path):
    reference_solution("linear-pareto").save(path)
    with h5netcdf.File(path, "r+") as file:
        file.dimensions["vast"] = 10**11
        file.create_variable("exact_vast", ("vast",), float, chunks=(1000,))
    return path


CASES = {
    "agents": lambda _: od.Problem({"from": 0, "to": 1, "count": 10**9}, 0, 1),
    "topics": lambda _: od.Problem(np.zeros((2, 1001)), 0, 1),
    "horizon": lambda _: small_game(horizon=1e9),
    "windows": lambda _: od.solve_nash(small_game(), window=1e-300),
    "windows times agents": lambda _: od.solve_nash(od.Problem(np.zeros(99), 0, 1), window=1e-6),
    "mesh": lambda _: Mesh(np.arange(limits.MESH_INTERVALS + 2.0), 2, 4),
    "best responses": lambda _: od.solve_nash(od.Problem(np.zeros(900), 0, 1)),
    "NLP": lambda _: od.solve_pareto(od.Problem(np.zeros(900), 0, 1, theta=1)),
    "indirect": lambda _: od.solve_nash(od.Problem(np.zeros(900), 0, 1), method="indirect"),
    "verify": lambda _: od.verify(od.Problem(np.zeros(900), 0, 1), None),
    "grid": lambda _: od.sweep_front(small_game(), 10**9),
    "samples": lambda _: od.sweep_front(small_game(), samples=10**9),
    "formula": lambda _: small_game(information="1+" * 10**5 + "1"),
    "problem file": lambda d: od.load_problem(sparse_file(d / "a.toml", limits.PROBLEM_FILE_BYTES)),
    "table": lambda d: od.verify(sparse_file(d / "a.csv", limits.TABLE_FILE_BYTES), small_game()),
    "result": lambda d: od.load_solution(inflating_result(d / "a.nc")),
}


@pytest.mark.parametrize("case", CASES)
def test_too_much_is_refused_cheaply(case, tmp_path):
    tracemalloc.start()
    try:
        with pytest.raises(od.ProblemError, match="above the limit of"):
            CASES[case](tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()
