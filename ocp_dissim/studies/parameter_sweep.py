"""The solutions of one game along one of its parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..model import CONCEPTS, Game
from ..model.remarks import CRUDE
from ..paths import Result, Settings
from .points import Points

WINDOW = "window"  # the one parameter that is no key of the problem


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Points):
    """One row per solution. `api.sweep.Sweep` documents the fields."""

    game: Game
    parameter: str
    settings: Settings
    values: Array
    results: tuple[Result | None, ...]
    branch: Indices
    seconds: float

    @property
    def question(self) -> str:
        kind = f"{CONCEPTS[self.settings.concept].title}, windowed"
        return (
            f"{kind if self.parameter == WINDOW else self.settings.question}, by {self.parameter}"
        )

    @property
    def doubts(self) -> list[str]:
        return self.doubts_about(~self.finished, "did not converge")

    @property
    def remarks(self) -> list[str]:
        solved = [
            (value, each) for value, each in zip(self.values, self.results, strict=True) if each
        ]
        crude = [
            value
            for value, each in solved
            if each.trajectory.game.network.is_long(each.settings.window or 0)
        ]
        found = ["a steep stretch can pass for a jump; more values tell them apart"]
        found *= bool(len(self) == len(set(self.values)) and self.branch.max() > 1)
        if crude:
            found.append(f"from {crude[0]:g} to {crude[-1]:g}, {CRUDE}")
        return found

    def columns(self) -> dict[str, Any]:
        return {
            "point": np.arange(1, len(self) + 1),
            self.parameter: self.values,
            "branch": self.branch,
            **self.outcomes(),
            "converged": self.converged,
            "status": np.array(self.status),
            "epsilon": np.array([each.epsilon if each else np.nan for each in self.results]),
        }
