"""Damped Gauss–Seidel sweeps over best-response NLPs, from one start, with Newton's finish."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..paths import Assessment, Piecewise, Trajectory
from ..paths.piecewise import JUMP
from ..search.sweeps import NEARLY, Swept
from .handover import fitting_breaks
from .nlp.adapt import adapted, indicators
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import STEADY_NODES, Mesh
from .nlp.newton import newton
from .nlp.subproblem import Subproblem
from .strong_variations import strong_variation
from .workspace import Workspace

_SWEEPS_PER_ROUND = 4
_SWEEPS_IN = {"sweep": 1, "check": 12}  # about what each stage costs
# A sweep's largest gain, relative to the largest cost, below which it has converged.
_CONVERGED_GAIN = 5e-5
_FIRST_RHO = 0.5  # the proximal weight
_SAME_COSTS = 1e-3  # of the scale
_DELICATE = 2  # an instability, in powers of ten


@dataclass(frozen=True, eq=False)
class Snapshot:
    gain: float
    mesh: Mesh
    omega: Piecewise
    swept: Swept | None = None  # if the search's own sweeps led there
    worth_sweeping: bool = True


def swept(work: Workspace, omega: Piecewise) -> Swept | None:
    """By the search's own sweeps; None if they come only to where they have been."""
    with np.errstate(all="ignore"):
        near = work.sweeps.run(omega)
    if near:
        work.record("search", near.gain, near.trajectory.omega.pieces)
    return near


def near_to(work: Workspace, near: Swept) -> Snapshot:
    """Where errors grow, a mesh that errs would keep the sweeps going round."""
    omega, delicate = near.trajectory.omega, near.trajectory.instability > _DELICATE
    closeness, nodes = (4, STEADY_NODES) if delicate else (2, 4)
    mesh = Mesh(fitting_breaks(work.game, omega, closeness), 2, nodes)
    return Snapshot(np.inf, mesh, omega, near)


def carried_on(work: Workspace, trajectory: Trajectory) -> Snapshot:
    """From the solution of a game near by, where the search's sweeps leave it."""
    with np.errstate(all="ignore"):
        near = work.sweeps.settle(trajectory.omega)
    work.record("search", near.gain, near.trajectory.omega.pieces)
    return near_to(work, near)


def exhausted(work: Workspace) -> bool:
    """Effort is counted in sweeps, not seconds, so that a seed always gives the same answer."""
    used = sum(_SWEEPS_IN.get(step.stage, 0) for step in work.history)
    return work.budget.spent or used >= work.effort.nash_sweeps


class Run:
    """The iteration from one start."""

    def __init__(self, work: Workspace, start: Snapshot) -> None:
        self._work, self._start, self._mesh, self._omega = work, start, start.mesh, start.omega
        self._rho, self._changed_basin = _FIRST_RHO, False
        self._settled: DiscreteGame | None = None  # stationary, but not yet swept by the NLP
        self._x: Piecewise | None = None
        self.first_sweep: Snapshot | None = None
        # The sweep of least gain in each stretch; any of them may lose to a distant deviation.
        self.snapshots = {-1: start}

    def candidates(self) -> Iterator[Assessment]:
        """Each profile on which the iteration settles. Ends when it cycles or stops improving."""
        work, tol = self._work, self._work.settings.tol
        self._set_out(self._start)
        least, previous, stalled, converged_rounds, levels, wait = np.inf, np.inf, 0, 0, 0, 0
        visited: list[Assessment] = []
        stationary = False
        # A stationary profile is seen through to its check, even on the last sweep.
        while stalled < 5 and not (
            work.budget.spent if stationary and levels < 20 else exhausted(work)
        ):
            # On a finer mesh, Newton's method alone carries on a stationary profile without jumps.
            smooth = stationary and self._omega.jump_sizes().max() < JUMP * work.game.length
            settled, self._settled = self._settled, None
            gain = 0.0 if smooth else self._sweeps(1 if settled else _SWEEPS_PER_ROUND)
            if gain == np.inf:  # the budget cut the sweep short
                return
            if gain < 0.8 * least:
                least, stalled = gain, 0
            elif gain > _CONVERGED_GAIN:
                stalled += 1
            # Damp harder while the sweeps wander, and less while they creep.
            self._rho = np.clip(self._rho * (2 if gain > previous else 0.8), 0.3, 4)
            previous, converged_rounds = gain, converged_rounds + 1 if gain < _CONVERGED_GAIN else 0
            stationary, wait = settled is not None and gain < tol, wait - 1
            discrete = settled if settled and stationary else self._discretise()
            if stationary:  # the sweep has confirmed it
                self._omega, self._x = discrete.omega, discrete.x
            # Where no one has changed basin yet, the game is smooth and Newton's reach is long.
            elif (gain < NEARLY or not self._changed_basin) and (
                wait <= 0 or converged_rounds == 1
            ):
                stationary = self._finish(discrete)
                wait = 0 if stationary else 3
                if smooth and not stationary:
                    converged_rounds = wait = 0
                    continue
            if not stationary and converged_rounds < 2:
                found, error = indicators(discrete), max(gain / 10, 3e-5) * work.scale
                most, join = work.jump_mesh_limit, self._mesh.nodes < STEADY_NODES
                self._move(adapted(self._mesh, found, error, np.inf, most, join=join))
                continue
            levels += 1
            if self._move(work.refined(discrete, stationary=stationary, for_gap=levels <= 3)):
                continue
            assessed = work.assess(discrete)
            if assessed.error > tol and self._move(
                work.refined(discrete, stationary=stationary, for_gap=False)
            ):
                continue
            candidate = work.check(assessed, work.effort)
            yield candidate
            cycled = any(
                candidate.trajectory.resembles(seen.trajectory, _SAME_COSTS) for seen in visited
            )
            if candidate.deviation is None or cycled or len(visited) == 3:
                return
            visited.append(candidate)
            least, converged_rounds, levels, stationary = np.inf, 0, 2, False
            if candidate.epsilon > NEARLY:
                if not (near := swept(work, candidate.deviation)):
                    return
                self._set_out(near_to(work, near))
            else:
                self._omega = self._mesh.interpolate(work.game, candidate.deviation)

    def _set_out(self, start: Snapshot) -> None:
        work, near = self._work, start.swept
        self._mesh, self._omega = start.mesh, start.mesh.interpolate(work.game, start.omega)
        self._rho = _FIRST_RHO
        self._changed_basin = near is not None and near.changed_basin
        if near:  # its judgments come along, since a rollout may lose a listener at a rim
            x = near.trajectory.x
            discrete = DiscreteGame(work.players, self._mesh, self._omega, work.budget, x, 0)
            if self._finish(discrete):
                self._settled = discrete
                work.rescale(discrete)
                return
        self._discretise()

    def _finish(self, discrete: DiscreteGame) -> bool:
        """Try Newton's method. Returns whether the profile is stationary now."""
        tol = self._work.settings.tol
        residual = newton(discrete, tol / 1000)
        self._work.record("newton", residual, self._mesh.size)
        self._omega, self._x = discrete.omega, discrete.x
        return residual <= tol

    def _discretise(self) -> DiscreteGame:
        discrete = DiscreteGame(self._work.players, self._mesh, self._omega, self._work.budget)
        self._work.rescale(discrete)
        self._x = discrete.x
        return discrete

    def _move(self, mesh: Mesh) -> bool:
        moved = mesh is not self._mesh
        self._mesh, self._omega = mesh, mesh.interpolate(self._work.game, self._omega)
        return moved

    def _sweeps(self, most: int) -> float:
        for _ in range(most):
            gain = self._sweep()
            self._work.record("sweep", gain, self._mesh.size)
            if gain < _CONVERGED_GAIN or self._work.budget.spent:
                break
        return gain

    def _sweep(self) -> float:
        """Let each agent respond in turn. Returns the largest gain over the largest cost."""
        work, game = self._work, self._work.game
        omega = Piecewise(self._mesh.breaks, self._omega.coefficients.copy())
        largest = 0.0
        for player in work.players:
            if work.budget.spent:
                return np.inf
            sub = Subproblem(player, self._mesh, omega, self._x, work.budget)
            start = sub.start()
            moved = None
            if not work.settings.local:
                moved = strong_variation(sub, start, 1e-5 * work.scale, across_only=True)
            self._changed_basin |= moved is not None
            # With δ = ζ = 0 her best response is the truth, whatever the others do.
            damped = bool(game.motivated[player.movers].any())
            end = sub.solve(moved or start, rho=self._rho * damped, tol=1e-6)
            omega.coefficients[:, :, player.movers] = end.control
            # A failed solve that gains nothing must not pass for a converged sweep.
            floor = 0 if end.solved else 2 * _CONVERGED_GAIN
            largest = max(largest, (start.cost - end.cost) / work.scale, floor)
        self._omega = omega
        self.first_sweep = self.first_sweep or Snapshot(largest, self._mesh, omega)
        stretch = len(work.history) // 16
        if stretch not in self.snapshots or largest < self.snapshots[stretch].gain:
            self.snapshots[stretch] = Snapshot(largest, self._mesh, omega)
        return largest
