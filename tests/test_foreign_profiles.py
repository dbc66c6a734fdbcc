"""Profiles as other programs give them: labelled, rounded, or without an end."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from games import DATA, REFERENCE, plane_game, reference_problem, reference_solution, small_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.arrays import rounding
from ocp_dissim.files import read_samples

NAMES = ["Left", "Centre", "Right"]
PROBLEM = small_game(names=NAMES)
T = np.linspace(0, 1, 9) ** 2
SAID = np.c_[0.3 * T - 0.4, 0.1 - 0.2 * T, 0.5 * T]  # straight, so every reading is exact
TABLE = pd.DataFrame(SAID, pd.Index(T, name="t"), NAMES)
ARRAY = xr.DataArray(SAID, {"t": T, "agent": NAMES}, ("t", "agent"))
PROBES = np.linspace(0, 1, 7)


def exact(t):
    return np.c_[0.3 * t - 0.4, 0.1 - 0.2 * t, 0.5 * t]


def read(source, problem=PROBLEM, interpolation="linear"):
    samples = read_samples(source, unwrap(problem), interpolation)
    return samples.profile(unwrap(problem)), " ".join(samples.notes)


def headed(*names):
    return TABLE.set_axis(list(names), axis=1)


def checked(profile, problem=PROBLEM, **options):
    return od.verify(profile, problem, effort="local", **options)


FORMS = {
    "a frame": TABLE,
    "shuffled": TABLE[NAMES[::-1]],
    "a column of times": TABLE.reset_index()[["Right", "t", "Left", "Centre"]],
    "an unnamed index": TABLE.rename_axis(None),
    "omega by number": headed("omega_1", "omega_2", "omega_3").iloc[:, ::-1],
    "omega from 0": headed("omega_0", "omega_1", "omega_2"),
    "u": headed("u1", "u2", "u3").iloc[:, ::-1].assign(x1=0, x2=0, x3=0),
    "plain columns": headed(0, 1, 2),
    "no header": pd.DataFrame(np.c_[T, SAID]),
    "nullable": TABLE.astype("Float64"),
    "times beside a frame": (T, TABLE.reset_index(drop=True)[NAMES[::-1]]),
    "an array": ARRAY,
    "transposed and shuffled": ARRAY.isel(agent=[2, 0, 1]).T,
    "a dataset": ARRAY.isel(agent=[2, 0, 1]).to_dataset(name="omega"),
    "long": ARRAY.to_dataframe("omega"),
    "a long series": ARRAY.to_series(),
    "columns in a dict": {"time": T, **{name: TABLE[name].values for name in NAMES[::-1]}},
    "series in a dict": {name: TABLE[name] for name in NAMES[::-1]},
    "a variable per agent": TABLE.to_xarray(),
    "an index of another name": TABLE.rename_axis("tau"),
    "axes of other names": ARRAY.rename(t="tau", agent="who").isel(who=[2, 0, 1]).T,
    "agents by number": ARRAY.assign_coords(agent=[0, 1, 2]).isel(agent=[2, 0, 1]),
    "unstacked": TABLE.rename_axis(None)[NAMES[::-1]].unstack(),
    "a dict per time": (T, TABLE[NAMES[::-1]].to_dict("records")),
    "dates beside times": (T, TABLE.set_axis(pd.date_range("2020", periods=9))),
    "as many rows as agents": np.c_[T, SAID][[0, 4, 8]],
    "records": TABLE.to_records(),
    "loadmat": {"__header__": b"", "t": T[None], "T": np.ones((1, 1)), "u": SAID.T},
    "CasADi": (ca.DM(T), ca.DM(SAID.T)),
    "loadtxt": np.c_[T, SAID],
    "single precision": (T.astype("f4"), SAID.astype("f4")),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_decide(form):
    assert_allclose(read(FORMS[form])[0](PROBES)[..., 0], exact(PROBES), atol=1e-7)


@pytest.mark.parametrize("form", ["a frame", "an unnamed index", "u", "plain columns"])
def test_what_pandas_saves_reads_as_the_frame_does(tmp_path, form):
    FORMS[form].to_csv(tmp_path / "p.csv")
    assert_allclose(read(tmp_path / "p.csv")[0](PROBES)[..., 0], exact(PROBES), atol=1e-12)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_one_value_goes_by_name_too(kind):
    said = kind({"Right": 0.3, "Left": 0.1, "Centre": 0.2})
    for profile in (said, lambda t: said):
        assert_allclose(od.simulate(PROBLEM, profile).omega(0.5).ravel(), [0.1, 0.2, 0.3])


def test_topics_go_by_their_labels():
    said = np.arange(6).reshape(3, 2) / 10 + 0 * T[:, None, None]
    array = xr.DataArray(said, {"t": T, "agent": [1, 2, 3], "topic": [1, 2]})
    wide = array.to_series().unstack(["agent", "topic"]).iloc[:, ::-1]
    for profile in (array.isel(topic=[1, 0], agent=[1, 2, 0]).T, wide, wide.swaplevel(axis=1)):
        assert_allclose(read(profile, plane_game())[0](0.5), said[0])


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        (headed("Left", "Centre", "Rihgt"), "no columns named omega_3.*'rihgt'"),
        (headed("a", "b", "c"), "'a', 'b', 'c'"),
        (headed("x1", "x2", "x3"), "no columns named omega_1"),
        (headed("u1", "u2", "u4"), "the column 'u4'"),
        (ARRAY.assign_coords(agent=["Left", "Centre", "Rihgt"]), "label 'Rihgt'"),
        (ARRAY.to_dataframe("omega").reset_index(), "pivot it"),
        (lambda t: SAID[int(10 * t)], "failed at t = 0.9"),
        (TABLE.set_axis(pd.to_timedelta(T, "s").rename("t")), "not numeric"),
        (TABLE.iloc[::-1], "sort the times"),
        (TABLE.mask(TABLE.iloc[3] == TABLE), "holds nan"),
        (TABLE.iloc[:0], "empty"),
        ((T / 2, TABLE), "other times"),
        ((T[:6], SAID[:6]), "must cover"),
        ("two-parties", "is a problem, not a profile"),
        (ca.SX.sym("u", 3), "omega"),
        (object(), "not numeric"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(profile, words):
    with pytest.raises(od.ProblemError, match=words):
        od.simulate(PROBLEM, profile)


def test_our_own_dataset_is_a_profile_even_with_a_jump():
    solution = od.load_solution(DATA / "optima-v1.nc")
    assert unwrap(solution).trajectory.omega.jump_sizes().max() > 0.1
    data = solution.to_xarray()
    for profile in (data, data.omega):
        assert_allclose(od.simulate(solution.problem, profile).costs, solution.costs, atol=2e-4)


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_gauss_nodes_are_extended_and_the_report_says_so(interpolation):
    t = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2
    report = checked((t, exact(t)), interpolation=interpolation)
    assert_allclose(report.trajectory.omega([0, 1])[..., 0], exact(np.array([0, 1])), atol=1e-9)
    assert sum("was extrapolated to" in note for note in report.notes) == 2
    with pytest.warns(UserWarning, match="extrapolated"):
        od.simulate(PROBLEM, (t, exact(t)))


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_made_up_values_stay_admissible_but_given_ones_are_judged(interpolation):
    t = np.linspace(0, 0.95, 20)
    said = np.minimum(1.04 * t, 1)[:, None] * np.ones(3)
    inside, outside = (read((t, k * said), interpolation=interpolation)[0] for k in (1, 1.1))
    assert inside.coefficients.max() == 1 and outside(0.95).max() == pytest.approx(1.1 * said.max())


@pytest.mark.parametrize("span", [0.4, 3])
def test_a_guess_may_span_any_time(span):
    found = od.solve_nash(PROBLEM, guess=(span * T, SAID), method="indirect", effort="local")
    assert found.status == "stationary"


@pytest.mark.parametrize("ending", ["", "1,nan,NaN,nan\n", "1,,,\n"])
def test_held_controls_need_no_last_row(tmp_path, ending):
    (tmp_path / "p.csv").write_text("0,.1,.2,.3\n0.5,.4,.5,.6\n" + ending)
    omega = read(tmp_path / "p.csv", interpolation="step")[0]
    assert_allclose(omega([0.49, 1])[..., 0], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])


@pytest.mark.parametrize("rounded", [lambda t: t, np.float32, lambda t: t.round(4)])
@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_rounded_segment_ends_are_one_time(rounded, interpolation):
    width = np.pi / 200
    t = np.concatenate([a + width * np.array([0, 0.35, 0.7, 1]) for a in width * np.arange(20)])
    assert np.diff(t).min() < 0
    omega = read((rounded(t), exact(t)), PROBLEM.replace(horizon=20 * width), interpolation)[0]
    assert_allclose(omega(0.3 * PROBES)[..., 0], exact(0.3 * PROBES), atol=2e-4)


def test_rounding_is_read_from_the_digits():
    values = np.random.default_rng(0).uniform(-1, 1, 50)
    assert rounding(values.round(4)) == pytest.approx(5e-5)
    assert rounding(values.astype("f4").astype(float)) < 2e-7 and rounding(values) < 1e-15


def test_rounding_off_a_simplex_is_mended_and_a_real_breach_is_not():
    game = od.Problem([[1 / 3] * 3] * 2, 0, 1, actions=od.Simplex())
    report = checked(game.x0.round(4), game)
    assert report.verdict != "refuted" and "rounding" in report.notes[0]
    assert not checked(game.x0.round(4) - [3e-4, 0, 0], game).admissible
    assert "more digits" in " ".join(checked(game.x0.round(2), game).notes)


@pytest.mark.parametrize("nodes", ["lg", "lgr", "lgl"])
def test_an_optimum_from_yapss_is_local(brief, nodes):
    problem = reference_problem("bump-pareto")
    report = od.verify(DATA / f"yapss-{nodes}.csv", problem, interpolation="spline")
    assert report.verdict == "local" and report.sampling_error < 1e-6
    assert_allclose(report.costs, REFERENCE["bump-pareto"]["costs"], atol=1e-7)


def test_a_spline_is_suggested_where_lines_may_be_the_cause():
    report = checked(DATA / "yapss-lgl.csv", reference_problem("bump-pareto"))
    assert report.verdict != "local" and "spline" in " ".join(report.notes)


def test_a_spline_keeps_a_marked_jump():
    t = np.r_[np.linspace(0, 0.4, 12), np.linspace(0.4, 1, 12)]
    said = np.sin(t)[:, None] / 2 + 0.3 * (np.arange(24) >= 12)[:, None] * np.ones(3)
    probes = np.array([0.13, 0.399, 0.401, 0.77])
    found = read((t, said), interpolation="spline")[0](probes)[:, 0, 0]
    assert_allclose(found, np.sin(probes) / 2 + 0.3 * (probes > 0.4), atol=1e-8)


def test_the_sampling_error_is_of_the_size_of_what_sampling_does():
    solution, t = reference_solution("bump-nash"), np.linspace(0, 1.5, 31)
    report = checked((t, solution.omega(t)), solution.problem)
    assert report.epsilon < report.sampling_error < 50 * report.epsilon


def test_states_that_differ_from_ours_are_pointed_out():
    x = od.simulate(PROBLEM, TABLE).x(T)[..., 0]
    table = TABLE.assign(x_1=x[:, 0], x_2=x[:, 1], x_3=x[:, 2])
    assert "differs" not in " ".join(checked(table).notes)
    report = checked(table.assign(x_2=9))
    assert report.state_difference == pytest.approx(9 - x[:, 1].min())
    assert "(agent Centre" in " ".join(report.notes)


def test_a_path_serves_wherever_a_profile_does(tmp_path):
    solution = reference_solution("bump-nash")
    solution.save(path := tmp_path / "r.nc")
    assert_allclose(od.simulate(solution.problem, path).costs, solution.costs)
    assert od.best_response(solution.problem, str(path), 0, effort="local").gain < 1e-7
    assert od.load_problem(path) == solution.problem


def test_a_result_goes_by_its_names_and_its_dataset_keeps_the_window():
    solution = od.solve_nash(PROBLEM, window=0)
    mirrored = PROBLEM.replace(names=NAMES[::-1], x0=PROBLEM.x0[::-1], delta=PROBLEM.delta[::-1])
    assert_allclose(od.simulate(mirrored, solution).costs, solution.costs[::-1], atol=1e-9)
    assert "windowed" in checked(solution.to_xarray().omega).question


def test_an_even_array_is_never_taken_for_a_table_on_its_side():
    said = np.outer([1, 0.9, 0.8, 0.7], [0, 0.5, 1])  # its first row looks like times
    assert_allclose(read(said)[0](1).ravel(), said[-1])


def test_a_results_weights_go_by_its_names_too():
    solution = od.solve_pareto(PROBLEM, [1, 2, 5], window=0)
    mirrored = PROBLEM.replace(names=NAMES[::-1], x0=PROBLEM.x0[::-1], delta=PROBLEM.delta[::-1])
    report = checked(solution, mirrored)
    assert_allclose(report.trajectory.problem.theta, np.array([5, 2, 1]) / 8)
    assert report.verdict != "refuted"
