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
from ..search.sweeps import NEAR_EQUILIBRIUM, CoarseGaussSeidel, CoarseProfile
from .descent import backtracked, variations_at
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import FINE_NODES, Mesh, adapted, fitting_breaks, for_guess
from .nlp.newton import find_stationary_point
from .nlp.player import players
from .nlp.subproblem import Subproblem
from .refinement import Level, confirmed, refine
from .workspace import Workspace


class _Tuning:
    """Gains are shares of `Trajectory.scale`."""

    sweeps_per_round = 4  # between two changes of the mesh and of ρ
    sweeps_per_search = 12  # a last check, or a run of the search's sweeps, takes about as long
    small_game = 35  # the edges × topics of all best responses, up to which a sweep counts once
    converged_gain = ACCEPTED_EPSILON / 5  # of a sweep, and of a check that needs no second try
    progress_ratio = 0.8  # a round stalls unless it brings the least gain down to this share
    max_stalls = 5  # stalled rounds after which a start is given up
    rho_range = (0.3, 4)  # the limits within which ρ adapts
    max_deviations = 3  # deviations that are followed from one start
    same_costs = 1e-3  # candidates whose costs differ by less are the same, so the sweeps cycle
    unstable = 2  # powers of ten; a start that magnifies errors more gets a finer mesh
    hopeless_gain = 0.02  # with a larger gain or ε, no profile nearby is an equilibrium
    max_fallbacks = 4  # fallbacks that are checked if no candidate passes


@dataclass(frozen=True, eq=False)
class _Profile:
    """A profile on a mesh: a start, or the end of a sweep."""

    mesh: Mesh
    omega: Piecewise
    x: Piecewise | None = None  # states to keep, since in unstable dynamics a rollout may stray
    gain: float = np.inf  # of the sweep that ended here


@dataclass(frozen=True)
class _Pace:
    """How the rounds of sweeps have gone so far."""

    gain: float = np.inf  # of the latest round
    least_gain: float = np.inf
    stalls: int = 0  # rounds since the least gain last fell markedly
    rho: float = 0.5  # the weight of the proximal term that damps a response

    def after(self, gain: float) -> "_Pace":
        rho = np.clip(self.rho * (2 if gain > self.gain else 0.8), *_Tuning.rho_range)
        if gain < _Tuning.progress_ratio * self.least_gain:
            return _Pace(gain, gain, 0, rho)
        return _Pace(gain, self.least_gain, self.stalls + 1, rho)


def solve_nash(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """Iterate from one start after another. If none converges, keep the profile of least ε."""
    iteration, checked = GaussSeidel(work), list[Assessment]()
    for start in iteration.starts(guess):
        checked += iteration.until_one_passes(start)
        if passed := [candidate for candidate in checked if _passes(work, candidate)]:
            return work.result(min(passed, key=lambda candidate: candidate.epsilon))
    result = work.result(iteration.least_epsilon(checked))
    # At local effort there is no check to say that the sweeps never settled.
    if result.status in (Status.DEVIATION_FOUND, Status.STATIONARY):
        return replace(result, status=Status.NO_EQUILIBRIUM_FOUND)
    return result


class GaussSeidel:
    """Effort is counted in sweeps, not seconds, so that a seed always gives the same answer.

    A large game's sweeps count up to three times, but only once a start has failed.
    """

    def __init__(self, work: Workspace) -> None:
        self._work, self._players = work, players(work.game)
        self._coarse = CoarseGaussSeidel(work.game, work.effort, work.rng, work.budget)
        size = sum(len(player.edges) for player in self._players) * work.game.n_topics
        self._weight = float(np.clip(size / _Tuning.small_game, 1, 3))
        self._sweeps, self._failed = 0.0, False
        self._fallbacks: list[_Profile] = []  # to choose from, should no candidate pass

    def _exhausted(self, weighed: bool = False) -> bool:
        used = self._sweeps * (self._weight if weighed or self._failed else 1)
        return self._work.budget.spent or used >= self._work.effort.nash_sweeps

    # From a start to a checked candidate.

    def until_one_passes(self, start: _Profile) -> Iterator[Assessment]:
        """Yield candidates until one passes, and one more if it only just does."""
        passed, least, first = False, np.inf, len(self._fallbacks)
        self._fallbacks.append(start)
        for candidate in self._candidates(start):
            yield candidate
            least, passes = min(least, candidate.epsilon), _passes(self._work, candidate)
            if passed or (passes and not candidate.epsilon > _Tuning.converged_gain):
                return
            passed = passes
        self._failed = True
        if _Tuning.hopeless_gain < least < np.inf:
            del self._fallbacks[first + 1 :]

    def _candidates(self, start: _Profile | None) -> Iterator[Assessment]:
        """Settle, refine and check, and go on from the check's deviation until that cycles."""
        work, visited = self._work, list[Trajectory]()
        while start and len(visited) <= _Tuning.max_deviations and (level := self._settled(start)):
            # Refinement cannot help where Newton's method has failed and no arc is wanting. After
            # any other sign of trouble the check comes first, and may save the refinement.
            stuck = not (level.stationary or level.variations.gain)
            wary = stuck or ((self._failed or not level.stationary) and not work.settings.local)
            candidate = self._checked_as_it_is(level) if wary else None
            if not (candidate and (stuck or candidate.epsilon > _Tuning.hopeless_gain)):
                candidate = self._checked(refine(work, level, self._carried))
            yield candidate
            trajectory, omega = candidate.trajectory, candidate.deviation
            self._failed |= (far := candidate.epsilon > NEAR_EQUILIBRIUM)
            cycled = any(trajectory.resembles(each, _Tuning.same_costs) for each in visited)
            if omega is None or cycled or self._exhausted():
                return
            visited.append(trajectory)
            start = self._presolved(omega) if far else _Profile(for_guess(work.game, omega), omega)

    def _settled(self, start: _Profile) -> Level | None:
        """Rounds of sweeps and Newton's method, until both agree or the sweeps gain no more."""
        level, pace, best = self._level(start, newton=start.x is not None), _Pace(), start
        while pace.stalls < _Tuning.max_stalls and not self._exhausted():
            swept = self._round(level, pace)
            converged, pace = swept.gain < _Tuning.converged_gain, pace.after(swept.gain)
            if converged and level.stationary:
                return level
            if pace.stalls and pace.least_gain < _Tuning.converged_gain:
                break
            best = best if pace.stalls else swept
            level = self._level(swept, newton=swept.gain < NEAR_EQUILIBRIUM and not pace.stalls)
            if converged and level.stationary:
                return level
            if not level.stationary:
                level = self._remeshed(level.discrete, swept.gain)
        return self._level(best) if pace.least_gain < _Tuning.converged_gain else None

    def _carried(self, level: Level, mesh: Mesh, omega: Piecewise) -> Level | None:
        """Newton's method carries a settled profile to another mesh, after sweeps if need be."""
        level = self._level(_Profile(mesh, omega, level.discrete.x), newton=True)
        if level.stationary or self._exhausted():
            return level
        swept = self._round(level, _Pace())
        return self._level(swept, newton=True) if swept.gain < NEAR_EQUILIBRIUM else None

    def _level(self, profile: _Profile, newton: bool = False) -> Level:
        work, mesh, omega = self._work, profile.mesh, profile.omega
        if newton:
            start = DiscreteGame(self._players, mesh, omega, profile.x, corrections=0)
            discrete, residual = find_stationary_point(start, work.settings.tol, work.budget)
            work.record("newton", residual, mesh.size)
            if residual <= work.settings.tol:
                return Level(discrete, stationary=True)
            self._sweeps += _Tuning.sweeps_per_round
            mesh, omega = discrete.mesh, discrete.omega
        return Level(DiscreteGame(self._players, mesh, omega), stationary=False)

    def _remeshed(self, discrete: DiscreteGame, gain: float) -> Level:
        """While the profile still moves, the mesh need only err less than a sweep gains."""
        error = max(gain / 10, _Tuning.converged_gain) * discrete.trajectory.scale
        mesh = adapted(discrete.mesh, 2 * discrete.mesh.size, (discrete.errors(), error))
        return self._level(_Profile(mesh, discrete.omega))

    def _round(self, level: Level, pace: _Pace) -> _Profile:
        """A few sweeps, which end early if they converge."""
        discrete, swept = level.discrete, []
        profile = _Profile(discrete.mesh, discrete.omega, gain=pace.gain)
        for _ in range(_Tuning.sweeps_per_round):
            swept.append(profile := self._sweep(profile, discrete.trajectory, pace.rho))
            self._sweeps += 1
            self._work.record("sweep", profile.gain, profile.mesh.size)
            if profile.gain < _Tuning.converged_gain or self._work.budget.spent:
                break
        # Sweeps are drawn to stationary points, and may leave an ε-equilibrium that is none.
        if not level.stationary:
            self._fallbacks.append(min(swept, key=lambda each: each.gain))
        return profile

    def _sweep(self, profile: _Profile, earlier: Trajectory, rho: float) -> _Profile:
        """Let each agent respond in turn. The `earlier` states and scale are close enough.

        Variations take whole intervals, and switches move only near the end, to keep the mesh.
        """
        work, mesh, omega, largest = self._work, profile.mesh, profile.omega, 0.0
        least = _Tuning.converged_gain / 10 * earlier.scale
        for player in self._players:
            if work.budget.spent:
                return _Profile(mesh, omega)
            start = here = Subproblem(player, mesh, omega, earlier.x, work.budget).start()
            if not work.settings.local:
                start = backtracked(here, variations_at(here, np.array([0.5])), least) or here
            near = profile.gain < 2 * _Tuning.converged_gain
            solve = start.sub.solve_with_switches if near else start.sub.solve
            # With δ = ζ = 0 her best response is the truth whatever others do, so it is undamped.
            end = solve(start, rho=rho * work.game.motivated[player.movers].any(), tol=1e-6)
            if end.cost < here.cost:  # IPOPT's barrier pushes her off a bound that she only touches
                mesh = end.sub.mesh
                omega = mesh.interpolate(work.game, omega).spliced(player.movers, end.own)
            # A failed solve that gains nothing must not pass for a converged sweep.
            floor = 0 if end.solved else 2 * _Tuning.converged_gain
            largest = max(largest, (here.cost - end.cost) / earlier.scale, floor)
        return _Profile(mesh, omega, gain=largest)

    def _checked(self, assessed: Assessment) -> Assessment:
        self._sweeps += _Tuning.sweeps_per_search
        return self._work.check(assessed, self._work.effort)

    def _checked_as_it_is(self, level: Level) -> Assessment:
        """Its mesh is refined only for the sake of the states."""

        def held(_: Level, mesh: Mesh, omega: Piecewise) -> Level:
            return self._level(_Profile(mesh, omega))

        return self._checked(confirmed(self._work, level.in_doubt(), held))

    def least_epsilon(self, checked: list[Assessment]) -> Assessment:
        """Choose among the candidates, and the fallbacks whose gain promises half their ε."""
        checked = [candidate for candidate in checked if not np.isnan(candidate.epsilon)]
        least = min([candidate.epsilon for candidate in checked], default=np.inf)
        count = int(np.ceil(_Tuning.max_fallbacks / self._weight))
        for fallback in sorted(self._fallbacks, key=lambda each: each.gain)[:count]:
            if not checked or (fallback.gain < least / 2 and not self._work.budget.spent):
                checked.append(self._checked_as_it_is(self._level(fallback)))
        return min(checked, key=lambda candidate: np.nan_to_num(candidate.epsilon, nan=np.inf))

    # The starts.

    def starts(self, guess: Piecewise | Trajectory | None) -> Iterator[_Profile]:
        """Yield the guess, the presolved starts that settled, and averaged responses."""
        work, unsettled = self._work, list[_Profile]()
        game, effort = work.game, work.effort
        if isinstance(guess, Trajectory):  # it solves a game nearby, so no distant move is tried
            with np.errstate(all="ignore"):
                presolved = self._coarse.settle(guess.omega)
            yield replace(self._on_mesh(presolved), gain=np.inf)
        elif guess is not None:
            yield _Profile(for_guess(game, guess), guess)
        for start in self._presolved_starts():
            if start.gain > ACCEPTED_EPSILON:
                unsettled.append(start)
            else:
                yield replace(start, gain=np.inf)
        if unsettled and not (self._fallbacks or self._failed):  # the NLP gets at least one start
            start = min(unsettled, key=lambda each: each.gain)
            self._failed = start.gain > _Tuning.hopeless_gain
            self._sweeps = min(self._sweeps, effort.nash_sweeps / 2)
            yield replace(start, gain=np.inf)
        if effort.distant and effort.nash_starts and not work.budget.spent:
            with np.errstate(all="ignore"):
                gain, (omega, _) = averaged_responses(game, effort, work.rng, work.budget)
            if gain < _Tuning.hopeless_gain:  # one round, even if the effort is used up
                self._sweeps = min(self._sweeps, effort.nash_sweeps / self._weight - 1)
            # An average of global responses is worth a check as it is, so it ranks as a gain of 0.
            yield _Profile(Mesh(fitting_breaks(game, omega, 2)), omega, gain=0.0)

    def _presolved_starts(self) -> Iterator[_Profile]:
        work, effort, tried = self._work, self._work.effort, 0
        for rule in effort.of(PROFILES) * effort.nash_starts:
            if tried == effort.nash_starts or (tried and self._exhausted(weighed=True)):
                return
            with np.errstate(all="ignore"):
                omega = rule(work.game, effort, work.rng, work.budget)
            tried += omega is not None
            if omega is not None and (start := self._presolved(omega)):
                yield start
            # Truthful play comes second. It keeps camps into which a consensus may never part.
            second = omega is not None and tried == 1 < effort.nash_starts
            if second and not work.budget.spent and (start := self._presolved(None)):
                yield start

    def _presolved(self, omega: Piecewise | None) -> _Profile | None:
        """Run the search's sweeps. Return None if they end where they have been before."""
        with np.errstate(all="ignore"):
            presolved = self._coarse.run(omega)
        return presolved and self._on_mesh(presolved)

    def _on_mesh(self, presolved: CoarseProfile) -> _Profile:
        """An unstable profile gets a finer mesh, whose errors would make the sweeps cycle."""
        trajectory = presolved.trajectory
        self._sweeps += _Tuning.sweeps_per_search
        self._work.record("search", presolved.gain, trajectory.omega.pieces)
        fineness, nodes = (4, FINE_NODES) if trajectory.instability > _Tuning.unstable else (2, 4)
        mesh = Mesh(fitting_breaks(trajectory.game, trajectory.omega, fineness), nodes=nodes)
        return _Profile(mesh, trajectory.omega, trajectory.x, presolved.gain)


def _passes(work: Workspace, candidate: Assessment) -> bool:
    return candidate.judged(work.settings) in FINISHED
