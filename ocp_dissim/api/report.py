"""`Report`: what `verify` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import files, verification
from ..base.arrays import Array
from .trajectory import Deviation, Trajectory, checked_times
from .view import Forwarded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Report(verification.Figures):
    """Per objective means per agent for Nash, and once, for θ·J, for Pareto.

    Attributes
    ----------
    verdict, reason
        "refuted", "approximate", "local" or "global", and why.
    epsilon
        The largest gain over the largest net objective. It is a lower bound on the true ε.
    coverage
        Per objective: "convex" if it is a convex quadratic, "grid" if dynamic programming covered
        its states, and "sampled" if deviations were only sought from starts.
    epsilon_bound
        An upper estimate of ε; None if any objective is "sampled".
    starts, returns
        Per objective, the search's descents, and those from elsewhere that ended in the profile.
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
    state_difference
        If the input has states x of its own, their largest distance from ours.
    notes
        What was assumed in reading the profile, and what limits the verdict.
    windows
        For a windowed profile, the start times of the windows that were checked. The figures
        above are then the worst window's, and its deviations are profiles of that window.
    """

    _record: verification.Report
    question = Forwarded[str]()
    coverage = Forwarded[tuple[str, ...]]()

    @cached_property
    def trajectory(self) -> Trajectory:
        return Trajectory(self._record.trajectory)

    @property
    def costs(self) -> Array:
        return self.trajectory.costs

    @cached_property
    def deviations(self) -> tuple[Deviation, ...]:
        return tuple(map(Deviation, self._record.deviations))

    @property
    def deviation(self) -> Deviation | None:
        """The one that gains most."""
        best = self._record.deviation
        return None if best is None else self.deviations[self._record.deviations.index(best)]

    def costates(self, t: Any) -> Array:
        """The profile's costates by the adjoint equations, laid out as a `Solution`'s are.

        For a windowed profile, those at the starts of the `windows`, joined by lines.
        """
        record = self._record
        times = checked_times(t, record.trajectory.game.horizon)
        return record.trajectory.game.concept.without_team_axis(record.costates(times))

    def save(self, path: str | PathLike[str]) -> None:
        """Write it out with the whole game: in words (``.md``), or for programs (``.json``)."""
        files.write_report(self._record, path)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the best deviation beside the profile."""
        return (self.deviation or self.trajectory).plot(path, ax=ax)

    def __repr__(self) -> str:
        epsilon = f"{self.epsilon:.1e}"
        if self.sampling_error is not None:
            epsilon += f" ± {self.sampling_error:.1e} by sampling"
        if self.epsilon_bound is not None:
            epsilon += f", at most about {self.epsilon_bound:.1e}"
        coverage = ", ".join(dict.fromkeys(self.coverage))
        if starts := sum(self.starts):
            coverage += f"; {starts} starts, of which {sum(self.returns)} returned to the profile"
        gains = np.array2string(self.gains, formatter={"all": "{:.1e}".format}, threshold=12)
        return "\n".join(
            [
                f"{self.question}: {self.trajectory.problem}",
                f"verdict  {self.verdict}: {self.reason}",
                f"ε        {epsilon} (tolerance {self.tol:g})",
                f"coverage {coverage}",
                f"gains    {gains}",
                *(f"note     {note}" for note in self.notes),
            ]
        )


def report_of(record: verification.Report) -> Report:
    figures = {each.name: getattr(record, each.name) for each in fields(verification.Figures)}
    return Report(record, **figures)
