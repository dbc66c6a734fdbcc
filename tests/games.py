"""Games that several test files share."""

import json
from pathlib import Path

import ocp_dissim as od

DATA = Path(__file__).parent / "data"
# Four smooth games, solved as boundary-value problems by an independent program.
REFERENCE = json.loads((DATA / "reference.json").read_text())
del REFERENCE["method"]


def reference_problem(name):
    return od.load_problem(REFERENCE[name]["problem"])


def solve(problem, **options):
    """Solve for the concept that the problem implies."""
    return (od.solve_nash if problem.theta is None else od.solve_pareto)(problem, **options)
