"""The examination of one game: the whole horizon, or a single window."""

from dataclasses import replace

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..paths import Settings, Trajectory
from ..paths.settings import TOL
from .conditions import Conditions, SecondOrder
from .finding import find
from .report import Report, assemble


def examine(trajectory: Trajectory, claim: Settings, tol: float, budget: Budget) -> Report:
    rng = np.random.default_rng([claim.seed, 1])  # not the solver's starts
    with np.errstate(all="ignore"):  # costates overflow along a very unstable path
        conditions = Conditions(trajectory)
        gaps, costates = conditions.gaps(), conditions.costates()
    tests, findings, count = [], [], len(trajectory.game.concept.objectives)
    for k in range(count):
        budget.report("looking for a profitable deviation", k / count)
        with np.errstate(all="ignore"):
            test = conditions.second_order(k)
        findings.append(find(trajectory, k, test, claim, tol, rng, budget))
        tests.append(test if claim.cap is None else _under_cap(test, trajectory, claim))
        if budget.interrupted:
            raise KeyboardInterrupt
    report = assemble(trajectory, claim, tol, findings, tests, conditions.residuals, gaps, costates)
    if direct.violates_constraint(trajectory, claim):
        report = report.refuted("the capped cost is above its cap")
    if report.unfinished:
        note = f"IPOPT did not finish {report.unfinished} of the searches, so ε may be too low"
        report = report.noting(note)
    if claim.local:
        report = report.noting("at local effort no distant start was tried, so ε may be too low")
    return report


def _under_cap(test: SecondOrder, trajectory: Trajectory, claim: Settings) -> SecondOrder:
    """The test is that of the Lagrangian, θ·J, and decides only with the cap's own conditions."""
    if test.status == "fails":
        return replace(test, status="inconclusive", reason="the ε-constraint may block the descent")
    if (
        test.status == "holds"
        and direct.idle_multiplier(trajectory, claim.cap) > TOL * trajectory.scale
    ):
        reason = "complementary slackness fails: the capped cost has a weight, yet is below its cap"
        return replace(test, status="inconclusive", reason=reason)
    return test
