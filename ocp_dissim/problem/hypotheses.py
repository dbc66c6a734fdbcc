"""The conditions under which the paper shows that its fixed-point map contracts for small T."""

from typing import NamedTuple

import numpy as np

from .game import Problem


class Hypothesis(NamedTuple):
    holds: bool
    text: str


def hypothesis(problem: Problem, concept: str) -> Hypothesis:
    """Breaking one is a remark, not an error: the game may well have a solution."""
    delta, agents = problem.delta, problem.n_agents
    if concept == "nash":
        condition = "|δ_i| < N (1 − δ_i)"
        broken = [problem.names[i] for i in np.flatnonzero(np.abs(delta) >= agents * (1 - delta))]
        holds = not broken
        evidence = "every agent" if holds else "agent " + ", ".join(broken[:8])
        evidence = f"for {evidence}" + (" and others" if len(broken) > 8 else "")
    else:
        theta = problem._objectives(concept)[0]
        condition = "Σ θ_j δ_j / N < min θ_i (1 − δ_i)"
        left, right = theta @ delta / agents, np.min(theta * (1 - delta))
        holds, evidence = bool(left < right), f"({left:.3g} against {right:.3g})"
    verb = "holds" if holds else "fails"
    return Hypothesis(holds, f"the paper's hypothesis {condition} {verb} {evidence}")
