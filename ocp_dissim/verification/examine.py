"""The examination of one game: the whole horizon, or a single window."""

from dataclasses import replace

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..paths import Deviation, Piecewise, Settings, Trajectory, integrate
from ..solve.deviation import deviate
from .conditions import Conditions, SecondOrder
from .report import Report, assemble


def examine(played: Trajectory, claim: Settings, tol: float, budget: Budget) -> Report:
    rng = np.random.default_rng([claim.seed, 1])  # not the solver's starts
    with np.errstate(all="ignore"):  # costates overflow along a very unstable path
        conditions = Conditions(played)
        gaps = conditions.gaps()
    tests, deviations = [], []
    objectives = played.game.concept.objectives
    for k, objective in enumerate(objectives):
        budget.report("looking for a profitable deviation", k / len(objectives))
        with np.errstate(all="ignore"):
            test = conditions.second_order(k)
        if claim.cap is None:
            deviations.append(deviate(played, objective, rng, budget, _hints(played, test)))
        else:
            deviations.append(_constrained(played, claim, rng, budget))
            if test.status == "fails":
                test = replace(
                    test, status="inconclusive", reason="the ε-constraint may block the descent"
                )
        tests.append(test)
        if budget.interrupted:
            raise KeyboardInterrupt
    gains = np.array([max(each.gain, 0.0) for each in deviations])
    report = assemble(played, claim, tol, gains, tuple(tests), conditions.residuals, gaps)
    if claim.cap is not None and direct.violates_constraint(played, claim):
        report = report.refuted("the capped cost is above its cap")
    if unfinished := sum(not each.converged for each in deviations):
        note = f"IPOPT did not finish {unfinished} of the searches, so ε may be too low"
        report = report.noting(note)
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


def _constrained(
    played: Trajectory, claim: Settings, rng: np.random.Generator, budget: Budget
) -> Deviation:
    omega, solved = direct.constrained_deviation(played, claim, rng, budget)
    return Deviation(
        played, integrate(played.game, omega), played.game.concept.objectives[0], solved
    )
