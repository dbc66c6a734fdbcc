"""The two methods' solutions, one over the other."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..verification import Comparison
from . import canvas, curves

_UNDER: dict[str, Any] = {"linewidth": 5, "alpha": 0.22, "linestyle": "-", "zorder": 1}
_MOST_TOPICS = 3


def plot_comparison(comparison: Comparison, target: Any) -> Figure:
    direct, indirect = comparison.direct.played, comparison.indirect.played
    game, topics = direct.game, min(direct.game.n_topics, _MOST_TOPICS)
    title = f"{game.description}\n{comparison.direct.settings.question}: {comparison.message}"
    figure = canvas.new_figure(title, 6.4 + 4 * topics, 4.1)
    *panels, last = figure.subplots(1, topics + 1)
    for topic, axes in enumerate(panels):
        curves.in_time(axes, indirect, topic, **_UNDER)
        curves.in_time(axes, direct, topic)
    styles = {"x": curves.TRUE, "omega": curves.EXPRESSED, "costates": {"linestyle": "--", "lw": 1}}
    for name, style in styles.items():
        apart = comparison.differences(name)
        text = name.replace("omega", "ω")
        last.semilogy(
            comparison.times,
            np.maximum(apart, 1e-6 * apart.max() + 1e-17),
            color="0.25",
            label=text,
            **style,
        )
    last.legend(frameon=False, fontsize=8)
    canvas.label(last, "time t", "largest difference")
    (true, _), (said, _), *agents = curves.keys(game)
    methods = [(true, "direct x"), (said, "direct ω"), (canvas.key(**_UNDER), "indirect x and ω")]
    canvas.legend(figure, methods + agents)
    return canvas.finish(figure, target)
