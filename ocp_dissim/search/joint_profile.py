"""All agents' ω and x on the search's mesh, which the players change one at a time.

Player k is objective k of the game's concept, and chooses the ω of that objective's movers.
"""

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Piecewise, Trajectory
from ..paths.scope import Scope
from .discrete_problem import DiscreteProblem


class JointProfile:
    """It begins at `start`, or with ω = x. The judgments follow the controls at each `simulate`."""

    def __init__(self, game: Game, start: Piecewise | None) -> None:
        whole = self._whole = DiscreteProblem(Scope.of_everyone(game)).halved()
        self._coarse = [DiscreteProblem(Scope(game, each)) for each in game.concept.objectives]
        self._fine = [problem.on(whole.breaks) for problem in self._coarse]
        self.players = range(len(self._fine))
        if start is None:
            self._path = whole.replay(whole.constant_path(), open_loop=0.0).path
        else:
            self._path = whole.sampled(start, Piecewise.held(game.x0, game.horizon))
        self.simulate()

    def simulate(self, open_loop: float = 1.0) -> None:
        """Everyone keeps her ω if the weight `open_loop` is 1, and her ω − x if that is 0."""
        whole = self._whole
        self._path = whole.replay(self._path, open_loop).path
        self._omega, self._x = whole.omega_of(self._path), whole.x_of(self._path)
        self._omega_sum, self._x_sum = self._omega.sum(axis=1), self._x.sum(axis=1)

    @property
    def trajectory(self) -> Trajectory:
        """The profile, with the costs that it has on the search's mesh."""
        whole, game = self._whole, self._whole.scope.game
        rates = game.running_costs(game.length * self._x, game.length * self._omega, whole.middles)
        omega, x = whole.curves(self._path)
        return Trajectory(game, omega, x, whole.steps.widths @ rates + game.terminal_costs(x.last))

    @property
    def operations(self) -> float:
        return sum(problem.meter.operations for problem in self._fine)

    def seen_by(self, player: int) -> tuple[DiscreteProblem, Array]:
        """The player's problem while the others keep to the profile, and her path in it."""
        problem = self._fine[player]
        scope, steps = problem.scope, problem.size
        omega, x = self._omega[:, scope.movers], self._x[:, scope.tracked]
        rest = np.stack([self._omega_sum - omega.sum(axis=1), self._x_sum - x.sum(axis=1)], axis=1)
        context = np.concatenate([self._omega[:, scope.heard], rest], axis=1).reshape(steps, -1)
        path = np.hstack([part.reshape(steps, -1) for part in (omega, x, x)])
        return problem.with_steps(context=context.copy()), path.copy()

    def coarsened(self, player: int, problem: DiscreteProblem) -> DiscreteProblem:
        """Her `problem` from `seen_by`, on steps twice as long."""
        context = problem.steps.context
        return self._coarse[player].with_steps(context=(context[::2] + context[1::2]) / 2)

    def move(self, player: int, path: Array, share: float = 1.0) -> None:
        """The player's movers go this share of the way to their ω and x in `path`."""
        problem = self._fine[player]
        movers = problem.scope.movers
        for values, total, target in (
            (self._omega, self._omega_sum, problem.omega_of(path)),
            (self._x, self._x_sum, problem.x_of(path)),
        ):
            change = share * (target[:, : len(movers)] - values[:, movers])
            values[:, movers] += change
            total += change.sum(axis=1)
