"""The examination of one game: the whole horizon, a single window, or the limit τ → 0."""

from dataclasses import replace

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..model import stage_game
from ..paths import Piecewise, Settings, Trajectory
from ..paths.settings import TOL
from ..solve.myopic import instants, myopic_gaps
from .conditions import STATIONARY, Conditions, NotStationary, SecondOrder
from .finding import CONVEX, SAMPLED, Finding, best_deviation
from .grid_bound import why_no_grid
from .report import Examination, assemble

_QUADRATURE_ERROR = 0.01  # the share of a gain allowed for the quadrature in `myopic_gaps`


def examine(trajectory: Trajectory, claim: Settings, tol: float, budget: Budget) -> Examination:
    """Put each objective to the second-order test, and search for its best deviation.

    `claim` is the question that the profile claims to answer. A gain above `tol`, as a share of the
    scale, refutes it. The fixed `TOL` is what numerical error may add to any cost.
    """
    rng = np.random.default_rng([claim.seed, 1])  # not the solver's starts
    with np.errstate(all="ignore"):  # costates overflow along a very unstable path
        conditions = Conditions(trajectory.unconstrained)
        gaps, costates, residuals = (
            conditions.gaps(),
            conditions.costates(),
            conditions.residuals.copy(),
        )
    game, tests, findings, refusals = trajectory.game, [], [], []
    for k, (movers, _) in enumerate(game.concept.objectives):
        budget.report("looking for a profitable deviation", k / len(game.concept.objectives))
        if (excess := trajectory.excess(movers)).is_active(game):
            refusals.append(f"{excess.described(game)}, and these tests have no multiplier for it")
            test = SecondOrder("inconclusive", refusals[-1], np.nan, np.nan)
            residuals[movers] = gaps.greatest[movers] = gaps.times[movers] = np.nan
            gaps.integrals[k] = costates.coefficients[:, :, k] = np.nan
        else:
            with np.errstate(all="ignore"):
                test = conditions.second_order(k)
        # The search starts along the test's direction of descent, also under a cap.
        findings.append(best_deviation(trajectory, k, test, claim, tol, rng, budget))
        tests.append(test if claim.cap is None else _under_cap(test, trajectory, claim))
        if budget.interrupted:
            raise KeyboardInterrupt
    report = assemble(trajectory, claim, tol, findings, tests, residuals, gaps, costates)
    if refusals:
        report = report.noting(f"the optimality conditions were not tested: {refusals[0]}")
    if direct.violates_constraint(trajectory, claim):
        report = report.refuted("the capped cost is above its cap")
    if report.unfinished:
        note = f"IPOPT did not finish {report.unfinished} of the searches, so ε may be too low"
        report = report.noting(note)
    if report.epsilon_bound is None and (cause := why_no_grid(trajectory.game)):
        report = report.noting(f"no grid can give an upper estimate of ε, since {cause}")
    if claim.local:
        report = report.noting("at local effort no distant start was tried, so ε may be too low")
    return report


def examine_myopic(trajectory: Trajectory, claim: Settings, tol: float) -> Examination:
    """In the limit τ → 0, each instant is a game in which the judgments stand still."""
    game = trajectory.game
    widths, t, x, omega = instants(trajectory)
    residuals = np.sqrt(
        widths @ (stage_game.own_steps(game, t, x, omega) ** 2).sum(axis=2) / game.horizon
    )
    margins, tests = stage_game.margins(game, t, x, omega), []
    for (movers, _), margin in zip(game.concept.objectives, margins.tolist(), strict=True):
        convex = margin > 0 and game.has_quadratic_stage(movers)
        if not game.closed_form and not game.smooth:
            status, reason = "inconclusive", "a kernel or a term may lack a second derivative"
        elif not margin > 0:
            status, reason = "inconclusive", "an instant is not convex"
        elif residuals[movers].max() <= STATIONARY * game.length:
            status, reason = "holds", "each instant is convex" + " near the profile" * (not convex)
        else:
            status, reason = "inconclusive", NotStationary("the profile is not stationary")
        # Without dynamics, the second variation is just the Hamiltonian's Hessian in ω.
        tests.append(SecondOrder(status, reason, legendre=margin, margin=margin, convex=convex))
    gaps = myopic_gaps(trajectory)
    bounds = widths @ stage_game.convex_gaps(game, t, x, omega, np.where(margins > 0, margins, 1))
    bounds = (1 + _QUADRATURE_ERROR) * np.maximum(bounds, gaps.integrals) + TOL * trajectory.scale
    findings = [
        Finding(gain, CONVEX, bound) if test.convex else Finding(gain, SAMPLED, np.nan)
        for gain, bound, test in zip(gaps.integrals.tolist(), bounds.tolist(), tests, strict=True)
    ]
    costates = Piecewise.held(np.zeros((len(tests), *game.x0.shape)), game.horizon)
    report = assemble(trajectory, claim, tol, findings, tests, residuals, gaps, costates)
    return report.noting("gains are summed over instants, with the judgments held")


def _under_cap(test: SecondOrder, trajectory: Trajectory, claim: Settings) -> SecondOrder:
    """The test is that of the Lagrangian, θ·J, and decides only with the cap's own conditions."""
    if test.status == "fails":
        return replace(test, status="inconclusive", reason="the ε-constraint may block the descent")
    allowed = TOL * trajectory.scale
    if test.status == "holds" and direct.slackness_product(trajectory, claim.cap) > allowed:
        reason = "complementary slackness fails: the capped cost has a weight, yet is below its cap"
        return replace(test, status="inconclusive", reason=reason)
    return test
