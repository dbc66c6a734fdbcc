"""How the time of a default solve grows with N, d and T, and whether large games fit."""

import argparse
from typing import Any

import numpy as np

import ocp_dissim as od
from ocp_dissim.base.native import loops

from . import common

SERIES = {"agents": (4, 8, 16), "topics": (1, 2, 4), "horizon": (2, 6, 20)}
CONCEPTS = ("nash", "pareto")
LIMIT = 300


def game(
    concept: str, agents: int = 6, topics: int = 1, horizon: float = 2, ring: bool = False
) -> od.Problem:
    """Agents spread evenly over a diagonal of length 2, the more persuasive the further out."""
    x0 = np.linspace(-1, 1, agents)[:, None] * np.ones(topics) / np.sqrt(topics)
    neighbours = sum(np.roll(np.eye(agents), k, axis=1) for k in range(-2, 3))
    return od.Problem(
        x0,
        "min(abs(x0), 0.8)" if concept == "nash" else "abs(x0) / 5",
        horizon,
        theta=None if concept == "nash" else 1,
        weights=neighbours if ring else None,
    )


def measure(task: tuple[str, dict[str, Any], float | None]) -> tuple[str, float, float]:
    concept, size, window = task
    solution = common.solve(game(concept, **size), window=window, time_limit=LIMIT)
    return solution.status.value, solution.seconds, common.peak_megabytes()


def run(concept: str, window: float | None = None, **size: Any) -> tuple[bool, float, float]:
    ((status, seconds, megabytes),) = common.isolated(measure, [(concept, size, window)])
    setting = ", ".join(f"{name} {value}" for name, value in size.items())
    setting += "" if window is None else f", window {window}"
    common.row([concept, setting, status, f"{seconds:.1f}", f"{megabytes:.0f}"])
    return status == "converged", seconds, megabytes


def growth(concept: str) -> dict[str, bool]:
    checks = {}
    for name, sizes in SERIES.items():
        converged, seconds, _ = zip(*[run(concept, **{name: size}) for size in sizes], strict=True)
        exponent = np.polyfit(np.log(sizes), np.log(seconds), 1)[0]
        checks[f"{concept}: converges, in a time that grows as {name}^{exponent:.1f}"] = all(
            converged
        )
        if name == "horizon":
            ratio = seconds[-1] / seconds[0]
            checks[f"{concept}: ten times the horizon takes {ratio:.1f} times as long"] = (
                ratio <= 15
            )
    return checks


def large(concept: str) -> dict[str, bool]:
    small, ring = (run(concept, agents=agents, ring=True) for agents in (100, 1000))
    dense, limit = run(concept, agents=60), run(concept, window=0, agents=100)
    time, memory = np.log10(np.divide(ring[1:], small[1:]))
    checks = {
        f"{name} in 5 minutes and 4 GB": converged and seconds < LIMIT and megabytes < 4000
        for name, (converged, seconds, megabytes) in {
            "a ring of 1,000": ring,
            "60 fully connected": dense,
        }.items()
    }
    growing = f"on a ring, time grows as N^{time:.2f} and memory as N^{memory:.2f}"
    checks[growing] = small[0] and max(time, memory) <= 1.2
    checks["100 fully connected, with window 0, in 10 s"] = limit[0] and limit[1] < 10
    return {f"{concept}: {text}": ok for text, ok in checks.items()}


def main() -> None:
    studies = {study.__name__: study for study in (growth, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    parser.add_argument("--concept", choices=CONCEPTS)
    options, checks = parser.parse_args(), {}
    for topics in SERIES["topics"] if "growth" in options.studies else [1]:
        loops(topics)  # so that no run is timed with its compilation
    common.heading("Concept", "Game", "Status", "s", "MB")
    for name in options.studies:
        for concept in [options.concept] if options.concept else CONCEPTS:
            checks |= studies[name](concept)
    common.conclude(checks)


if __name__ == "__main__":
    main()
