"""`solve` and `plot`."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..base.errors import Interrupted, ProblemError
from . import options as o
from .terminal import (
    DONE,
    DOUBTFUL,
    INTERRUPTED,
    as_json,
    command,
    deliver,
    progress,
    say,
    say_table,
    tell,
)

if TYPE_CHECKING:
    from ..api.solution import Solution


@command
def solve(
    problem: o.ProblemName,
    concept: o.Concept = None,
    method: Annotated[
        str | None,
        Option(metavar="direct|indirect", help="By default direct, and indirect with a window."),
    ] = None,
    theta: o.Theta = None,
    horizon: o.Horizon = None,
    window: o.Window = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    guess: Annotated[
        str | None, Option(metavar="RESULT", help="Start from a result (.nc) or a profile (.csv).")
    ] = None,
    iteration: Annotated[
        str,
        Option(metavar="accelerated|plain", help="Of the indirect method; plain is the paper's."),
    ] = "accelerated",
    ipopt: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="An option of IPOPT; may be repeated.")
    ] = None,
    verbose: Annotated[bool, Option("--verbose", help="IPOPT's log, on standard error.")] = False,
    out: o.Out = None,
    plot: o.Plot = None,
    panels: o.Panels = None,
    json: o.Json = False,
) -> int:
    """Find a Nash equilibrium or a Pareto optimum."""
    from ..api.problem import posed, problem_of
    from ..api.solving import solve_nash, solve_pareto
    from ..api.view import unwrap

    game = posed(o.problem_from(problem, horizon), concept, o.weights_from("--theta", theta))
    o.require_writable(out, plot)
    extra = o.panels_from(panels)
    if extra and plot is None:
        tell("warning: --panels has no effect without --plot; add --plot FILE")
    solver: Any = solve_pareto if game.concept.cooperative else solve_nash
    try:
        with nullcontext() if verbose else progress() as report, redirect_stdout(sys.stderr):
            solution = solver(
                problem_of(game),
                method=method,
                window=window,
                guess=guess,
                tol=tol,
                time_limit=time_limit,
                seed=seed,
                effort=effort,
                iteration=iteration,
                progress=report,
                ipopt=o.pairs_from("--ipopt", ipopt),
                verbose=verbose,
            )
        status = DONE if unwrap(solution).finished else DOUBTFUL
    except Interrupted as stop:
        solution, status = stop.result, INTERRUPTED
        out, plot = _spared(out), _spared(plot)
    deliver(solution, as_json(solution_fields) if json else _summarise, out, plot, panels=extra)
    return status


def _spared(target: str | None) -> str | None:
    """An interrupted result goes beside an earlier one, which may be finished."""
    if target is None or not (path := Path(target).expanduser()).exists():
        return target
    return str(path.with_suffix(".interrupted" + path.suffix))


@command
def plot(
    result: Annotated[str, Argument(metavar="RESULT", help="A saved solution or front (.nc).")],
    target: Annotated[
        str | None,
        Option("--plot", "--out", metavar="FILE", help="The figure; by default RESULT as .png."),
    ] = None,
    panels: o.Panels = None,
) -> int:
    """Draw a saved result."""
    from ..api.loading import load_result
    from ..api.solution import Solution

    loaded = load_result(result)
    target = str(Path(result).with_suffix(".png")) if target is None else target
    if isinstance(loaded, Solution):
        loaded.plot(target, panels=o.panels_from(panels))
    elif panels is None:
        loaded.plot(target)
    else:
        raise ProblemError(f"--panels is for solutions, and {result} holds a front; drop it")
    say(f"wrote {target}")
    return DONE


def solution_fields(solution: "Solution") -> dict[str, Any]:
    from ..api.view import unwrap
    from ..model.remarks import hypothesis, remarks

    result, settings = unwrap(solution), solution.settings
    game = result.played.game
    theta = game.theta if game.concept.cooperative else None
    return {
        "question": settings.question,
        "concept": settings.concept,
        "method": settings.method,
        "window": settings.window,
        "horizon": game.horizon,
        "converged": solution.converged,
        "status": solution.status.value,
        "message": solution.message,
        "names": game.names,
        "costs": solution.costs,
        "theta": theta,
        "weighted_cost": None if theta is None else result.played.weighted_cost,
        "local_optima": [each.weighted_cost for each in result.local_optima],
        "terminal": solution.x(game.horizon)[0],
        "epsilon": solution.epsilon,
        "discretisation_error": solution.discretisation_error,
        "hypothesis": hypothesis(game)._asdict(),
        "remarks": remarks(game, settings.window),
        "effort": settings.effort,
        "search": solution.search._asdict(),
        "iterations": len(solution.history),
        "history": [step.described() for step in solution.history],
        "seconds": solution.seconds,
    }


def _summarise(solution: "Solution") -> None:
    from ..api.view import unwrap

    problem = solution.problem
    say(solution)
    if solution.local_optima:
        costs = (f"{each.weighted_cost:.5g}" for each in unwrap(solution).local_optima)
        say(f"other local optima, unrefined: θ·J = {', '.join(costs)}")
    paths = (problem.x0, solution.x(problem.horizon)[0], solution.omega(problem.horizon)[0])
    say("")
    say_table(
        ["agent", "cost", "x(0)", "x(T)", "ω(T)"],
        [
            [name, f"{cost: .6g}", *(" ".join(f"{v: z.4f}" for v in row) for row in rows)]
            for name, cost, *rows in zip(problem.names, solution.costs, *paths, strict=True)
        ],
    )
