"""The examination of the limit τ → 0: each instant is a game in which judgments stand still."""

from dataclasses import replace

import numpy as np

from ..model.stage_game import StageGame
from ..paths import Settings, Trajectory
from ..solve.myopic import myopic_gaps
from .conditions import STATIONARY, SecondOrder
from .report import Report, assemble


def examine_myopic(played: Trajectory, claim: Settings, tol: float) -> Report:
    problem = played.problem
    stage_game, t = StageGame(problem), np.linspace(0, problem.horizon, 1001)
    x, omega = played.x(t), played.omega(t)
    step = omega - problem._project(omega - stage_game.gradient(x, omega) / stage_game.own)
    residuals, tests = np.sqrt((step**2).sum(axis=2).mean(axis=0)), []
    for movers, _ in problem._concept.objectives:
        margin = stage_game.margin(movers)
        if margin > 0 and residuals[movers].max() <= STATIONARY * problem._length:
            tests.append(SecondOrder("holds", "each instant is convex", margin, margin, True))
        else:
            reason = "the profile is not stationary" if margin > 0 else "an instant is not convex"
            tests.append(SecondOrder("inconclusive", reason, margin, margin))
    gaps = myopic_gaps(played)
    report = assemble(played, claim, tol, gaps.integrals, tuple(tests), residuals, gaps)
    return replace(report, notes=("gains are summed over instants, with the judgments held",))
