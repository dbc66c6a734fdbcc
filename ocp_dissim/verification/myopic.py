"""The examination of the limit τ → 0: each instant is a game in which judgments stand still."""

import numpy as np

from ..model import stage_game
from ..paths import Piecewise, Settings, Trajectory
from ..paths.settings import TOL
from ..solve.myopic import myopic_gaps
from .conditions import STATIONARY, NotStationary, SecondOrder
from .finding import CONVEX, SAMPLED, Finding
from .report import Report, assemble

_QUADRATURE = 0.01  # of a gain: what the midpoint rule may have missed


def examine_myopic(trajectory: Trajectory, claim: Settings, tol: float) -> Report:
    game = trajectory.game
    t = np.linspace(0, game.horizon, 1001)
    x, omega = trajectory.x(t), trajectory.omega(t)
    step = omega - game.project(omega - stage_game.gradient(game, t, x, omega) / game.curvature)
    residuals, tests = np.sqrt((step**2).sum(axis=2).mean(axis=0)), []
    for movers, _ in game.concept.objectives:
        margin = stage_game.margin(game, movers)
        if margin > 0 and residuals[movers].max() <= STATIONARY * game.length:
            tests.append(SecondOrder("holds", "each instant is convex", margin, margin, True))
        else:
            unsettled = NotStationary("the profile is not stationary")
            reason = unsettled if margin > 0 else "an instant is not convex"
            tests.append(SecondOrder("inconclusive", reason, margin, margin, margin > 0))
    gaps = myopic_gaps(trajectory)
    findings = [
        Finding(gain, CONVEX, (1 + _QUADRATURE) * gain + TOL * trajectory.scale)
        if test.convex
        else Finding(gain, SAMPLED, np.nan)
        for gain, test in zip(gaps.integrals.tolist(), tests, strict=True)
    ]
    costates = Piecewise.held(np.zeros((len(tests), *game.x0.shape)), game.horizon)
    report = assemble(trajectory, claim, tol, findings, tests, residuals, gaps, costates)
    return report.noting("gains are summed over instants, with the judgments held")
