"""The points of a Pareto front, and what follows from their costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game
from ..paths import Result
from . import dominance, kinship, neighbours
from .points import Points

EPSILON_CONSTRAINT = "epsilon-constraint"
Groups = tuple[tuple[int, ...], ...]  # of agents who share a weight


@dataclass(frozen=True, eq=False, repr=False)
class Front(Points):
    """One row per point. `api.front.Front` documents the fields."""

    game: Game
    theta: Array
    results: tuple[Result | None, ...]
    origin: tuple[str, ...]
    seconds: float
    nash: Result | None = None
    groups: Groups | None = None

    @property
    def group_names(self) -> tuple[str, ...]:
        return self.game.names if self.groups is None else group_names(self.game, self.groups)

    @property
    def group_theta(self) -> Array:
        """The sum of each group's weights."""
        return self.theta @ self._members.T

    @property
    def group_costs(self) -> Array:
        return self.by_group(self.costs)

    def by_group(self, costs: Array) -> Array:
        """The means, which the groups' weights make into θ·J."""
        return costs @ self._members.T / self._members.sum(axis=1)

    @cached_property
    def _members(self) -> Array:
        return membership(self.groups, self.game.n_agents)

    @property
    def jumps(self) -> Indices:
        """The pairs of neighbouring points between which the paths jump."""
        return self._neighbours[0]

    @cached_property
    def branch(self) -> Indices:
        return kinship.branches(len(self), self._neighbours[1])

    @cached_property
    def _neighbours(self) -> tuple[Indices, Indices]:
        """Those with a jump between them, and the others."""
        trajectory = {k: each.trajectory for k, each in enumerate(self.results) if each}
        kept = np.array(list(trajectory), dtype=int)
        gaps = neighbours.gaps(self.group_theta[kept], self.costs[kept])
        pairs = kept[np.array([pair for _, *pair in gaps], dtype=int).reshape(-1, 2)]
        spacings = np.linalg.norm(np.subtract(*self.group_theta[pairs.T]), axis=1)
        distances = np.array([kinship.distance(trajectory[a], trajectory[b]) for a, b in pairs])
        cut = kinship.jumps(pairs, spacings, distances)
        return pairs[cut], np.delete(pairs, cut, axis=0)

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
        return self.nash.trajectory.costs if self.nash and self.nash.converged else None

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
        how = "did not converge, or are beaten by another"
        return self.doubts_about(~self.finished | self.beaten, how) + [
            "the Nash solve did not converge, so no point is compared with it; try another seed, "
            "or leave it out"
        ] * bool(self.nash and not self.nash.finished)

    def flags(self) -> dict[str, Any]:
        flags = {"converged": self.converged, "dominated": self.dominated, "beaten": self.beaten}
        if self.preferred is not None:
            flags["preferred"] = self.preferred
        return flags | {"status": np.array(self.status), "origin": np.array(self.origin)}

    def columns(self) -> dict[str, Any]:
        """Later additions stand last, since programs may count the columns."""
        columns = {
            f"theta_{name}": each for name, each in zip(self.game.names, self.theta.T, strict=True)
        }
        columns |= self.outcomes() | self.flags()
        if self.nash is not None:
            columns["nash_status"] = np.full(len(self), self.nash.status.value)
        columns |= {"point": np.arange(1, len(self) + 1), "branch": self.branch}
        for stem, values in (("theta", self.group_theta), ("cost", self.group_costs)):
            named = zip(self.group_names, values.T, strict=True) if self.groups else ()
            columns |= {f"group_{stem}_{name}": each for name, each in named}
        return columns

    @cached_property
    def _slack(self) -> Array:
        """Per point, the difference in cost that its accuracy cannot tell from 0."""
        return np.array([0.0 if s is None else noise(s) for s in self.results])


def group_names(game: Game, groups: Groups) -> tuple[str, ...]:
    """The problem's own name for a group, or else its members'."""
    own = {group: label for label, group in game.agents_by_group.items()}
    return tuple(
        own.get(tuple(sorted(group))) or " + ".join(game.names[k] for k in group)
        for group in groups
    )


def membership(groups: Groups | None, agents: int) -> Array:
    """1 where an agent is in a group, as (group, agent). Without groups each stands alone."""
    everyone = np.arange(agents)
    return np.array([np.isin(everyone, group) for group in groups or everyone], dtype=float)


def noise(result: Result) -> float:
    """The difference in θ·J below which a solution counts as unbeaten."""
    return result.settings.tol * min(result.trajectory.scale, 1)
