"""The points of a Pareto front, and what follows from their costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Result
from . import dominance

EPSILON_CONSTRAINT = "epsilon-constraint"


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """One row per point. `api.front.Front` documents the fields."""

    game: Game
    theta: Array
    results: tuple[Result | None, ...]
    origin: tuple[str, ...]
    seconds: float
    nash: Result | None = None

    def __len__(self) -> int:
        return len(self.theta)

    @cached_property
    def costs(self) -> Array:
        """J, as (point, agent)."""
        missing = np.full(self.game.n_agents, np.nan)
        return np.array([missing if s is None else s.played.costs for s in self.results])

    @cached_property
    def terminal(self) -> Array:
        """x(T), as (point, agent, topic)."""
        missing, end = np.full(self.game.x0.shape, np.nan), self.game.horizon
        return np.array([missing if s is None else s.played.x(end) for s in self.results])

    @property
    def status(self) -> tuple[str, ...]:
        return tuple("not_solved" if s is None else s.status.value for s in self.results)

    @property
    def converged(self) -> Any:
        return np.array([s is not None and s.converged for s in self.results])

    @property
    def finished(self) -> Any:
        """Converged, or at local effort stationary."""
        return np.array([s is not None and s.finished for s in self.results])

    @cached_property
    def dominated(self) -> Any:
        """Whether another point is better for someone, and worse for no one."""
        return dominance.dominated(self.costs, float(self._slack.max()))

    @cached_property
    def beaten(self) -> Any:
        """Whether another point has a lower θ·J under this one's θ, even after the repair pass.

        Never true of an ε-constraint point, which does not claim to minimise a weighted sum.
        """
        margins = dominance.rivals(self.theta, self.costs)[1]
        return (margins > self._slack) & (np.array(self.origin) != EPSILON_CONSTRAINT)

    @cached_property
    def reference_point(self) -> Array:
        """The corner of the hypervolume: the worst costs, plus a tenth of their ranges."""
        worst, best = np.fmax.reduce(self.costs), np.fmin.reduce(self.costs)
        return worst + 0.1 * (worst - best)

    @cached_property
    def hypervolume(self) -> float:
        return dominance.hypervolume(self.costs, self.reference_point)

    @property
    def preferred(self) -> Any:
        """Whether every agent pays less than in `nash`; None without it."""
        if self.nash is None:
            return None
        return np.all(self.nash.played.costs - self.costs > self._slack[:, None], axis=1)

    @property
    def price_of_anarchy(self) -> float | None:
        """Σ J in `nash` over the least Σ J of a point; None unless both sums are above 0."""
        least = np.fmin.reduce(self.costs.sum(axis=1))
        if (
            self.nash is None
            or not np.minimum(least, self.nash.played.costs.sum()) > 1000 * self._slack.max()
        ):
            return None
        return float(self.nash.played.costs.sum() / least)

    @property
    def bargaining_point(self) -> int | None:
        """The index of the `preferred` point with the largest product of savings over `nash`."""
        if self.nash is None or not self.preferred.any():
            return None
        points = np.flatnonzero(self.preferred)
        return int(points[np.log(self.nash.played.costs - self.costs[points]).sum(axis=1).argmax()])

    @cached_property
    def _slack(self) -> Array:
        """Per point, the difference in cost that its accuracy cannot tell from 0."""
        return np.array([0.0 if s is None else noise(s) for s in self.results])


def noise(result: Result) -> float:
    """The difference in θ·J below which a solution counts as unbeaten."""
    return result.settings.tol * min(result.played.scale, 1)
