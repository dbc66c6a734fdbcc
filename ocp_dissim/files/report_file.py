"""A report of `verify`, as JSON for programs or as Markdown for a referee."""

import hashlib
from typing import Any

import numpy as np

from ..base.disk import REPORT_SUFFIXES, as_path, atomically, writable
from ..base.strict_json import strict_json
from ..base.version import VERSION
from ..paths import Deviation, Piecewise
from ..verification import Report, Source
from .report_text import markdown
from .schema import mapping_of
from .tables import profile_samples

REPORT_VERSION = 1
_FIGURES = (
    "question verdict reason epsilon epsilon_bound coverage starts returns tol gains "
    "relative_gains admissible violation violation_time residuals hamiltonian_gaps gap_times "
    "hamiltonian_gain sampling_error state_difference windows notes effort seconds"
)
_TEST = ("status", "reason", "legendre", "margin", "margin_error", "convex", "switch_times")


def write_report(report: Report, target: Any) -> None:
    path = writable(target, REPORT_SUFFIXES)
    text = markdown(report) if path.suffix.lower() == ".md" else strict_json(_record(report)) + "\n"
    with atomically(path) as scratch:
        # A file's name need not be valid Unicode.
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def report_fields(report: Report) -> dict[str, Any]:
    """What `verify --json` prints."""
    trajectory = report.trajectory
    return {name: getattr(report, name) for name in _FIGURES.split()} | {
        "costs": trajectory.costs,
        "names": trajectory.game.names,
        "second_order": [
            {key: getattr(test, key) for key in _TEST} for test in report.second_order
        ],
        "input": {"name": report.source.name, "sha256": report.source.sha256},
        "point": report.source.point,
        "seed": report.claim.seed,
        "version": VERSION,
    }


def file_source(path: Any) -> Source | None:
    """None for a pipe, which cannot be read twice. The folder is no business of a referee's."""
    path = as_path(path)
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return Source(path.name, hashlib.file_digest(stream, "sha256").hexdigest())
    except OSError:
        return None


def profile_source(omega: Piecewise) -> Source:
    numbers = np.append(omega.breaks, omega.coefficients).astype("<f8")
    return Source("a profile in memory", hashlib.sha256(numbers.tobytes()).hexdigest())


def _record(report: Report) -> dict[str, Any]:
    game, claim = report.trajectory.game, report.claim
    return {
        "format": "ocp_dissim report",
        "format_version": REPORT_VERSION,
        **report_fields(report),
        "concept": claim.concept,
        "theta": game.theta if game.concept.cooperative else None,
        "window": claim.window,
        "cap": claim.cap,
        "interpolation": report.interpolation,
        "grids": [each.resolutions for each in report.findings],
        "problem": mapping_of(game),
        "deviation": report.deviation and _deviation(report.deviation),
    }


def _deviation(deviation: Deviation) -> dict[str, Any]:
    trajectory = deviation.trajectory
    times, omega = profile_samples(trajectory)
    return {
        "agent": deviation.agent,
        "name": None if deviation.agent is None else trajectory.game.names[deviation.agent],
        "gain": deviation.gain,
        "costs": trajectory.costs,
        "x0": trajectory.game.x0,
        "t": times,
        "omega": omega,
    }
