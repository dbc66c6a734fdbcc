"""Judgments drawn on one pair of axes: true ones solid, expressed ones dotted."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..base.arrays import Array
from ..model import Game
from ..model.constraints import Inequality
from ..model.own_terms import uses
from ..paths import Piecewise, Trajectory
from . import canvas, palette
from .canvas import topic_label

TRUE: dict[str, Any] = {"linestyle": "-", "linewidth": 1.5}
EXPRESSED: dict[str, Any] = {"linestyle": (0, (1, 1.4)), "linewidth": 1.4}
OUTLINE: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "linestyle": "--", "zorder": 0}

BOUND: dict[str, Any] = {"color": "0.45", "linewidth": 0.9, "linestyle": "-.", "zorder": 1}
GOAL: dict[str, Any] = {"color": "0.45", "linestyle": "", "marker": "x", "clip_on": False}

_NEAR = 0.03  # in `Game.length`s


def sampled(path: Piecewise, length: float) -> tuple[Array, Array]:
    """Enough samples to draw the path, and no more than a page can show."""
    t, values = path.outline(2e-4 * length, 300)
    keep = np.union1d(np.arange(0, len(t), 1 + len(t) // 5000), len(t) - 1)
    return t[keep], values[keep]


def lines(axes: Axes, game: Game, t: Array, values: Array, **style: Any) -> None:
    """One line per agent, from (time, agent) values."""
    for column, colour in zip(values.T, palette.of_agents(game)[0], strict=True):
        axes.plot(t, column, **{"color": colour, **style})
    axes.set_xlim(t[0], t[-1])


def in_time(axes: Axes, trajectory: Trajectory, topic: int, **style: Any) -> None:
    game = trajectory.game
    for path, kind in ((trajectory.x, TRUE), (trajectory.omega, EXPRESSED)):
        t, values = sampled(path, game.length)
        lines(axes, game, t, values[:, :, topic], **{**kind, **style})
    if not style:  # a restyled trajectory lies behind another
        _bounds(axes, trajectory, topic)
    canvas.label(axes, "time t", "judgment" + topic_label(game, topic))


def _bounds(axes: Axes, trajectory: Trajectory, topic: int) -> None:
    """Draw each bound that comes near the paths: grey if all share it, or in its agent's colour."""
    game, (low, high) = trajectory.game, axes.get_ylim()
    t, margin = np.linspace(0, game.horizon, 601), (high - low) / 4
    for parts, times in (game.path_inequalities, t), (game.terminal_inequalities, t[-1:]):
        for each in parts:
            if (levels := bound_levels(trajectory, each, times, topic)) is None:
                continue
            shared = np.allclose(levels, levels[:, :1], equal_nan=True)
            colours = [BOUND["color"]] if shared else palette.of_agents(game)[0]
            for level, colour in zip(levels.T, colours, strict=False):
                level = np.where((level > low - margin) & (level < high + margin), level, np.nan)
                style: Any = (BOUND if len(times) > 1 else GOAL) | {"color": colour}
                axes.plot(times, level, **style)


def bound_levels(
    trajectory: Trajectory, inequality: Inequality, t: Array, topic: int
) -> Array | None:
    """Per time and agent, the ω or else the x at which it is tight, if it is linear in that.

    All else stays on its path. A bound on x̄ alone is drawn at the level that x̄ may reach. One
    that moves along with x would fill the figure, so it shows only where ω is near it.
    """
    game, formula = trajectory.game, inequality.formula
    paths = {"x": trajectory.x(t), "omega": trajectory.omega(t)}
    name = "omega" if uses(formula, "omega") or uses(formula, "omegabar") else "x"
    if not formula.variables & {
        f"{name}{bar}{k}" for bar in ("", "bar") for k in ("", f"_{topic + 1}")
    }:
        return None
    moved = paths[name].copy()
    start = moved[..., topic].copy()
    if not uses(formula, name):
        start[:] = start.mean(axis=1, keepdims=True)

    def excess(shift: float) -> Array:
        moved[..., topic] = start + shift * game.length
        return game.excesses(inequality, t, **paths | {name: moved})[..., topic]

    below, here, above = map(excess, (-1, 0, 1))
    slope = (above - below) / 2
    if not (np.allclose(above - here, slope) and slope.any()):
        return None
    room = here / np.where(slope != 0, slope, np.nan)
    moves = name == "omega" and uses(formula, "x")
    return start - game.length * np.where(moves & (np.abs(room) > _NEAR), np.nan, room)


def in_plane(axes: Axes, trajectory: Trajectory, **style: Any) -> None:
    """Each true path runs from a hollow marker to a filled one."""
    game = trajectory.game
    x, omega = (sampled(path, game.length)[1] for path in (trajectory.x, trajectory.omega))
    is_background = bool(style)  # a restyled trajectory lies behind another, and has no marks
    for i, colour in enumerate(palette.of_agents(game)[0]):
        axes.plot(*x[:, i].T, **{"color": colour, **TRUE, **style})
        axes.plot(*omega[:, i].T, **{"color": colour, **EXPRESSED, **style})
        if not is_background:
            axes.plot(*x[0, i], "o", color=colour, markerfacecolor="white", zorder=3)
            axes.plot(*x[-1, i], "o", color=colour, zorder=3)
    if not is_background:
        # A far circle projects onto a set's outline. `add_artist` leaves the view to the paths.
        turn = np.linspace(0, 2 * np.pi, 721)
        far = game.x0.mean(axis=0) + 1e3 * game.length * np.c_[np.cos(turn), np.sin(turn)]
        for action_set in game.agents_by_set:
            axes.add_artist(Line2D(*action_set.project(far).T, **OUTLINE))
    axes.set_aspect("equal", adjustable="datalim")
    canvas.label(axes, "topic 1", "topic 2")


def velocities(axes: Axes, trajectory: Trajectory, topic: int) -> None:
    game = trajectory.game
    t = np.linspace(0, game.horizon, 1001)
    states = zip(trajectory.x(t), trajectory.omega(t), t, strict=True)
    lines(axes, game, t, np.array([game.velocity(*now)[:, topic] for now in states]))
    canvas.label(axes, "time t", "velocity x′" + topic_label(game, topic))


def keys(game: Game) -> list[tuple[Any, str]]:
    """The legend: both kinds of line, then the agents' colours."""
    return [
        (canvas.key(**TRUE), "true x"),
        (canvas.key(**EXPRESSED), "expressed ω"),
        *[(canvas.key(**BOUND), "bound")] * bool(game.constraints),
        *[(canvas.key(**GOAL), "bound at T")] * bool(game.terminal_constraints),
        *(
            (canvas.key(color=colour, linewidth=4), name)
            for colour, name in palette.of_agents(game)[1]
        ),
    ]
