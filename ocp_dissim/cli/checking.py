"""The commands `verify` and `compare`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..api.view import unwrap
from ..base.errors import ProblemError
from . import options as o
from .solving import solution_fields
from .terminal import DONE, DOUBTFUL, as_json, command, deliver, progress, say, say_table

if TYPE_CHECKING:
    from ..api.comparison import Comparison
    from ..api.verifying import Report


@command
def verify(
    result: Annotated[
        str, Argument(metavar="RESULT", help="A saved result (.nc), or a profile (.csv).")
    ],
    point: o.Point = None,
    problem: Annotated[
        str | None, Option(metavar="NAME|FILE", help="The game; a CSV profile needs it.")
    ] = None,
    concept: o.Concept = None,
    theta: o.Theta = None,
    coalitions: o.Coalitions = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    window: o.Window = None,
    whole_horizon: Annotated[
        bool, Option("--whole-horizon", help="Measure a windowed result's ε in the full game.")
    ] = False,
    interpolation: Annotated[
        str, Option(metavar="linear|step|spline", help="Between the rows of a CSV profile.")
    ] = "linear",
    tol: Annotated[float, Option(metavar="X", help="The largest ε that does not refute.")] = 1e-3,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    out: Annotated[
        str | None, Option(metavar="FILE", help="Write a report with the whole game: .md or .json.")
    ] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the best deviation.")] = None,
    json: o.Json = False,
) -> int:
    """Check whether a profile really is an equilibrium or an optimum."""
    from ..api import verifying
    from ..api.profiles import opened
    from ..files import report_fields

    if problem is None and horizon is not None:
        raise ProblemError("--horizon changes the game of --problem; give both, or neither")
    game = None if problem is None else o.problem_from(problem, horizon, changes)
    profile = o.picked(result, point)
    if changes and game is None:
        profile = opened(profile)
        game = o.changed(verifying.own_problem(profile), changes)
    o.require_writable(out, plot, report=True)
    with progress() as show:
        report = verifying.verify(
            profile,
            game,
            concept=concept,
            theta=o.weights_from("--theta", theta),
            coalitions=o.coalitions_from(coalitions),
            window=window,
            whole_horizon=whole_horizon,
            interpolation=interpolation,
            tol=tol,
            seed=seed,
            effort=effort,
            progress=show,
        )
    report = verifying.with_file_source(report, result, point)
    fields = as_json(lambda found: report_fields(unwrap(found)))
    deliver(report, fields if json else _summarise_report, out, plot)
    return DOUBTFUL if report.verdict == "refuted" else DONE


@command
def compare(
    problem: o.ProblemName,
    concept: o.Concept = None,
    theta: o.Theta = None,
    coalitions: o.Coalitions = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    window: o.Window = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    plot: o.Plot = None,
    json: o.Json = False,
) -> int:
    """Solve by the direct and by the indirect method, and compare."""
    from ..api.comparison import cross_validate

    game = o.problem_from(problem, horizon, changes)
    o.require_writable(None, plot)
    with progress() as show:
        found = cross_validate(
            game,
            concept=concept,
            theta=o.weights_from("--theta", theta),
            coalitions=o.coalitions_from(coalitions),
            window=window,
            tol=tol,
            time_limit=time_limit,
            seed=seed,
            progress=show,
        )
    deliver(found, as_json(_comparison_fields) if json else _summarise_comparison, None, plot)
    return DONE if found.outcome in ("agree", "two_solutions") else DOUBTFUL


def _comparison_fields(found: "Comparison") -> dict[str, Any]:
    keys = (
        "agree outcome message cost_difference x_difference omega_difference costate_difference "
        "restarted starts chattering notes"
    )
    methods = {name: solution_fields(getattr(found, name)) for name in ("direct", "indirect")}
    return {key: getattr(found, key) for key in keys.split()} | methods


def _summarise_comparison(found: "Comparison") -> None:
    from ..paths.players import true_coalitions

    say(f"{found}\n")
    direct, indirect = found.direct, found.indirect
    costs = list(zip(direct.problem.names, direct.costs, indirect.costs, strict=True))
    ours, theirs = direct.coalition_costs, indirect.coalition_costs
    if ours is not None and theirs is not None:
        names = true_coalitions(unwrap(direct).trajectory.game)
        costs[:0] = [(f"θ·J of {name}", ours[k], theirs[k]) for k, name in names.items()]
    say_table(
        ["agent", "cost, direct", "cost, indirect"],
        [[name, f"{one: .9g}", f"{other: .9g}"] for name, one, other in costs],
    )


def _summarise_report(report: "Report") -> None:
    names = report.trajectory.problem.names
    say(f"{report}\n")
    agents = (names, report.costs, report.residuals, report.hamiltonian_gaps, report.gap_times)
    say_table(
        ["agent", "cost", "first-order residual", "Hamiltonian above its minimum"],
        [
            [name, f"{cost: .6g}", f"{residual:.1e}", f"{gap:.1e} at t = {when:.3g}"]
            for name, cost, residual, gap, when in zip(*agents, strict=True)
        ],
    )
    say("")
    names = unwrap(report).deviators
    objectives = (names, report.gains, report.relative_gains, report.coverage, report.second_order)
    say_table(
        ["deviator", "gain", "of own cost", "coverage", "Legendre", "margin", "second order"],
        [
            [
                name,
                f"{gain:.1e}",
                f"{share:.1e}",
                coverage,
                f"{test.legendre: .3g}",
                f"{test.margin: .3g}",
                f"{test.status}: {test.reason}",
            ]
            for name, gain, share, coverage, test in zip(*objectives, strict=True)
        ],
    )
