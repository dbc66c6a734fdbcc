"""How hard to search: one set of settings per effort."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Effort:
    """The default values are those of normal effort, and of a team."""

    # Descents in any case; and as many more for each further optimum that they meet.
    descents: float = 30
    descents_per_optimum: float = 12
    # Descents after which it ends all the same, unless the best has improved of late; and at most.
    patience: float = 200
    most_descents: float = 600
    # Of arithmetic, after which a search ends. A core does about 2e9 a second.
    most_operations: float = 1.6e10
    # The optima that may go on to the NLP, if the search cannot tell which is best.
    finalists: int = 3
    # IPOPT's iterations × nonzeros, after which a team leaves small gains. About 1e6 a second.
    polishing: float = 1.5e7
    # In `verify`: the numbers in a state that gets a grid, and its most nodes × steps.
    grid_states: int = 2
    grid_nodes: float = 2.5e6
    # Gauss–Seidel: the profiles to start from besides a guess, and the sweeps of all together.
    nash_starts: int = 10
    nash_sweeps: int = 160
    # Whether the `FOREIGN` kinds of start take the place of a solve's own.
    foreign: bool = False
    # Parts left out, by name: any of `ONCE`, `STARTS`, `FOREIGN`, `HOPS` and `PROFILES`.
    omitted: tuple[str, ...] = ()

    @property
    def distant(self) -> bool:
        """Whether any start is tried but the one at hand."""
        return self.descents > 0

    def times(self, factor: float) -> "Effort":
        """With this multiple of the search."""
        return replace(
            self,
            descents=factor * self.descents,
            descents_per_optimum=factor * self.descents_per_optimum,
            patience=factor * self.patience,
            most_descents=factor * self.most_descents,
            most_operations=factor * self.most_operations,
        )

    def for_one_of(self, agents: int) -> "Effort":
        """One agent has fewer optima than a team, and all together get a team's arithmetic."""
        return replace(
            self.times(_RESPONSE_SHARE), most_operations=self.most_operations / max(agents, 4)
        )

    def wider(self) -> "Effort":
        """What `verify` adds to a solve's own search."""
        return replace(self.times(_WIDER), foreign=True)

    def nearby(self) -> "Effort":
        """For a game too short to have distant optima."""
        return replace(self.times(0), grid_states=0, nash_starts=1)

    def without(self, *parts: str) -> "Effort":
        return replace(self, omitted=self.omitted + parts)

    def of(self, table: Mapping[str, _Part]) -> list[_Part]:
        """The parts of this table that are in use."""
        return [part for name, part in table.items() if name not in self.omitted]


EFFORTS = {
    "local": Effort().nearby(),
    "normal": Effort(),
    "thorough": replace(
        Effort().times(10),
        grid_states=3,
        grid_nodes=2.5e7,
        finalists=6,
        polishing=1.5e8,
        nash_starts=30,
        nash_sweeps=640,
    ),
}
_WIDER = 3  # times a solve's search
_RESPONSE_SHARE = 0.4  # of the descents, for one agent's best response
GLANCE_SHARE = 0.25  # of that, between Gauss–Seidel's sweeps
WARM_SHARE = 0.2  # for a point of a front that starts from its neighbour
SHORT_SHARE = 0.2  # for a horizon in which no judgment moves far
