"""Games and helpers that several test files share."""

import json
import shlex
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.cli import app
from ocp_dissim.search.effort import EFFORTS

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "ocp_dissim"]
# Four smooth games, solved as boundary-value problems by an independent program.
REFERENCE = json.loads((DATA / "reference.json").read_text())
del REFERENCE["method"]
NORMAL = EFFORTS["normal"]


def reference_problem(name):
    return od.load_problem(REFERENCE[name]["problem"])


@cache
def reference_solution(name, method="direct"):
    with patch.dict(EFFORTS, normal=NORMAL):  # whichever test asks first may have cut the search
        return solve(reference_problem(name), method=method)


def solve(problem, **options):
    """Solve for the concept that the problem implies."""
    return (od.solve_nash if problem.theta is None else od.solve_pareto)(problem, **options)


def forged(solution, **changes):
    """A solution with fields of its result changed, or its `omega` or `shifted_costs`."""
    result = unwrap(solution)
    paths = {name: changes.pop(name) for name in ("omega", "shifted_costs") if name in changes}
    return od.Solution(replace(result, trajectory=replace(result.trajectory, **paths), **changes))


def small_game(**changes):
    """Three agents, all within reach: smooth, and quick to solve."""
    problem = od.Problem([-0.4, 0.1, 0.5], [0.4, -0.3, 0.2], 1.0, kernel=od.Bump(2.0))
    return problem.replace(**changes)


def plane_game(**changes):
    """Two topics, uneven pair weights, and evidence."""
    problem = od.Problem(
        [[0.3, 0.1], [-0.2, 0.35], [0.0, -0.3]],
        [0.4, -0.3, 0.2],
        1.0,
        zeta=[0.1, 0.0, 0.2],
        kernel=od.Bump(1.6),
        weights=[[1, 0.5, 0], [0.2, 1, 0.7], [0.4, 1.5, 0.3]],
        information="(xbar1 - 0.5)^2 - xbar1 * xbar2",
    )
    return problem.replace(**changes)


# Terms for `plane_game` that have every second derivative between them.
OWN_TERMS = {
    "parameters": {"p": [0.3, 0, 0.6], "q": 0.2},
    "drift": ["p * (x0 - x) + q * sin(x * omega + t) + 0.1 * omega^2", "-x^3", "0"],
    "running_cost": [
        "q * omega^4 + p * sin(omega * omegabar + t) + x * xbar * (omega + omegabar)",
        "q * (omega_1 * omegabar_2 + omega_2 * x_1 - xbar_1 * x0_2)^2 + q * omegabar_1^3",
        "0",
    ],
    "terminal_cost": "q * (x - p)^2 + p * x * xbar^2",
}
AVERAGES = ["global", "network", "local", "kernel"]


def two_wells(**changes):
    """The evidence is as good at −0.5 as at 0.5, and the agents are their own mirror image."""
    problem = od.Problem(
        [-0.1, 0, 0.1],
        [0.3, 0.2, 0.3],
        1.5,
        zeta=3,
        kernel=od.Gaussian(0.8),
        information="(xbar^2 - 0.25)^2",
    )
    return problem.replace(**changes)


def invoke(line, status=0):
    """The command line, in this process: what it prints, or with --json the object."""
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in line else result.output


def times(problem, count=41):
    return np.linspace(0, problem.horizon, count)


def run(*arguments, **options):
    """The command line, in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


def wait_until(condition, process):
    """Poll while a process runs. The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
