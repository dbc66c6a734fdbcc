"""A whole profile on the search's steps, in which agents change their words one at a time."""

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Piecewise, Trajectory
from ..paths.scope import Scope
from .compiled.descent import Attempt
from .discrete_problem import DiscreteProblem
from .draws import replay


class Forum:
    """From `start`, or from the truth. Judgments follow the words at each `refresh`."""

    def __init__(self, game: Game, start: Piecewise | None) -> None:
        team = self._team = DiscreteProblem(Scope.of_everyone(game)).halved()
        self._coarse = [DiscreteProblem(Scope(game, each)) for each in game.concept.objectives]
        self._fine = [land.on(team.breaks) for land in self._coarse]
        self.last: dict[int, Attempt] = {}  # each agent's response, with its policy
        if start is None:
            self._path = replay(team, team.blank(), loyalty=0.0).path
        else:
            self._path = team.traced(start, Piecewise.held(game.x0, game.horizon))
        self.refresh()

    def refresh(self, loyalty: float = 1.0) -> None:
        """Everyone keeps her words; or with `loyalty` 0 her lies, as her judgment moves."""
        team = self._team
        self._path = replay(team, self._path, loyalty).path
        self._said, self._held = team.said(self._path), team.held(self._path)
        self._sums = np.stack([self._said.sum(axis=1), self._held.sum(axis=1)], axis=1)

    @property
    def trajectory(self) -> Trajectory:
        """Its costs are those of the steps."""
        team, game = self._team, self._team.scope.game
        rates = game.running_costs(game.length * self._held, game.length * self._said, team.middles)
        omega, x = team.curves(self._path)
        return Trajectory(game, omega, x, team.steps.widths @ rates + game.terminal_costs(x.last))

    @property
    def operations(self) -> float:
        return sum(land.meter.operations for land in self._fine)

    def seen_by(self, agent: int) -> tuple[DiscreteProblem, Array]:
        """Her landscape, and her path in it."""
        land = self._fine[agent]
        own, held = self._said[:, agent], self._held[:, land.scope.tracked]
        rest = self._sums - np.stack([own, held.sum(axis=1)], axis=1)
        given = np.concatenate([self._said[:, land.scope.heard], rest], axis=1)
        x = held.reshape(land.size, -1)
        return land.hearing(given.reshape(land.size, -1).copy()), np.hstack([own, x, x]).copy()

    def coarsely(self, agent: int, land: DiscreteProblem) -> DiscreteProblem:
        """What she sees there, on steps twice as long."""
        return self._coarse[agent].hearing((land.steps.given[::2] + land.steps.given[1::2]) / 2)

    def say(self, agent: int, path: Array, share: float = 1.0) -> None:
        """She goes this share of the way to the words of her `path`."""
        land = self._fine[agent]
        for k, (whole, own) in enumerate([(self._said, land.said), (self._held, land.held)]):
            change = share * (own(path)[:, 0] - whole[:, agent])
            whole[:, agent] += change
            self._sums[:, k] += change
