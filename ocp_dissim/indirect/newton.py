"""Newton's method on the canonical system, with the switching times among the unknowns.

Far from a solution, a proximal term draws ω to where it was. That makes a step one of a gradient
flow (pseudo-transient continuation). The term fades as the steps come true, and is gone at the end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..paths.piecewise import JUMP
from . import arcs
from .canonical import Canonical
from .delays import SwitchingTimeStep
from .equations import Path
from .fixed_point import Outcome
from .minimiser import stride
from .switches import Switches
from .two_point import TwoPoint

# In `Game.length`s: the longest step of a judgment, and the defect that a step may leave.
_RADIUS, _TIDY = 0.1, 0.005
# Of the damping: below which it is dropped, the least after a failed step, and the most.
_SLIGHT, _LIGHT, _HEAVY = 0.01, 0.1, 100.0
_FIRMER, _LOOSER = 4, 0.4
_NEAR = 1e-4  # a residual from which the latest iterate is the best, as its switches have moved on
_UNTRIED = 1e-3  # of the residual wanted, at which not even one step is taken
_ESTIMATING = (100.0, 10.0)  # the dampings under which costates are estimated


class Goal(NamedTuple):
    """The `residual` is that of the equations between the switches. Those move until a step would
    gain less than `gain`, or `moves` times. From a residual below `trusted`, one last step is taken
    unchecked.
    """

    residual: float
    gain: float
    moves: int
    steps: int
    trusted: float = 0.0


def with_costates(system: Canonical, path: Path, damping: float) -> Path:
    """Estimate them for a rough (x, ω). The adjoint equations alone would magnify its errors."""
    costates = np.zeros((*path.x.shape[:2], *path.terminal_costates.shape))
    for each in _ESTIMATING:
        path = Path(path.game, path.grid, path.x, path.omega, costates)
        change = TwoPoint(system, path, Switches(path, np.inf), each).changes()[0]
        costates = system.unpack(system.values(path) + change)[1]
    return system.path(path.grid, system.pack(path.x, costates), path.omega, damping)


def newton(
    system: Canonical,
    path: Path,
    goal: Goal,
    budget: Budget,
    record: Callable[[float, int], None],
    damping: float = 0.0,
) -> Outcome:
    path, delays, moves = arcs.separated(system, path, damping), SwitchingTimeStep(), 0
    best, defect = Outcome(path, np.inf, 0), _defect(path)
    for count in range(1, goal.steps + 1):
        # Under damping, the small steps of a rough start linger in ω.
        switches = Switches(path, JUMP) if damping else Switches(path)
        try:
            linear = TwoPoint(system, path, switches, damping)
        except np.linalg.LinAlgError:
            break
        residual = _size(system, path, linear.changes()[0])
        record(residual, len(path.x))
        if not damping and residual < max(best.residual, _NEAR):
            best = Outcome(path, residual, count)
        if not np.isfinite(residual) or budget.spent:
            break
        offered = None
        if len(switches) and defect < _TIDY and moves < goal.moves:
            offered = delays.offer(system, switches, linear, damping, goal.gain)
        # Strong evidence magnifies what a new grid has left, and one step all but removes that.
        wanted = goal.residual * (_UNTRIED if count == 1 else 1)
        if offered is None and residual <= wanted and not damping:
            break
        trial, share = _stepped(system, path, switches, linear, offered, damping)
        if offered is None and residual <= goal.trusted and not damping:
            return Outcome(trial, residual, count)
        left = _defect(trial)
        if not left <= max(_TIDY, (1 - share / 4) * defect) and damping < _HEAVY:
            damping = max(_FIRMER * damping, _LIGHT)
            continue
        if offered is not None:
            moves += 1
            delays.taken()
        path = arcs.separated(system, trial, damping)
        defect = left if path is trial else _defect(path)
        if left < _TIDY / 2:
            damping *= _LOOSER ** (1 + (left < _TIDY / 20)) * (damping > _SLIGHT)
    return best


def _stepped(
    system: Canonical,
    path: Path,
    switches: Switches,
    linear: TwoPoint,
    delays: Array | None,
    damping: float,
) -> tuple[Path, float]:
    """With the share of Newton's step that was taken."""
    change, said = linear.changes(delays)
    share = _RADIUS / max(np.abs(change[..., : system.states]).max() / path.game.length, _RADIUS)
    # Near the end of a basin the forecast of ω is wild, and the minimiser does better alone.
    longest = 2 * stride(path.game)
    near = path.omega + np.clip(share * said, -longest, longest)
    grid, y, anchor = path.grid, system.values(path) + share * change, path.omega
    if delays is not None:
        move = arcs.Move(path, switches, share * delays)
        grid, y = move.grid, move.values(y, switches.state_jumps(system))
        near, anchor = move.words(near), move.words(anchor)
    return system.path(grid, y, near, damping, anchor), share


def _size(system: Canonical, path: Path, change: Array) -> float:
    """Against the game's length, and each objective's largest costate or one of that order."""
    game, own = path.game, path.game.curvature.max()
    least = own * game.length * min(game.horizon, 1 / game.network.rate)
    largest = np.abs(path.costates).max(axis=(0, 1, 3, 4))[:, None, None] + least
    units = system.pack(np.full(game.x0.shape, game.length), largest + np.zeros(game.x0.shape))
    return float(np.abs(change / units).max())


def _defect(path: Path) -> float:
    """The running sum of the state equation's, in which a brief pull that is shifted cancels.

    The costates' equations are linear, so the next step mends those in any case.
    """
    defects = path.grid.defects(path.x, path.velocity)
    defects[0, 0] = path.x[0, 0] - path.game.x0
    return float(np.abs(np.cumsum(defects[:, 0] + defects[:, -1], axis=0)).max() / path.game.length)
