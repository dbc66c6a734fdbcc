"""What fronts and sweeps share: many results of one game, of which some may be missing."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Result


class Points:
    game: Game
    results: tuple[Result | None, ...]

    def __len__(self) -> int:
        return len(self.results)

    @cached_property
    def costs(self) -> Array:
        """J, as (point, agent)."""
        missing = np.full(self.game.n_agents, np.nan)
        return np.array([missing if s is None else s.trajectory.costs for s in self.results])

    @cached_property
    def terminal(self) -> Array:
        """x(T), as (point, agent, topic)."""
        missing = np.full(self.game.x0.shape, np.nan)
        return np.array([missing if s is None else s.trajectory.x.last for s in self.results])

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

    def outcomes(self) -> dict[str, Any]:
        """As columns. Names come only after a prefix, so no spreadsheet takes one for a formula."""
        names, topics = self.game.names, self.game.n_topics
        ends = [f"xT_{name}" + f"_{k + 1}" * (topics > 1) for name in names for k in range(topics)]
        values = np.hstack([self.costs, self.terminal.reshape(len(self), -1)])
        return dict(zip([*(f"cost_{name}" for name in names), *ends], values.T, strict=True))

    def doubts_about(self, unsure: Any, how: str) -> list[str]:
        """Of the points that were lost, and of the others that are `unsure`."""
        lost = sum(each is None for each in self.results)
        others = int(unsure.sum()) - lost
        texts = {
            f"{lost} of {len(self)} points were never solved, as their workers failed; mend those, "
            "and run it again": lost,
            f"{others} of {len(self)} points {how}; see their status, and try another seed": others,
        }
        return [text for text, applies in texts.items() if applies]
