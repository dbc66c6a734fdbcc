"""The figure of a front: a curve, a θ triangle with pairs of costs, or parallel coordinates."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.arrays import Array
from ..studies.front import EPSILON_CONSTRAINT, Front
from . import canvas

_NASH: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "color": "k",
    "mfc": "gold",
    "ls": "",
    "zorder": 5,
}
_RING: dict[str, Any] = {"color": "k", "mfc": "none", "ls": ""}
# Corners of the θ triangle, and their colours, which mix as the weights do.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
_PRIMARIES = np.array([[0, 0.45, 0.85], [0.9, 0.2, 0.1], [0.1, 0.75, 0.3]])


def plot_front(front: Front, target: Any, ax: Any) -> Figure:
    """Three agents take four axes; on fewer, they get parallel coordinates."""
    agents = front.game.n_agents
    title = f"{front.game.description}\nPareto front, whole horizon"
    size = {2: (7.4, 4.6), 3: (9.6, 7.2)}.get(agents, (min(5.5 + 0.6 * agents, 16), 4.6))
    count, columns = (4, 2) if agents == 3 else (1, 1)
    sheet = canvas.Sheet(title, size, count, columns, ax)
    if agents > 3 or len(sheet.panels) < count:
        return sheet.finish(_parallel(sheet.panels[0], front), target)
    return sheet.finish(_scattered(sheet.panels, front), target)


def _marks(front: Front) -> dict[str, tuple[Any, dict[str, Any]]]:
    """The points to single out, and how."""
    bargain = np.arange(len(front)) == front.bargaining_point
    marks = {
        "ε-constraint": (
            np.array(front.origin) == EPSILON_CONSTRAINT,
            {**_RING, "marker": "s", "ms": 7},
        ),
        "dominated or beaten": (front.dominated | front.beaten, {**_RING, "marker": "x", "ms": 8}),
        "not converged": (~front.converged, {**_RING, "marker": "^", "ms": 10, "color": "red"}),
        "all prefer it to Nash": (front.preferred, {**_RING, "marker": "o", "ms": 7, "mew": 0.8}),
        "bargaining point": (bargain, {**_RING, "marker": "D", "ms": 10, "mew": 1.4}),
    }
    return {name: mark for name, mark in marks.items() if np.any(mark[0])}


def _nash_name(front: Front) -> str:
    return "Nash" if front.nash is None or front.nash.converged else "Nash (not converged)"


def _scattered(panels: list[Axes], front: Front) -> list[tuple[Any, str]]:
    names = [canvas.short(name) for name in front.game.names]
    marks, pairs = _marks(front), list(combinations(range(len(names)), 2))

    def scatter(axes: Axes, places: Array, **colour: Any) -> Any:
        for chosen, style in marks.values():
            axes.plot(*places[chosen].T, zorder=4, **style)
        return axes.scatter(places[:, 0], places[:, 1], s=26, zorder=3, **colour)

    if len(names) == 2:
        curve = front.costs[~front.dominated]
        panels[0].plot(*curve[np.argsort(curve[:, 0])].T, color="0.8", linewidth=1)
        dots = scatter(panels[0], front.costs, c=front.theta[:, 0], vmin=0, vmax=1)
        panels[0].figure.colorbar(dots, ax=panels[0], label=f"θ of {names[0]}")
    else:
        triangle, *panels = panels
        colours = front.theta**2 / (front.theta**2).sum(axis=1, keepdims=True) @ _PRIMARIES
        _triangle(triangle, names)
        scatter(triangle, front.theta @ _CORNERS, c=colours)
        for axes, pair in zip(panels, pairs, strict=True):
            scatter(axes, front.costs[:, pair], c=colours)
    for axes, (i, j) in zip(panels, pairs, strict=True):
        canvas.label(axes, f"cost of {names[i]}", f"cost of {names[j]}")
        axes.locator_params(nbins=6)
        if front.nash is not None:
            axes.plot(*front.nash.played.costs[[i, j]], **_NASH)
    keys = [(canvas.key(**style), name) for name, (_, style) in marks.items()]
    return keys if front.nash is None else [(canvas.key(**_NASH), _nash_name(front)), *keys]


def _triangle(axes: Axes, names: list[str]) -> None:
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor="0.6")
    for (x, y), name in zip(_CORNERS, names, strict=True):
        axes.text(x, y + (0.03 if y else -0.08), f"all θ on {name}", ha="center", fontsize=9)
    axes.set(aspect="equal", xlim=(-0.15, 1.15), ylim=(-0.1, 0.95))
    axes.set_axis_off()


def _parallel(axes: Axes, front: Front) -> list[tuple[Any, str]]:
    """Each point is a line, in the colour of the agent with the largest weight."""
    agents = np.arange(front.game.n_agents)
    rows = front.costs if front.nash is None else np.vstack([front.costs, front.nash.played.costs])
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    scaled, colours = (rows - low) / np.maximum(high - low, 1e-300), canvas.colours(len(agents))
    flagged = front.dominated | front.beaten | ~front.converged
    for row, theta, doubtful in zip(scaled, front.theta, flagged, strict=False):
        axes.plot(
            row, color=colours[theta.argmax()], lw=0.9, alpha=0.7, ls=":" if doubtful else "-"
        )
    for i in canvas.name_ticks(axes.xaxis, front.game.names):
        axes.axvline(i, color="0.6", linewidth=0.6, zorder=0)
        for y, cost in ((-0.07, low[i]), (1.03, high[i])):
            axes.text(i, y, f"{cost:.3g}", ha="center", fontsize=8, backgroundcolor="white")
    axes.set(yticks=[], ylim=(-0.11, 1.1))
    canvas.label(axes, "agent", "cost, from least to most")
    axes.spines["left"].set_visible(False)
    keys = [
        (canvas.key(color=colours[i]), f"most θ on {front.game.names[i]}")
        for i in np.unique(front.theta.argmax(axis=1))[: canvas.MOST_NAMED]
    ]
    if flagged.any():
        keys.append((canvas.key(linestyle=":"), "flagged"))
    if front.nash is not None:
        keys.append((axes.plot(scaled[-1], **{**_NASH, "ls": "-"})[0], _nash_name(front)))
    if front.bargaining_point is not None:
        line = axes.plot(scaled[front.bargaining_point], color="k", marker="D", linestyle="--")[0]
        keys.append((line, "bargaining point"))
    return keys
