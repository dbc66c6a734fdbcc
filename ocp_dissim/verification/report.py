"""What `verify` finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import Gaps
from ..paths import Deviation, Piecewise, Settings, Trajectory
from .conditions import SecondOrder
from .finding import SAMPLED, Finding

# A profile may leave its action sets by this many `Game.length`s: six digits' rounding.
ADMISSIBLE = 1e-5


class Verdict(StrEnum):
    """From the weakest to the strongest."""

    REFUTED = "refuted"
    APPROXIMATE = "approximate"
    LOCAL = "local"
    GLOBAL = "global"


MEANINGS = {
    Verdict.APPROXIMATE: "no deviation found gains more than the tolerance",
    Verdict.LOCAL: (
        "no deviation found; the second-order sufficient conditions hold to within the residuals"
    ),
    Verdict.GLOBAL: "no deviation found, and convexity rules out a distant one",
}


class Source(NamedTuple):
    """What was checked: a file's name or a description, and a SHA-256 digest."""

    name: str = ""
    sha256: str = ""
    point: int | None = None  # of a front or a sweep, from 1


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The findings of an examination. `api.report.Report` documents them."""

    claim: Settings
    verdict: Verdict
    reason: str
    epsilon: float
    epsilon_bound: float | None
    tol: float
    findings: tuple[Finding, ...]
    relative_gains: Array
    trajectory: Trajectory
    costates: Piecewise  # (objective, agent, topic)
    residuals: Array
    hamiltonian_gaps: Array
    gap_times: Array
    hamiltonian_gain: float
    second_order: tuple[SecondOrder, ...]
    violation: float = 0.0
    violation_time: float = 0.0
    sampling_error: float | None = None
    interpolation: str | None = None  # of a profile that was given by samples
    state_difference: float | None = None
    windows: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    source: Source = Source()  # noqa: RUF009
    seconds: float = 0.0

    @property
    def question(self) -> str:
        return self.claim.question_in(self.trajectory.game)

    @property
    def effort(self) -> str:
        return self.claim.effort

    @property
    def admissible(self) -> bool:
        return self.violation <= ADMISSIBLE * self.trajectory.game.length

    @property
    def gains(self) -> Array:
        return np.array([each.gain for each in self.findings])

    @property
    def coverage(self) -> tuple[str, ...]:
        return tuple(each.coverage for each in self.findings)

    @property
    def starts(self) -> tuple[int, ...]:
        return tuple(each.starts for each in self.findings)

    @property
    def returns(self) -> tuple[int, ...]:
        return tuple(each.returns for each in self.findings)

    @property
    def deviations(self) -> tuple[Deviation, ...]:
        return tuple(each.deviation for each in self.findings if each.deviation)

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        return max(self.deviations, key=lambda each: each.gain, default=None)

    @property
    def unfinished(self) -> int:
        return sum(not each.converged for each in self.deviations)

    @property
    def deviators(self) -> tuple[str, ...]:
        """A name per objective."""
        game = self.trajectory.game
        return ("all",) if game.concept.cooperative else game.names

    def noting(self, note: str) -> "Report":
        return replace(self, notes=(*self.notes, note))

    def judged(self, verdict: Verdict) -> "Report":
        return replace(self, verdict=verdict, reason=MEANINGS.get(verdict, self.reason))

    def refuted(self, reason: str) -> "Report":
        return replace(self, verdict=Verdict.REFUTED, reason=reason)


def assemble(
    trajectory: Trajectory,
    claim: Settings,
    tol: float,
    findings: Sequence[Finding],
    tests: Sequence[SecondOrder],
    residuals: Array,
    gaps: Gaps,
    costates: Piecewise,
) -> Report:
    """The report of these findings, with its verdict."""
    gains, scale = np.array([each.gain for each in findings]), trajectory.scale
    bounded = all(each.coverage != SAMPLED for each in findings)
    report = Report(
        claim=claim,
        verdict=Verdict.REFUTED,
        reason="a deviation gains more than the tolerance",
        epsilon=float(gains.max() / scale),
        epsilon_bound=max(each.bound for each in findings) / scale if bounded else None,
        tol=tol,
        findings=tuple(findings),
        relative_gains=gains / trajectory.scales,
        trajectory=trajectory,
        costates=costates,
        residuals=residuals,
        hamiltonian_gaps=gaps.greatest,
        gap_times=gaps.times,
        hamiltonian_gain=float(gaps.integrals.max() / scale),
        second_order=tuple(tests),
    )
    if not report.epsilon <= tol:
        return report
    if any(test.status != "holds" for test in tests):
        return report.judged(Verdict.APPROXIMATE)
    convex = all(test.convex for test in tests) and not report.unfinished
    return report.judged(Verdict.GLOBAL if convex else Verdict.LOCAL)
