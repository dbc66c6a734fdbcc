"""Convex action sets: projections, and games in which they bind."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from games import plane_game, solve, times
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap

pytestmark = pytest.mark.usefixtures("brief")

TRIANGLE = od.Polytope([[1, 1], [-1, 0.2], [0.3, -1]], [0.3, 0.5, 0.5])
SETS = {
    "ball": (od.Ball([0.05, 0], 0.3), lambda v: np.linalg.norm(v - [0.05, 0], axis=-1) - 0.3),
    "simplex": (od.Simplex(0.4), lambda v: np.maximum(abs(v.sum(-1) - 0.4), -v.min(-1))),
    "polytope": (TRIANGLE, lambda v: (v @ np.transpose(TRIANGLE.A) - TRIANGLE.b).max(-1)),
    "box": (od.Box([-0.1, 0], [0.2, 1]), lambda v: np.maximum([-0.1, 0] - v, v - [0.2, 1]).max(-1)),
}


def unprojected(solution):
    """What the solver returned. `Solution.omega` projects it, and so is always admissible."""
    return od.simulate(solution.problem, solution).omega(times(solution.problem, 401))


@pytest.mark.parametrize("kind", SETS)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.1, 1, 100]))
def test_a_projection_is_the_nearest_point_of_the_set(kind, seed, size):
    action_set, excess = SETS[kind]
    points = np.random.default_rng(seed).normal(0, size, (40, 2))
    nearest = action_set.project(points)
    assert excess(nearest).max() <= 1e-9
    # No point of the set lies at an acute angle from the way out.
    angles = np.einsum("pd,pqd->pq", points - nearest, nearest[None] - nearest[:, None])
    assert angles.max() <= 1e-9 * size
    inside = excess(points) <= 0
    assert_allclose(nearest[inside], points[inside])


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
@pytest.mark.parametrize("kind", SETS)
def test_both_methods_agree_where_the_set_binds(kind, theta):
    action_set, excess = SETS[kind]
    problem = plane_game(actions=action_set, theta=theta)
    direct, indirect = (solve(problem, method=method) for method in ("direct", "indirect"))
    assert direct.converged and indirect.converged
    assert_allclose(direct.costs, indirect.costs, rtol=0, atol=1e-6)
    assert excess(unprojected(direct)).max() == pytest.approx(0, abs=1e-7)
    assert excess(unprojected(indirect)).max() <= 1e-9
    free = solve(problem.replace(actions=od.Box(-9, 9)), method="indirect")
    assert np.abs(free.costs - direct.costs).max() > 1e-4
    assert od.verify(direct, effort="local").verdict == "local"
    assert od.verify(free, problem, effort="local").verdict == "refuted"


def test_a_different_set_per_agent_works_in_windows_and_fronts(few_windows):
    kinds = ("ball", "simplex", "polytope")
    problem = plane_game(actions=[SETS[kind][0] for kind in kinds], horizon=0.5)
    direct, indirect = (solve(problem, window=0.25, method=m) for m in ("direct", "indirect"))
    assert_allclose(direct.costs, indirect.costs, atol=1e-5)
    with ThreadPoolExecutor(2) as threads:
        front = od.sweep_front(problem, 3, threads, effort="local")
    for solution in (direct, solve(problem, window=0), front.solutions[0]):
        assert (
            unwrap(solution).finished and od.verify(solution, effort="local").verdict != "refuted"
        )
        for agent, kind in enumerate(kinds):
            assert SETS[kind][1](unprojected(solution)[:, agent]).max() <= 1e-9


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: od.Box(1, 0), "box is empty"),
        (lambda: od.Ball(0, -1), "radius = -1"),
        (lambda: od.Simplex(0), "total = 0"),
        (lambda: od.Polytope([[1], [-1]], [0, -1]), "is empty"),
        (lambda: od.Polytope([[1, 0], [0, 1]], [1, 1]), "is unbounded"),
        (lambda: od.Polytope([[1], [-1]], [1]), "one entry of b per face"),
    ],
)
def test_a_bad_set_is_refused(build, words):
    with pytest.raises(od.ProblemError, match=words):
        build()
