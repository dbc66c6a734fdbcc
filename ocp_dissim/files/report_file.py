"""A report of `verify`, as JSON for programs or as Markdown for a referee."""

import hashlib
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..base.disk import REPORT_SUFFIXES, as_path, atomically, writable
from ..base.strict_json import strict_json
from ..base.version import VERSION
from ..model import Bump, Constant, FormulaKernel, Game, Gaussian
from ..paths import Deviation, Piecewise
from ..paths.captions import own_terms
from ..paths.players import coalition_costs, coalition_fields, player_names, true_coalitions
from ..verification import Examination, Source
from .problem_file import toml_of
from .schema import mapping_of
from .tables import profile_samples

REPORT_VERSION = 1
_REPORT_KEYS = (
    "question verdict reason epsilon epsilon_bound coverage starts returns tol gains "
    "relative_gains admissible violation violation_time residuals hamiltonian_gaps gap_times "
    "hamiltonian_gain sampling_error state_difference windows notes effort seconds"
)
_SECOND_ORDER_KEYS = (
    "status",
    "reason",
    "legendre",
    "margin",
    "margin_error",
    "convex",
    "switch_times",
)

_SHOWN_TIMES = 7
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~$#!]")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_MODEL = """\
Agent i holds the judgment x_i and expresses ω_i, within her action set. Bars are means.

    x_i' = Σ_j w_ij a_ij(ω_j − x_i) (ω_j − x_i)
    J_i  = ∫_0^T (1−δ_i)/2 |ω_i − x_i|² + δ_i/2 |ω̄ − x_i|² + ζ_i λ(x̄, t) dt + ζ_i g(x̄(T))

The model is that of Saporito, Souza and Thamsten, arXiv:2210.15712. Controls are open-loop.
These are its data, as a problem file. Unless it gives them, the weights w are 1 and the terminal
cost g is 0."""
_OWN_TERMS = {
    "drift": "`drift` is added to x_i'.",
    "running_cost": "`running_cost` is added under the integral in J_i.",
    "terminal_cost": "`terminal_cost` is added to J_i, at T.",
}
_AVERAGES = {
    "network": "`Σ_j w_ij ω_j / Σ_j w_ij`, or x_i if she hears no one",
    "local": "`(x_i + Σ_j w_ij a_ij ω_j) / (1 + Σ_j w_ij a_ij)`",
    "kernel": "`Σ_j w_ij a_ij ω_j`",
}
_OWN_NAMES = (
    "In these formulas `x`, `omega` and `x0` are the agent's own, `xbar` is x̄, and `omegabar` is "
    "her ω̄. A name such as `x_1` stands for one topic. A formula without such names applies to "
    "each topic, and as a cost is summed over them."
)
_KERNELS = {
    Bump: (
        "A bump kernel is a(z) = exp(α/R² + α/(|z|² − R²)) for |z| < R, and 0 beyond. R is its "
        "radius, and α its alpha."
    ),
    Gaussian: "A gaussian kernel is a(z) = exp(−|z|² / (2 R²)). R is its radius.",
    Constant: "A constant kernel is a(z) = 1.",
    FormulaKernel: "In a formula, r2 is |z|², and z1, z2, … are the components of z.",
}
_COVERAGES = {
    "convex": "The objective is a convex quadratic, so its slope bounds what any deviation gains.",
    "grid": (
        "Dynamic programming on grids covered every basin that they resolve. The upper estimate "
        "allows for the change between resolutions; it is no proof."
    ),
    "sampled": "No deviation beyond those tried is ruled out.",
}


def write_report(report: Examination, target: Any) -> None:
    path = writable(target, REPORT_SUFFIXES)
    text = _markdown(report) if path.suffix.lower() == ".md" else strict_json(_json_record(report))
    with atomically(path) as scratch:
        # A file's name need not be valid Unicode.
        scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def report_fields(report: Examination) -> dict[str, Any]:
    """What `verify --json` prints."""
    trajectory = report.trajectory
    return {name: getattr(report, name) for name in _REPORT_KEYS.split()} | {
        "costs": trajectory.costs,
        "names": trajectory.game.names,
        **coalition_fields(trajectory.game, coalition_costs(trajectory)),
        "own_terms": own_terms(trajectory.game),
        "second_order": [
            {key: getattr(test, key) for key in _SECOND_ORDER_KEYS} for test in report.second_order
        ],
        "input": {"name": report.source.name, "sha256": report.source.sha256},
        "point": report.source.point,
        "seed": report.claim.seed,
        "version": VERSION,
    }


def file_source(path: Any) -> Source | None:
    """The file's name, without its folder, and its digest. A pipe, being read once, has none."""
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


def _json_record(report: Examination) -> dict[str, Any]:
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
        "deviation": report.deviation and _deviation_fields(report.deviation),
    }


def _deviation_fields(deviation: Deviation) -> dict[str, Any]:
    trajectory = deviation.trajectory
    game, movers = trajectory.game, deviation.objective.movers
    name = player_names(game)[game.concept.objective_of[movers[0]]]
    times, omega = profile_samples(trajectory)
    return {
        "agent": deviation.agent,
        "agents": movers,
        "name": None if game.concept.cooperative else name,
        "gain": deviation.gain,
        "costs": trajectory.costs,
        "x0": game.x0,
        "t": times,
        "omega": omega,
    }


def _markdown(report: Examination) -> str:
    sections = (_summary, _input, _coalitions, _deviations, _conditions, _best_deviation, _game)
    return "\n\n".join(block for section in sections for block in section(report))


def _summary(report: Examination) -> Iterable[str]:
    yield f"# Verdict: {report.verdict}"
    claim, reason = _escaped(report.question), _escaped(report.reason)
    yield f"ocp_dissim tested the claim: {claim}. Its finding: {reason}."
    if report.epsilon_bound is None:
        upper = "There is no upper estimate, as the deviations were only sampled."
    else:
        upper = f"An upper estimate of ε is **{report.epsilon_bound:.2e}**."
    yield (
        f"ε is the most that a deviation saves, as a share of the largest net objective. The best "
        f"deviation found gives ε ≥ **{report.epsilon:.2e}**. {upper} An ε above {report.tol:g} "
        "refutes the claim."
    )
    if report.notes:
        yield "\n".join(f"- Note: {_escaped(note)}." for note in report.notes)


def _input(report: Examination) -> Iterable[str]:
    game = report.trajectory.game
    rows = [["Profile", report.source.name], ["SHA-256", report.source.sha256]]
    if report.source.point is not None:
        rows.insert(1, ["Point", str(report.source.point)])
    if report.interpolation:
        sampling = f"{report.interpolation}; sampling may move ε by {report.sampling_error:.1e}"
        rows.append(["Between samples", sampling])
    if game.concept.cooperative:
        rows.append(["θ", ", ".join(f"{weight:.9g}" for weight in game.concept.weights[0])])
    rows += [["Version", VERSION], ["Seed", str(report.claim.seed)], ["Effort", report.effort]]
    yield "## What was checked"
    yield _table(["Item", "Value"], rows)
    yield "Only ω was taken from the input. Judgments, costs and costates were computed anew."
    if game.constrained:
        standing = "holds" if report.admissible else "fails"
        yield (
            f"**Admissibility {standing}.** The profile exceeds its action sets and constraints by "
            f"up to {report.violation:.2g}. Only deviations that keep the constraints count."
        )
    elif report.admissible:
        yield f"**Admissibility holds.** ω is within {report.violation:.2g} of its action sets."
    else:
        yield (
            f"**Admissibility fails.** ω is {report.violation:.1e} outside its action sets at "
            f"t = {report.violation_time:.4g}."
        )


def _coalitions(report: Examination) -> Iterable[str]:
    if (costs := coalition_costs(report.trajectory)) is None:
        return
    game = report.trajectory.game
    parts, weights = game.concept.parts, game.concept.own_weights
    yield "## The coalitions"
    yield (
        "The members of a coalition deviate together, to lower the weighted sum of their costs, "
        "θ·J. Any other agent plays alone."
    )
    yield _table(
        ["Coalition", "Members, with their weights θ", "θ·J"],
        (
            [
                name,
                ", ".join(f"{game.names[i]} ({weights[i]:.9g})" for i in parts[k]),
                f"{costs[k]:.9g}",
            ]
            for k, name in true_coalitions(game).items()
        ),
    )


def _deviations(report: Examination) -> Iterable[str]:
    yield "## Does a deviation pay?"
    if report.windows:
        yield "Each window is a game of its own. From here on, figures are those of the worst."
    yield _table(
        [
            "Deviator",
            "Gain found",
            "Of own cost",
            "Gain at most",
            "Coverage",
            "Grids (nodes per axis × steps)",
            "Starts",
            "Returned to the profile",
        ],
        (
            [
                name,
                _figure(each.gain, ".2e"),
                _figure(share),
                _figure(each.bound, ".2e"),
                each.coverage,
                ", ".join(f"{nodes} × {steps}" for nodes, steps in each.resolutions),
                each.starts,
                each.returns,
            ]
            for name, each, share in zip(
                report.deviators, report.findings, report.relative_gains, strict=True
            )
        ),
    )
    yield "\n".join(f"- *{name}*: {_COVERAGES[name]}" for name in dict.fromkeys(report.coverage))


def _conditions(report: Examination) -> Iterable[str]:
    trajectory = report.trajectory
    yield "## Do the necessary conditions hold?"
    yield (
        "The residual is the root mean square of the change in ω that the first-order conditions "
        "ask for. The gap is how far the Hamiltonian lies above its minimum over the action set. "
        "Both are 0 at an optimum. To first order, closing all gaps would give ε = "
        f"{_figure(report.hamiltonian_gain)}."
    )
    agents = (trajectory.costs, report.residuals, report.hamiltonian_gaps, report.gap_times)
    yield _table(
        ["Agent", "Cost", "Residual", "Largest gap", "At t"],
        (
            [name, f"{cost:.9g}", _figure(residual), _figure(gap), _figure(when, ".4g")]
            for name, cost, residual, gap, when in zip(trajectory.game.names, *agents, strict=True)
        ),
    )
    yield "## Do the sufficient conditions hold?"
    yield (
        "The margin is the least eigenvalue of the second variation, and Legendre that of the "
        "Hamiltonian's Hessian in ω. A stationary profile whose margin exceeds its error lies "
        "next to a strict local optimum."
    )
    yield _table(
        ["Deviator", "Legendre", "Margin", "Its error", "Outcome"],
        (
            [
                name,
                _figure(test.legendre, ".3g"),
                _figure(test.margin, ".3g"),
                _figure(test.margin_error),
                f"{test.status}; {test.reason}",
            ]
            for name, test in zip(report.deviators, report.second_order, strict=True)
        ),
    )


def _best_deviation(report: Examination) -> Iterable[str]:
    if (deviation := report.deviation) is None:
        return
    game = deviation.trajectory.game
    t = np.linspace(0, game.horizon, _SHOWN_TIMES)
    controls = {"profile": deviation.original.omega(t), "deviation": deviation.trajectory.omega(t)}
    yield "## The best deviation"
    yield (
        f"{_escaped(deviation.title)}, as re-simulation confirms. The table has some values of ω; "
        "the report in JSON has enough to play it again."
    )
    yield _table(
        ["Agent", "ω in the", *(f"t = {when:.3g}" for when in t)],
        (
            [game.names[i], kind, *(", ".join(f"{v:.4f}" for v in row) for row in omega[:, i])]
            for i in deviation.objective.movers
            for kind, omega in controls.items()
        ),
    )


def _game(report: Examination) -> Iterable[str]:
    yield "## The game"
    yield _MODEL
    yield from _departures(report.trajectory.game)
    kernels = {type(each) for each in report.trajectory.game.network.kernels}
    yield " ".join(text for kind, text in _KERNELS.items() if kind in kernels)
    # Unlike a fence, an indented block cannot be ended by anything in it.
    yield textwrap.indent(toml_of(report.trajectory.game).rstrip(), "    ")


def _departures(game: Game) -> Iterable[str]:
    """How the game departs from the model above. The formulas themselves are in its data."""
    changes = [text for name, text in _OWN_TERMS.items() if name in own_terms(game)]
    if game.average in _AVERAGES:
        changes.append(f"In agent i's cost, ω̄ is {_AVERAGES[game.average]}.")
    if changes:
        yield "This game departs from that model, as its table `[model]` says:"
        yield "\n".join(f"- {text}" for text in changes)
    if game.constrained:
        yield (
            "Each agent must keep the `[constraints]`: those of `path` at all times, the "
            "`terminal` ones at T, and the `rate_limit` on the speed of her ω."
        )
    if game.has_drift or game.has_own_costs or game.constrained:
        yield _OWN_NAMES
    if game.parameters:
        yield "`[parameters]` gives values to names in the formulas, for all or per agent."


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [
        header,
        ["---"] * len(header),
        *([_escaped(str(cell)) for cell in row] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _figure(value: float, form: str = ".1e") -> str:
    return "not known" if np.isnan(value) else format(value, form)


def _escaped(text: str) -> str:
    """Escape a user's text, so that it neither becomes markup nor breaks a table."""
    printable = _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)
    return _MARKUP.sub(r"\\\g<0>", printable)
