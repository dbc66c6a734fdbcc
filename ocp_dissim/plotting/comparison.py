"""The two methods' solutions, one over the other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.remarks import shown_weights
from ..verification import Comparison
from . import canvas, curves

_UNDER: dict[str, Any] = {"linewidth": 5, "alpha": 0.22, "linestyle": "-", "zorder": 1}
_MOST_TOPICS = 3


def plot_comparison(comparison: Comparison, target: Any, ax: Any) -> Figure:
    direct, indirect = comparison.direct.trajectory, comparison.indirect.trajectory
    game, topics = direct.game, min(direct.game.n_topics, _MOST_TOPICS)
    title = f"{game.description}\n{comparison.direct.settings.question}: {comparison.message}"
    if game.concept.cooperative:
        title += f"; θ = {shown_weights(game)}"
    sheet = canvas.Sheet(title, (6.4 + 4 * topics, 4.1), topics + 1, topics + 1, ax)
    for topic, axes in enumerate(sheet.panels[:topics]):
        curves.in_time(axes, indirect, topic, **_UNDER)
        curves.in_time(axes, direct, topic)
    for axes in sheet.panels[topics:]:
        _differences(comparison, axes)
    (true, _), (said, _), *agents = curves.keys(game)
    methods = [(true, "direct x"), (said, "direct ω"), (canvas.key(**_UNDER), "indirect x and ω")]
    return sheet.finish(methods + agents, target)


def _differences(comparison: Comparison, axes: Axes) -> None:
    styles = {"x": curves.TRUE, "omega": curves.EXPRESSED, "costates": {"linestyle": "--", "lw": 1}}
    for name, style in styles.items():
        apart = comparison.differences(name)
        text = name.replace("omega", "ω")
        axes.semilogy(
            comparison.times,
            np.maximum(apart, 1e-6 * apart.max() + 1e-17),
            color="0.25",
            label=text,
            **style,
        )
    axes.legend(frameon=False, fontsize=8)
    canvas.label(axes, "time t", "largest difference")
