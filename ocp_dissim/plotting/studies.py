"""The figures of a front, of a sweep, and of several equilibria."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

from matplotlib.figure import Figure

from ..paths import Result
from ..paths.captions import figure_title, key_label
from ..paths.players import equilibria_title, true_coalitions
from ..studies.study import FrontStudy, Study, SweepStudy
from . import canvas, charts, curves, fronts, maps, page, palette
from .charts import Chart, Series

_MOST_EQUILIBRIA = 12  # in one figure
_MOST_COLUMNS = 4  # of equilibria side by side
_BAND = {"colour": "#ebebeb", "marker": "s", "size": 11}


def plot_study(study: Study, target: Any, ax: Any) -> Figure:
    varied = study.varied if isinstance(study, SweepStudy) else {}
    title = figure_title(study.game, study.question, *varied)
    if isinstance(study, FrontStudy):
        (panels, columns), facts = fronts.panels(study, ax), fronts.facts(study)
        captions = [fronts.caption(row) for row in study.group_theta]
    else:
        assert isinstance(study, SweepStudy)
        panels, facts = (_sweep_panels if len(varied) == 1 else maps.panels)(study), []
        columns = 2 if len(panels) == 4 else len(panels)
        captions = [
            "".join(f"{name} = {values[k]:.6g}, " for name, values in varied.items())
            + f"branch {b}"
            for k, b in enumerate(study.branch)
        ]
    if page.is_wanted(target):
        page.write(title, panels, study.results, captions, target, facts)
        target = None
    return charts.drawn(title, panels, columns, ax, target)


def _sweep_panels(sweep: SweepStudy) -> list[Chart]:
    name = key_label(sweep.game, *sweep.varied)
    costs = Chart((name, "cost"), charts.along(sweep, sweep.values, sweep.costs, sweep.branch))
    costs.series.extend(_coalition_costs(sweep))
    panels = [*charts.final_judgments(sweep, name, sweep.values, sweep.branch), costs]
    if bands := _changes(sweep):
        costs.series.append(charts.legend_only("a jump, or several branches", **_BAND))
    return [replace(each, bands=bands) for each in panels]


def _coalition_costs(sweep: SweepStudy) -> list[Series]:
    """Each coalition's θ·J, dashed, in the colour of its first member."""
    if sweep.coalition_costs is None:
        return []
    colours, parts = palette.of_agents(sweep.game)[0], sweep.game.concept.parts
    return [
        Series(
            *charts.by_branch(sweep.values, sweep.coalition_costs[:, k], sweep.branch),
            colour=colours[parts[k][0]],
            marker="s",
            line="--",
            hollow=True,
            name=f"θ·J of {name}",
        )
        for k, name in list(true_coalitions(sweep.game).items())[: palette.MOST_NAMED]
    ]


def _changes(sweep: SweepStudy) -> list[tuple[float, float]]:
    """The steps between values across which there is a jump, or more than one branch."""
    at = {value: tuple(sweep.branch[sweep.values == value]) for value in sweep.values.tolist()}
    return [(low, high) for low, high in pairwise(at) if len({*at[low], *at[high]}) > 1]


def plot_equilibria(results: Sequence[Result], target: Any) -> Figure:
    """Each equilibrium has a column of panels, and all share one scale."""
    game = results[0].trajectory.game
    shown = results[:_MOST_EQUILIBRIA]
    title = figure_title(game, equilibria_title(game, len(results)))
    captions = [f"Σ J = {each.trajectory.costs.sum():.5g}" for each in results]
    if page.is_wanted(target):
        page.write(title, [], results, captions, target)
        target = None
    topics = min(game.n_topics, canvas.MOST_TOPICS)
    columns = min(len(shown), _MOST_COLUMNS)
    rows = topics * ceil(len(shown) / columns)
    if len(shown) < len(results):
        title += f"; the first {len(shown)}"
    sheet = canvas.Sheet(
        title, (2.8 + 3.5 * columns, 1.1 + 2.9 * rows), rows * columns, columns, None
    )
    for place, axes in enumerate(sheet.panels):
        row, column = divmod(place, columns)
        block, topic = divmod(row, topics)
        k = block * columns + column
        if k >= len(shown):
            axes.set_axis_off()
            continue
        if k:
            axes.sharey(sheet.panels[topic * columns])
        curves.in_time(axes, shown[k].trajectory, topic)
        axes.set_title("" if topic else f"{k + 1}: {captions[k]}", fontsize=10)
    return sheet.finish(curves.keys(game), target)
