"""`sweep`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..api.view import unwrap
from ..base.errors import ProblemError
from . import options as o
from . import studies
from .terminal import as_json, command, say, say_table

if TYPE_CHECKING:
    from ..api.sweep import Sweep


@command
def sweep(
    problem: o.ProblemName,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=FROM:TO:COUNT",
            help="A key of the problem, or window; its values may also be a list, KEY=1,2,5.",
        ),
    ],
    concept: o.Concept = None,
    theta: o.Theta = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    window: o.Window = None,
    method: o.Method = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    workers: studies.Workers = None,
    scheduler: studies.Scheduler = None,
    checkpoint: studies.Folder = None,
    out: o.Out = None,
    plot: o.Page = None,
    json: o.Json = False,
) -> int:
    """Solve along one parameter, up and down. The same command resumes a stopped sweep."""
    from ..api import sweep as api

    if len(vary) > 1:
        raise ProblemError("--vary is given twice, and a sweep has one parameter; use --set")
    parameter, values = _varied(vary[0])
    if parameter == "horizon" and horizon is not None:
        raise ProblemError("the horizon is both given and varied; drop --horizon")
    game = o.problem_from(problem, horizon, changes)
    o.require_writable(out, plot, page=True)
    study = partial(
        api.sweep,
        game,
        parameter,
        values,
        concept=concept,
        theta=o.weights_from("--theta", theta),
        window=window,
        method=method,
        tol=tol,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
        workers=workers,
    )
    show = as_json(sweep_fields) if json else summarise_sweep
    return studies.conduct(study, show, scheduler, checkpoint, out, plot)


def _varied(text: str) -> tuple[str, Any]:
    import numpy as np

    from ..api.grids import require_few
    from ..base.arrays import numbers

    name, _, values = text.rpartition("=")
    try:
        if ":" not in values:
            return name.strip(), [float(each) for each in values.split(",")]
        first, last, count = values.split(":")
        ends, size = [float(first), float(last)], int(count)
    except ValueError:
        size = 0
    if size < 2:
        raise ProblemError(
            f"--vary {text!r}; give KEY=FROM:TO:COUNT with a count of 2 or more, as in "
            "kernel.radius=0.3:1.5:25, or a list, as in horizon=1,2,5"
        )
    require_few(size)
    low, high = numbers("--vary", ends)
    # So that 0.35 does not come out as 0.35000000000000003.
    return name.strip(), [float(f"{each:.14g}") for each in np.linspace(low, high, size)]


def sweep_fields(found: "Sweep") -> dict[str, Any]:
    record, names = unwrap(found), "parameter values costs terminal converged status branch seconds"
    return {name: getattr(found, name) for name in names.split()} | {
        "question": record.question,
        "names": record.game.names,
        "effort": record.settings.effort,
        "epsilon": record.columns()["epsilon"],
    }


def summarise_sweep(found: "Sweep") -> None:
    say(f"{found}\n")
    names = found.problem.names[: studies.MOST_AGENTS]
    rows = [
        [
            str(k + 1),
            f"{found.values[k]:.6g}",
            str(found.branch[k]),
            *(f"{cost: .4g}" for cost in found.costs[k, : len(names)]),
            " ".join(f"{each: z.3f}" for each in found.terminal[k].mean(axis=0)),
            status * (status != "converged"),
        ]
        for k, status in enumerate(found.status)
    ]
    costs = [f"J of {name}" for name in names]
    say_table(["point", found.parameter, "branch", *costs, "mean x(T)", "remarks"], rows, 60)
