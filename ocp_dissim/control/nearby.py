"""The extremal that a result approximates, on a grid that also resolves its linearisation."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..indirect.attempt import Attempts
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..indirect.extremal import Approach, affordable
from ..indirect.switches import Switches
from ..indirect.two_point import chunks
from ..paths import Result, Settings
from ..paths.chattering import chattering_remark
from ..paths.piecewise import subdivide, worst_first

_TOL, _SETTLED = 1e-8, 1e-6  # asked of Newton's method, and the residual that will do
_NEAR = 0.03  # in `Game.length`s: further from the result, it is another extremal
# Over one interval: the most that a perturbation may grow or turn, and the roughness allowed in
# the Jacobian. That jumps where a constraint becomes active, so the grid closes in on such times.
_TURN, _ROUGH = 0.25, 1e-6
_MOST_LEVELS, _HELD_LEVELS, _MOST_PARTS, _NARROWEST = 10, 2, 5, 1e-6
_QUICK = 3  # Newton steps; after more, the switches may still be on their way


def require_plan(result: Result, what: str) -> None:
    settings = result.settings
    if settings.window is not None:
        raise ProblemError(f"a windowed result has no {what}; solve on the whole horizon")
    if settings.cap is not None:
        raise ProblemError(f"an ε-constraint point has no {what}; choose another point")


class ReferenceExtremal:
    """`path` is the extremal; or if there is a `flaw`, the result's own plan and costates."""

    def __init__(self, result: Result, system: Canonical, what: str, budget: Budget) -> None:
        trajectory = self._trajectory = result.trajectory
        if not affordable(system):
            raise ProblemError(
                f"the game is too large for a {what}: it has {system.size:,} judgments and "
                "costates; use fewer agents"
            )
        settings = Settings(result.settings.concept, "indirect", tol=_TOL, effort="local")
        work, self._system = Attempts(trajectory.game, settings, budget), system
        with np.errstate(all="ignore"):
            self._approach = Approach(work, system, trajectory.omega, trajectory.x)
            self._held = Approach(work, system, trajectory.omega, trajectory.x, held=True)
            start = self._approach.start
            costates = result.objectives_costates(start.t)
            found = self._resolved(costates) or self._resolved(None)
        if budget.interrupted:
            raise KeyboardInterrupt
        self.path = found or Path(start.game, start.grid, start.x, start.omega, costates)
        cause = chattering_remark(trajectory).split(";")[0]
        self.flaw = "" if found else cause or "Newton's method finds no exact extremal near it"

    def _resolved(self, costates: Array | None) -> Path | None:
        """On a coarse grid a delicate plan's switches would stray, so they are freed later."""
        outcome, path = self._held.first(costates), None
        for level in range(_MOST_LEVELS):
            if not (outcome.residual <= _SETTLED and self._is_near(outcome.path)):
                break
            path = outcome.path
            parts = _parts(self._system, path, affordable(self._system))
            waiting = level <= _HELD_LEVELS or outcome.iterations > _QUICK
            if parts.max() == 1 and not (waiting and len(Switches(path))):
                break
            approach = self._held if level < _HELD_LEVELS else self._approach
            outcome = approach.on(path, subdivide(path.grid.breaks, parts))
        return path

    def _is_near(self, path: Path) -> bool:
        apart = np.abs(path.x - path.grid.sample(self._trajectory.x)).max()
        return bool(apart < _NEAR * path.game.length)


def _parts(system: Canonical, path: Path, most: int) -> Array:
    """Into how many to split each interval. The worst come first, up to `most` in all."""
    widths, excess = path.grid.widths, []
    for part in chunks(system, len(widths)):
        jacobian = system.linearised(path.at(part, slice(None))).jacobian
        n, third = system.states, np.diff(path.grid.fitted(jacobian), 3, axis=1)
        # Judgments and costates have units of their own, which only these products are free of.
        size, rough = (
            np.maximum(_norm(each[..., :n, :n]), _norm(each[..., n:, n:]))
            + np.sqrt(_norm(each[..., :n, n:]) * _norm(each[..., n:, :n]))
            for each in (jacobian, third)
        )
        jumps = _norm(third[..., :n, :]) / (_norm(jacobian[..., :n, :]) + 1e-300)
        rough = np.maximum(rough, jumps * size) * widths[part] / 10
        excess.append(np.maximum(size * widths[part] / _TURN, (rough / _ROUGH) ** 0.25))
    wanted = np.nan_to_num(np.concatenate(excess), nan=1) * (widths > _NARROWEST * widths.sum())
    return worst_first(np.clip(np.ceil(wanted), 1, _MOST_PARTS), wanted, most)


def _norm(matrices: Array) -> Array:
    """Per interval, the largest row sum at any node."""
    return np.abs(matrices).sum(axis=-1).max(axis=(1, 2))
