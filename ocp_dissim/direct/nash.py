"""Nash equilibria by damped Gauss–Seidel sweeps over best responses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..paths import Attempt, Piecewise, Status, truthful
from ..paths.settings import ACCEPTED_EPSILON
from .descent import explore
from .deviation import distant
from .jumps import jump
from .nlp.adapt import adapted, indicators
from .nlp.joint import Joint
from .nlp.mesh import Mesh, for_guess, graded
from .nlp.newton import newton
from .nlp.player import Player, everyone
from .nlp.subproblem import Subproblem
from .search import Candidate, Search
from .starts import consensus, rallying

_SWEEPS_PER_ROUND = 4
_MOST_SWEEPS = 160
_CALM = 5e-5  # a sweep's largest gain, relative to the largest cost, below which it has settled


@dataclass(frozen=True, eq=False)
class _Snapshot:
    gain: float
    mesh: Mesh
    omega: Piecewise


def solve_nash(search: Search, guess: Piecewise | None) -> Attempt:
    """Iterate from one start after another. If none converges, keep the profile of least ε."""
    checked: list[Candidate] = []
    calmest: list[_Snapshot] = []
    for mesh, omega in starts(search, guess):
        run = _Run(search, mesh, mesh.carry(search.problem, omega))
        accepted: list[Candidate] = []
        for candidate in run.candidates():
            good = search.status(candidate, Status.NO_EQUILIBRIUM_FOUND) is Status.CONVERGED
            (accepted if good else checked).append(candidate)
            # One that only just passes gets a second try, with its deviation taken.
            if accepted and (
                accepted[0] is not candidate or candidate.epsilon <= ACCEPTED_EPSILON / 5
            ):
                break
        if accepted:
            return search.attempt(
                min(accepted, key=lambda each: each.epsilon), Status.NO_EQUILIBRIUM_FOUND
            )
        calmest += run.calmest.values()
        if _exhausted(search):
            break
    checked = [candidate for candidate in checked if not np.isnan(candidate.epsilon)]
    least = min([candidate.epsilon for candidate in checked], default=np.inf)
    for snapshot in sorted(calmest, key=lambda each: each.gain)[:6]:
        if not checked or (snapshot.gain < least / 2 and not search.budget.spent):
            checked.append(_as_it_stands(search, snapshot))
    best = min(checked, key=lambda candidate: np.nan_to_num(candidate.epsilon, nan=np.inf))
    return search.attempt(best, Status.NO_EQUILIBRIUM_FOUND)


def starts(search: Search, guess: Piecewise | None) -> Iterator[tuple[Mesh, Piecewise]]:
    problem, rng = search.problem, search.rng
    if guess is not None:
        yield for_guess(problem, guess), guess
    mesh = Mesh(graded(problem, 10, 4), 2, 4)
    rallied = rallying(everyone(problem), mesh, None, rng, 48)[0]
    if search.thorough and problem.zeta.any():
        yield mesh, _cooperative(search, rallied)
    yield mesh, rallied
    if search.thorough:
        yield mesh, consensus(problem, mesh, rng)
        yield mesh, truthful(problem)._omega
        for rank in (0, 8, 24):
            yield mesh, rallying(everyone(problem), mesh, None, rng, 48)[rank]


def _cooperative(search: Search, start: Piecewise) -> Piecewise:
    """A rough social optimum. Agents who heed the same evidence are nearly a team."""
    problem = search.problem
    # One with δ = ζ = 0 will be truthful whatever the plan, so her honesty weighs heavily in it.
    weights = (
        np.where(problem._motivated, 1, 1 + 10 * np.abs(problem.zeta).max()) / problem.n_agents
    )
    team, mesh = (
        Player(problem, np.arange(problem.n_agents), weights),
        Mesh(graded(problem, 10, 4), 1, 2),
    )
    search.rescale(Joint([team], mesh, start, search.budget))
    sub = Subproblem(team, mesh, start, None, search.budget)
    return explore(sub, start, 1e-3 * search.scale).own


def _exhausted(search: Search) -> bool:
    """Effort is counted in sweeps, not seconds, so that a seed always gives the same answer."""
    return (
        search.budget.spent or sum(step.stage == "sweep" for step in search.history) >= _MOST_SWEEPS
    )


def _as_it_stands(search: Search, snapshot: _Snapshot) -> Candidate:
    """Check a profile that never settled, on a mesh that resolves it."""
    joint = Joint(search.players, snapshot.mesh, snapshot.omega, search.budget)
    for _ in range(3):
        mesh = joint.sub.mesh
        if (
            search.budget.spent
            or (mesh := search.refined(joint, stationary=False, for_gap=False)) is joint.sub.mesh
        ):
            break
        joint = Joint(search.players, mesh, snapshot.omega, search.budget)
    return search.check(joint, search.measure(joint), far=search.thorough)


class _Run:
    """The iteration from one start."""

    def __init__(self, search: Search, mesh: Mesh, omega: Piecewise) -> None:
        self._search, self._mesh, self._omega = search, mesh, omega
        self._rho = 0.5
        self._x: Piecewise | None = None
        # Per stretch of the iteration: a calm profile may still lose to a distant deviation.
        self.calmest = {-1: _Snapshot(np.inf, mesh, omega)}

    def candidates(self) -> Iterator[Candidate]:
        """Each profile on which the iteration settles. Ends when it cycles or stops improving."""
        search, tol = self._search, self._search.settings.tol
        self._survey()
        least, previous, stalled, calm, levels, wait = np.inf, np.inf, 0, 0, 0, 0
        visited: list[Candidate] = []
        leaps = 3 * search.thorough
        stationary = False
        # A stationary profile is seen through to its check, even on the last sweep.
        while stalled < 5 and not (
            search.budget.spent if stationary and levels < 20 else _exhausted(search)
        ):
            gain = self._sweeps()
            # Before any polishing, see whether this is the right place.
            if leaps and gain < 3e-3 and search.rugged:
                leapt = self._leap()
                leaps = (leaps - 1) * leapt
                if leapt:
                    least = previous = np.inf
                    continue
            if gain < 0.8 * least:
                least, stalled = gain, 0
            elif gain > _CALM:
                stalled += 1
            # Damp harder while the sweeps wander, and less while they creep.
            self._rho = np.clip(self._rho * (2 if gain > previous else 0.8), 0.3, 4)
            previous, calm = gain, calm + 1 if gain < _CALM else 0
            joint = self._survey()
            stationary, wait = False, wait - 1
            # Where no one has changed basin yet, the game is smooth and Newton's reach is long.
            if (gain < 3e-3 or not search.rugged) and (wait <= 0 or calm == 1):
                residual = newton(joint, tol / 1000)
                search.record("newton", residual, self._mesh)
                stationary = residual <= tol
                wait = 0 if stationary else 3
                self._omega, self._x = joint.omega, joint.x
            if not stationary and calm < 2:
                found = indicators(joint)
                self._move(
                    adapted(
                        self._mesh, found, max(gain / 10, 3e-5) * search.scale, np.inf, search.roomy
                    )
                )
                continue
            levels += 1
            if self._move(search.refined(joint, stationary=stationary, for_gap=levels <= 3)):
                continue
            measured = search.measure(joint)
            if measured[1] > tol and self._move(
                search.refined(joint, stationary=stationary, for_gap=False)
            ):
                continue
            candidate = search.check(joint, measured, far=search.thorough)
            yield candidate
            costs = candidate.played._shifted_costs
            cycled = any(
                np.abs(costs - seen.played._shifted_costs).max() < 1e-3 * search.scale
                for seen in visited
            )
            if candidate.deviation is None or cycled or len(visited) == 3:
                return
            visited.append(candidate)
            self._omega = self._mesh.carry(search.problem, candidate.deviation)
            least, calm, levels, stationary = np.inf, 0, 2, False

    def _survey(self) -> Joint:
        joint = Joint(self._search.players, self._mesh, self._omega, self._search.budget)
        self._search.rescale(joint)
        self._x = joint.x
        return joint

    def _move(self, mesh: Mesh) -> bool:
        moved = mesh is not self._mesh
        self._mesh, self._omega = mesh, mesh.carry(self._search.problem, self._omega)
        return moved

    def _leap(self) -> bool:
        """Let each agent try distant starts, and take one that pays. Returns whether any did."""
        search, largest = self._search, 0.0
        x = self._survey().x
        for player in search.players:
            sub = Subproblem(player, self._mesh, self._omega, self._x, search.budget)
            here = sub.start()
            for far in distant(sub, x, here, search.scale, search.rng, 3)[:1]:
                far = sub.solve(far, tol=1e-5)
                gain = (sub.solve(here, tol=1e-5).cost - far.cost) / search.scale
                if gain > ACCEPTED_EPSILON:
                    self._omega = self._omega.spliced(player.free, far.own)
                    self._omega = self._mesh.carry(search.problem, self._omega)
                    largest = max(largest, gain)
        search.record("leap", largest, self._mesh)
        return largest > 0

    def _sweeps(self) -> float:
        for _ in range(_SWEEPS_PER_ROUND):
            gain = self._sweep()
            self._search.record("sweep", gain, self._mesh)
            if gain < _CALM or self._search.budget.spent:
                break
        return gain

    def _sweep(self) -> float:
        """Let each agent respond in turn. Returns the largest gain over the largest cost."""
        search, problem = self._search, self._search.problem
        omega = Piecewise(self._mesh.breaks, self._omega.coefficients.copy())
        largest = 0.0
        for player in search.players:
            if search.budget.spent:
                return np.inf
            sub = Subproblem(player, self._mesh, omega, self._x, search.budget)
            start = sub.start()
            moved = jump(sub, start, 1e-5 * search.scale, across_only=True)
            search.rugged |= moved is not None
            # With δ = ζ = 0 her best response is the truth, whatever the others do.
            damped = bool(problem._motivated[player.free].any())
            end = sub.solve(moved or start, rho=self._rho * damped, tol=1e-6)
            omega.coefficients[:, :, player.free] = end.control
            # A failed solve that gains nothing must not pass for a calm sweep.
            largest = max(
                largest, (start.cost - end.cost) / search.scale, 0 if end.solved else 2 * _CALM
            )
        self._omega = omega
        stretch = len(search.history) // 16
        if stretch not in self.calmest or largest < self.calmest[stretch].gain:
            self.calmest[stretch] = _Snapshot(largest, self._mesh, omega)
        return largest
