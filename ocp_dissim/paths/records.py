"""The records of a solve: its status, its steps, and the assessment of its profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

from ..base.arrays import Array
from ..model.derivatives import CostateFields
from .piecewise import Piecewise
from .settings import ACCEPTED_EPSILON, TOL, Settings
from .trajectory import Trajectory
from .violation import allowed_violation


class Status(StrEnum):
    """Why a solve stopped. `message` gives the cause and what to try."""

    CONVERGED = "converged"
    DEVIATION_FOUND = "deviation_found"
    NO_EQUILIBRIUM_FOUND = "no_equilibrium_found"
    MESH_TOO_COARSE = "mesh_too_coarse"
    SUBPROBLEM_FAILED = "subproblem_failed"
    DIVERGED = "diverged"
    WINDOW_FAILED = "window_failed"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    SIMULATED = "simulated"

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "converged, and no profitable deviation was found",
    Status.STATIONARY: (
        "stationary; no deviation was looked for, so there may be a better profile. Raise the "
        "effort to look"
    ),
    Status.DEVIATION_FOUND: (
        "the iteration settled, but a deviation pays; give this result as the guess of the direct "
        "method, or try another seed"
    ),
    Status.NO_EQUILIBRIUM_FOUND: (
        "no pure equilibrium turned up, and there may be none; this is the profile with the least "
        "ε. Try another seed, or a guess"
    ),
    Status.MESH_TOO_COARSE: (
        "the discretisation error stayed above tol on the finest mesh allowed; raise tol or "
        "shorten the horizon"
    ),
    Status.SUBPROBLEM_FAILED: (
        "IPOPT could not solve a subproblem; check that the kernel and λ are smooth, or try "
        "another seed or a guess"
    ),
    Status.DIVERGED: (
        "the indirect iteration diverged; try the direct method, its result as the guess, or a "
        "shorter horizon"
    ),
    Status.INFEASIBLE: (
        "infeasible: no profile was found that keeps the constraints, and this one comes nearest; "
        "loosen them, widen the action sets or lengthen the horizon"
    ),
    Status.SIMULATED: "a given profile, re-simulated; verify it to learn whether it is optimal",
    Status.WINDOW_FAILED: "a window did not converge; try a shorter window or the other method",
    Status.TIME_LIMIT: (
        "the time limit ran out; this is the best profile so far. Raise the limit, or give this "
        "result as the guess"
    ),
    Status.INTERRUPTED: "interrupted; this is the best profile so far. Go on with it as the guess",
}
_UNSETTLED = (
    "unsettled: the search ran out of effort before it could confirm its best, so {} may exist; "
    "try more effort or another seed. Apart from that, "
)
FINISHED = (Status.CONVERGED, Status.STATIONARY)  # the solve did all that its effort asks


class _Step(NamedTuple):
    stage: str
    residual: float
    intervals: int
    seconds: float


class Step(_Step):
    """One iteration: a Gauss–Seidel sweep, an NLP solve, a Φ/Ψ step or a batch of windows.

    `residual` is the relative gain of a sweep or a solve, and the length of any other step.
    `ipopt_status` is None if IPOPT had no part in it. That and `ipopt_iterations` stand outside
    the tuple, which programs unpack.
    """

    ipopt_status: str | None = None
    ipopt_iterations: int = 0

    def with_ipopt(self, status: str | None, iterations: int) -> "Step":
        step = Step(*self)
        if status is not None:
            step.ipopt_status, step.ipopt_iterations = str(status), int(iterations)
        return step

    def described(self) -> dict[str, Any]:
        ipopt = {"ipopt_status": self.ipopt_status, "ipopt_iterations": self.ipopt_iterations}
        return self._asdict() | ipopt

    def __repr__(self) -> str:
        fields = self.described() if self.ipopt_status else self._asdict()
        return f"Step({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


class _Tally(NamedTuple):
    starts: int = 0
    optima: int = 0
    recurrences: int = 0


class Tally(_Tally):
    """How a global search went: its descents, the distinct optima in which they ended, and how
    many of them ended in the best. For Nash, the sums over the players' searches in the last check.

    `settled` is True if two independent searches agreed on the best, False if the effort ran out
    first, and None if nothing is known. It stands outside the tuple, which programs unpack.
    """

    settled: bool | None = None

    def with_settled(self, settled: bool | None) -> "Tally":
        tally = Tally(*self)
        tally.settled = settled
        return tally

    @classmethod
    def total(cls, tallies: Sequence["Tally"]) -> "Tally":
        known = [each.settled for each in tallies if each.settled is not None]
        return cls(*map(sum, zip(*tallies, strict=True))).with_settled(
            all(known) if known else None
        )

    def described(self) -> dict[str, Any]:
        return {"settled": self.settled} | self._asdict()

    def __repr__(self) -> str:
        return f"Tally({', '.join(f'{k}={value!r}' for k, value in self.described().items())})"

    def __str__(self) -> str:
        standing = {True: "settled: ", False: "unsettled: ", None: ""}[self.settled]
        return (
            f"{standing}{self.starts} starts, {self.optima} distinct optima, "
            f"{self.recurrences} in the best"
        )


@dataclass(frozen=True, eq=False)
class Assessment:
    """A re-simulated profile, its accuracy, and what the last check found.

    `error` and `epsilon` are relative to `Trajectory.scale`.
    """

    trajectory: Trajectory
    costates: Piecewise  # with values (objective, agent, topic), unless `factored`
    error: float  # of the discretisation
    epsilon: float = math.nan  # the most that a deviation gains; NaN until a check has ended
    deviation: Piecewise | None = None  # the whole profile after that deviation
    subproblem_failed: bool = False
    search: Tally = Tally()  # noqa: RUF009
    factored: bool = False  # whether `costates` holds two `CostateFields`, not the objectives
    detail: str = ""  # what the status's message does not say
    doubt: float = 0.0  # about how far any agent's cost may be off, as a share of the largest

    def remarking(self, *remarks: str) -> Self:
        return replace(self, detail="; ".join(filter(None, [self.detail, *remarks])))

    def objectives_costates(self, t: Any) -> Array:
        """The costates as (…, objective, agent, topic), however they are stored."""
        values, game = self.costates(t), self.trajectory.game
        if not self.factored:
            return values
        return CostateFields(game, game.concept.weights).costates(values)

    def judged(self, settings: Settings) -> Status:
        """The status that these findings earn."""
        if math.isnan(self.error if settings.local else self.epsilon):
            return Status.TIME_LIMIT
        if self.epsilon > ACCEPTED_EPSILON:
            return Status.DEVIATION_FOUND
        if self.subproblem_failed:
            return Status.SUBPROBLEM_FAILED
        if not self.error <= settings.tol:
            return Status.MESH_TOO_COARSE
        return Status.STATIONARY if settings.local else Status.CONVERGED


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Assessment):
    """The assessment with which a solve ended, and how it got there."""

    settings: Settings
    status: Status
    history: tuple[Step, ...]
    seconds: float = 0.0
    searched: bool = False  # whether the indirect method took a start from the global search
    local_optima: tuple[Trajectory, ...] = ()
    window_states: Array | None = None  # x at each window's start, as (window, agent, topic)

    @classmethod
    def of(cls, found: Assessment, settings: Settings, history: Sequence[Step]) -> "Result":
        """Make a result of an assessment, with the status that it earns."""
        status = found.judged(settings)
        # With an ε above tol, the `message` states the accuracy that follows from it.
        stated = found.epsilon**0.5 if found.epsilon > max(settings.tol, TOL) else settings.tol
        if status in FINISHED and found.doubt > stated:
            found = found.remarking(
                "refinement ended before the costs settled, so each agent's is accurate only to "
                f"about {found.doubt:.0e} of the largest"
            )
        return cls(**vars(found), settings=settings, status=status, history=tuple(history))

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def finished(self) -> bool:
        """Whether it did all that its effort asks."""
        return self.status in FINISHED

    @property
    def feasible(self) -> bool:
        """Whether it keeps the constraints, to within `tol`."""
        trajectory = self.trajectory
        return trajectory.violation <= allowed_violation(trajectory.game, self.settings.tol)

    @property
    def unsettled(self) -> bool:
        """Whether it converged on the word of a search that lacks its evidence."""
        return self.converged and self.search.settled is False

    @property
    def message(self) -> str:
        remarks = [self.detail] if self.detail else []
        game = self.trajectory.game
        if not self.feasible:
            remarks.insert(0, self.trajectory.excess().described_as_broken(game))
        if self.settings.ipopt and not self.finished:
            remarks.append("the IPOPT options given may be the cause")
        if self.converged and self.epsilon > max(self.settings.tol, TOL):
            # A cost is flat at its minimum, so a gain of ε can hide a step of √ε.
            remarks.append(
                f"ε is above tol, so trust the paths only to about {self.epsilon**0.5:.0e} of the "
                "judgments' spread, and each agent's cost to that share of the largest"
            )
        missed = "a better optimum" if game.concept.is_team else "a deviation"
        opening = _UNSETTLED.format(missed) if self.unsettled else ""
        return opening + self.status.message + (f" ({'; '.join(remarks)})" if remarks else "")

    @property
    def question(self) -> str:
        return self.settings.question_in(self.trajectory.game)

    @property
    def title(self) -> str:
        remark = "" if self.converged else f" (not converged: {self.status.replace('_', ' ')})"
        return self.question + (" (search unsettled)" if self.unsettled else remark)

    def omega_at(self, t: Array) -> Array:
        """ω is projected, so that not even rounding takes it out of the action sets."""
        return self.trajectory.game.project(self.trajectory.omega(t))

    def costates_at(self, t: Array) -> Array:
        return self.trajectory.game.concept.without_team_axis(self.objectives_costates(t))
