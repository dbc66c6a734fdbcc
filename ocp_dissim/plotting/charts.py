"""The panels of a study as plain data, which a figure and the interactive page both draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..base.arrays import Array, Indices
from ..paths.captions import agent_label
from ..studies.study import Study, SweepStudy
from . import canvas, palette

_HALO = [withStroke(linewidth=2, foreground="white")]
TRIANGLE_RANGES = (-0.26, 1.26), (-0.17, 0.98)  # the same for all, so that they have one size
_BRANCH_MARKERS = "osD^vph"


class _Tuning:
    max_numbers = 60  # points that are numbered in one panel
    number_spacing = 0.035  # the least distance between two numbers, as a share of the panel
    max_topics = 2  # whose mean gets a coloured panel
    least_range = 0.005  # in `Game.length`s: an outcome that varies less gets none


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


class Note(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = "#000000"


class Cells(NamedTuple):
    """Rectangles between these edges, with `values` as (y, x). One that is NaN stays empty."""

    x: Array
    y: Array
    values: Array


@dataclass(frozen=True)
class Chart:
    """One panel. Without `labels` it is a θ triangle, and with three a view in space.

    A series in space that has no marker is a surface, with three places for each triangle.
    """

    labels: tuple[str, ...]
    series: list[Series]
    title: str = ""
    notes: list[Note] = field(default_factory=list)
    ticks: Sequence[str] = ()  # names along the x axis; the y axis then has no numbers
    scale: tuple[str, float, float] | None = None  # a colour bar, and its range
    bands: list[tuple[float, float]] = field(default_factory=list)  # shaded ranges of x
    cells: Cells | None = None  # coloured by the `scale`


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
    """Each agent's values against x, joined within each branch. A few branches get a shape each."""
    colours, keys = palette.of_agents(study.game)
    apart = isinstance(study, SweepStudy) and 1 < branch.max() <= len(_BRANCH_MARKERS)
    kinds, series = branch - 1 if apart else 0 * branch, []
    for kind in np.unique(kinds):
        own, marker = np.flatnonzero(kinds == kind), _BRANCH_MARKERS[kind]
        for column, colour in zip(values[own].T, colours, strict=True):
            places, points = by_branch(x[own], column, branch[own])
            line = "--" if kind % 2 else "-"
            series.append(Series(places, own[points], colour, marker, line, 4 if apart else 3))
        if apart:
            series.append(legend_only(f"branch {kind + 1}", marker=marker, line=line))
    every = np.repeat(np.arange(len(x)), values.shape[1])
    flags = doubtful(np.c_[x[every], values.ravel()], every, study)
    by_name = study.game.n_agents <= palette.MOST_NAMED
    named = [
        legend_only(agent_label(study.game, name) if by_name else name, colour=colour, line="-")
        for colour, name in keys
    ]
    return [*named, *series, *(replace(each, size=7) for each in flags)]


def outcomes(study: Study) -> dict[str, Array]:
    """By name, those summaries of x(T) that differ visibly between the points."""
    game, x = study.game, study.terminal
    found = {
        "mean final judgment" + canvas.topic_label(game, k): x[:, :, k].mean(axis=1)
        for k in range(min(game.n_topics, _Tuning.max_topics))
    }
    found["spread of final judgments"] = np.linalg.norm(np.ptp(x, axis=1), axis=1)
    least = _Tuning.least_range * game.length
    return {k: v for k, v in found.items() if np.fmax.reduce(v) - np.fmin.reduce(v) > least}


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
    if in_space := len(charts[0].labels) == 3:
        width, height = 14, 10.5
    sheet = canvas.Sheet(title, (width, height), len(charts), columns, ax, in_space)
    keys: dict[str, Any] = {}
    for chart, axes in zip(charts, sheet.panels, strict=False):
        (_draw_in_space if len(chart.labels) == 3 else _draw)(chart, axes)
        keys |= {each.name: canvas.key(**each.style()) for each in chart.series if each.name}
    return sheet.finish([(key, name) for name, key in keys.items()], target)


def _draw_in_space(chart: Chart, axes: Any) -> None:
    for each in chart.series:
        if not each.marker and len(each.places):
            faces = np.arange(len(each.places)).reshape(-1, 3)
            look = {"color": each.colour, "alpha": 0.45, "edgecolor": "0.6", "linewidth": 0.3}
            axes.plot_trisurf(*each.places.T, triangles=faces, shade=False, **look)
        elif isinstance(each.colour, str):
            axes.plot(*each.places.T, **each.style())
        else:
            dots = {"marker": each.marker, "edgecolors": palette.INK, "linewidths": 0.3}
            axes.scatter(*each.places.T, s=each.size**2, c=each.colour, depthshade=False, **dots)
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), chart.labels, strict=True)))
    axes.locator_params(nbins=5)
    axes.tick_params(labelsize=9)
    axes.view_init(elev=22, azim=42)
    axes.set_box_aspect((1, 1, 0.9), zoom=0.95)


def _draw(chart: Chart, axes: Axes) -> None:
    if chart.cells is not None and chart.scale is not None:
        axes.pcolormesh(*chart.cells, cmap=palette.SCALE, norm=Normalize(*chart.scale[1:]))
    for each in chart.series:
        if isinstance(each.colour, str):
            axes.plot(*each.places.T, zorder=3, **each.style())
        else:
            dots: Any = {"marker": each.marker, "edgecolors": palette.INK, "linewidths": 0.3}
            x, y = each.places.T
            axes.scatter(x, y, each.size**2, each.colour, zorder=3, **dots)
    for x, y, text, colour in chart.notes:
        axes.text(x, y, text, color=colour, ha="center", va="center", fontsize=8.5)
    for begin, end in chart.bands:
        axes.axvspan(begin, end, color="0.92", linewidth=0, zorder=0)
    if chart.scale is not None:
        bar = ScalarMappable(Normalize(*chart.scale[1:]), palette.SCALE)
        # In a triangle's empty corner it takes no room from it.
        place: Any = (
            {"ax": axes} if chart.labels else {"cax": axes.inset_axes((0.9, 0.3, 0.03, 0.65))}
        )
        label = chart.scale[0] if chart.labels else ""
        axes.figure.colorbar(bar, label=label, **place).ax.tick_params(labelsize=8.5)
    if chart.title:
        axes.set_title(chart.title, fontsize=9.5)
    if not chart.labels:
        axes.set(aspect="equal", xlim=TRIANGLE_RANGES[0], ylim=TRIANGLE_RANGES[1])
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
