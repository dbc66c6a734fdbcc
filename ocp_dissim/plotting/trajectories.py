"""The figure of a profile, a solution or a deviation."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.errors import ProblemError
from ..model.remarks import shown_weights
from ..paths import Deviation, Result, Trajectory
from ..paths.captions import figure_title
from ..paths.players import coalition_costs_text
from . import canvas, curves, page

PANELS = ("velocity", "costates", "convergence")
_MOST_TOPICS = 12
_BEFORE: dict[str, Any] = {"color": "0.75", "zorder": 1}


def plot_trajectory(
    subject: Trajectory | Deviation | Result, target: Any, panels: list[str], ax: Any
) -> Figure:
    if isinstance(subject, Trajectory):
        trajectory, heading = subject, "Simulated profile"
    else:
        trajectory, heading = subject.trajectory, subject.title
    game = trajectory.game
    before = subject.original if isinstance(subject, Deviation) else None
    topics = range(min(game.n_topics, _MOST_TOPICS))
    judgments = partial(_judgments, trajectory, before)
    drawings: list[Callable[[Axes], None]] = [partial(judgments, topic) for topic in topics]
    if len(topics) == 2:
        drawings.insert(0, partial(judgments, None))
    for name in panels:
        if name == "velocity":
            drawings += [
                partial(curves.velocities, trajectory=trajectory, topic=topic) for topic in topics
            ]
        elif not isinstance(subject, Result):
            raise ProblemError(f"the panel {name} belongs to a solve; drop it, or plot a Solution")
        elif name == "costates":
            drawings += [partial(_costates, subject, topic) for topic in topics]
        else:
            drawings.append(partial(_convergence, subject))

    columns = 2 if len(drawings) == 4 else min(len(drawings), 3)
    rows = ceil(len(drawings) / columns)
    title = figure_title(game, heading)
    if game.n_topics > _MOST_TOPICS:
        title += f"; the first {_MOST_TOPICS} of {game.n_topics} topics"
    if isinstance(subject, Result) and game.concept.cooperative:
        title += f"; θ = {shown_weights(game)}"
    if isinstance(subject, Result) and subject.settings.coalitions:
        title += f"; θ·J = {coalition_costs_text(trajectory, 4)}"
    if isinstance(subject, Result) and page.is_wanted(target):
        page.write(title, [], [subject], [subject.title], target)
        target = None
    sheet = canvas.Sheet(title, (3.2 + 3.6 * columns, 1.1 + 3.0 * rows), len(drawings), columns, ax)
    for draw, axes in zip(drawings, sheet.panels, strict=False):
        draw(axes)
    keys = curves.keys(game)
    if before is not None:
        keys.insert(2, (canvas.key(**_BEFORE), "before"))
    if len(topics) == 2:
        ends = {"x(0)": "white", "x(T)": "0.25"}
        keys[2:2] = [(canvas.key(marker="o", ls="", mfc=fill), end) for end, fill in ends.items()]
        keys.insert(4, (canvas.key(**curves.OUTLINE), "action set"))
    return sheet.finish(keys, target)


def _judgments(
    trajectory: Trajectory, before: Trajectory | None, topic: int | None, axes: Axes
) -> None:
    """Draw the judgments over time, or in the plane if no topic is given."""
    draw: Any = curves.in_plane if topic is None else partial(curves.in_time, topic=topic)
    if before is not None:
        draw(axes, before, **_BEFORE)
    draw(axes, trajectory)


def _costates(result: Result, topic: int, axes: Axes) -> None:
    game = result.trajectory.game
    t = np.linspace(0, game.horizon, 601)
    values = result.costates_at(t)[..., topic]
    name = "costate"
    if not game.concept.cooperative:
        values = values[:, game.concept.objective_of, np.arange(game.n_agents)]
        name = "own coalition's costate" if result.settings.coalitions else "own costate"
    curves.lines(axes, game, t, values)
    canvas.label(axes, "time t", name + canvas.topic_label(game, topic))


def _convergence(result: Result, axes: Axes) -> None:
    residuals = np.array([step.residual for step in result.history])
    stages = np.array([step.stage for step in result.history])
    shown = np.isfinite(residuals) & (residuals > 0)
    for stage, marker in zip(dict.fromkeys(stages[shown]), "o^sDvP*X", strict=False):
        steps = np.flatnonzero(shown & (stages == stage))
        axes.semilogy(
            steps + 1, residuals[steps], marker, ms=3.5, color="0.25", mfc="none", label=stage
        )
    if shown.any():
        axes.legend(frameon=False, fontsize=8)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    canvas.label(axes, "iteration", "residual")
