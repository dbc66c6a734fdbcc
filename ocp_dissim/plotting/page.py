"""One HTML file in which to explore a study. Plotly is inlined, so it needs no network."""

import html
import os
import re
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.disk import PAGE_SUFFIXES, atomically, writable
from ..base.strict_json import strict_json
from ..paths import Piecewise, Result
from . import canvas, palette
from .charts import TRIANGLE_RANGES, Chart, Series

_MOST_NUMBERS = 450_000  # in all the paths together, which bounds the size of the page
_FEWEST_TIMES = 12  # samples of each path
_MARKERS = {"s": "square", "v": "triangle-down", "^": "triangle-up", "D": "diamond", "*": "star"}
_MARKERS |= {"x": "x-thin", "h": "hexagon", "p": "pentagon"}
_MARKERS_3D = {"s": "square", "v": "diamond", "*": "cross"}
# How the legend shows a marker: filled, and hollow.
_GLYPHS = {"o": "●○", "s": "■□", "v": "▼▽", "^": "▲△", "D": "◆◇", "*": "★☆", "x": "××"}
_GLYPHS |= {"p": "⬟⬠", "h": "⬢⬡"}
_DASHES = {"-": "solid", "--": "dash", ":": "dot"}
_PIXELS = 1.6  # per point
_CAMERA = {"eye": {"x": 1.5, "y": 1.35, "z": 0.65}, "center": {"x": 0, "y": 0, "z": -0.15}}
_PLAIN = {"exponentformat": "none"}  # or Plotly would write 0.0006 as 600µ


def is_wanted(target: Any) -> bool:
    return isinstance(target, str | os.PathLike) and str(target).lower().endswith(PAGE_SUFFIXES)


def write(
    title: str,
    charts: list[Chart],
    results: Sequence[Result | None],
    captions: list[str],
    target: Any,
    facts: Sequence[str] = (),
) -> None:
    path = writable(target, PAGE_SUFFIXES)
    solved = [each for each in results if each]
    game = solved[0].trajectory.game if solved else None
    topics = min(game.n_topics, canvas.MOST_TOPICS) if game else 0
    numbers_per_time = 2 * len(results) * (1 + topics * (game.n_agents if game else 0))
    times = max(_MOST_NUMBERS // numbers_per_time, _FEWEST_TIMES)
    keys = {each.name: each for chart in charts for each in chart.series if each.name}
    data = {
        "title": title.strip(),
        "facts": facts,
        "names": game.names if game else [],
        "colours": palette.of_agents(game)[0] if game else [],
        "topics": topics,
        "charts": [_chart(each) for each in charts],
        "keys": [_key(each) for each in keys.values()],
        "points": [_point(*each, topics, times) for each in zip(results, captions, strict=True)],
    }
    own = resources.files(__package__)
    parts = {
        "TITLE": html.escape(" ".join(title.split())),
        # With < escaped, no user's text can end the script.
        "DATA": strict_json(data).replace("<", "\\u003c"),
        "PLOTLY": (resources.files("plotly") / "package_data/plotly.min.js").read_text("utf-8"),
        "SCRIPT": (own / "page.js").read_text("utf-8"),
    }
    text = re.sub(r"@(\w+)@", lambda found: parts[found[1]], (own / "page.html").read_text("utf-8"))
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _point(result: Result | None, caption: str, topics: int, times: int) -> dict[str, Any]:
    if result is None:
        return {"caption": caption, "doubt": "not converged", "message": "never solved"}
    trajectory = result.trajectory
    return {
        "caption": caption,
        "doubt": "unsettled" if result.unsettled else "" if result.converged else "not converged",
        "message": result.message,
        "epsilon": result.epsilon,
        "costs": trajectory.costs,
        "x": _path(trajectory.x, trajectory.game.length, topics, times),
        "omega": _path(trajectory.omega, trajectory.game.length, topics, times),
    }


def _path(path: Piecewise, length: float, topics: int, most: int) -> dict[str, Any]:
    """The path, sampled at no more than `most` times. Values are (topic, agent, time)."""
    t, values = path.outline(5e-4 * length, 40)
    if len(t) > most:
        # Samples that are evenly spaced in arc length keep the jumps.
        travel = np.abs(np.diff(values, axis=0)).max(axis=(1, 2)) / length + np.diff(t) / t[-1]
        along = np.append(0, np.cumsum(travel))
        after = np.searchsorted(along, np.linspace(0, along[-1], most // 2)).clip(1, len(t) - 1)
        keep = np.union1d(after - 1, after)
        t, values = t[keep], values[keep]
    return {"t": _rounded(t, t[-1]), "values": _rounded(values[:, :, :topics].T, length)}


def _rounded(values: Array, size: float) -> Array:
    return np.round(values, 4 - int(np.floor(np.log10(size))))


def _literal(text: str) -> str:
    """Escape a user's text, in which Plotly would obey tags and entities."""
    return html.escape(text, quote=False)


def _literal_3d(text: str) -> str:
    """Replace < and >, since on 3D axes Plotly obeys tags but shows escapes as they stand."""
    return text.replace("<", "‹").replace(">", "›")


def _chart(chart: Chart) -> dict[str, Any]:
    traces = [_trace(each) for each in chart.series if len(each.places) and not each.only_numbers]
    literal = _literal_3d if len(chart.labels) == 3 else _literal
    axes = {
        f"{name}axis": {"title": {"text": literal(label)}, "zeroline": False} | _PLAIN
        for name, label in zip("xyz", chart.labels, strict=False)
    }
    layout: dict[str, Any] = {
        "title": {"text": _literal(chart.title), "font": {"size": 13}},
        "annotations": [
            {"x": x, "y": y, "text": _literal(text), "showarrow": False, "font": {"color": colour}}
            for x, y, text, colour in chart.notes
        ],
        "shapes": [
            {"type": "rect", "x0": begin, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
            | {"fillcolor": "#ebebeb", "layer": "below", "line": {"width": 0}}
            for begin, end in chart.bands
        ],
    }
    if len(chart.labels) == 3:
        layout["title"]["text"] = "Drag to turn the front"
        axes = {"scene": axes | {"aspectmode": "cube", "camera": _CAMERA}}
    elif not chart.labels:
        x, y = (
            {"visible": False, "range": each, "constrain": "domain"} for each in TRIANGLE_RANGES
        )
        axes = {"xaxis": x, "yaxis": y | {"scaleanchor": "x"}}
        layout["margin"] = {"l": 0, "r": 30, "t": 28, "b": 0, "autoexpand": False}
    if chart.ticks:
        ticks = {
            "tickvals": np.arange(len(chart.ticks)),
            "ticktext": list(map(_literal, chart.ticks)),
        }
        axes["xaxis"] |= ticks | {"showgrid": False}
        axes["yaxis"] |= {"showticklabels": False, "showgrid": False}
    if chart.scale is not None:
        name, low, high = chart.scale
        bar = {"title": {"text": _literal(name), "side": "right"}, "thickness": 12} | _PLAIN
        if not chart.labels:  # in the triangle's empty corner
            bar |= {"title": {"text": ""}, "x": 0.84, "y": 0.65, "len": 0.55}
        marker = {"colorscale": palette.SCALE.title(), "cmin": low, "cmax": high, "colorbar": bar}
        marker |= {"color": [low], "showscale": True}
        traces.append({"x": [None], "y": [None], "mode": "markers", "marker": marker})
        if chart.cells is not None:
            cells: Any = dict(zip("xyz", chart.cells, strict=True)) | {"zmin": low, "zmax": high}
            cells |= {"type": "heatmap", "colorscale": marker["colorscale"], "showscale": False}
            traces.insert(0, cells | {"hoverinfo": "skip"})
    return {"traces": traces, "layout": layout | axes}


def _key(series: Series) -> dict[str, str]:
    glyphs = _GLYPHS.get(series.marker, "──")
    glyph = glyphs[1] if series.hollow else glyphs[0]
    if series.colour == "#ffffff":
        return {"name": series.name, "glyph": glyphs[1], "colour": palette.INK}
    if series.line == ":":
        glyph = "┈"
    return {"name": series.name, "glyph": glyph, "colour": series.style()["color"]}


def _trace(series: Series) -> dict[str, Any]:
    places = series.places
    in_3d = places.shape[1] == 3
    trace: dict[str, Any] = dict(zip("xyz", places.T, strict=False))
    trace |= {"hoverinfo": "skip"}
    if in_3d and not series.marker:
        faces = dict(zip("ijk", np.arange(len(places)).reshape(-1, 3).T, strict=True))
        return trace | faces | {"type": "mesh3d", "color": series.colour, "opacity": 0.55}
    if series.points is not None:
        trace |= {"customdata": series.points, "hoverinfo": "none"}
    symbol = (_MARKERS_3D if in_3d else _MARKERS).get(series.marker, "circle")
    modes = [mode for mode, on in (("lines", series.line), ("markers", series.marker)) if on]
    return trace | {
        "type": "scatter3d" if in_3d else "scatter",
        "mode": "+".join(modes),
        "line": {
            "color": series.style()["color"],
            "dash": _DASHES.get(series.line, "solid"),
            "width": 1.3,
        },
        "marker": {
            "symbol": f"{symbol}-open" if series.hollow else symbol,
            "size": series.size * (0.8 if in_3d else _PIXELS),
            "color": series.colour,
            "line": {"color": palette.INK, "width": 1.2 if series.hollow else 0.4},
        },
    }
