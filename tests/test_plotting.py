"""Figures show the solution, and users' text as text."""

from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from games import DATA, plane_game, small_game
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ocp_dissim as od

NAMES = ["$x^$ [b]", "_=1+1", "Ωμέγα 中"]


def texts(path):
    return {element.text for element in ElementTree.parse(path).iter()}


def test_true_judgments_are_solid_and_expressed_ones_dotted_in_one_colour():
    solution = od.solve_nash(small_game(), method="indirect")
    lines = solution.plot().axes[0].lines
    assert len({line.get_color() for line in lines}) == 3
    for agent, (true, said) in enumerate(zip(lines[:3], lines[3:], strict=True)):
        assert true.get_color() == said.get_color()
        assert true.get_linestyle() == "-" != said.get_linestyle()
        assert_allclose(true.get_ydata(), solution.x(true.get_xdata())[:, agent, 0])
        assert_allclose(said.get_ydata(), solution.omega(said.get_xdata())[:, agent, 0], atol=1e-3)


def test_two_topics_get_a_plane_and_more_get_panels():
    assert od.simulate(plane_game()).plot().axes[0].get_xlabel() == "topic 1"
    five = od.simulate(od.Problem(np.eye(5)[:2] / 9, 0, 1)).plot()
    assert [axes.get_ylabel()[-7:] for axes in five.axes] == [f"topic {k}" for k in range(1, 6)]


def test_optional_panels_and_literal_names(tmp_path):
    solution = od.solve_nash(small_game(names=NAMES, description="From $1 to $2"))
    solution.plot(tmp_path / "f.svg", panels=["velocity", "costates", "convergence"])
    assert {*NAMES, "From $1 to $2", "velocity x′", "own costate", "residual"} <= texts(
        tmp_path / "f.svg"
    )
    with pytest.raises(od.ProblemError, match="belongs to a solve"):
        od.simulate(solution.problem).plot(panels="costates")


def test_a_figure_says_when_its_solve_did_not_converge():
    with pytest.warns(od.ConvergenceWarning):
        assert "not converged" in od.solve_nash(small_game(), time_limit=1e-6).plot().get_suptitle()


@pytest.mark.parametrize(("agents", "label"), [(2, "θ of {}"), (3, "all θ on {}"), (4, "{}")])
def test_each_kind_of_front_marks_the_nash_point(agents, label, tmp_path):
    names = [*NAMES, "4"][:agents]
    problem = od.Problem(np.linspace(0, 1, agents), 0.3, 0.5, names=names, kernel=od.Constant())
    with ThreadPoolExecutor(1) as thread:
        od.sweep_front(problem, agents + 1, thread, nash=True).plot(tmp_path / "f.svg")
    assert {"Nash", label.format(names[0])} <= texts(tmp_path / "f.svg")


def test_a_pareto_figure_and_summary_show_theta():
    solution = od.load_solution(DATA / "solution-v1.nc")
    for text in (solution.plot().get_suptitle(), repr(solution)):
        assert "(0.3, 0.2, 0.2, 0.3)" in text


def test_it_draws_on_the_users_axes_and_leaves_their_text_alone(tmp_path):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    title = left.set_title("$x_1$")
    assert od.simulate(small_game(names=NAMES)).plot(ax=left) is figure
    assert od.load_front(DATA / "front-v1.nc").plot(ax=right) is figure
    assert len(left.lines) == 6 and right.get_xlabel().startswith(("cost", "agent"))
    figure.savefig(tmp_path / "f.pdf")  # the first name is not valid mathematics
    assert title.get_parse_math()
    with pytest.raises(od.ProblemError, match="ax is a Figure"):
        od.simulate(small_game()).plot(ax=figure)


def test_ticks_in_mathtext_are_typeset(tmp_path):
    with mpl.rc_context({"axes.formatter.use_mathtext": True}):
        od.simulate(small_game(names=NAMES)).plot(tmp_path / "f.svg")
    shown = texts(tmp_path / "f.svg")
    assert NAMES[0] in shown and not any("mathdefault" in str(text) for text in shown)


@pytest.mark.parametrize("name", ["evidence-ignored", "karate-club", "election-medium"])
def test_on_axes_one_column_wide_the_legend_covers_no_curve(name):
    figure = Figure((3.4, 2.6), layout="constrained")
    axes = figure.subplots()
    od.simulate(od.load_problem(name)).plot(ax=axes)
    figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    curves = [each for each in axes.lines if each.get_zorder()]  # but for an action set's outline
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert not any(box.count_contains(axes.transData.transform(c.get_xydata())) for c in curves)
