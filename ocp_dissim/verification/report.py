"""What `verify` finds about a profile, and the verdict that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import Gaps
from ..paths import Deviation, Piecewise, Settings, Trajectory
from ..paths.players import player_names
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


_REASONS = {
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Figures:
    """The fields that users see. `api.verifying.Report` inherits them too, and documents them."""

    verdict: Verdict
    reason: str
    epsilon: float
    epsilon_bound: float | None
    tol: float
    effort: str
    starts: tuple[int, ...]
    returns: tuple[int, ...]
    gains: Array
    relative_gains: Array
    residuals: Array
    hamiltonian_gaps: Array
    gap_times: Array
    hamiltonian_gain: float
    second_order: tuple[SecondOrder, ...]
    admissible: bool = True
    violation: float = 0.0
    violation_time: float = 0.0
    sampling_error: float | None = None
    state_difference: float | None = None
    windows: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Examination(Figures):
    """The figures, with the evidence behind them."""

    claim: Settings
    findings: tuple[Finding, ...]  # one per objective
    trajectory: Trajectory
    costates: Piecewise  # (objective, agent, topic)
    interpolation: str | None = None  # of a profile that was given by samples
    source: Source = Source()  # noqa: RUF009

    @property
    def question(self) -> str:
        return self.claim.question_in(self.trajectory.game)

    @property
    def coverage(self) -> tuple[str, ...]:
        return tuple(each.coverage for each in self.findings)

    @property
    def deviations(self) -> tuple[Deviation, ...]:
        return tuple(each.deviation for each in self.findings if each.deviation)

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        return max(self.deviations, key=lambda each: each.gain, default=None)

    @property
    def unfinished(self) -> int:
        """How many of the searches for a deviation IPOPT did not finish."""
        return sum(not each.converged for each in self.deviations)

    @property
    def deviators(self) -> tuple[str, ...]:
        """A name per objective."""
        return player_names(self.trajectory.game)

    def noting(self, note: str) -> "Examination":
        return replace(self, notes=(*self.notes, note))

    def judged(self, verdict: Verdict) -> "Examination":
        return replace(self, verdict=verdict, reason=_REASONS.get(verdict, self.reason))

    def refuted(self, reason: str) -> "Examination":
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
) -> Examination:
    """The report of these findings, with its verdict."""
    gains = np.array([each.gain for each in findings])
    scale = trajectory.scale
    bounded = all(each.coverage != SAMPLED for each in findings)
    report = Examination(
        claim=claim,
        verdict=Verdict.REFUTED,
        reason="a deviation gains more than the tolerance",
        epsilon=float(gains.max() / scale),
        epsilon_bound=max(each.bound for each in findings) / scale if bounded else None,
        tol=tol,
        effort=claim.effort,
        findings=tuple(findings),
        starts=tuple(each.starts for each in findings),
        returns=tuple(each.returns for each in findings),
        gains=gains,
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
