"""The figure of a front: its trade-offs, and what θ does to the outcome.

A party is whoever has a weight of its own: a group, or an agent if there are no groups.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..studies.study import EPSILON_CONSTRAINT, FrontStudy
from . import canvas, charts, palette
from .charts import Chart, Series

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])  # of the θ triangle
_SHAPES = "osv"  # of the points with most θ on each of three parties
_CHANGE = {"colour": "#000000", "line": "--", "name": "the optimum changes branch"}


class _Tuning:
    all_numbered = 28  # with no more points than this, the triangles number them all
    landmarks = 12  # points that are numbered otherwise
    max_topics = 2  # topics that get a triangle of their own


def panels(front: FrontStudy, ax: Any) -> tuple[list[Chart], int]:
    """The charts, and how many stand in a row. Three parties need four axes for triangles."""
    parties = len(front.group_names)
    if parties == 2:
        return _curve(front), 2
    if parties != 3 or (ax is not None and len(canvas.checked_axes(ax)) < 4):
        return _parallel(front), 1
    found = _triangles(front)
    if ax is None:  # all triangles first; on a user's axes the costs come before the outcome
        found = [found[0], *found[4:], *found[1:4]]
    return found, 3


def caption(theta: Array) -> str:
    weights = [f"{each:.3g}" for each in theta[: palette.MOST_NAMED]]
    if len(theta) > palette.MOST_NAMED:
        weights.append("…")
    return f"θ = ({', '.join(weights)})"


def _names(front: FrontStudy) -> list[str]:
    return [canvas.short(name) for name in front.group_names]


def _cost_labels(front: FrontStudy, parties: Any) -> tuple[str, ...]:
    cost = "mean cost" if front.groups else "cost"
    return tuple(f"{cost} of {_names(front)[k]}" for k in parties)


def _marks(front: FrontStudy, places: Array) -> list[Series]:
    """The points to single out."""
    marks = {
        "ε-constraint": (np.array(front.origin) == EPSILON_CONSTRAINT, "s", 8),
        "dominated or beaten": (front.dominated | front.beaten, "x", 8),
        "all prefer it to Nash": (front.preferred, "o", 8),
        "bargaining point": (np.arange(len(front)) == front.bargaining_point, "D", 10),
    }
    return [
        Series(places[chosen], None, "#000000", marker, "", size, True, name)
        for name, (chosen, marker, size) in marks.items()
        if np.any(chosen)
    ] + charts.doubtful(places, np.arange(len(front)), front)


def _nash(front: FrontStudy, parties: Any) -> list[Series]:
    if front.nash is None:
        return []
    name = "Nash" if front.nash.converged else "Nash (not converged)"
    name += " (unsettled)" * front.nash.unsettled
    place = front.group_means(front.nash.trajectory.costs)[None, list(parties)]
    return [Series(place, None, "#FFD700", "*", size=14, name=name)]


def _segments(ends: Array, **style: Any) -> list[Series]:
    """Straight lines between `ends`, which are (segment, end, axis)."""
    broken = np.concatenate([ends, np.full_like(ends[:, :1], np.nan)], axis=1)
    return [Series(broken.reshape(-1, 2), **style)] if len(ends) else []


def _curve(front: FrontStudy) -> list[Chart]:
    """For two parties: one's cost against the other's, and the final judgments by θ."""
    costs, share = front.group_costs, front.group_theta[:, 0]
    label = f"θ of {_names(front)[0]}"
    order = np.lexsort((share, front.branch))
    curve = np.insert(costs[order], 1 + np.flatnonzero(np.diff(front.branch[order])), np.nan, 0)
    series = [
        Series(curve, colour=palette.FAINT, line="-"),
        *_segments(costs[front.jumps], **_CHANGE),
        Series(costs, np.arange(len(front)), palette.shades(share), "o", numbered=True),
        *_nash(front, (0, 1)),
        *_marks(front, costs),
    ]
    outcomes = charts.final_judgments(front, label, share, front.branch)
    low, high = np.nanmin(front.terminal, axis=(0, 1)), np.nanmax(front.terminal, axis=(0, 1))
    for chart, *span in zip(outcomes, low, high, strict=False):
        walls = [[[middle, end] for end in span] for middle in share[front.jumps].mean(axis=1)]
        chart.series.extend(_segments(np.array(walls).reshape(-1, 2, 2), **_CHANGE))
    return [Chart(_cost_labels(front, (0, 1)), series, scale=(label, 0, 1)), *outcomes]


def _by_leader(front: FrontStudy, places: Array) -> list[Series]:
    """The party with the most weight sets the hue and the shape, and her lead the depth."""
    theta = front.group_theta
    series = []
    for k, (name, hue) in enumerate(zip(_names(front), palette.colours(3), strict=True)):
        points = np.flatnonzero(theta.argmax(axis=1) == k)
        colours = [palette.tinted(hue, min(2 * (share - 0.25), 1)) for share in theta[points, k]]
        series.append(Series(places[points], points, colours, _SHAPES[k]))
        series.append(charts.legend_only(f"most θ on {name}", colour=hue, marker=_SHAPES[k]))
    shown = _landmarks(theta)
    return [*series, Series(places[shown], shown, numbered=True)]


def _landmarks(theta: Array) -> Indices:
    """All points if they are few; or else some that lie far apart, the same in every panel."""
    if len(theta) <= _Tuning.all_numbered:
        return np.arange(len(theta))
    chosen = [0]
    while len(chosen) < _Tuning.landmarks:
        chosen.append(
            int(np.linalg.norm(theta[:, None] - theta[chosen], axis=2).min(axis=1).argmax())
        )
    return np.array(chosen)


def _triangles(front: FrontStudy) -> list[Chart]:
    """For three parties: the simplex of θ, the costs pair by pair, and the outcomes over θ."""
    places = front.group_theta @ _CORNERS
    points = np.arange(len(front))
    one, other = places[front.jumps.T]
    across = (other - one)[:, ::-1] * [1, -1] / 12**0.5  # so that the walls meet on an even grid
    walls = np.stack([(one + other) / 2 - across, (one + other) / 2 + across], axis=1)
    frame = [
        Series(_CORNERS[[0, 1, 2, 0]], colour=palette.FAINT, line="-"),
        *_segments(walls, **_CHANGE | {"line": "-"}),
    ]
    corners = [
        (x, y + (0.05 if y else -0.06), f"all θ on {name}")
        for (x, y), name in zip(_CORNERS.tolist(), _names(front), strict=True)
    ]
    found = [Chart((), [*frame, *_by_leader(front, places), *_marks(front, places)], "", corners)]
    for pair in combinations(range(3), 2):
        costs = front.group_costs[:, pair]
        series = [*_by_leader(front, costs), *_nash(front, pair), *_marks(front, costs)]
        found.append(Chart(_cost_labels(front, pair), series))
    x = front.terminal
    outcomes = {
        "mean final judgment" + canvas.topic_label(front.game, k): x[:, :, k].mean(axis=1)
        for k in range(min(front.game.n_topics, _Tuning.max_topics))
    }
    outcomes["spread of final judgments"] = np.linalg.norm(np.ptp(x, axis=1), axis=1)
    size = float(np.clip(125 / len(front) ** 0.5, 3, 16))
    for name, values in outcomes.items():
        low = float(np.nanmin(values))
        # A least range keeps the colours from showing mere rounding errors.
        high = max(float(np.nanmax(values)), low + 0.01 * front.game.length)
        dots = Series(places, points, palette.shades((values - low) / (high - low)), "h", size=size)
        found.append(Chart((), [frame[0], dots, *frame[1:]], "", corners, scale=(name, low, high)))
    return found


def surface(front: FrontStudy) -> Chart:
    """Three parties' costs in space, for the page. The first series is a mesh of triangles."""
    from scipy.spatial import Delaunay, QhullError

    costs = front.group_costs
    solved = np.flatnonzero(~np.isnan(front.costs[:, 0]))
    try:
        faces = solved[Delaunay(front.group_theta[solved] @ _CORNERS).simplices]
    except (QhullError, ValueError):  # the weights lie on a line
        faces = np.zeros((0, 3), dtype=int)
    faces = faces[np.ptp(front.branch[faces], axis=1) == 0]
    dots = [
        replace(each, size=3.5)
        for each in _by_leader(front, costs)
        if len(each.places) and each.marker
    ]
    series = [Series(costs[faces.ravel()], colour=palette.FAINT), *dots, *_nash(front, range(3))]
    return Chart(_cost_labels(front, range(3)), series, "Drag to turn the front")


def _parallel(front: FrontStudy) -> list[Chart]:
    """Parallel coordinates: each point is a line, numbered at the party with the most weight."""
    names = _names(front)
    parties = np.arange(len(names))
    leaders = front.group_theta.argmax(axis=1)
    nash = _nash(front, parties)
    rows = np.vstack([front.group_costs, *(each.places for each in nash)])
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    lines = [np.c_[parties, row] for row in (rows - low) / np.maximum(high - low, 1e-300)]
    colours = palette.colours(len(names))
    flagged = front.dominated | front.beaten | ~front.converged | front.unsettled
    shown = parties[canvas.spread(len(names))]
    series = _segments(
        np.array([[[i, 0], [i, 1]] for i in shown], float), colour=palette.FAINT, line="-"
    )
    for k, leader in enumerate(leaders):
        line = ":" if flagged[k] else "-"
        series.append(Series(lines[k], np.full(len(names), k), colours[leader], ".", line, 2))
        series.append(
            Series(lines[k][[leader]], np.array([k]), colours[leader], "o", size=4, numbered=True)
        )
    for i in np.unique(leaders)[: palette.MOST_NAMED]:
        series.append(charts.legend_only(f"most θ on {names[i]}", colour=colours[i], line="-"))
    if flagged.any():
        series.append(charts.legend_only("flagged", line=":"))
    series += [replace(each, places=lines[-1], line="-") for each in nash]
    if (best := front.bargaining_point) is not None:
        series.append(Series(lines[best], None, "#000000", "D", "--", name="bargaining point"))
    notes = [(i, y, f"{end[i]:.3g}") for i in shown for y, end in ((-0.06, low), (1.06, high))]
    labels = "group" if front.groups else "agent", "cost, from least to most"
    points = np.arange(len(front))
    outcomes = charts.final_judgments(front, "point", points + 1.0, points)
    return [Chart(labels, series, notes=notes, ticks=names), *outcomes]
