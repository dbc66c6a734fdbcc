"""NetCDF results: exact round trips, stored samples of each format version, and damage."""

import h5netcdf
import numpy as np
import pytest
import xarray
from games import DATA, REFERENCE, forged, plane_game, reference_solution, solve, times
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od
from ocp_dissim.api.view import unwrap

NAMES = st.text(st.characters(exclude_categories=["Cc", "Cs", "Z"]), min_size=1, max_size=8)


@pytest.fixture
def saved(tmp_path):
    reference_solution("bump-nash").save(tmp_path / "result.nc")
    return tmp_path / "result.nc"


@settings(max_examples=8)
@given(
    st.lists(NAMES, min_size=2, max_size=4, unique=True),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([None, 0, 0.1]),
)
def test_saving_and_loading_changes_nothing(tmp_path_factory, names, topics, cooperative, window):
    rng, path = np.random.default_rng(topics), tmp_path_factory.mktemp("result") / "é result.nc"
    problem = od.Problem(
        rng.uniform(-0.5, 0.5, (len(names), topics)),
        rng.uniform(-0.3, 0.3, len(names)),
        0.3,
        theta=rng.uniform(1, 2, len(names)) if cooperative else None,
        names=names,
        kernel=lambda z: 1 / (1 + z @ z),
    )
    solution = solve(problem, method="indirect", window=window, seed=5)
    solution.save(path)
    loaded, t = od.load_solution(path), times(problem)
    assert (loaded.problem, loaded.settings) == (problem, solution.settings)
    assert (loaded.history, repr(loaded)) == (solution.history, repr(solution))
    for name in ("x", "omega", "costates"):
        assert_array_equal(getattr(loaded, name)(t), getattr(solution, name)(t))


def test_other_programs_can_read_it(saved):
    with xarray.open_dataset(saved) as data:
        assert data.x.dims == ("t", "agent", "topic") and data.attrs["converged"] == 1
        assert_allclose(data.x.sel(t=1.5, topic=1), REFERENCE["bump-nash"]["x_T"], atol=1e-6)


def test_format_version_1_still_opens():
    solution = od.load_solution(DATA / "solution-v1.nc")
    assert solution.converged and solution.problem == reference_solution("bump-pareto").problem
    assert_allclose(solution.costs, REFERENCE["bump-pareto"]["costs"], atol=1e-7)
    assert_allclose(od.simulate(solution.problem, solution).costs, solution.costs, atol=1e-10)
    assert od.verify(DATA / "windowed-v1.nc").verdict == "local"
    front = od.load_front(DATA / "front-v1.nc")
    assert_allclose(front.nash.costs, REFERENCE["linear-nash"]["costs"], atol=1e-7)
    assert_allclose(front.costs[0], REFERENCE["linear-pareto"]["costs"], atol=1e-7)
    assert front.origin[-1] == "epsilon-constraint" and front.solutions[-1].settings.cap


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    data = saved.read_bytes()
    saved.write_bytes(data[: int(share * len(data))])
    with pytest.raises(od.ProblemError, match=r"cannot load.*(truncated|not NetCDF)"):
        od.load_solution(saved)


def test_a_changed_number_is_noticed(saved):
    number = (
        unwrap(reference_solution("bump-nash")).trajectory.omega.coefficients[1, 1, 0].tobytes()
    )
    saved.write_bytes(saved.read_bytes().replace(number, np.float64(0.5).tobytes()))
    with pytest.raises(od.ProblemError, match="damaged"):
        od.load_solution(saved)


@pytest.mark.parametrize(
    ("attribute", "change", "words"),
    [
        ("format_version", lambda _: 99, "version 99.*upgrade"),
        ("format", lambda _: "weather", "did not write it"),
        ("problem", lambda text: text.replace("1 - xbar", "exit(3)"), "digest"),
        ("problem", lambda text: text.replace("1.5", "2.5"), "damaged"),
        ("record", lambda _: "[]", "damaged"),
    ],
)
def test_a_foreign_or_edited_file_is_refused(saved, attribute, change, words):
    with h5netcdf.File(saved, "r+") as file:
        file.attrs[attribute] = change(file.attrs[attribute])
    with pytest.raises(od.ProblemError, match=words):
        od.load_solution(saved)


def test_the_wrong_kind_is_named(saved):
    with pytest.raises(od.ProblemError, match="holds a solution, not a front"):
        od.load_front(saved)


@pytest.mark.parametrize("text", [b'"delta": [0.', b'"seed": ', b'"zeta": [0.'])
def test_one_flipped_bit_in_the_description_is_noticed(saved, text):
    data = bytearray(saved.read_bytes())
    data[data.index(text) + len(text)] ^= 1
    saved.write_bytes(data)
    with pytest.raises(od.ProblemError, match="damaged"):
        od.load_solution(saved)


@pytest.mark.parametrize("name", ["solution", "front"])
def test_a_result_makes_a_table_and_its_dataset_saves_whole(tmp_path, name):
    load = getattr(od, f"load_{name}")
    stored, old = (load(DATA / f"{name}-v{version}.nc") for version in (3, 2))
    assert_array_equal(stored.costs, old.costs)
    stored.save(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert len(data.to_dataframe()) == len(stored.to_xarray().to_dataframe()) < 10_000
    stored.to_xarray().to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    assert_array_equal(load(tmp_path / "b.nc").costs, stored.costs)


def test_format_version_4_opens_with_its_factored_costates():
    stored, fresh = (
        od.load_solution(DATA / "solution-v4.nc"),
        solve(plane_game(), method="indirect"),
    )
    assert unwrap(stored).factored and stored.problem == fresh.problem
    assert_allclose(stored.costates([0, 0.4]), fresh.costates([0, 0.4]), atol=1e-5)
    old, new = (od.load_front(DATA / f"front-v{version}.nc") for version in (3, 4))
    assert_array_equal(new.solutions[0].costates(0.3), old.solutions[0].costates(0.3))
    assert_array_equal(new.costs, old.costs)


def test_a_result_that_xarray_saved_again_is_not_called_damaged(tmp_path):
    with xarray.open_dataset(DATA / "solution-v4.nc") as dataset:
        dataset.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    with pytest.raises(od.ProblemError, match="xarray has opened and saved it; load the original"):
        od.load_solution(tmp_path / "again.nc")


def test_a_doubt_about_accuracy_says_of_what():
    doubtful = forged(reference_solution("linear-nash"), epsilon=1e-4)
    assert "to about 1e-02 of the judgments' spread" in doubtful.message
