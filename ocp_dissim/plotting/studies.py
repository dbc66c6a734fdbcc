"""The figures of a front, of a sweep, and of several equilibria."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure

from ..paths import Result
from ..studies.study import FrontStudy, Study, SweepStudy
from . import canvas, charts, curves, fronts, page
from .charts import Chart

_MOST_TOPICS, _MOST_COLUMNS, _MOST_DRAWN = 3, 4, 12
_BAND = {"colour": "#ebebeb", "marker": "s", "size": 11}


def plot_study(study: Study, target: Any, ax: Any) -> Figure:
    title = f"{study.game.description}\n{study.question}"
    if isinstance(study, FrontStudy):
        panels, columns = fronts.panels(study, ax)
        captions = [fronts.caption(row) for row in study.group_theta]
    else:
        assert isinstance(study, SweepStudy)
        panels = _sweep_panels(study)
        columns = 2 if len(panels) == 4 else len(panels)
        rows = zip(study.values, study.branch, strict=True)
        captions = [f"{study.parameter} = {value:.6g}, branch {branch}" for value, branch in rows]
    if page.is_wanted(target):
        surface = []
        if isinstance(study, FrontStudy) and len(study.group_names) == 3:
            surface = [fronts.surface(study)]
        page.write(title, panels + surface, study.results, captions, target)
        target = None
    return charts.drawn(title, panels, columns, ax, target)


def _sweep_panels(sweep: SweepStudy) -> list[Chart]:
    name = sweep.parameter
    costs = Chart((name, "cost"), charts.along(sweep, sweep.values, sweep.costs, sweep.branch))
    panels = [*charts.final_judgments(sweep, name, sweep.values, sweep.branch), costs]
    if bands := _changes(sweep):
        costs.series.append(charts.legend_only("a jump, or several branches", **_BAND))
    return [replace(each, bands=bands) for each in panels]


def _changes(sweep: SweepStudy) -> list[tuple[float, float]]:
    """The steps across which there is not just one branch."""
    at = {value: tuple(sweep.branch[sweep.values == value]) for value in sweep.values.tolist()}
    return [(low, high) for low, high in pairwise(at) if len({*at[low], *at[high]}) > 1]


def plot_equilibria(results: Sequence[Result], target: Any) -> Figure:
    """Each has a column, on a common scale."""
    game, shown = results[0].trajectory.game, results[:_MOST_DRAWN]
    title = f"{game.description}\nNash equilibria found, whole horizon: {len(results)}"
    captions = [f"Σ J = {each.trajectory.costs.sum():.5g}" for each in results]
    if page.is_wanted(target):
        page.write(title, [], results, captions, target)
    topics, columns = min(game.n_topics, _MOST_TOPICS), min(len(shown), _MOST_COLUMNS)
    rows = topics * -(-len(shown) // columns)
    title += f"; the first {_MOST_DRAWN}" * (len(results) > _MOST_DRAWN)
    sheet = canvas.Sheet(
        title, (2.8 + 3.5 * columns, 1.1 + 2.9 * rows), rows * columns, columns, None
    )
    for place, axes in enumerate(sheet.panels):
        (block, topic), column = divmod(place // columns, topics), place % columns
        if (k := block * columns + column) >= len(shown):
            axes.set_axis_off()
            continue
        if k:
            axes.sharey(sheet.panels[topic * columns])
        curves.in_time(axes, shown[k].trajectory, topic)
        axes.set_title(f"{k + 1}: {captions[k]}" * (not topic), fontsize=10)
    return sheet.finish(curves.keys(game), None if page.is_wanted(target) else target)
