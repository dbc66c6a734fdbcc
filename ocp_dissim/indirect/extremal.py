"""From a rough profile to a broken extremal, which is one whose controls may jump.

Newton's method keeps each ω in its basin of the Hamiltonian. Where another basin lies lower, a
short arc in it is inserted, and Newton's method moves its ends. Then the grid is refined.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..model.hamiltonian import Hamiltonian, Sampled
from ..paths import Piecewise, Result
from ..paths.piecewise import JUMP, subdivide
from .canonical import Canonical
from .equations import Path
from .lobatto import Grid
from .newton import Stopping, newton, with_costates
from .refinement import MAX_INTERVALS, IndirectSolve, Outcome, cost_scale, first_breaks
from .switches import Switches, longest_delay, with_breaks


class _Tuning:
    max_entries = 2e7  # intervals × the size of y squared, to which memory is proportional
    min_intervals = 300  # if fewer fit, Newton's method is not tried
    travel = 0.06  # `Game.length`s that ω may move over one interval of the first grid
    first_damping = 1.0  # keeps ω near a start without costates, in units of `Game.curvature`
    loose_tol = 1e-4  # the residual that will do while arcs are being inserted
    loose_steps = 60  # the most Newton steps to that residual
    loose_switch_steps = 15  # how many of those may move switches
    tight_steps = 25  # the most Newton steps on each finer grid
    tight_switch_steps = 4  # how many of those may move switches
    max_insertions = 5  # rounds of new arcs
    polish_rounds = 4  # spent on each global minimum of the Hamiltonian
    arc_share = 0.2  # a new arc's length, as a share of the span on which it would pay
    min_gain_share = 0.1  # an arc is inserted if it gains this share of what the best one does


def extremal(work: IndirectSolve, system: Canonical, omega: Piecewise, x: Piecewise) -> Result:
    solver = ExtremalSolver(work, system, omega, x)
    return work.refined(solver.solve(), solver.solve_on, max_newton_intervals(system))


def max_newton_intervals(system: Canonical) -> int:
    """Return the most intervals that fit in memory, or 0 if too few do. Callers check for 0."""
    most = min(MAX_INTERVALS, int(_Tuning.max_entries / system.size**2))
    return most if most >= _Tuning.min_intervals else 0


class ExtremalSolver:
    """Newton's method from one rough profile, which `start` holds on the first grid."""

    def __init__(
        self, work: IndirectSolve, system: Canonical, omega: Piecewise, x: Piecewise
    ) -> None:
        self._work, self._system = work, system
        self._most = max_newton_intervals(system) // 2
        grid = Grid(_breaks_for(work.game, omega, self._most))
        self.start = Path(work.game, grid, grid.sample(x), work.game.project(grid.sample(omega)))
        self._scale = cost_scale(self.start)

    def solve(self, costates: Array | None = None, *, fixed_switches: bool = False) -> Outcome:
        """Solve on the first grid, and insert the arcs that pay. Missing costates are estimated."""
        work, system, start = self._work, self._system, self.start
        if costates is None:
            start = with_costates(system, start, _Tuning.first_damping)
        else:
            start = system.path(start.grid, system.pack(start.x, costates), start.omega)
        least_gain = work.settings.tol / 10 * self._scale  # for which a switch is still moved
        switch_steps = 0 if fixed_switches else _Tuning.loose_switch_steps
        loose = Stopping(_Tuning.loose_tol, least_gain, _Tuning.loose_steps, switch_steps)
        good = newton(work, system, start, loose)
        for _ in range(0 if work.settings.local else _Tuning.max_insertions):
            if good.residual > loose.residual or work.budget.spent:
                break
            gaps = HamiltonianGaps(good.path)
            work.hamiltonian_gap = gaps.gain / self._scale
            work.record("arcs", work.hamiltonian_gap, len(good.path.x))
            if gaps.gain <= work.settings.tol * self._scale or len(good.path.x) > self._most:
                break
            trial = newton(work, system, gaps.with_new_arcs(system), loose)
            if trial.residual > loose.residual:  # it is ∞, never NaN, if Newton's method failed
                break
            # In a game there is no one cost that must fall, so any converged trial is kept.
            good = trial
        if not good.residual <= loose.residual:
            return good
        return self.solve_on(good.path, good.path.grid.breaks, fixed_switches=fixed_switches)

    def solve_on(self, path: Path, breaks: Array, *, fixed_switches: bool = False) -> Outcome:
        """Carry the path over to these breaks, and solve to the full tolerance."""
        tol = self._work.settings.tol
        switch_steps = 0 if fixed_switches else _Tuning.tight_switch_steps
        # The gain is quadratic in a switch's error, so tol² places the switch to about tol.
        tight = Stopping(tol / 10, tol**2 * self._scale, _Tuning.tight_steps, switch_steps)
        return newton(self._work, self._system, self._system.regridded(path, breaks), tight)


def _breaks_for(game: Game, omega: Piecewise, most: int) -> Array:
    """Return the usual breaks, the times at which ω jumps, and more where it moves fast."""
    inner = omega.breaks[1:-1]
    usual = subdivide(first_breaks(game, game.horizon), 2)
    # The steps between a piece's Bernstein coefficients bound how far ω travels on it. A break is
    # kept whenever the total has grown by `_Tuning.travel`, and so are the largest jumps.
    steps = np.abs(np.diff(omega.coefficients, axis=1)).max(axis=(2, 3)).sum(axis=1)[:-1]
    jumps = omega.jump_sizes() / game.length
    travel = np.cumsum(steps / game.length + jumps * (jumps <= JUMP))
    marks = travel // max(_Tuning.travel, 2 * travel.max(initial=0) / most)
    jumped = np.argsort(-jumps)[: min(np.count_nonzero(jumps > JUMP), most // 2)]
    return with_breaks(usual, np.append(inner[np.diff(marks, prepend=0) > 0], inner[jumped]))


class _GapSpan(NamedTuple):
    """A span on which an agent would gain in another basin: most at `time`, by this `omega`."""

    gain: float
    agent: int
    time: float
    width: float
    omega: Array


class HamiltonianGaps:
    """Where another basin lies lower. `gain` is what closing all gaps gains, to first order."""

    def __init__(self, path: Path) -> None:
        game, self._path = path.game, path
        x, omega, costates = (
            each.reshape(-1, *each.shape[2:]) for each in (path.x, path.omega, path.costates)
        )
        self._spans: list[_GapSpan] = []
        for k, (movers, weights) in enumerate(game.concept.objectives):
            sampled = Sampled.of(game, movers, path.t.ravel(), x, omega, costates[:, k])
            hamiltonians = Hamiltonian.of_each(game, weights, sampled)
            for agent, hamiltonian in zip(movers, hamiltonians, strict=True):
                self._add_spans(agent, omega[:, agent], *hamiltonian.minimum(_Tuning.polish_rounds))
        self.gain = sum(each.gain for each in self._spans)

    def _add_spans(self, agent: int, omega: Array, best: Array, gaps: Array) -> None:
        times, weights = self._path.grid.times.ravel(), self._path.grid.weights.ravel()
        far = np.abs(best - omega).max(axis=1) > JUMP * self._path.game.length
        nodes = np.flatnonzero(far & (gaps > 0))
        for run in np.split(nodes, 1 + np.flatnonzero(np.diff(nodes) > 1)):
            if len(run):
                peak = run[gaps[run].argmax()]
                gain, width = float(weights[run] @ gaps[run]), weights[run].sum()
                self._spans.append(_GapSpan(gain, agent, times[peak], width, best[peak]))

    def with_new_arcs(self, system: Canonical) -> Path:
        """Insert short arcs in the lower basins, where that pays most."""
        path, longest = self._path, longest_delay(system.game)
        least = _Tuning.min_gain_share * max(each.gain for each in self._spans)
        chosen = [each for each in self._spans if each.gain >= least]
        halves = [min(_Tuning.arc_share * each.width, longest) / 2 for each in chosen]
        arcs = np.array([[c.time - h, c.time + h] for c, h in zip(chosen, halves, strict=True)])
        grid = Grid(with_breaks(path.grid.breaks, np.append(arcs, Switches(path).times)))
        # y holds the states and costates. `near` says in which basin each ω is to be found.
        y, near = (grid.sample(path.grid.fit(each)) for each in (system.values(path), path.omega))
        middles = grid.times.mean(axis=1)
        for each, (begin, end) in zip(chosen, arcs, strict=True):
            near[(middles > begin) & (middles < end), :, each.agent] = each.omega
        return system.path(grid, y, near)
