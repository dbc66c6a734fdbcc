"""The Nash driver: damped Gauss–Seidel over best-response NLPs, from one start after another.

In a sweep each agent responds in turn, and the sweep's gain is the most that any of them saves.
Sweeps of the NLP are dear, so the search's cheap ones presolve a start. Newton's method finishes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..paths import Assessment, Piecewise, Result, Status, Trajectory
from ..paths.records import FINISHED
from ..paths.settings import ACCEPTED_EPSILON
from ..search.profiles import PROFILES
from ..search.responses import averaged_responses
from ..search.sweeps import NEAR_EQUILIBRIUM, CoarseProfile
from .descent import StrongVariations
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import FINE_NODES, Mesh, adapted, fitting_breaks, for_guess, jumps
from .nlp.newton import find_stationary_point
from .nlp.subproblem import Subproblem
from .workspace import Workspace


class _Tuning:
    """Gains are shares of `Trajectory.scale`. A level is a mesh fitted to a settled profile."""

    sweeps_per_round = 4  # between two changes of the mesh and of ρ
    sweeps_per_check = 12  # a last check takes about as long as this many
    converged_gain = 5e-5  # a sweep that gains less has converged
    least_variation_gain = 1e-5  # a strong variation that gains less is not taken
    progress_ratio = 0.8  # a round stalls unless it brings the least gain down to this share
    max_stalls = 5  # stalled rounds after which a start is given up
    first_rho = 0.5  # the weight ρ of the proximal term that damps a response
    rho_range = (0.3, 4)  # the limits within which ρ adapts
    rho_growth = 2  # the factor on ρ after a round whose gain has risen
    rho_decay = 0.8  # the factor after any other round
    response_tol = 1e-6  # IPOPT's tolerance within a sweep
    rounds_to_settle = 2  # converged rounds in a row that settle a profile without Newton's method
    newton_delay = 3  # rounds to wait after Newton's method has failed
    sweep_error = 3e-5  # the least discretisation error that is sought while still sweeping
    gap_levels = 3  # levels that may add intervals to close the Hamiltonian gap
    restart_level = 2  # the level from which a deviation goes on
    max_levels = 20  # levels that a stationary profile may take even when the sweeps are used up
    max_deviations = 3  # deviations that are followed from one start
    same_costs = 1e-3  # candidates whose costs differ by less are the same, so the sweeps cycle
    unstable = 2  # powers of ten; a start that magnifies errors more gets a finer mesh
    safe_epsilon = ACCEPTED_EPSILON / 5  # a candidate that passes with more gets a second try
    hopeless_gain = 0.02  # with a larger gain or ε, no profile nearby is an equilibrium
    far_gain = 0.1  # averaged responses with a larger gain are not worth sweeping
    steps_per_fallback = 16  # of so many steps, the sweep of least gain is kept as a fallback
    max_fallbacks = 4  # fallbacks that are checked if no candidate passes
    fallback_levels = 3  # meshes fitted to a fallback before its check


@dataclass(frozen=True, eq=False)
class _Profile:
    """A profile on a mesh: a start, or the end of a sweep."""

    gain: float  # of the sweep that ended here; the lower, the sooner a fallback is checked
    mesh: Mesh
    omega: Piecewise
    presolved: CoarseProfile | None = None  # the search's result, if its sweeps led here
    worth_sweeping: bool = True


def solve_nash(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """Iterate from one start after another. If none converges, keep the profile of least ε."""
    checked: list[Assessment] = []
    fallbacks: list[_Profile] = []
    for start in _starts(work, guess):
        iteration = GaussSeidel(work, start)
        if start.worth_sweeping:
            checked += _until_one_passes(work, iteration)
        if passed := [candidate for candidate in checked if _passes(work, candidate)]:
            return work.result(min(passed, key=lambda candidate: candidate.epsilon))
        fallbacks += iteration.fallbacks.values()
    result = work.result(_least_epsilon(work, checked, fallbacks))
    # At local effort there is no check to say that the sweeps never settled.
    if result.status in (Status.DEVIATION_FOUND, Status.STATIONARY):
        return replace(result, status=Status.NO_EQUILIBRIUM_FOUND)
    return result


class GaussSeidel:
    """The iteration from one start."""

    def __init__(self, work: Workspace, start: _Profile) -> None:
        self._work, self._start, self._mesh, self._omega = work, start, start.mesh, start.omega
        self._rho = _Tuning.first_rho
        self._changed_basin = False  # whether any agent has taken a strong variation
        self._unconfirmed: DiscreteGame | None = None  # a stationary start that awaits its sweep
        self._x: Piecewise | None = None
        self.first_sweep: _Profile | None = None
        self.fallbacks = {-1: start}  # the best profile of each period of steps, should all fail

    def candidates(self) -> Iterator[Assessment]:
        """Yield each profile on which the iteration settles, with its last check.

        A round makes a few sweeps, tries Newton's method, and adapts the mesh. After a check the
        rounds go on from its deviation. They end when they cycle, stall or use up the effort.
        """
        work, tol = self._work, self._work.settings.tol
        self._begin(self._start)
        least_gain = previous_gain = np.inf
        stalls = 0  # rounds since the least gain last fell markedly
        levels = 0  # meshes fitted to a settled profile
        newton_delay = 0  # rounds until Newton's method may be tried again
        converged_rounds = 0  # the latest rounds in a row whose sweeps converged
        stationary = False  # whether the profile meets all players' first-order conditions
        visited: list[Assessment] = []
        while stalls < _Tuning.max_stalls:
            finishing = stationary and levels < _Tuning.max_levels
            if work.budget.spent or (_exhausted(work) and not finishing):
                return
            # On a finer mesh, Newton's method alone carries on a stationary profile without jumps.
            smooth = stationary and not len(jumps(work.game, self._omega))
            unconfirmed, self._unconfirmed = self._unconfirmed, None
            gain = 0.0 if smooth else self._sweeps(1 if unconfirmed else _Tuning.sweeps_per_round)
            if gain == np.inf:  # the budget cut the sweep short
                return
            if gain < _Tuning.progress_ratio * least_gain:
                least_gain, stalls = gain, 0
            elif gain > _Tuning.converged_gain:
                stalls += 1
            factor = _Tuning.rho_growth if gain > previous_gain else _Tuning.rho_decay
            self._rho = np.clip(self._rho * factor, *_Tuning.rho_range)
            previous_gain = gain
            converged_rounds = converged_rounds + 1 if gain < _Tuning.converged_gain else 0
            newton_delay -= 1
            stationary = unconfirmed is not None and gain < tol
            discrete = unconfirmed if unconfirmed and stationary else self._discretise()
            # Until someone changes basin the game is smooth, and Newton converges from afar.
            newton_may_converge = gain < NEAR_EQUILIBRIUM or not self._changed_basin
            if stationary:  # the sweep has confirmed it
                self._omega, self._x = discrete.omega, discrete.x
            elif newton_may_converge and (newton_delay <= 0 or converged_rounds == 1):
                stationary = self._try_newton(discrete)
                newton_delay = 0 if stationary else _Tuning.newton_delay
                if smooth and not stationary:
                    converged_rounds = newton_delay = 0
                    continue
            if not stationary and converged_rounds < _Tuning.rounds_to_settle:
                # While the profile still moves, the mesh need only err less than a sweep gains.
                error = max(gain / 10, _Tuning.sweep_error) * work.scale
                found, most = discrete.indicators(), work.jump_mesh_limit
                join = self._mesh.nodes < FINE_NODES
                self._remesh(adapted(self._mesh, found, error, np.inf, most, join=join))
                continue
            levels += 1
            for_gap = levels <= _Tuning.gap_levels
            if self._remesh(work.refined(discrete, stationary=stationary, for_gap=for_gap)):
                continue
            assessed = work.assess(discrete)
            if assessed.error > tol and self._remesh(
                work.refined(discrete, stationary=stationary, for_gap=False)
            ):
                continue
            candidate = work.check(assessed, work.effort)
            yield candidate
            resembles = candidate.trajectory.resembles
            cycled = any(resembles(seen.trajectory, _Tuning.same_costs) for seen in visited)
            if candidate.deviation is None or cycled or len(visited) == _Tuning.max_deviations:
                return
            visited.append(candidate)
            least_gain, converged_rounds, stationary = np.inf, 0, False
            levels = _Tuning.restart_level
            if candidate.epsilon > NEAR_EQUILIBRIUM:  # the deviation leads far away
                if not (presolved := _presolve(work, candidate.deviation)):
                    return
                self._begin(_on_mesh(work, presolved))
            else:
                self._omega = self._mesh.interpolate(work.game, candidate.deviation)

    def _begin(self, start: _Profile) -> None:
        work, presolved = self._work, start.presolved
        self._mesh, self._omega = start.mesh, start.mesh.interpolate(work.game, start.omega)
        self._rho = _Tuning.first_rho
        self._changed_basin = presolved is not None and presolved.changed_basin
        if presolved:  # keep its states, since in unstable dynamics a rollout may stray from them
            x = presolved.trajectory.x
            discrete = DiscreteGame(work.players, self._mesh, self._omega, work.budget, x, 0)
            if self._try_newton(discrete):
                self._unconfirmed = discrete
                work.rescale(discrete)
                return
        self._discretise()

    def _try_newton(self, discrete: DiscreteGame) -> bool:
        """Return whether it has made the profile stationary."""
        residual = find_stationary_point(discrete, self._work.newton_tol)
        self._work.record("newton", residual, self._mesh.size)
        self._omega, self._x = discrete.omega, discrete.x
        return residual <= self._work.settings.tol

    def _discretise(self) -> DiscreteGame:
        discrete = DiscreteGame(self._work.players, self._mesh, self._omega, self._work.budget)
        self._work.rescale(discrete)
        self._x = discrete.x
        return discrete

    def _remesh(self, mesh: Mesh) -> bool:
        changed = mesh is not self._mesh
        self._mesh, self._omega = mesh, mesh.interpolate(self._work.game, self._omega)
        return changed

    def _sweeps(self, most: int) -> float:
        for _ in range(most):
            gain = self._sweep()
            self._work.nlp_sweeps += 1
            self._work.record("sweep", gain, self._mesh.size)
            if gain < _Tuning.converged_gain or self._work.budget.spent:
                break
        return gain

    def _sweep(self) -> float:
        """Let each agent respond in turn, and return the sweep's gain."""
        work, largest = self._work, 0.0
        omega = Piecewise(self._mesh.breaks, self._omega.coefficients.copy())
        for player in work.players:
            if work.budget.spent:
                return np.inf
            sub = Subproblem(player, self._mesh, omega, self._x, work.budget)
            start, varied = sub.start(), None
            if not work.settings.local:
                variations = StrongVariations(sub, start, across_only=True)
                varied = variations.backtracked(_Tuning.least_variation_gain * work.scale)
            self._changed_basin |= varied is not None
            # With δ = ζ = 0 her best response is the truth whatever others do, so it is undamped.
            rho = self._rho if work.game.motivated[player.movers].any() else 0.0
            end = sub.solve(varied or start, rho=rho, tol=_Tuning.response_tol)
            omega.coefficients[:, :, player.movers] = end.control
            # A failed solve that gains nothing must not pass for a converged sweep.
            floor = 0 if end.solved else 2 * _Tuning.converged_gain
            largest = max(largest, (start.cost - end.cost) / work.scale, floor)
        self._omega, reached = omega, _Profile(largest, self._mesh, omega)
        self.first_sweep = self.first_sweep or reached
        period = work.steps // _Tuning.steps_per_fallback
        if period not in self.fallbacks or largest < self.fallbacks[period].gain:
            self.fallbacks[period] = reached
        return largest


def _starts(work: Workspace, guess: Piecewise | Trajectory | None) -> Iterator[_Profile]:
    """Yield the guess, presolved starts that settled, averaged responses, and then the unsettled.

    Averaged responses get their turn even when the sweeps are used up.
    """
    game, effort, started = work.game, work.effort, guess is not None
    if isinstance(guess, Trajectory):  # it solves a game nearby, so no distant move is tried
        with np.errstate(all="ignore"):
            presolved = work.search_sweeps.settle(guess.omega)
        work.record("search", presolved.gain, presolved.trajectory.omega.pieces)
        yield _on_mesh(work, presolved)
    elif guess is not None:
        yield _Profile(np.inf, for_guess(game, guess), guess)
    unsettled: list[CoarseProfile] = []
    for presolved in _presolved_starts(work):
        if presolved.gain > ACCEPTED_EPSILON:
            unsettled.append(presolved)
            continue
        yield _on_mesh(work, presolved)
        started = True
        if _exhausted(work):
            break
    unsettled.sort(key=lambda each: each.gain)
    if not started and unsettled:
        yield _on_mesh(work, unsettled.pop(0))
    if effort.distant and effort.nash_starts and not work.budget.spent:
        with np.errstate(all="ignore"):
            gain, (omega, _) = averaged_responses(game, effort, work.rng, work.budget)
        # An average of global responses is worth a check as it is, so it ranks as a gain of 0.
        mesh = Mesh(fitting_breaks(game, omega, 2))
        yield _Profile(0.0, mesh, omega, worth_sweeping=gain < _Tuning.far_gain)
    for presolved in unsettled:
        if presolved.gain < _Tuning.hopeless_gain and not _exhausted(work):
            yield _on_mesh(work, presolved)


def _presolved_starts(work: Workspace) -> Iterator[CoarseProfile]:
    game, effort, tried = work.game, work.effort, 0
    for rule in effort.of(PROFILES) * effort.nash_starts:
        if tried == effort.nash_starts or (tried and work.budget.spent):
            return
        with np.errstate(all="ignore"):
            omega = rule(game, effort, work.rng, work.budget)
        tried += omega is not None
        if omega is not None and (presolved := _presolve(work, omega)):
            yield presolved


def _presolve(work: Workspace, omega: Piecewise) -> CoarseProfile | None:
    """Run the search's sweeps. Return None if they end where they have been before."""
    with np.errstate(all="ignore"):
        presolved = work.search_sweeps.run(omega)
    if presolved:
        work.record("search", presolved.gain, presolved.trajectory.omega.pieces)
    return presolved


def _on_mesh(work: Workspace, presolved: CoarseProfile) -> _Profile:
    """An unstable profile gets a finer mesh, whose errors would otherwise make the sweeps cycle."""
    trajectory = presolved.trajectory
    fineness, nodes = (4, FINE_NODES) if trajectory.instability > _Tuning.unstable else (2, 4)
    mesh = Mesh(fitting_breaks(work.game, trajectory.omega, fineness), nodes=nodes)
    return _Profile(np.inf, mesh, trajectory.omega, presolved)


def _until_one_passes(work: Workspace, iteration: GaussSeidel) -> Iterator[Assessment]:
    """Yield candidates until one passes, and one more if it only just does."""
    passed, least = False, np.inf
    for candidate in iteration.candidates():
        yield candidate
        least = min(least, candidate.epsilon)
        if passed or (_passes(work, candidate) and not candidate.epsilon > _Tuning.safe_epsilon):
            return
        passed = _passes(work, candidate)
    # Sweeps are drawn to stationary points, and may leave an ε-equilibrium that is not one of them.
    first = iteration.first_sweep
    hopeless = _Tuning.hopeless_gain < least < np.inf
    if first and first.gain < ACCEPTED_EPSILON and not (passed or hopeless or work.budget.spent):
        yield _check_unsettled(work, first)


def _least_epsilon(
    work: Workspace, checked: list[Assessment], fallbacks: list[_Profile]
) -> Assessment:
    """Choose among the candidates, and the fallbacks whose gain promises half their ε."""
    checked = [candidate for candidate in checked if not np.isnan(candidate.epsilon)]
    least = min([candidate.epsilon for candidate in checked], default=np.inf)
    for fallback in sorted(fallbacks, key=lambda each: each.gain)[: _Tuning.max_fallbacks]:
        if not checked or (fallback.gain < least / 2 and not work.budget.spent):
            checked.append(_check_unsettled(work, fallback))
    return min(checked, key=lambda candidate: np.nan_to_num(candidate.epsilon, nan=np.inf))


def _check_unsettled(work: Workspace, profile: _Profile) -> Assessment:
    """Check a profile as it stands, on a mesh that resolves it."""
    discrete = DiscreteGame(work.players, profile.mesh, profile.omega, work.budget)
    for _ in range(_Tuning.fallback_levels):
        if work.budget.spent:
            break
        mesh = work.refined(discrete, stationary=False, for_gap=False)
        if mesh is discrete.mesh:
            break
        discrete = DiscreteGame(work.players, mesh, profile.omega, work.budget)
    return work.check(work.assess(discrete), work.effort)


def _passes(work: Workspace, candidate: Assessment) -> bool:
    return candidate.judged(work.settings) in FINISHED


def _exhausted(work: Workspace) -> bool:
    """Effort is counted in sweeps, not seconds, so that a seed always gives the same answer."""
    used = work.nlp_sweeps + _Tuning.sweeps_per_check * work.checks
    return work.budget.spent or used >= work.effort.nash_sweeps
