"""What `verify` finds."""

from dataclasses import dataclass, replace
from enum import StrEnum
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import Gaps
from ..paths import Deviation, Settings, Trajectory
from .conditions import SecondOrder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A profile may leave its action sets by this many `Problem._length`s: six digits' rounding.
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
    """Per objective means per agent for Nash, and once, for θ·J, for Pareto.

    Attributes
    ----------
    verdict, reason
        "refuted", "approximate", "local" or "global", and why.
    epsilon
        The largest gain over the largest net objective. It is a lower bound on the true ε.
    gains, relative_gains, deviations
        Per objective: the best gain found, the same over her own net cost, and the deviation.
    trajectory
        The profile, re-simulated.
    violation, violation_time
        The profile's largest distance from its action sets, and when.
    residuals
        Per agent, the root mean square of ω − Φ(ω), or of ω − Ψ(ω).
    hamiltonian_gaps, gap_times
        Per agent, the largest Hamiltonian gap (H less its minimum over A_i), and when.
    hamiltonian_gain
        The largest integral of those gaps, on the scale of ε: to first order, what moving every
        instant to its minimum would gain.
    second_order
        Per objective, the second-order test.
    sampling_error
        For a profile given by samples, an estimate of how far sampling may have moved ε.
    windows
        For a windowed profile, the start times of the windows that were checked. The figures
        above are then the worst window's, and its deviations are profiles of that window.
    """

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
    violation: float = 0.0
    violation_time: float = 0.0
    sampling_error: float | None = None
    windows: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def admissible(self) -> bool:
        return self.violation <= ADMISSIBLE * self.trajectory.problem._length

    @property
    def costs(self) -> Array:
        return self.trajectory.costs

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        return max(self.deviations, key=lambda each: each.gain, default=None)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the best deviation beside the profile."""
        return (self.deviation or self.trajectory).plot(path)

    def _refuted(self, reason: str) -> "Report":
        return replace(self, verdict=Verdict.REFUTED, reason=reason)

    def __repr__(self) -> str:
        sampling = (
            "" if self.sampling_error is None else f" ± {self.sampling_error:.1e} by sampling"
        )
        gains = np.array2string(self.gains, formatter={"all": "{:.1e}".format}, threshold=12)
        return "\n".join(
            [
                f"{self.question}: {self.trajectory.problem}",
                f"verdict  {self.verdict}: {self.reason}",
                f"ε        {self.epsilon:.1e}{sampling} (tolerance {self.tol:g})",
                f"gains    {gains}",
                *(f"note     {note}" for note in self.notes),
            ]
        )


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
    scales, verdict = played._scales, Verdict.APPROXIMATE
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
    )
    return (
        report if epsilon <= tol else report._refuted("a deviation gains more than the tolerance")
    )
