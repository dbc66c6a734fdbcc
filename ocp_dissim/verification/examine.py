"""The examination of one game: the whole horizon, a single window, or the limit τ → 0."""

from dataclasses import replace

import numpy as np

from .. import direct
from ..arrays import Array
from ..budget import Budget
from ..problem.hamiltonian import Gaps
from ..problem.instant import Stakes
from ..solution import Deviation, Piecewise, Settings, Trajectory, integrate
from ..solve.myopic import myopic_gaps
from ..solve.response import deviate
from .conditions import STATIONARY, Conditions, SecondOrder
from .report import Report, judge


def examine(played: Trajectory, claim: Settings, tol: float, budget: Budget) -> Report:
    concept, rng = claim.concept, np.random.default_rng([claim.seed, 1])  # not the solver's starts
    with np.errstate(all="ignore"):  # costates overflow along a very unstable path
        conditions = Conditions(played, concept)
        gaps = conditions.gaps()
    tests, deviations = [], []
    count = len(played.problem._roles(concept))
    for k in range(count):
        budget.report("looking for a profitable deviation", k / count)
        with np.errstate(all="ignore"):
            test = conditions.second_order(k)
        if claim.cap is None:
            deviations.append(deviate(played, concept, k, rng, budget, _hints(played, test)))
        else:
            deviations.append(_under_the_cap(played, claim, rng, budget))
            if test.status == "fails":
                test = replace(test, status="inconclusive", reason="the cap may block the descent")
        tests.append(test)
        if budget.interrupted:
            raise KeyboardInterrupt
    gains = np.array([max(each.gain, 0.0) for each in deviations])
    report = _report(played, claim, tol, gains, tuple(tests), conditions.residuals, gaps)
    unfinished = sum(not each.converged for each in deviations)
    notes = [f"IPOPT did not finish {unfinished} of the searches, so ε may be too low"]
    return replace(report, deviations=tuple(deviations), notes=tuple(notes * bool(unfinished)))


def examine_myopic(played: Trajectory, claim: Settings, tol: float) -> Report:
    """Each instant is a quadratic game in which the judgments stand still."""
    problem = played.problem
    stakes, roles = Stakes(problem, claim.concept), problem._roles(claim.concept)
    t = np.linspace(0, problem.horizon, 1001)
    x, omega = played.x(t), played.omega(t)
    step = omega - problem._project(omega - stakes.gradient(x, omega) / stakes.own)
    residuals = np.sqrt((step**2).sum(axis=2).mean(axis=0))
    tests = []
    for movers, _ in roles:
        # Scaled by `own`, the Hessian is the identity plus a matrix of rank one.
        shift = float((stakes.coupling / stakes.own)[movers].sum() / problem.n_agents)
        margin = 1 + (shift if len(movers) == 1 else min(shift, 0))
        if margin > 0 and residuals[movers].max() <= STATIONARY * problem._length:
            tests.append(SecondOrder("holds", "each instant is convex", margin, margin, True))
        else:
            reason = "the profile is not stationary" if margin > 0 else "an instant is not convex"
            tests.append(SecondOrder("inconclusive", reason, margin, margin))
    gaps = myopic_gaps(played, claim.concept)
    report = _report(played, claim, tol, gaps.integrals, tuple(tests), residuals, gaps)
    return replace(report, notes=("gains are summed over instants, with the judgments held",))


def _report(
    played: Trajectory,
    claim: Settings,
    tol: float,
    gains: Array,
    tests: tuple[SecondOrder, ...],
    residuals: Array,
    gaps: Gaps,
) -> Report:
    epsilon = float(gains.max()) / played._scale(claim.concept)
    verdict, reason = judge(epsilon, tol, tests)
    relative = gains / played._scales(claim.concept)
    return Report(
        claim.question,
        verdict,
        reason,
        epsilon,
        tol,
        gains,
        relative,
        (),
        played,
        residuals,
        gaps.greatest,
        gaps.times,
        float(gaps.integrals.max()) / played._scale(claim.concept),
        tests,
    )


def _hints(played: Trajectory, test: SecondOrder) -> tuple[Piecewise, ...]:
    """Profiles a step along the descent direction, either way."""
    if test.direction is None:
        return ()
    breaks, length = test.direction.breaks, played.problem._length
    base = played._omega.on(breaks, 2).coefficients
    return tuple(
        Piecewise(breaks, base + s * length * test.direction.coefficients) for s in (0.05, -0.05)
    )


def _under_the_cap(
    played: Trajectory, claim: Settings, rng: np.random.Generator, budget: Budget
) -> Deviation:
    omega, solved = direct.capped_deviation(played, claim, rng, budget)
    return Deviation._of(played, integrate(played.problem, omega), "pareto", 0, solved)
