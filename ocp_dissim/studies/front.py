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
    def equilibrium_costs(self) -> Array | None:
        """Those of `nash`, unless there is none or it did not converge."""
        return self.nash.played.costs if self.nash and self.nash.converged else None

    @property
    def preferred(self) -> Any:
        """Whether every agent pays less than in the equilibrium; None without one."""
        if (nash := self.equilibrium_costs) is None:
            return None
        return np.all(nash - self.costs > self._slack[:, None], axis=1)

    @property
    def price_of_anarchy(self) -> float | None:
        """Σ J in the equilibrium over the least Σ J of a point; None unless both are above 0."""
        nash, least = self.equilibrium_costs, np.fmin.reduce(self.costs.sum(axis=1))
        if nash is None or not np.minimum(least, nash.sum()) > 1000 * self._slack.max():
            return None
        return float(nash.sum() / least)

    @property
    def bargaining_point(self) -> int | None:
        """The index of the `preferred` point with the largest product of savings."""
        if (nash := self.equilibrium_costs) is None or not self.preferred.any():
            return None
        points = np.flatnonzero(self.preferred)
        return int(points[np.log(nash - self.costs[points]).sum(axis=1).argmax()])

    @property
    def doubts(self) -> list[str]:
        """What a user must know before trusting it."""
        lost = sum(each is None for each in self.results)
        unsure = int((~self.finished | self.beaten).sum()) - lost
        texts = {
            f"{lost} of {len(self)} points were never solved, as their workers failed; mend those, "
            "and run it again": lost,
            f"{unsure} of {len(self)} points did not converge, or are beaten by another; see the "
            "front's status, and try another seed": unsure,
            "the Nash solve did not converge, so no point is compared with it; try another seed, "
            "or leave it out": self.nash and not self.nash.finished,
        }
        return [text for text, applies in texts.items() if applies]

    @cached_property
    def _slack(self) -> Array:
        """Per point, the difference in cost that its accuracy cannot tell from 0."""
        return np.array([0.0 if s is None else noise(s) for s in self.results])


def noise(result: Result) -> float:
    """The difference in θ·J below which a solution counts as unbeaten."""
    return result.settings.tol * min(result.played.scale, 1)
