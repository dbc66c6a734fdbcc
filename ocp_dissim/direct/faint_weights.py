"""An agent of almost no weight. Her cost is lost in the tolerance of θ·J, so any would do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..paths import Piecewise
from .refinement import Refined
from .workspace import Workspace

_FAINT, _LIFTS = 1e-5, (1e-4, 1e-5)  # shares of the largest weight


def with_ties_broken(
    work: Workspace, found: Refined, solve: Callable[[Workspace, Piecewise], Refined]
) -> Refined:
    """Solve again with her weight lifted, and keep that if θ·J stays the same to within `tol`."""
    game, tol, old = work.game, work.settings.tol, found.assessed
    theta = game.concept.weights[0]
    faint = theta < _FAINT * theta.max()
    if not faint.any() or work.settings.cap is not None:
        return found
    agent = game.names[int(faint.argmax())]
    remark = f"θ of agent {agent} is too small to fix her cost, so this point may be dominated"
    for lift in _LIFTS:
        if work.budget.spent:
            break
        lifted = np.where(faint, lift * theta.max(), theta)
        work.reweigh(lifted / lifted.sum())
        new = solve(work, old.trajectory.omega).assessed
        work.reweigh(theta)
        loss = new.trajectory.gain(old.trajectory, theta) / old.trajectory.scale
        if loss <= tol and new.error <= tol and not new.subproblem_failed:
            trajectory, epsilon = replace(new.trajectory, game=game), old.epsilon + max(loss, 0)
            old = replace(
                old, trajectory=trajectory, costates=new.costates, error=new.error, epsilon=epsilon
            )
            remark = f"θ of agent {agent} is so small that her own cost is only locally optimal"
            break
    return Refined(old, "; ".join(filter(None, [found.remark, remark])))
