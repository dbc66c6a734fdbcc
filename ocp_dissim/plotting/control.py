"""Figures of a sensitivity, and of a plan that is played in open and in closed loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.arrays import Array
from ..paths import Result, Trajectory
from ..paths.captions import figure_title
from . import canvas, curves, palette

_MOST_TOPICS = 3
_MOST_BARS = 150  # in one panel; more become a heat map
_PLAN: dict[str, Any] = {"color": "0.75", "zorder": 1}


def plot_sensitivity(
    result: Result,
    parameter: str,
    columns: list[str],
    costs: Array,
    terminal: Array,
    target: Any,
    ax: Any,
) -> Figure:
    """`costs` and `terminal` are the derivatives of J and x(T); `columns` names their last axes."""
    game = result.trajectory.game
    topics = range(min(game.n_topics, _MOST_TOPICS))
    panels = {"cost": costs} | {
        "x(T)" + curves.topic_label(game, k): terminal[:, k] for k in topics
    }
    title = figure_title(game, f"{result.title}: sensitivity to {parameter}")
    sheet = canvas.Sheet(title, (2 + 4.4 * len(panels), 4.1), len(panels), len(panels), ax)
    barred = len(columns) <= palette.MOST_NAMED and len(columns) * game.n_agents <= _MOST_BARS
    draw = _bars if barred else _heat_map
    for axes, (name, values) in zip(sheet.panels, panels.items(), strict=False):
        draw(axes, values.reshape(game.n_agents, -1), f"∂ {name} / ∂ {parameter}", columns)
        canvas.name_ticks(axes.xaxis, game.names)
    keys = zip(palette.colours(len(columns)), columns, strict=True)
    entries = [(canvas.key(color=colour, linewidth=6), name) for colour, name in keys]
    return sheet.finish(entries if barred and len(columns) > 1 else [], target)


def _bars(axes: Axes, values: Array, label: str, columns: list[str]) -> None:
    width = 0.8 / len(columns)
    for k, colour in enumerate(palette.colours(len(columns))):
        places = np.arange(len(values)) + (k + 0.5) * width - 0.4
        axes.bar(places, values[:, k], width, color=colour)
    axes.axhline(0, color="0.25", linewidth=0.8)
    canvas.label(axes, "agent", label)


def _heat_map(axes: Axes, values: Array, label: str, columns: list[str]) -> None:
    most = float(np.abs(values).max()) or 1.0
    image = axes.imshow(values.T, cmap="RdBu_r", vmin=-most, vmax=most, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label=label)
    canvas.name_ticks(axes.yaxis, columns)
    canvas.label(axes, "agent", "")


def plot_loops(plan: Result, loops: Mapping[str, Trajectory], target: Any) -> Figure:
    game = plan.trajectory.game
    topics = min(game.n_topics, _MOST_TOPICS)
    title = figure_title(game, f"{plan.title}, played from other judgments")
    size = 2.4 + 4 * len(loops), 1.2 + 3 * topics
    sheet = canvas.Sheet(title, size, topics * len(loops), len(loops), None)
    for k, axes in enumerate(sheet.panels):
        topic, column = divmod(k, len(loops))
        name, trajectory = list(loops.items())[column]
        curves.in_time(axes, plan.trajectory, topic, **_PLAN)
        curves.in_time(axes, trajectory, topic)
        if column:
            axes.sharey(sheet.panels[k - column])
            axes.autoscale(axis="y")
        if not topic:
            cost = f", θ·J = {trajectory.weighted_cost:.5g}" if game.concept.cooperative else ""
            axes.set_title(name + cost, fontsize=10)
    keys = curves.keys(game)
    keys.insert(2, (canvas.key(**_PLAN), "the plan"))
    return sheet.finish(keys, target)
