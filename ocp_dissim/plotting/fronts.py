"""The figure of a front: its trade-offs, and what θ does to the outcome.

A party is whoever has a weight of its own: a group, or an agent if there are no groups.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..paths.captions import agent_label
from ..studies.study import EPSILON_CONSTRAINT, FrontStudy
from . import canvas, charts, palette
from .charts import Chart, Note, Series

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])  # of the θ triangle
_SHAPES = "osv"  # of the points with most θ on each of three parties
_TICKS = np.array([0.2, 0.4, 0.6, 0.8])
_TIE, _TIED = "#8c8c8c", "a tie for the most θ"
_CHANGE = {"colour": "#000000", "line": "--", "name": "the optimum changes branch"}


class _Tuning:
    all_numbered = 28  # with no more points than this, the triangles number them all
    landmarks = 12  # points that are numbered otherwise


def panels(front: FrontStudy, ax: Any) -> tuple[list[Chart], int]:
    """The charts, and how many stand in a row. Three parties need four axes for triangles."""
    parties = len(front.group_names)
    if parties == 2:
        return _curve(front), 2
    if parties != 3 or (ax is not None and len(canvas.checked_axes(ax)) < 4):
        return _parallel(front), 1
    weights, *outcomes = _triangles(front)
    if ax is not None:  # a user's axes are flat
        return [weights, *_pairs(front), *outcomes], 3
    return [_surface(front), *_pairs(front), weights, *outcomes], 3


def facts(front: FrontStudy) -> list[str]:
    """How the points compare with the equilibrium, for the page."""
    if front.nash is None:
        return []
    costs = front.group_means(front.nash.trajectory.costs)
    each = (f"{cost:.4g} for {name}" for name, cost in zip(_names(front), costs, strict=True))
    found = [f"{_nash(front, ())[0].name} costs: {', '.join(each)}"]
    if front.price_of_anarchy is not None:
        found.append(f"Price of anarchy: {front.price_of_anarchy:.4g}")
    if front.preferred is not None:
        found.append(f"Points that all prefer to Nash: {front.preferred.sum()} of {len(front)}")
    return found


def caption(theta: Array) -> str:
    weights = [f"{each:.3g}" for each in theta[: palette.MOST_NAMED]]
    if len(theta) > palette.MOST_NAMED:
        weights.append("…")
    return f"θ = ({', '.join(weights)})"


def _names(front: FrontStudy) -> list[str]:
    names = [canvas.short(name) for name in front.group_names]
    return names if front.groups else [agent_label(front.game, name) for name in names]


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


def _leaders(front: FrontStudy) -> Indices:
    """Per point, the party with the most weight; or −1 in a tie."""
    theta = front.group_theta
    tied = np.isclose(theta, theta.max(axis=1, keepdims=True), rtol=1e-9, atol=0).sum(axis=1) > 1
    return np.where(tied, -1, theta.argmax(axis=1))


def _by_leader(front: FrontStudy, places: Array) -> list[Series]:
    """The party with the most weight sets the hue and the shape, and her lead the depth."""
    theta, leaders, series = front.group_theta, _leaders(front), []
    for k, (name, hue) in enumerate(zip(_names(front), palette.colours(3), strict=True)):
        points = np.flatnonzero(leaders == k)
        colours = [palette.tinted(hue, min(2 * (share - 0.2), 1)) for share in theta[points, k]]
        series.append(Series(places[points], points, colours, _SHAPES[k]))
        series.append(charts.legend_only(f"most θ on {name}", colour=hue, marker=_SHAPES[k]))
    if len(tied := np.flatnonzero(leaders < 0)):
        series.append(Series(places[tied], tied, _TIE, "p", size=5.5, name=_TIED))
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


def _pairs(front: FrontStudy) -> list[Chart]:
    """Three parties' costs, two at a time."""
    found = []
    for pair in combinations(range(3), 2):
        costs = front.group_costs[:, pair]
        series = [*_by_leader(front, costs), *_nash(front, pair), *_marks(front, costs)]
        found.append(Chart(_cost_labels(front, pair), series))
    return found


def _triangles(front: FrontStudy) -> list[Chart]:
    """For three parties: where each point lies in the simplex of θ, and the outcomes over that."""
    places, points = front.group_theta @ _CORNERS, np.arange(len(front))
    one, other = places[front.jumps.T]
    across = (other - one)[:, ::-1] * [1, -1] / 12**0.5  # so that the walls meet on an even grid
    walls = np.stack([(one + other) / 2 - across, (one + other) / 2 + across], axis=1)
    (frame, notes), jumps = _frame(front), _segments(walls, **_CHANGE | {"line": "-"})
    marked = [*frame, *jumps, *_by_leader(front, places), *_marks(front, places)]
    found = [Chart((), marked, "weights θ", notes)]
    size = float(np.clip(125 / len(front) ** 0.5, 3, 16))
    for name, values in charts.outcomes(front).items():
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        dots = Series(places, points, palette.shades((values - low) / (high - low)), "h", size=size)
        found.append(Chart((), [*frame, dots, *jumps], name, notes, scale=(name, low, high)))
    return found


def _frame(front: FrontStudy) -> tuple[list[Series], list[Note]]:
    """Each party's θ has ticks in her colour, along a side that leads to her corner."""
    series, notes = [Series(_CORNERS[[0, 1, 2, 0]], colour=palette.FAINT, line="-")], []
    for k, (name, hue) in enumerate(zip(_names(front), palette.colours(3), strict=True)):
        own, after, before = _CORNERS[[k, (k + 1) % 3, (k + 2) % 3]]
        notes.append(Note(own[0], own[1] + (0.06 if own[1] else -0.13), f"all θ on {name}", hue))
        # A tick goes on along the line on which her θ is constant.
        feet, way = before + _TICKS[:, None] * (own - before), before - after
        series += _segments(np.stack([feet, feet + 0.035 * way], axis=1), colour=hue, line="-")
        reach = 0.1 if abs(way[1]) < 0.1 else 0.08
        for (x, y), tick in zip(feet + reach * way, _TICKS, strict=True):
            notes.append(Note(x, y, f"{tick:g}", hue))
    return series, notes


def _surface(front: FrontStudy) -> Chart:
    """Three parties' costs in space. The first series is a mesh of triangles."""
    from scipy.spatial import Delaunay, QhullError

    costs = front.group_costs
    solved = np.flatnonzero(~np.isnan(front.costs[:, 0]))
    try:
        faces = solved[Delaunay(front.group_theta[solved] @ _CORNERS).simplices]
    except (QhullError, ValueError):  # the weights lie on a line
        faces = np.zeros((0, 3), dtype=int)
    faces = faces[np.ptp(front.branch[faces], axis=1) == 0]
    dots = [replace(each, size=6) for each in _by_leader(front, costs) if each.marker]
    series = [Series(costs[faces.ravel()], colour=palette.FAINT), *dots, *_nash(front, range(3))]
    return Chart(_cost_labels(front, range(3)), series)


def _parallel(front: FrontStudy) -> list[Chart]:
    """Parallel coordinates: each point is a line, numbered at the party with the most weight."""
    names = _names(front)
    parties = np.arange(len(names))
    leaders = _leaders(front)
    nash = _nash(front, parties)
    rows = np.vstack([front.group_costs, *(each.places for each in nash)])
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    lines = [np.c_[parties, row] for row in (rows - low) / np.maximum(high - low, 1e-300)]
    colours = [*palette.colours(len(names)), _TIE]
    flagged = front.dominated | front.beaten | ~front.converged | front.unsettled
    shown = parties[canvas.spread(len(names))]
    series = _segments(
        np.array([[[i, 0], [i, 1]] for i in shown], float), colour=palette.FAINT, line="-"
    )
    for k, leader in enumerate(leaders):
        line = ":" if flagged[k] else "-"
        series.append(Series(lines[k], np.full(len(names), k), colours[leader], ".", line, 2))
        place = lines[k][[front.group_theta[k].argmax()]]
        series.append(Series(place, np.array([k]), colours[leader], "o", size=4, numbered=True))
    for i in np.unique(leaders)[: palette.MOST_NAMED]:
        name = _TIED if i < 0 else f"most θ on {names[i]}"
        series.append(charts.legend_only(name, colour=colours[i], line="-"))
    if flagged.any():
        series.append(charts.legend_only("flagged", line=":"))
    series += [replace(each, places=lines[-1], line="-") for each in nash]
    if (best := front.bargaining_point) is not None:
        series.append(Series(lines[best], None, "#000000", "D", "--", name="bargaining point"))
    notes = [Note(i, y, f"{end[i]:.3g}") for i in shown for y, end in ((-0.06, low), (1.06, high))]
    labels = "group" if front.groups else "agent", "cost, from least to most"
    points = np.arange(len(front))
    outcomes = charts.final_judgments(front, "point", points + 1.0, points)
    return [Chart(labels, series, notes=notes, ticks=names), *outcomes]
