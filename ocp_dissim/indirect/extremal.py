"""From a rough profile to a broken extremal: solve, add the arcs that pay, and refine."""

import numpy as np

from ..base.arrays import Array
from ..paths import Piecewise, Result
from ..paths.piecewise import JUMP, subdivide
from . import accuracy, arcs
from .attempt import MOST_INTERVALS, Attempts
from .canonical import Canonical
from .delays import longest_delay
from .equations import Path
from .fixed_point import Outcome
from .lobatto import Grid
from .newton import Goal, newton, with_costates

_MOST_ENTRIES = 2e7  # intervals × the size of y squared, which memory follows
_LEAST_INTERVALS = 300
_TRAVEL = 0.06  # of ω over an interval of the first grid, in `Game.length`s
_ROUNDS = 5  # of new arcs
_ROUGH = 1e-4  # the residual, while arcs are still being added
_FIRST_DAMPING = 1.0
_MOVES, _LATE_MOVES, _STEPS, _LATE_STEPS = 15, 4, 60, 25


def affordable(system: Canonical) -> int:
    """The most intervals on which Newton's method may work; 0 if those are too few."""
    most = min(MOST_INTERVALS, int(_MOST_ENTRIES / system.size**2))
    return most if most >= _LEAST_INTERVALS else 0


def extremal(work: Attempts, system: Canonical, omega: Piecewise, x: Piecewise) -> Result:
    approach = Approach(work, system, omega, x)
    return work.refined(approach.first(), approach.on, affordable(system))


class Approach:
    """Newton's method from one rough profile. If `held`, its switches stay in place."""

    def __init__(
        self,
        work: Attempts,
        system: Canonical,
        omega: Piecewise,
        x: Piecewise,
        *,
        held: bool = False,
    ) -> None:
        self._work, self._system, self._most = work, system, affordable(system) // 2
        grid, tol = Grid(_breaks(work, omega, self._most)), work.settings.tol
        said = work.game.project(grid.sample(omega))
        self.start = Path(work.game, grid, grid.sample(x), said)
        scale = self._scale = accuracy.scale_of(self.start)
        self._rough = Goal(_ROUGH, tol / 10 * scale, _MOVES * (not held), _STEPS)
        self._fine = Goal(tol / 10, tol**2 * scale, _LATE_MOVES * (not held), _LATE_STEPS)

    def first(self, costates: Array | None = None) -> Outcome:
        """On the first grid, with the arcs that pay. Given good `costates`, it needs no damping."""
        work, system, scale, start = self._work, self._system, self._scale, self.start
        if costates is None:
            start = with_costates(system, start, _FIRST_DAMPING)
        else:
            start = system.path(start.grid, system.pack(start.x, costates), start.omega)
        good = self._solve(start, self._rough, _FIRST_DAMPING * (costates is None))
        for _ in range(0 if work.settings.local else _ROUNDS):
            if good.residual > _ROUGH or work.budget.spent:
                break
            gaps = arcs.HamiltonianGaps(good.path)
            work.record("arcs", gaps.gain / scale, len(good.path.x))
            if gaps.gain <= work.settings.tol * scale or len(good.path.x) > self._most:
                break
            trial = self._solve(gaps.with_new_arcs(system, longest_delay(work.game)), self._rough)
            if trial.residual > _ROUGH:
                break
            good = trial
        return self.on(good.path, good.path.grid.breaks) if good.residual <= _ROUGH else good

    def on(self, path: Path, breaks: Array) -> Outcome:
        return self._solve(arcs.regridded(self._system, path, breaks), self._fine)

    def _solve(self, path: Path, goal: Goal, damping: float = 0.0) -> Outcome:
        record = self._work.recorder("newton")
        return newton(self._system, path, goal, self._work.budget, record, damping)


def _breaks(work: Attempts, omega: Piecewise, most: int) -> Array:
    """The usual ones, the jumps, and more where ω moves fast."""
    game, inner = work.game, omega.breaks[1:-1]
    usual = subdivide(accuracy.first_breaks(game, game.horizon), 2)
    steps = np.abs(np.diff(omega.coefficients, axis=1)).max(axis=(2, 3)).sum(axis=1)[:-1]
    jumps = omega.jump_sizes() / game.length
    travel = np.cumsum(steps / game.length + jumps * (jumps <= JUMP))
    marks = travel // max(_TRAVEL, 2 * travel.max(initial=0) / most)
    jumped = np.argsort(-jumps)[: min(np.count_nonzero(jumps > JUMP), most // 2)]
    return arcs.with_breaks(usual, np.append(inner[np.diff(marks, prepend=0) > 0], inner[jumped]))
