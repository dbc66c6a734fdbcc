"""The commands `sensitivity` and `simulate`."""

import re
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..api.view import unwrap
from ..base.errors import ProblemError
from . import options as o
from .terminal import DONE, DOUBTFUL, command, deliver, progress, say, say_json, say_table, tell

if TYPE_CHECKING:
    from ..api.problem import Problem
    from ..api.sensitivity import Sensitivity
    from ..api.solution import Solution
    from ..api.trajectory import Trajectory

_MOST_COLUMNS = 8
_LOOPS = {"open": "open loop", "closed": "closed loop", "receding": "receding horizon"}
Plan = Annotated[
    str, Argument(metavar="RESULT", help="A saved solution (.nc); or a problem, to solve first.")
]


@command
def sensitivity(
    result: Plan,
    parameter: Annotated[
        str,
        Option(
            "--parameter",
            "--to",
            metavar="NAME",
            help="As for --set: x0, delta, delta[0], theta, horizon, kernel.radius, and so on.",
        ),
    ] = "delta",
    coalitions: o.Coalitions = None,
    point: o.Point = None,
    changes: o.Set = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write the table: .csv.")] = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> int:
    """How the costs and the final judgments change with a parameter."""
    from ..api import sensitivity as api
    from ..base.disk import TABLE_SUFFIXES, writable
    from ..files import parameter_of

    parameter_of(None, parameter)  # before a problem is solved for nothing
    o.require_writable(None, plot)
    if out is not None:
        writable(out, TABLE_SUFFIXES)
    plan = _plan(result, point, changes, o.coalitions_from(coalitions), parameter)
    show = _say_derivatives_as_json if json else _say_derivatives
    deliver(api.sensitivity(plan, parameter), partial(show, plan), out, plot)
    return DONE


def _say_derivatives_as_json(plan: "Solution", found: "Sensitivity") -> None:
    fields = {name: getattr(found, name) for name in ("parameter", "costs", "terminal", "notes")}
    say_json(fields | _game_fields(plan, found.coalition_costs))


def _game_fields(plan: "Solution", coalition_costs: Any) -> dict[str, Any]:
    from ..paths.captions import own_terms
    from ..paths.players import coalition_fields

    game = unwrap(plan).trajectory.game
    coalitions = coalition_fields(game, coalition_costs)
    return {"names": game.names, **coalitions, "own_terms": own_terms(game)}


def _say_heading(plan: "Solution", rest: str) -> None:
    from ..paths.captions import own_terms_lines

    result = unwrap(plan)
    say("\n".join([result.title + rest, *own_terms_lines(result.trajectory.game, 7)]))


def _say_derivatives(plan: "Solution", found: "Sensitivity") -> None:
    from ..api.sensitivity import table_of

    rows, columns, values = table_of(found)
    _say_heading(plan, f": derivatives by {found.parameter}")
    say("".join(f"note: {note}\n" for note in found.notes))
    cells = ([f"{value: z.6f}" for value in row[:_MOST_COLUMNS]] for row in values)
    say_table(["", *columns[:_MOST_COLUMNS]], [[a, *b] for a, b in zip(rows, cells, strict=True)])
    if len(columns) > _MOST_COLUMNS:
        say(f"… and {len(columns) - _MOST_COLUMNS} more columns; --json prints them all")


@command
def simulate(
    result: Plan,
    x0: Annotated[
        str | None,
        Option(metavar="0.1,0.2,0.3", help="Other initial judgments, agent after agent."),
    ] = None,
    loop: Annotated[
        str,
        Option(metavar="open|closed|both", help="Keep to the plan's words, or to its policy."),
    ] = "both",
    dt: Annotated[
        float | None, Option(metavar="X", help="Also a receding horizon, which plans every X.")
    ] = None,
    coalitions: o.Coalitions = None,
    point: o.Point = None,
    changes: o.Set = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> int:
    """Play a saved plan from other judgments, in open and closed loop. --set spares the plan."""
    from ..api import profiles
    from ..api.trajectory import judgments
    from ..base.arrays import choice

    choice("--loop", loop, ("open", "closed", "both"))
    o.require_writable(None, plot)
    start = o.weights_from("--x0", x0 and x0.replace(":", ","))
    plan = _plan(result, point, None, o.coalitions_from(coalitions))
    problem = o.changed(plan.problem, changes)
    game = unwrap(plan).trajectory.game
    if not game.concept.cooperative and not plan.settings.coalitions:
        if _sets_theta(changes):
            raise ProblemError("theta has no part in a Nash plan; drop it, or solve with it first")
        problem = problem.replace(theta=None)
    if start is not None:
        problem = _disturbed(problem, judgments(start, game, "--x0"))
    loops, failures = {}, 0
    if loop != "closed":
        loops["open"] = profiles.simulate(problem, plan)
    if loop != "open":
        try:
            loops["closed"] = profiles.simulate(problem, plan.policy)
        except ProblemError as error:
            raise ProblemError(f"{error}; or give --loop open") from None
    if problem.actions != plan.problem.actions:
        tell("warning: the plan and its policy keep to the action sets of the saved game")
    if dt is not None:
        loops["receding"], failures = _receding(problem, dt, plan.settings.coalitions)
    try:
        if plot is not None:
            from ..plotting import plot_loops

            plot_loops(unwrap(plan), {_LOOPS[k]: unwrap(each) for k, each in loops.items()}, plot)
            tell(f"wrote {plot}")
    finally:
        (_say_loops_as_json if json else _say_loops)(plan, loops)
    return DOUBTFUL if failures else DONE


def _disturbed(problem: "Problem", x: Any) -> "Problem":
    """Start elsewhere. The x0 of the formulas stays, as the plan's policy assumes.

    Unlike a problem's own x0, a disturbance may break a constraint.
    """
    from ..api.problem import problem_of

    before = unwrap(problem)
    moved = unwrap(problem_of(before.unconstrained).replace(x0=x))
    kept = {
        key: getattr(before, key) for key in ("constraints", "terminal_constraints", "rate_limit")
    }
    prejudice = before.own_x0 if before.uses_x0 else None
    return problem_of(moved.varied(prejudice=prejudice, disturbed=before.constrained, **kept))


def _plan(
    source: str, point: int | None, changes: list[str] | None, coalitions: Any, key: str = "delta"
) -> "Solution":
    """Load a solution, or solve a problem. A saved one with any change is solved again."""
    from ..api.loading import load_solution
    from ..api.solving import solve_nash, solve_pareto
    from ..files import parameter_of

    if point is None and not source.lower().endswith(".nc"):
        saved, problem = None, o.problem_from(source, None, changes)
        parameter_of(unwrap(problem), key)  # only the problem knows its own parameters
        cooperative = problem.theta is not None
    else:
        saved = load_solution(source) if point is None else o.picked(source, point)
        if not changes and coalitions is None:
            return saved
        if coalitions is None:
            coalitions = saved.settings.coalitions
        problem = o.changed(saved.problem, changes)
        cooperative = saved.settings.concept == "pareto" or _sets_theta(changes)
    solver: Any = partial(solve_nash, coalitions=coalitions)
    if cooperative and coalitions is None:
        solver = solve_pareto
    with progress() as report:
        return solver(problem, guess=saved, window=saved and saved.settings.window, progress=report)


def _sets_theta(changes: list[str] | None) -> bool:
    return any(re.match(r"(agents\.)?theta\b", key) for key in o.pairs_from("--set", changes))


def _receding(problem: "Problem", dt: float, coalitions: Any) -> tuple["Trajectory", int]:
    """Play a receding horizon with a zero-order hold, and count the steps that failed."""
    import numpy as np

    from ..api import profiles
    from ..api.controller import Controller
    from ..api.problem import problem_of
    from ..base import limits
    from ..paths import Piecewise, integrate

    controller, game = Controller(problem, dt, coalitions=coalitions), unwrap(problem)
    count = np.ceil(game.horizon / dt * (1 - 1e-9))
    limits.require_within("the number of steps", count, limits.MESH_INTERVALS, "lengthen --dt")
    x, pieces = game.x0, []
    with progress() as report:
        for k in range(int(count)):
            if report:
                report(f"t = {controller.t:.3g}", k / count)
            pieces.append(Piecewise.held(controller.step(x), dt))
            x = integrate(game.subgame(x, dt, k * dt), pieces[-1]).x.last
    omega = Piecewise.joined(pieces).until(game.horizon)
    # The controller keeps a rate limit from step to step, and its held values jump in between.
    problem = problem_of(game.varied(rate_limit=None, first_omega=None))
    return profiles.simulate(problem, omega), controller.failures


def _outcome(trajectory: "Trajectory", plan: "Solution") -> dict[str, Any]:
    theta = plan.problem.theta if plan.settings.concept == "pareto" else None
    weights = unwrap(plan).trajectory.game.concept.weights if plan.settings.coalitions else None
    return {
        "costs": trajectory.costs,
        "coalition_costs": None if weights is None else weights @ trajectory.costs,
        "weighted_cost": None if theta is None else float(theta @ trajectory.costs),
        "terminal": trajectory.x(plan.problem.horizon)[0],
        "violation": trajectory.violation,
    }


def _say_loops_as_json(plan: "Solution", loops: dict[str, "Trajectory"]) -> None:
    say_json(
        _game_fields(plan, plan.coalition_costs)
        | {"x0": next(iter(loops.values())).problem.x0}
        | {name: _outcome(each, plan) for name, each in ({"plan": plan} | loops).items()}
        | {"feedback": plan.feedback(0)[0] if "closed" in loops else None}
    )


def _say_loops(plan: "Solution", loops: dict[str, "Trajectory"]) -> None:
    from ..paths.players import true_coalitions

    _say_heading(plan, ", played from other judgments")
    found = [_outcome(each, plan) for each in (plan, *loops.values())]
    names = [f"cost of {name}" for name in plan.problem.names]
    rows = [[name, *(f"{each['costs'][i]: .7g}" for each in found)] for i, name in enumerate(names)]
    rows[:0] = [
        [f"θ·J of {name}", *(f"{each['coalition_costs'][k]: .7g}" for each in found)]
        for k, name in true_coalitions(unwrap(plan).trajectory.game).items()
    ]
    if found[0]["weighted_cost"] is not None:
        rows.insert(0, ["θ·J", *(f"{each['weighted_cost']: .7g}" for each in found)])
    elif "closed" in loops:
        say("the closed loop follows the neighbouring open-loop equilibrium, not a feedback one")
    if unwrap(plan).trajectory.game.constrained:
        rows.append(["violation", *(f"{each['violation']: .2g}" for each in found)])
    say("")
    say_table(["", "as planned", *(_LOOPS[name] for name in loops)], rows)
