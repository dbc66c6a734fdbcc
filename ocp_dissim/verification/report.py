"""What `verify` finds."""

from dataclasses import dataclass, replace
from enum import StrEnum

from ..base.arrays import Array
from ..model.hamiltonian import Gaps
from ..paths import Deviation, Settings, Trajectory
from .conditions import SecondOrder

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
    Verdict.LOCAL: "no deviation found, and the second-order sufficient conditions hold",
    Verdict.GLOBAL: "no deviation found, and convexity rules out a distant one",
}


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The findings of an examination. `api.report.Report` documents them."""

    question: str
    verdict: Verdict
    reason: str
    epsilon: float
    tol: float
    gains: Array
    relative_gains: Array
    deviations: tuple[Deviation, ...]
    trajectory: Trajectory
    residuals: Array
    hamiltonian_gaps: Array
    gap_times: Array
    hamiltonian_gain: float
    second_order: tuple[SecondOrder, ...]
    effort: str
    violation: float = 0.0
    violation_time: float = 0.0
    sampling_error: float | None = None
    windows: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def admissible(self) -> bool:
        return self.violation <= ADMISSIBLE * self.trajectory.game.length

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        return max(self.deviations, key=lambda each: each.gain, default=None)

    def noting(self, note: str) -> "Report":
        return replace(self, notes=(*self.notes, note))

    def refuted(self, reason: str) -> "Report":
        return replace(self, verdict=Verdict.REFUTED, reason=reason)


def assemble(
    played: Trajectory,
    claim: Settings,
    tol: float,
    gains: Array,
    tests: tuple[SecondOrder, ...],
    residuals: Array,
    gaps: Gaps,
) -> Report:
    """The report of these findings, with its verdict."""
    scales, verdict = played.scales, Verdict.APPROXIMATE
    epsilon = float(gains.max() / scales.max())
    if all(test.status == "holds" for test in tests):
        verdict = Verdict.GLOBAL if all(test.convex for test in tests) else Verdict.LOCAL
    report = Report(
        question=claim.question,
        verdict=verdict,
        reason=MEANINGS[verdict],
        epsilon=epsilon,
        tol=tol,
        gains=gains,
        relative_gains=gains / scales,
        deviations=(),
        trajectory=played,
        residuals=residuals,
        hamiltonian_gaps=gaps.greatest,
        gap_times=gaps.times,
        hamiltonian_gain=float(gaps.integrals.max() / scales.max()),
        second_order=tests,
        effort=claim.effort,
    )
    return report if epsilon <= tol else report.refuted("a deviation gains more than the tolerance")
