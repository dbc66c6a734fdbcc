"""The command `solve`, for one solution or, with --all, for every equilibrium found."""

import sys
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..api.view import unwrap
from ..base.errors import Interrupted, ProblemError
from . import options as o
from .terminal import (
    DONE,
    DOUBTFUL,
    INTERRUPTED,
    MOST_COSTS,
    as_json,
    command,
    deliver,
    progress,
    say,
    say_json,
    say_table,
    tell,
)

if TYPE_CHECKING:
    from ..api.equilibria import Equilibria
    from ..api.problem import Problem
    from ..api.solution import Solution


@command
def solve(
    problem: o.ProblemName,
    concept: o.Concept = None,
    method: o.Method = None,
    theta: o.Theta = None,
    coalitions: o.Coalitions = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    window: o.Window = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    guess: Annotated[
        str | None, Option(metavar="RESULT", help="Start from a result (.nc) or a profile (.csv).")
    ] = None,
    point: o.Point = None,
    every: Annotated[
        bool, Option("--all", help="Every Nash equilibrium found; --out numbers its files.")
    ] = False,
    iteration: Annotated[
        str,
        Option(metavar="accelerated|plain", help="Of the indirect method; plain is the paper's."),
    ] = "accelerated",
    ipopt: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="An option of IPOPT; may be repeated.")
    ] = None,
    verbose: Annotated[bool, Option("--verbose", help="IPOPT's log, on standard error.")] = False,
    out: o.Out = None,
    plot: o.Page = None,
    panels: o.Panels = None,
    json: o.Json = False,
) -> int:
    """Find a Nash equilibrium or a Pareto optimum."""
    from ..api.posing import posed
    from ..api.problem import problem_of
    from ..api.solving import solve_nash, solve_pareto

    given, members = o.problem_from(problem, horizon, changes), o.coalitions_from(coalitions)
    game = posed(given, concept, o.weights_from("--theta", theta), members)
    o.require_writable(out, plot, page=True)
    if every:
        if game.concept.cooperative:
            raise ProblemError(
                "--all finds Nash equilibria; drop the weights, or add --concept nash"
            )
        conflicts = {
            "--window": window is not None,
            "--guess": guess or point,
            "--panels": panels,
            "--method": method not in (None, "direct") or iteration != "accelerated",
            "--ipopt": ipopt,
            "--verbose": verbose,
        }
        if flags := [flag for flag, value in conflicts.items() if value]:
            raise ProblemError(
                f"--all chooses its own starts and method, on the whole horizon; drop {flags[0]}"
            )
        options = {"tol": tol, "time_limit": time_limit, "seed": seed, "effort": effort}
        return _solve_all(problem_of(game), out, plot, json, options | {"coalitions": members})
    extra = o.panels_from(panels)
    if extra and plot is None:
        tell("warning: --panels has no effect without --plot; add --plot FILE")
    solver: Any = (
        solve_pareto if game.concept.cooperative else partial(solve_nash, coalitions=members)
    )
    try:
        with nullcontext() if verbose else progress() as report, redirect_stdout(sys.stderr):
            solution = solver(
                problem_of(game),
                method=method,
                window=window,
                guess=o.picked(guess, point),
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
        out, plot = _interrupted_path(out), _interrupted_path(plot)
    deliver(
        solution, as_json(solution_fields) if json else summarise_solution, out, plot, panels=extra
    )
    return status


def _interrupted_path(target: str | None) -> str | None:
    """An interrupted result goes beside an earlier one, which may be finished."""
    if target is None or not (path := Path(target).expanduser()).exists():
        return target
    return str(path.with_suffix(".interrupted" + path.suffix))


def solution_fields(solution: "Solution") -> dict[str, Any]:
    from ..model.remarks import hypothesis, remarks
    from ..paths.captions import own_terms
    from ..paths.players import coalition_fields

    result, settings = unwrap(solution), solution.settings
    game = result.trajectory.game
    theta = game.theta if game.concept.cooperative else None
    return {
        "question": result.question,
        "concept": settings.concept,
        "method": settings.method,
        "window": settings.window,
        "horizon": game.horizon,
        "search": solution.search.described(),
        "converged": solution.converged,
        "status": solution.status.value,
        "message": solution.message,
        "names": game.names,
        "costs": solution.costs,
        "theta": theta,
        "weighted_cost": None if theta is None else result.trajectory.weighted_cost,
        **coalition_fields(game, solution.coalition_costs),
        "own_terms": own_terms(game),
        "local_optima": [each.weighted_cost for each in result.local_optima],
        "terminal": solution.x(game.horizon)[0],
        "epsilon": solution.epsilon,
        "violation": solution.violation,
        "discretisation_error": solution.discretisation_error,
        "hypothesis": hypothesis(game)._asdict(),
        "remarks": remarks(game, settings.window),
        "effort": settings.effort,
        "iterations": len(solution.history),
        "history": [step.described() for step in solution.history],
        "seconds": solution.seconds,
    }


def summarise_solution(solution: "Solution") -> None:
    from ..paths.players import true_coalitions

    problem = solution.problem
    say(solution)
    if solution.local_optima:
        costs = (f"{each.weighted_cost:.5g}" for each in unwrap(solution).local_optima)
        say(f"other local optima, unrefined: θ·J = {', '.join(costs)}")
    paths = (problem.x0, solution.x(problem.horizon)[0], solution.omega(problem.horizon)[0])
    say("")
    header = ["agent", "cost", "x(0)", "x(T)", "ω(T)"]
    rows = [
        [name, f"{cost: .6g}", *map(_cell, judgments)]
        for name, cost, *judgments in zip(problem.names, solution.costs, *paths, strict=True)
    ]
    game = unwrap(solution).trajectory.game
    if names := true_coalitions(game):
        header += ["coalition", "θ in it"]
        for row, k, weight in zip(
            rows, game.concept.objective_of, game.concept.own_weights, strict=True
        ):
            row += [names[k], f"{weight:.3g}"] if k in names else ["", ""]
    say_table(header, rows)


def _solve_all(
    problem: "Problem", out: str | None, plot: str | None, json: bool, options: dict[str, Any]
) -> int:
    from ..api.equilibria import equilibria

    try:
        with progress() as report:
            found = equilibria(problem, progress=report, **options)
        status = DONE if found else DOUBTFUL
    except Interrupted as stop:
        found, status = stop.result, INTERRUPTED

    def may_write(path: Path) -> bool:
        """An interrupted run does not overwrite a file, which may come from a finished one."""
        return status != INTERRUPTED or not path.exists()

    try:
        if out:
            for k, solution in enumerate(found, 1):
                if may_write(path := _numbered(out, k)):
                    solution.save(path)
                    tell(f"wrote {path}")
            if (path := _numbered(out, len(found) + 1)).exists():
                tell(f"warning: {path} and any after it are from an earlier run")
        if found and plot is not None and may_write(Path(plot).expanduser()):
            found.plot(plot)
            tell(f"wrote {plot}")
    finally:
        if json:
            say_json({"count": len(found), "equilibria": list(map(solution_fields, found))})
        else:
            _summarise_equilibria(found)
    return status


def _numbered(out: str, k: int) -> Path:
    path = Path(out).expanduser()
    return path.with_suffix(f".{k}{path.suffix}")


def _summarise_equilibria(found: "Equilibria") -> None:
    from ..paths.captions import own_terms_lines
    from ..paths.players import equilibria_title, true_coalitions

    game = unwrap(found[0]).trajectory.game if found else None
    say(f"{equilibria_title(game, len(found))}. There may be others")
    for line in own_terms_lines(game, 7) if game else ():
        say(line)
    names = dict(list(true_coalitions(game).items())[:MOST_COSTS]) if game else {}
    rows = []
    for k, each in enumerate(found, 1):
        last = each.x(each.problem.horizon)[0]
        ends = _cell(last.mean(0)), _cell(last.std(0))
        weighted = each.coalition_costs
        costs = [each.costs.sum(), *(() if weighted is None else weighted[list(names)])]
        rows.append([str(k), *(f"{cost: .6g}" for cost in costs), *ends, f"{each.epsilon:.1e}"])
    if rows:
        say("")
        headings = (f"θ·J of {name}" for name in names.values())
        say_table(["", "Σ J", *headings, "mean x(T)", "std of x(T)", "ε"], rows)


def _cell(judgment: Any) -> str:
    return " ".join(f"{value: z.4f}" for value in judgment)
