"""The paper's ten stylized facts, each as a numeric criterion.

A fact gets a function from an experiment's name to its solution, and returns whether it holds
and what was measured. Its docstring is the criterion.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Run = Callable[[str], Any]


def _end(run: Run, name: str) -> Any:
    solution = run(name)
    return solution.x(solution.problem.horizon).ravel()


def _near(values: Any, place: float) -> int:
    return int((np.abs(values - place) < 0.05).sum())


def _paths(run: Run, name: str) -> tuple[Any, Any]:
    solution = run(name)
    t = np.linspace(0, solution.problem.horizon, 1001)
    return solution.x(t)[..., 0], solution.omega(t)[..., 0]


def extremes_gather(run: Run) -> tuple[bool, str]:
    """persuasive-extremes ends with two or more agents within 0.05 of each extreme."""
    counts = [_near(_end(run, "persuasive-extremes"), side) for side in (-1, 1)]
    return min(counts) >= 2, f"{counts[0]} and {counts[1]}"


def truthful_centre_grows(run: Run) -> tuple[bool, str]:
    """Most agents end within 0.05 of 0 in persuasive-extremes, and fewer in persuasive-centre."""
    truthful, persuasive = (_near(_end(run, f"persuasive-{k}"), 0) for k in ("extremes", "centre"))
    return truthful > max(5, persuasive), f"{truthful} against {persuasive}"


def persuasive_centre_polarises(run: Run) -> tuple[bool, str]:
    """persuasive-centre ends with three or more agents within 0.05 of each extreme."""
    counts = [_near(_end(run, "persuasive-centre"), side) for side in (-1, 1)]
    return min(counts) >= 3, f"{counts[0]} and {counts[1]}"


def persuaders_prevail(run: Run) -> tuple[bool, str]:
    """In conformers-and-persuaders, whose mean starts at 0, everyone ends above 0.5."""
    least = _end(run, "conformers-and-persuaders").min()
    return least > 0.5, f"least {least:.3f}"


def a_large_group_deradicalises(run: Run) -> tuple[bool, str]:
    """There, three agents gather above 0.95 while the rest cohere, and all end below 0.75."""
    x = _paths(run, "conformers-and-persuaders")[0]
    split = np.any((x[:, 7:].min(axis=1) > 0.95) & (np.ptp(x[:, :7], axis=1) < 0.05))
    return bool(split and x[-1].max() < 0.75), f"greatest {x[-1].max():.3f}"


def dissimulators_reject_the_truth(run: Run) -> tuple[bool, str]:
    """In evidence, which favours 1, most agents end within 0.05 of 0."""
    wrong = _near(_end(run, "evidence"), 0)
    return wrong >= 3, f"{wrong} of 5"


def error_persists_unless_truthful(run: Run) -> tuple[bool, str]:
    """The mean ends below 0.5 in both skewed games, and above 0.95 in both truthful ones."""
    names = ("skewed", "skewed-strong", "truthful", "truthful-strong")
    means = [_end(run, f"evidence-{name}").mean() for name in names]
    return max(means[:2]) < 0.5 and min(means[2:]) > 0.95, ", ".join(f"{m:.2f}" for m in means)


def weak_extremists_lead(run: Run) -> tuple[bool, str]:
    """In graded-influence, what agent 1 says overtakes what agent 4 says by over 0.02."""
    omega = _paths(run, "graded-influence")[1]
    lead = (omega[:, 0] - omega[:, 3]).max()
    return lead > 0.02, f"by {lead:.3f}"


def moderates_hold_back(run: Run) -> tuple[bool, str]:
    """There, once 1 to 5 have gathered, 4 and 5 say less than 1 until all meet in (0, 0.75)."""
    x, omega = _paths(run, "graded-influence")
    between = (np.ptp(x[:, :5], axis=1) < 0.1) & (np.ptp(x, axis=1) > 0.1)
    lag = omega[between, 0] - omega[between, 3:5].max(axis=1)
    met = np.ptp(x[-1]) < 0.01 and 0 < x[-1].mean() < 0.75
    least = lag.min() if between.any() else 0.0
    return bool(least > 0 and met), f"by {least:.3f} or more; at {x[-1].mean():.3f}"


def symmetry_blocks_consensus(run: Run) -> tuple[bool, str]:
    """Final judgments span over 1 in leaders-symmetric, and under 0.01 in leaders-asymmetric."""
    even, uneven = (np.ptp(_end(run, f"leaders-{k}")) for k in ("symmetric", "asymmetric"))
    return even > 1 and uneven < 0.01, f"{even:.2f} and {uneven:.0e}"


FACTS = (
    extremes_gather,
    truthful_centre_grows,
    persuasive_centre_polarises,
    persuaders_prevail,
    a_large_group_deradicalises,
    dissimulators_reject_the_truth,
    error_persists_unless_truthful,
    weak_extremists_lead,
    moderates_hold_back,
    symmetry_blocks_consensus,
)
