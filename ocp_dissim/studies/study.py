"""The record of a study: many solves of one game, with a point for each.

A front varies the weights θ, and adds which points dominate which. A sweep varies one parameter,
or two.
The public `Front` and `Sweep` show these records, and document the members that they show.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game
from ..model.remarks import CRUDE
from ..paths import Result, Settings
from ..paths.players import Groups, coalition_costs, concept_title, group_names, player_names
from . import branches, dominance

EPSILON_CONSTRAINT = "epsilon-constraint"  # the origin of a point at which one cost is bounded
WINDOW = "window"  # the one parameter of a sweep that is no key of the problem


@dataclass(frozen=True, eq=False, repr=False)
class Study(ABC):
    """Arrays have one row per point. A point that was never solved has None, and a row of NaN."""

    game: Game
    results: tuple[Result | None, ...]
    seconds: float

    def __len__(self) -> int:
        return len(self.results)

    @property
    @abstractmethod
    def question(self) -> str:
        """What was solved, as the title of a summary, a file or a figure."""

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """The table of points. New columns go last, since programs may count the columns."""

    @cached_property
    def costs(self) -> Array:
        """J, as (point, agent)."""
        missing = np.full(self.game.n_agents, np.nan)
        return np.array([each.trajectory.costs if each else missing for each in self.results])

    @cached_property
    def terminal(self) -> Array:
        """x(T), as (point, agent, topic)."""
        missing = np.full(self.game.x0.shape, np.nan)
        return np.array([each.trajectory.x.last if each else missing for each in self.results])

    @property
    def violation(self) -> Array:
        return np.array([each.trajectory.violation if each else np.nan for each in self.results])

    @property
    def status(self) -> tuple[str, ...]:
        return tuple(each.status.value if each else "not_solved" for each in self.results)

    @property
    def converged(self) -> Any:
        return np.array([each is not None and each.converged for each in self.results])

    @property
    def unsettled(self) -> Any:
        return np.array([each is not None and each.unsettled for each in self.results])

    @property
    def finished(self) -> Any:
        """Whether each point converged or, at local effort, is stationary."""
        return np.array([each is not None and each.finished for each in self.results])

    @property
    def doubts(self) -> list[str]:
        """What a user must know before trusting the study."""
        return self._doubts_about(~self.finished, "did not converge")

    def _doubts_about(self, flagged: Any, reason: str) -> list[str]:
        """`flagged` includes the points that were never solved, which are reported apart."""
        doubts = []
        lost = sum(each is None for each in self.results)
        if lost:
            doubts.append(
                f"{lost} of {len(self)} points were never solved, as their workers failed; "
                "mend those, and run it again"
            )
        if others := int(flagged.sum()) - lost:
            doubts.append(
                f"{others} of {len(self)} points {reason}; see their status, and try another seed"
            )
        return doubts

    def _standing(self) -> dict[str, Any]:
        """The last columns."""
        violation = {"violation": self.violation} if self.game.constrained else {}
        return {"unsettled": self.unsettled} | violation

    def _outcomes(self) -> dict[str, Any]:
        """The columns of J and x(T)."""
        ends = self.game.names
        if self.game.n_topics > 1:
            ends = tuple(f"{name}_{k + 1}" for name in ends for k in range(self.game.n_topics))
        costs = _named("cost", self.game.names, self.costs)
        return costs | _named("xT", ends, self.terminal.reshape(len(self), -1))


@dataclass(frozen=True, eq=False, repr=False)
class SweepStudy(Study):
    """The solutions along one parameter, or over a map of two, whose `values` are then pairs.

    A value has a point for each equilibrium found there.
    """

    parameter: str | tuple[str, ...]
    settings: Settings
    values: Array
    branch: Indices

    @property
    def varied(self) -> dict[str, Array]:
        """Each parameter, with its value at every point."""
        names = [self.parameter] if isinstance(self.parameter, str) else self.parameter
        return dict(zip(names, self.values.reshape(len(self), -1).T, strict=True))

    @property
    def count(self) -> int:
        """Of the distinct values."""
        return len(np.unique(self.values, axis=0))

    @property
    def question(self) -> str:
        by = " and ".join(self.varied)
        if WINDOW in self.varied:
            return f"{concept_title(self.game)}, windowed, by {by}"
        return f"{self.settings.question_in(self.game)}, by {by}"

    @cached_property
    def coalition_costs(self) -> Array | None:
        """θ·J as (point, player), with each point's own θ."""
        if not self.settings.coalitions:
            return None
        missing = np.full(len(self.settings.coalitions), np.nan)
        rows = [coalition_costs(each.trajectory) if each else missing for each in self.results]
        return np.array(rows)

    def columns(self) -> dict[str, Any]:
        columns = {
            "point": np.arange(1, len(self) + 1),
            **self.varied,
            "branch": self.branch,
            **self._outcomes(),
            "converged": self.converged,
            "status": np.array(self.status),
            "epsilon": np.array([each.epsilon if each else np.nan for each in self.results]),
        }
        if self.coalition_costs is not None:
            columns |= _named("coalition_cost", player_names(self.game), self.coalition_costs)
        return columns | self._standing()

    @property
    def remarks(self) -> list[str]:
        remarks = []
        if len(self) == self.count and self.branch.max() > 1:
            remarks.append("a steep stretch can pass for a jump; more values tell them apart")
        values = self.varied.get(WINDOW, next(iter(self.varied.values())))
        crude = [
            value
            for value, each in zip(values, self.results, strict=True)
            if each and each.trajectory.game.network.is_long(each.settings.window or 0)
        ]
        if crude:
            remarks.append(f"from {min(crude):g} to {max(crude):g}, {CRUDE}")
        return remarks


@dataclass(frozen=True, eq=False, repr=False)
class FrontStudy(Study):
    """The Pareto optima over the weights θ, and perhaps an equilibrium to compare them with."""

    theta: Array
    origin: tuple[str, ...]
    nash: Result | None = None
    groups: Groups | None = None  # the agents who share each weight

    question = "Pareto front, whole horizon"

    def columns(self) -> dict[str, Any]:
        columns = _named("theta", self.game.names, self.theta) | self._outcomes() | self.flags()
        if self.nash is not None:
            columns["nash_status"] = np.full(len(self), self.nash.status.value)
        columns |= {"point": np.arange(1, len(self) + 1), "branch": self.branch}
        if self.groups:
            columns |= _named("group_theta", self.group_names, self.group_theta)
            columns |= _named("group_cost", self.group_names, self.group_costs)
        return columns | self._standing()

    def flags(self) -> dict[str, Any]:
        flags = {"converged": self.converged, "dominated": self.dominated, "beaten": self.beaten}
        if self.preferred is not None:
            flags["preferred"] = self.preferred
        return flags | {"status": np.array(self.status), "origin": np.array(self.origin)}

    @property
    def doubts(self) -> list[str]:
        reason = "did not converge, or are beaten by another"
        doubts = self._doubts_about(~self.finished | self.beaten, reason)
        if self.nash and not self.nash.finished:
            doubts.append(
                "the Nash solve did not converge, so no point is compared with it; try another "
                "seed, or leave it out"
            )
        return doubts

    @property
    def group_names(self) -> tuple[str, ...]:
        return self.game.names if self.groups is None else group_names(self.game, self.groups)

    @property
    def group_theta(self) -> Array:
        return self.theta @ self._members.T

    @property
    def group_costs(self) -> Array:
        return self.group_means(self.costs)

    def group_means(self, costs: Array) -> Array:
        """Each group's mean cost. Weighted by `group_theta`, they add up to θ·J."""
        return costs @ self._members.T / self._members.sum(axis=1)

    @cached_property
    def _members(self) -> Array:
        return membership(self.groups, self.game.n_agents)

    @property
    def jumps(self) -> Indices:
        return self._neighbours[0]

    @cached_property
    def branch(self) -> Indices:
        return branches.numbered(len(self), self._neighbours[1])

    @cached_property
    def _neighbours(self) -> tuple[Indices, Indices]:
        """The pairs of neighbouring points with a jump between them, and the pairs without."""
        paths = {k: each.trajectory for k, each in enumerate(self.results) if each}
        gaps = branches.gaps(self.group_theta, self.costs)
        pairs = np.array([pair for _, *pair in gaps], dtype=int).reshape(-1, 2)
        spacings = np.linalg.norm(np.subtract(*self.group_theta[pairs.T]), axis=1)
        distances = np.array([branches.distance(paths[a], paths[b]) for a, b in pairs])
        cut = branches.jumps(pairs, spacings, distances)
        return pairs[cut], np.delete(pairs, cut, axis=0)

    @cached_property
    def feasible_costs(self) -> Array:
        """J, with NaN for a point that breaks a constraint, and so is compared with no other."""
        feasible = np.array([each is not None and each.feasible for each in self.results])
        return np.where(feasible[:, None], self.costs, np.nan)

    @cached_property
    def dominated(self) -> Any:
        return dominance.dominated(self.feasible_costs, float(self._tolerances.max()))

    @cached_property
    def beaten(self) -> Any:
        """An ε-constraint point is never beaten, as it does not claim to minimise θ·J."""
        margins = dominance.best_under_each(self.theta, self.feasible_costs)[1]
        return (margins > self._tolerances) & (np.array(self.origin) != EPSILON_CONSTRAINT)

    @cached_property
    def reference_point(self) -> Array:
        worst, best = np.fmax.reduce(self.costs), np.fmin.reduce(self.costs)
        return worst + 0.1 * (worst - best)

    @cached_property
    def hypervolume(self) -> float:
        return dominance.hypervolume(self.feasible_costs, self.reference_point)

    @property
    def preferred(self) -> Any:
        if (nash := self._nash_costs) is None:
            return None
        return np.all(nash - self.feasible_costs > self._tolerances[:, None], axis=1)

    @property
    def price_of_anarchy(self) -> float | None:
        nash, least = self._nash_costs, np.fmin.reduce(self.feasible_costs.sum(axis=1))
        if nash is None or not np.minimum(least, nash.sum()) > 1000 * self._tolerances.max():
            return None
        return float(nash.sum() / least)

    @property
    def bargaining_point(self) -> int | None:
        if (nash := self._nash_costs) is None or not self.preferred.any():
            return None
        points = np.flatnonzero(self.preferred)
        return int(points[np.log(nash - self.costs[points]).sum(axis=1).argmax()])

    @property
    def _nash_costs(self) -> Array | None:
        return self.nash.trajectory.costs if self.nash and self.nash.converged else None

    @cached_property
    def _tolerances(self) -> Array:
        return np.array([cost_tolerance(each) if each else 0.0 for each in self.results])


def cost_tolerance(result: Result) -> float:
    """The difference in cost that the accuracy of a solution cannot tell from 0."""
    return result.settings.tol * min(result.trajectory.scale, 1)


def membership(groups: Groups | None, agents: int) -> Array:
    """1 where an agent is in a group, as (group, agent). Without groups each stands alone."""
    everyone = np.arange(agents)
    return np.array([np.isin(everyone, group) for group in groups or everyone], dtype=float)


def _named(prefix: str, names: tuple[str, ...], values: Array) -> dict[str, Any]:
    """A column for each name. The prefix keeps a spreadsheet from taking a name for a formula."""
    return {f"{prefix}_{name}": column for name, column in zip(names, values.T, strict=True)}
