"""What the studies share: the paper's games, fresh processes, and Markdown tables."""

import argparse
import json
import resource
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import ocp_dissim as od

# The lowest θ·J known before this solver: piecewise-constant controls on 200 RK4 steps.
COOPERATIVE = {
    "graded-influence": 0.0151745,
    "leaders-symmetric": 0.0356834,
    "leaders-asymmetric": 0.0355904,
}
COMPETITIVE = (
    "persuasive-extremes",
    "persuasive-centre",
    "conformers-and-persuaders",
    "election-wide",
    "election-narrow",
    "election-medium",
    "evidence",
    "evidence-ignored",
    "evidence-truthful",
    "evidence-truthful-strong",
    "evidence-skewed",
    "evidence-skewed-strong",
)
PAPER = (*COMPETITIVE, *COOPERATIVE)


def solve(problem: od.Problem, **options: Any) -> od.Solution:
    """Solve for the concept that the problem implies. The studies report statuses themselves."""
    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        return (od.solve_nash if problem.theta is None else od.solve_pareto)(problem, **options)


def parser(description: str | None, *, resumes: bool = False) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    if resumes:
        options.add_argument("--journal", type=Path, help="a file of results, to resume from")
    options.add_argument("--jobs", type=int, default=1, help="runs at a time; 1 for true timings")
    return options


def isolated(function: Callable[[Any], Any], items: Iterable[Any], jobs: int = 1) -> Iterator[Any]:
    """Map with a new process per item, so that no run profits from another's caches."""
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        yield from pool.map(function, items)


def resumed(
    function: Callable[[Any], Any], items: Sequence[Any], journal: Path | None, jobs: int = 1
) -> list[Any]:
    """`isolated`, with each result noted in `journal` as JSON. Those noted there are not redone."""
    lines = journal.read_text().splitlines() if journal and journal.exists() else []
    known = {json.dumps(item): result for item, result in map(json.loads, lines)}
    todo = [item for item in items if json.dumps(item) not in known]
    for item, result in zip(todo, isolated(function, todo, jobs), strict=True):
        known[json.dumps(item)] = result
        if journal:
            with journal.open("a") as stream:
                print(json.dumps([item, result]), file=stream)
    return [known[json.dumps(item)] for item in items]


def peak_megabytes() -> float:
    return megabytes(resource.getrusage(resource.RUSAGE_SELF))


def megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def heading(*cells: str) -> None:
    print()
    row(cells)
    row(["---"] * len(cells))


def row(cells: Sequence[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def conclude(checks: dict[str, bool]) -> None:
    """Print each check, and exit with status 1 if one fails."""
    print()
    for text, ok in checks.items():
        print("pass" if ok else "FAIL", text)
    sys.exit(0 if all(checks.values()) else 1)
