"""The panels of a study as plain data, which a figure and the interactive page both draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..base.arrays import Array, Indices
from ..studies.study import Study
from . import canvas, palette

_HALO = [withStroke(linewidth=2, foreground="white")]


class _Tuning:
    max_numbers = 60  # points that are numbered in one panel
    number_spacing = 0.035  # the least distance between two numbers, as a share of the panel


@dataclass(frozen=True)
class Series:
    """Markers, a line, or both. `places` has a row for each, and NaN breaks the line.

    `points` says which point of the study each stands for. Styles are Matplotlib's.
    """

    places: Array
    points: Indices | None = None
    colour: str | list[str] = palette.INK
    marker: str = ""
    line: str = ""
    size: float = 5
    hollow: bool = False
    name: str = ""  # in the legend
    numbered: bool = False

    @property
    def only_numbers(self) -> bool:
        return self.numbered and not self.marker

    def style(self) -> dict[str, Any]:
        """Matplotlib's keywords for the line and the markers, in one colour."""
        colour = self.colour if isinstance(self.colour, str) else palette.INK
        style = {
            "color": colour,
            "marker": self.marker,
            "ls": self.line,
            "ms": self.size,
            "lw": 1.1,
        }
        if self.hollow:
            style |= {"mfc": "none", "mew": 0.6}
        elif self.marker == "*":
            style["mec"] = "k"
        return style


@dataclass(frozen=True)
class Chart:
    """One panel. Without `labels` it shows no axes, and has the same scale in x and y."""

    labels: tuple[str, ...]
    series: list[Series]
    title: str = ""
    notes: list[tuple[float, float, str]] = field(default_factory=list)
    ticks: Sequence[str] = ()  # names along the x axis; the y axis then has no numbers
    scale: tuple[str, float, float] | None = None  # a colour bar, and its range
    bands: list[tuple[float, float]] = field(default_factory=list)  # shaded ranges of x


def legend_only(name: str, **style: Any) -> Series:
    return Series(np.zeros((0, 2)), name=name, **style)


def doubtful(places: Array, points: Indices, study: Study) -> list[Series]:
    marks = (
        ("not converged", ~study.converged[points], "^"),
        ("unsettled", study.unsettled[points], "v"),
    )
    return [
        Series(places[flagged], None, "#000000", marker, "", 10, True, name)
        for name, flagged, marker in marks
        if flagged.any()
    ]


def by_branch(x: Array, y: Array, branch: Indices) -> tuple[Array, Indices]:
    """The places and the points of a line that breaks between branches."""
    order = np.lexsort((x, branch))
    gaps = 1 + np.flatnonzero(np.diff(branch[order]))
    places = np.insert(np.c_[x, y][order], gaps, np.nan, axis=0)
    return places, np.insert(order, gaps, order[gaps - 1])


def along(study: Study, x: Array, values: Array, branch: Indices) -> list[Series]:
    """Each agent's values against x, joined within each branch."""
    colours, keys = palette.of_agents(study.game)
    series = [
        Series(*by_branch(x, column, branch), colour, "o", "-", 3)
        for column, colour in zip(values.T, colours, strict=True)
    ]
    every = np.repeat(np.arange(len(x)), values.shape[1])
    flags = doubtful(np.c_[x[every], values.ravel()], every, study)
    title = "" if study.game.roster.named else "agent "
    named = [
        legend_only(title + name, colour=colour, line="-", marker="o") for colour, name in keys
    ]
    return [*series, *named, *(replace(each, size=7) for each in flags)]


def final_judgments(study: Study, label: str, x: Array, branch: Indices) -> list[Chart]:
    return [
        Chart(
            (label, "final judgment x(T)" + canvas.topic_label(study.game, k)),
            along(study, x, study.terminal[:, :, k], branch),
        )
        for k in range(min(study.game.n_topics, canvas.MOST_TOPICS))
    ]


def drawn(title: str, charts: list[Chart], columns: int, ax: Any, target: Any) -> Figure:
    width = 2.2 + 4.3 * columns + (1.5 if columns == 1 else 0)
    height = 1 + 3.5 * ceil(len(charts) / columns)
    sheet = canvas.Sheet(title, (width, height), len(charts), columns, ax)
    keys: dict[str, Any] = {}
    for chart, axes in zip(charts, sheet.panels, strict=False):
        _draw(chart, axes)
        keys |= {each.name: canvas.key(**each.style()) for each in chart.series if each.name}
    return sheet.finish([(key, name) for name, key in keys.items()], target)


def _draw(chart: Chart, axes: Axes) -> None:
    for each in chart.series:
        if isinstance(each.colour, str):
            axes.plot(*each.places.T, zorder=3, **each.style())
        else:
            dots: Any = {"marker": each.marker, "edgecolors": palette.INK, "linewidths": 0.3}
            x, y = each.places.T
            axes.scatter(x, y, each.size**2, each.colour, zorder=3, **dots)
    for x, y, text in chart.notes:
        axes.text(x, y, text, ha="center", va="center", fontsize=8.5)
    for begin, end in chart.bands:
        axes.axvspan(begin, end, color="0.92", linewidth=0, zorder=0)
    if chart.scale is not None:
        bar = ScalarMappable(Normalize(*chart.scale[1:]), palette.SCALE)
        axes.figure.colorbar(bar, ax=axes, label=chart.scale[0], shrink=0.85)
    if chart.title:
        axes.set_title(chart.title, fontsize=9.5)
    if not chart.labels:
        axes.set(aspect="equal", xmargin=0.15, ymargin=0.1)
        axes.set_axis_off()
    else:
        canvas.label(axes, *chart.labels)
        axes.locator_params(nbins=6)
    if chart.ticks:
        canvas.name_ticks(axes.xaxis, chart.ticks)
        axes.set(yticks=[], ymargin=0.11, xmargin=0.08)
        axes.spines["left"].set_visible(False)
    _number([each for each in chart.series if each.numbered], axes)


def _number(series: list[Series], axes: Axes) -> None:
    """Write the points' numbers, from 1, where there is room."""
    if not series:
        return
    places = np.vstack([each.places for each in series])
    points = np.concatenate([np.asarray(each.points) for each in series])
    scaled = places / [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]
    taken = [np.full(2, np.inf)]
    for k in np.argsort(points):
        clearance = np.abs(scaled[k] - taken).max(axis=1).min()
        if clearance > _Tuning.number_spacing and len(taken) <= _Tuning.max_numbers:
            taken.append(scaled[k])
            x, y = places[k]
            style: Any = {"textcoords": "offset points", "fontsize": 7, "path_effects": _HALO}
            axes.annotate(str(points[k] + 1), (x, y), (3, 3), zorder=6, **style)
