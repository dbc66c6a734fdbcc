"""Gauss–Seidel on the search's mesh. It brings the NLP, whose sweeps are dear, near an equilibrium.

In a sweep each player in turn takes one damped step of DDP. Once the sweeps have settled, each
player may search for her best response, and the sweeps go on from any deviation that pays. A
*gain* is what a player saves, as a share of the scale.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Trajectory
from ..paths.settings import ACCEPTED_EPSILON
from .compiled.descent import COST, COST_BEFORE, VARIED, DescentState, respond
from .ddp import DESCENT_TOL, descent_from_curves, local_descent
from .discrete_problem import Plan
from .effort import Effort
from .joint_profile import JointProfile
from .multistart import Search

NEAR_EQUILIBRIUM = 3e-3  # a sweep with a smaller gain shows where the sweeps will settle


class _Tuning:
    sweeps_per_round = 4  # between two checks of the progress
    max_rounds = 150  # of one settling
    max_operations = 1e11  # of one settling, counted as `Effort.most_operations` is
    patience = 16  # rounds without progress, after which a settling gives up
    settled_gain = 2e-6  # below which the sweeps have settled
    least_variation = 1e-5  # a strong variation that gains less is not taken
    first_damping = 1.0  # of the players' steps, in `cost.curvature_scale`s
    damping_range = (0.5, 8)  # within which it adapts
    creeping_cosine = 0.7  # between two rounds' changes, above which the sweeps creep one way
    same_costs = 1e-2  # of the scale: how closely the costs of one equilibrium agree across runs
    max_settlings = 3  # in one run, each but the first after a distant deviation
    # Between sweeps the agents keep their ω by this weight, and their ω − x by the rest. With ω − x
    # a change reaches the end of the horizon at once, and not by 1/N of a unit of time per sweep.
    # Each weight leads to other equilibria, so the runs take them in turn.
    open_loop_weights = (0.25, 0.95, 0.8, 0.0, 0.95, 0.5, 1.0)


class CoarseProfile(NamedTuple):
    """Where the sweeps have ended."""

    gain: float  # the largest in a sweep or from a distant deviation
    trajectory: Trajectory
    changed_basin: bool


class CoarseGaussSeidel:
    """Several runs on one game, which remember where they have settled."""

    def __init__(self, game: Game, effort: Effort, rng: Generator, budget: Budget) -> None:
        self._game, self._effort, self._rng, self._budget = game, effort, rng, budget
        self._open_loop_weights = cycle(_Tuning.open_loop_weights)
        self._seen: list[Trajectory] = []

    def forget(self) -> None:
        self._seen.clear()

    def settle(self, start: Piecewise) -> CoarseProfile:
        """Sweep from `start`, and look for no distant deviation."""
        return self._iteration(start).settle()

    def run(self, start: Piecewise | None) -> CoarseProfile | None:
        """Settle from `start`, or else from truthful play, and go on from any deviation that pays.

        Gives the new profile of least gain, or None if it came only to known ones.
        """
        iteration = self._iteration(start)
        found: list[CoarseProfile] = []
        while len(found) < _Tuning.max_settlings:
            here = iteration.settle()
            if any(here.trajectory.resembles(each, _Tuning.same_costs) for each in self._seen):
                break
            # If no one has changed basin a search seldom pays, and the last check will look.
            promising = (here.changed_basin or self._seen) and here.gain < NEAR_EQUILIBRIUM
            self._seen.append(here.trajectory)
            gain = iteration.deviate(self._rng) if self._effort.distant and promising else 0.0
            changed_basin = here.changed_basin or bool(found)
            found.append(CoarseProfile(max(here.gain, gain), here.trajectory, changed_basin))
            if not gain:
                break
        return min(found, key=lambda each: each.gain, default=None)

    def _iteration(self, start: Piecewise | None) -> "_Iteration":
        """Truthful play is tried only once, so it gets the first weight."""
        open_loop = next(self._open_loop_weights) if start else _Tuning.open_loop_weights[0]
        return _Iteration(self._game, start, open_loop, self._effort, self._budget)


class _Iteration:
    """The state of one run."""

    def __init__(
        self, game: Game, start: Piecewise | None, open_loop: float, effort: Effort, budget: Budget
    ) -> None:
        self._game, self._open_loop, self._effort, self._budget = game, open_loop, effort, budget
        self._profile = JointProfile(game, start)
        self._responses: dict[int, DescentState] = {}  # each player's last, with its policy

    def settle(self) -> CoarseProfile:
        """Sweep until the gains are small or stop falling. Gives the profile of least gain."""
        profile, budget = self._profile, self._budget
        trajectory = profile.trajectory
        best = CoarseProfile(np.inf, trajectory, False)
        damping = _Tuning.first_damping
        last_gain = np.inf
        last_change = 0 * trajectory.omega.coefficients
        stalled = 0
        changed_basin = False
        limit = profile.operations + _Tuning.max_operations
        for _ in range(_Tuning.max_rounds):
            exhausted = stalled == _Tuning.patience or profile.operations > limit
            if best.gain < _Tuning.settled_gain or exhausted or budget.spent:
                break
            scale = trajectory.scale / self._game.length**2
            for k in range(_Tuning.sweeps_per_round):
                gain, varied = self._sweep(damping, scale, vary=self._effort.distant and k % 2 == 0)
                changed_basin |= varied
                profile.simulate(self._open_loop)
            before, trajectory = trajectory, profile.trajectory
            change = trajectory.omega.coefficients - before.omega.coefficients
            sizes = np.linalg.norm(change) * np.linalg.norm(last_change)
            creeping = (change * last_change).sum() > _Tuning.creeping_cosine * sizes
            if gain < 0.8 * best.gain:
                stalled = 0
            elif not creeping:
                stalled += 1
            if gain < best.gain:
                best = CoarseProfile(gain, trajectory, changed_basin)
            budget.report(f"sweeps of the search: gain {gain:.1e}")
            oscillating = gain > last_gain and not creeping
            damping = np.clip(damping * (2 if oscillating else 0.8), *_Tuning.damping_range)
            last_gain, last_change = gain, change
        return best

    def _sweep(self, damping: float, scale: float, vary: bool) -> tuple[float, bool]:
        """Returns the largest gain, and whether anyone changed basin."""
        largest, varied = 0.0, False
        motivated = self._game.motivated
        tol = _Tuning.least_variation * scale
        for player in self._profile.players:
            problem, path = self._profile.seen_by(player)
            plan = Plan(path, np.inf)
            previous = self._responses.get(player) or problem.descent_state(plan)
            state = self._responses[player] = problem.descent_state(plan)
            # Without a motive her best response is ω = x whatever the others do, so it is undamped.
            own_damping = damping if motivated[problem.scope.movers].any() else 0.0
            problem.improve(respond, state, previous, tol, own_damping, vary)
            self._profile.move(player, state.path)
            largest = max(largest, (state.scalars[COST_BEFORE] - state.scalars[COST]) / scale)
            varied |= bool(state.scalars[VARIED])
        return largest, varied

    def deviate(self, rng: Generator) -> float:
        """Let each player search for her best response, and take it. Returns the largest gain."""
        profile, budget = self._profile, self._budget
        trajectory = profile.trajectory
        largest = 0.0
        for player in profile.players:
            if budget.spent:
                break
            problem, path = profile.seen_by(player)
            effort = self._effort.for_part(problem.movers, self._game.n_agents)
            distant = Search(problem.scope, trajectory, effort, rng, budget.quiet()).distant_best()
            if distant is None:
                continue
            scale = trajectory.scale / self._game.length**2
            tol = DESCENT_TOL * scale
            near = local_descent(problem, problem.replay(path), tol).plan
            far, policy = descent_from_curves(problem, (distant.own, distant.x), tol)
            gain = (near.cost - far.cost) / scale
            if gain > ACCEPTED_EPSILON:
                profile.move(player, far.path)
                self._responses[player] = DescentState(
                    far.path, policy.gains, policy.costates, np.zeros(1)
                )
                profile.simulate()
                trajectory = profile.trajectory
                largest = max(largest, gain)
        return largest
