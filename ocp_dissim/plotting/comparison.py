"""The two methods' solutions, one over the other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.arrays import Array
from ..model.remarks import shown_weights
from ..paths import Result
from ..paths.captions import figure_title
from . import canvas, curves

_UNDER: dict[str, Any] = {"linewidth": 5, "alpha": 0.22, "linestyle": "-", "zorder": 1}
_MOST_TOPICS = 3


def plot_comparison(
    direct: Result,
    indirect: Result,
    message: str,
    t: Array,
    differences: dict[str, Array],
    target: Any,
    ax: Any,
) -> Figure:
    """`differences` holds those of "x", "ω" and "costates", at the times `t`."""
    game = direct.trajectory.game
    topics = min(game.n_topics, _MOST_TOPICS)
    title = figure_title(game, f"{direct.question}: {message}")
    if game.concept.cooperative:
        title += f"; θ = {shown_weights(game)}"
    sheet = canvas.Sheet(title, (6.4 + 4 * topics, 4.1), topics + 1, topics + 1, ax)
    for topic, axes in enumerate(sheet.panels[:topics]):
        curves.in_time(axes, indirect.trajectory, topic, **_UNDER)
        curves.in_time(axes, direct.trajectory, topic)
    for axes in sheet.panels[topics:]:
        _draw_differences(axes, t, differences)
    (true, _), (expressed, _), *agents = curves.keys(game)
    methods = [
        (true, "direct x"),
        (expressed, "direct ω"),
        (canvas.key(**_UNDER), "indirect x and ω"),
    ]
    return sheet.finish(methods + agents, target)


def _draw_differences(axes: Axes, t: Array, differences: dict[str, Array]) -> None:
    styles = {"x": curves.TRUE, "ω": curves.EXPRESSED, "costates": {"linestyle": "--", "lw": 1}}
    for name, values in differences.items():
        floor = 1e-6 * values.max() + 1e-17  # a logarithmic axis has no 0
        axes.semilogy(t, np.maximum(values, floor), color="0.25", label=name, **styles[name])
    axes.legend(frameon=False, fontsize=8)
    canvas.label(axes, "time t", "largest difference")
