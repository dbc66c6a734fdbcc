"""The examination of one game: the whole horizon, or a single window."""

from dataclasses import replace

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..paths import Piecewise, Settings, Trajectory
from ..search.effort import EFFORTS
from ..solve.deviation import deviate
from .conditions import Conditions, SecondOrder
from .report import Report, assemble


def examine(played: Trajectory, claim: Settings, tol: float, budget: Budget) -> Report:
    rng = np.random.default_rng([claim.seed, 1])  # not the solver's starts
    with np.errstate(all="ignore"):  # costates overflow along a very unstable path
        conditions = Conditions(played)
        gaps = conditions.gaps()
    tests, deviations, effort = [], [], EFFORTS[claim.effort]
    objectives = played.game.concept.objectives
    for k, objective in enumerate(objectives):
        budget.report("looking for a profitable deviation", k / len(objectives))
        with np.errstate(all="ignore"):
            test = conditions.second_order(k)
        hints = _hints(played, test)
        deviations.append(deviate(played, objective, effort, rng, budget, hints, claim.cap))
        if claim.cap is not None and test.status == "fails":
            reason = "the ε-constraint may block the descent"
            test = replace(test, status="inconclusive", reason=reason)
        tests.append(test)
        if budget.interrupted:
            raise KeyboardInterrupt
    gains = np.array([max(each.gain, 0.0) for each in deviations])
    report = assemble(played, claim, tol, gains, tuple(tests), conditions.residuals, gaps)
    if direct.violates_constraint(played, claim):
        report = report.refuted("the capped cost is above its cap")
    if unfinished := sum(not each.converged for each in deviations):
        note = f"IPOPT did not finish {unfinished} of the searches, so ε may be too low"
        report = report.noting(note)
    if claim.local:
        report = report.noting("at local effort no distant start was tried, so ε may be too low")
    return replace(report, deviations=tuple(deviations))


def _hints(played: Trajectory, test: SecondOrder) -> tuple[Piecewise, ...]:
    """Profiles a step along the descent direction, either way."""
    if test.direction is None:
        return ()
    breaks, length = test.direction.breaks, played.game.length
    base = played.omega.on(breaks, 2).coefficients
    return tuple(
        Piecewise(breaks, base + s * length * test.direction.coefficients) for s in (0.05, -0.05)
    )
