"""Nash equilibria by damped Gauss–Seidel sweeps over best responses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model import Objective
from ..paths import Assessment, Piecewise, Result, Status, truthful
from ..paths.settings import ACCEPTED_EPSILON
from ..search.starts import consensus, rallying
from .best_response import multistart_optima
from .descent import explore
from .nlp.adapt import adapted, indicators
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, for_guess, graded
from .nlp.newton import newton
from .nlp.player import Player, everyone
from .nlp.subproblem import Subproblem
from .strong_variations import strong_variation
from .workspace import Workspace

_SWEEPS_PER_ROUND = 4
_MOST_SWEEPS = 160
# A sweep's largest gain, relative to the largest cost, below which it has converged.
_CONVERGED_GAIN = 5e-5


@dataclass(frozen=True, eq=False)
class _Snapshot:
    gain: float
    mesh: Mesh
    omega: Piecewise


def solve_nash(work: Workspace, guess: Piecewise | None) -> Result:
    """Iterate from one start after another. If none converges, keep the profile of least ε."""
    checked: list[Assessment] = []
    snapshots: list[_Snapshot] = []
    for mesh, omega in starts(work, guess):
        run = _Run(work, mesh, mesh.interpolate(work.game, omega))
        accepted: list[Assessment] = []
        for candidate in run.candidates():
            good = candidate.judged(work.settings.tol) is Status.CONVERGED
            (accepted if good else checked).append(candidate)
            # One that only just passes gets a second try, with its deviation taken.
            if accepted and (
                accepted[0] is not candidate or candidate.epsilon <= ACCEPTED_EPSILON / 5
            ):
                break
        if accepted:
            return work.result(min(accepted, key=lambda each: each.epsilon))
        snapshots += run.snapshots.values()
        if _exhausted(work):
            break
    checked = [candidate for candidate in checked if not np.isnan(candidate.epsilon)]
    least = min([candidate.epsilon for candidate in checked], default=np.inf)
    for snapshot in sorted(snapshots, key=lambda each: each.gain)[:6]:
        if not checked or (snapshot.gain < least / 2 and not work.budget.spent):
            checked.append(_as_it_stands(work, snapshot))
    best = min(checked, key=lambda candidate: np.nan_to_num(candidate.epsilon, nan=np.inf))
    result = work.result(best)
    if result.status is Status.DEVIATION_FOUND:
        return replace(result, status=Status.NO_EQUILIBRIUM_FOUND)
    return result


def starts(work: Workspace, guess: Piecewise | None) -> Iterator[tuple[Mesh, Piecewise]]:
    game, rng = work.game, work.rng
    if guess is not None:
        yield for_guess(game, guess), guess
    mesh = Mesh(graded(game, 10, 4), 2, 4)
    team = everyone(game).objective
    rallied = rallying(game, team, mesh.breaks, None, rng, 48)[0]
    if work.thorough and game.zeta.any():
        yield mesh, _cooperative(work, rallied)
    yield mesh, rallied
    if work.thorough:
        yield mesh, consensus(game, mesh.breaks, mesh.fractions, rng)
        yield mesh, truthful(game).omega
        for rank in (0, 8, 24):
            yield mesh, rallying(game, team, mesh.breaks, None, rng, 48)[rank]


def _cooperative(work: Workspace, start: Piecewise) -> Piecewise:
    """A rough social optimum. Agents who heed the same evidence are nearly a team."""
    game = work.game
    # One with δ = ζ = 0 will be truthful whatever the plan, so her honesty weighs heavily in it.
    weights = np.where(game.motivated, 1, 1 + 10 * np.abs(game.zeta).max()) / game.n_agents
    team, mesh = Player(game, Objective.of_team(weights)), Mesh(graded(game, 10, 4), 1, 2)
    work.rescale(DiscreteGame([team], mesh, start, work.budget))
    sub = Subproblem(team, mesh, start, None, work.budget)
    return explore(sub, start, 1e-3 * work.scale).own


def _exhausted(work: Workspace) -> bool:
    """Effort is counted in sweeps, not seconds, so that a seed always gives the same answer."""
    return work.budget.spent or sum(step.stage == "sweep" for step in work.history) >= _MOST_SWEEPS


def _as_it_stands(work: Workspace, snapshot: _Snapshot) -> Assessment:
    """Check a profile that never settled, on a mesh that resolves it."""
    discrete = DiscreteGame(work.players, snapshot.mesh, snapshot.omega, work.budget)
    for _ in range(3):
        if work.budget.spent:
            break
        mesh = work.refined(discrete, stationary=False, for_gap=False)
        if mesh is discrete.sub.mesh:
            break
        discrete = DiscreteGame(work.players, mesh, snapshot.omega, work.budget)
    return work.check(work.assess(discrete), far=work.thorough)


class _Run:
    """The iteration from one start."""

    def __init__(self, work: Workspace, mesh: Mesh, omega: Piecewise) -> None:
        self._work, self._mesh, self._omega = work, mesh, omega
        self._rho = 0.5
        self._x: Piecewise | None = None
        # The sweep of least gain in each stretch; any of them may lose to a distant deviation.
        self.snapshots = {-1: _Snapshot(np.inf, mesh, omega)}

    def candidates(self) -> Iterator[Assessment]:
        """Each profile on which the iteration settles. Ends when it cycles or stops improving."""
        work, tol = self._work, self._work.settings.tol
        self._discretise()
        least, previous, stalled, converged_rounds, levels, wait = np.inf, np.inf, 0, 0, 0, 0
        visited: list[Assessment] = []
        restarts = 3 * work.thorough
        stationary = False
        # A stationary profile is seen through to its check, even on the last sweep.
        while stalled < 5 and not (
            work.budget.spent if stationary and levels < 20 else _exhausted(work)
        ):
            gain = self._sweeps()
            # Before any polishing, see whether this is the right place.
            if restarts and gain < 3e-3 and work.multimodal:
                restarted = self._restart()
                restarts = (restarts - 1) * restarted
                if restarted:
                    least = previous = np.inf
                    continue
            if gain < 0.8 * least:
                least, stalled = gain, 0
            elif gain > _CONVERGED_GAIN:
                stalled += 1
            # Damp harder while the sweeps wander, and less while they creep.
            self._rho = np.clip(self._rho * (2 if gain > previous else 0.8), 0.3, 4)
            previous, converged_rounds = gain, converged_rounds + 1 if gain < _CONVERGED_GAIN else 0
            discrete = self._discretise()
            stationary, wait = False, wait - 1
            # Where no one has changed basin yet, the game is smooth and Newton's reach is long.
            if (gain < 3e-3 or not work.multimodal) and (wait <= 0 or converged_rounds == 1):
                residual = newton(discrete, tol / 1000)
                work.record("newton", residual, self._mesh.size)
                stationary = residual <= tol
                wait = 0 if stationary else 3
                self._omega, self._x = discrete.omega, discrete.x
            if not stationary and converged_rounds < 2:
                found, error = indicators(discrete), max(gain / 10, 3e-5) * work.scale
                self._move(adapted(self._mesh, found, error, np.inf, work.jump_mesh_limit))
                continue
            levels += 1
            if self._move(work.refined(discrete, stationary=stationary, for_gap=levels <= 3)):
                continue
            assessed = work.assess(discrete)
            if assessed.error > tol and self._move(
                work.refined(discrete, stationary=stationary, for_gap=False)
            ):
                continue
            candidate = work.check(assessed, far=work.thorough)
            yield candidate
            costs = candidate.played.shifted_costs
            cycled = any(
                np.abs(costs - seen.played.shifted_costs).max() < 1e-3 * work.scale
                for seen in visited
            )
            if candidate.deviation is None or cycled or len(visited) == 3:
                return
            visited.append(candidate)
            self._omega = self._mesh.interpolate(work.game, candidate.deviation)
            least, converged_rounds, levels, stationary = np.inf, 0, 2, False

    def _discretise(self) -> DiscreteGame:
        discrete = DiscreteGame(self._work.players, self._mesh, self._omega, self._work.budget)
        self._work.rescale(discrete)
        self._x = discrete.x
        return discrete

    def _move(self, mesh: Mesh) -> bool:
        moved = mesh is not self._mesh
        self._mesh, self._omega = mesh, mesh.interpolate(self._work.game, self._omega)
        return moved

    def _restart(self) -> bool:
        """Let each agent try distant starts, and take one that pays. Returns whether any did."""
        work, largest = self._work, 0.0
        x = self._discretise().x
        for player in work.players:
            sub = Subproblem(player, self._mesh, self._omega, self._x, work.budget)
            here = sub.start()
            for far in multistart_optima(sub, x, here, work.scale, work.rng, 3)[:1]:
                far = sub.solve(far, tol=1e-5)
                gain = (sub.solve(here, tol=1e-5).cost - far.cost) / work.scale
                if gain > ACCEPTED_EPSILON:
                    self._omega = self._omega.spliced(player.movers, far.own)
                    self._omega = self._mesh.interpolate(work.game, self._omega)
                    largest = max(largest, gain)
        work.record("restart", largest, self._mesh.size)
        return largest > 0

    def _sweeps(self) -> float:
        for _ in range(_SWEEPS_PER_ROUND):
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
            moved = strong_variation(sub, start, 1e-5 * work.scale, across_only=True)
            work.multimodal |= moved is not None
            # With δ = ζ = 0 her best response is the truth, whatever the others do.
            damped = bool(game.motivated[player.movers].any())
            end = sub.solve(moved or start, rho=self._rho * damped, tol=1e-6)
            omega.coefficients[:, :, player.movers] = end.control
            # A failed solve that gains nothing must not pass for a converged sweep.
            floor = 0 if end.solved else 2 * _CONVERGED_GAIN
            largest = max(largest, (start.cost - end.cost) / work.scale, floor)
        self._omega = omega
        stretch = len(work.history) // 16
        if stretch not in self.snapshots or largest < self.snapshots[stretch].gain:
            self.snapshots[stretch] = _Snapshot(largest, self._mesh, omega)
        return largest
