"""How hard to search: one set of settings per effort."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

_Part = TypeVar("_Part", bound=Callable[..., object])

_WIDER = 3  # the search of `verify`, in descents, as a multiple of a solve's
_RESPONSE_SHARE = 0.4  # of a team's descents, for one agent, who has fewer optima
_HURRIED_SHARE = 0.08  # of the arithmetic
WARM_SHARE = 0.2  # of the effort, for a solve that starts from a neighbouring solution


@dataclass(frozen=True)
class Effort:
    """The default values are those of normal effort, and of a team."""

    # A population stalls after a run of descents in which its best has not improved.
    descents: float = 10  # the least length of that run
    descents_per_optimum: float = 6  # added to it for each further optimum that has been met
    patience: float = 70  # its greatest length, unless descents are very cheap
    most_descents: float = 1000  # of all populations together
    most_operations: float = 2.6e11  # of arithmetic in a search; a core does about 3e9 a second
    finalists: int = 3  # optima that may go on to the NLP, if the search cannot tell them apart
    # IPOPT's iterations × nonzeros, after which a team leaves small gains. About 5e6 a second.
    polishing: float = 4.5e7
    grid_states: int = 2  # the most numbers in a state for which `verify` uses a grid
    grid_nodes: float = 2.5e6  # the most nodes × steps of that grid
    nash_starts: int = 10  # profiles from which Gauss–Seidel starts, besides a guess
    nash_sweeps: int = 100  # the work of all those starts together, in Gauss–Seidel sweeps
    verifying: bool = False  # whether `VERIFY_STARTS` take the place of a solve's own
    omitted: tuple[str, ...] = ()  # the names of starts, hops and profiles that are left out

    @property
    def distant(self) -> bool:
        """Whether any start is tried but the one at hand."""
        return self.descents > 0

    def times(self, factor: float) -> "Effort":
        """This effort, with its limits on the search multiplied by `factor`."""
        return replace(
            self,
            descents=factor * self.descents,
            descents_per_optimum=factor * self.descents_per_optimum,
            patience=factor * self.patience,
            most_descents=factor * self.most_descents,
            most_operations=factor * self.most_operations,
        )

    def for_part(self, movers: int, agents: int) -> "Effort":
        """The effort of one best response. All responses together share the arithmetic."""
        if movers == agents:
            return self
        descents = self.times(_RESPONSE_SHARE if movers == 1 else 1)
        operations = self.hurried().most_operations * movers / max(agents, 4)
        return replace(descents, most_operations=operations)

    def hurried(self) -> "Effort":
        """The effort of a search that is repeated often, or is too large ever to settle."""
        return replace(self, most_operations=_HURRIED_SHARE * self.most_operations)

    def wider(self) -> "Effort":
        """What `verify` adds to a solve's own search."""
        return replace(self.times(_WIDER), most_operations=self.most_operations, verifying=True)

    def nearby(self) -> "Effort":
        """The effort that tries no distant start."""
        return replace(self.times(0), grid_states=0, nash_starts=1)

    def without(self, *parts: str) -> "Effort":
        return replace(self, omitted=self.omitted + parts)

    def of(self, parts: Iterable[_Part]) -> list[_Part]:
        """Those of these starts, hops or profiles that are in use."""
        return [part for part in parts if part.__name__ not in self.omitted]


EFFORTS = {
    "local": Effort().nearby(),
    "normal": Effort(),
    "thorough": replace(
        Effort().times(10),
        patience=4 * Effort.patience,
        most_operations=4 * Effort.most_operations,
        grid_states=3,
        grid_nodes=2.5e7,
        finalists=6,
        polishing=4 * Effort.polishing,
        nash_starts=30,
        nash_sweeps=640,
    ),
}
