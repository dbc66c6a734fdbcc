"""What is found out about a profile, and the result of a solve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..base.arrays import Array
from .piecewise import Piecewise
from .settings import ACCEPTED_EPSILON, Settings
from .status import Status
from .trajectory import Trajectory


class Step(NamedTuple):
    """One iteration: a Gauss–Seidel sweep, an NLP solve, a Φ/Ψ step or a run of windows.

    `residual` is the relative gain of a sweep or a solve, and the length of any other step.
    """

    stage: str
    residual: float
    intervals: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """A re-simulated profile, its accuracy, and what the last check found.

    `costates` has values (objective, agent, topic). `error`, that of the discretisation, and
    `epsilon` are relative to the largest net objective. `epsilon` is NaN until a check ends.
    """

    played: Trajectory
    costates: Piecewise
    error: float
    epsilon: float = math.nan
    deviation: Piecewise | None = None  # the whole profile after the best one
    subproblem_failed: bool = False

    def judged(self, tol: float) -> Status:
        """The status that these findings earn."""
        if math.isnan(self.epsilon):
            return Status.TIME_LIMIT
        if self.epsilon > ACCEPTED_EPSILON:
            return Status.DEVIATION_FOUND
        if self.subproblem_failed:
            return Status.SUBPROBLEM_FAILED
        return Status.CONVERGED if self.error <= tol else Status.MESH_TOO_COARSE


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Assessment):
    """The assessment with which a solve ended, and how it got there."""

    settings: Settings
    status: Status
    history: tuple[Step, ...]
    detail: str = ""  # what the status's message does not say
    seconds: float = 0.0
    local_optima: tuple[Trajectory, ...] = ()
    # The chain's own judgments at the start of each window, (window, agent, topic).
    window_states: Array | None = None

    @classmethod
    def of(cls, found: Assessment, settings: Settings, history: Sequence[Step]) -> "Result":
        """With the status that `found` earns."""
        status = found.judged(settings.tol)
        return cls(**vars(found), settings=settings, status=status, history=tuple(history))

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        return self.status.message + (f" ({self.detail})" if self.detail else "")

    @property
    def title(self) -> str:
        remark = "" if self.converged else f" (not converged: {self.status.replace('_', ' ')})"
        return self.settings.question + remark

    def omega_at(self, t: Array) -> Array:
        """Projected, so that not even rounding leaves the action sets."""
        return self.played.game.project(self.played.omega(t))

    def costates_at(self, t: Array) -> Array:
        """A team has one objective, and so no axis for it."""
        values = self.costates(t)
        return values[:, 0] if self.played.game.concept.cooperative else values
