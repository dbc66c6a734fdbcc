"""`front` and `sweep`: where they run, how they resume, and what they print."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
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
    command,
    deliver,
    progress,
    say,
    say_json,
    say_table,
    tell,
)

if TYPE_CHECKING:
    from ..api.front import Front
    from ..api.sweep import Sweep

Workers = Annotated[
    int | None, Option(metavar="W", help="Local processes; by default one per core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler there.")
]
Folder = Annotated[
    str | None,
    Option(metavar="FOLDER", help="Where finished points wait; by default beside --out."),
]


@command
def front(
    problem: o.ProblemName,
    grid: Annotated[
        str, Option(metavar="K|FILE", help="Weights in steps of 1/K, or a CSV with one θ per row.")
    ] = "8",
    samples: Annotated[
        int | None, Option(metavar="COUNT", help="Evenly spread θ instead; for many agents.")
    ] = None,
    line: Annotated[
        str | None, Option(metavar="1,1,8:8,1,1", help="K points between two θ instead.")
    ] = None,
    groups: Annotated[
        str | None,
        Option(
            metavar="1,2:3",
            help="Agents, by name or number, who share a weight; or own, for the problem's groups.",
        ),
    ] = None,
    refine: Annotated[int, Option(metavar="COUNT", help="Add θ where the front has gaps.")] = 0,
    fill: Annotated[int, Option(metavar="COUNT", help="Add ε-constraint points there.")] = 0,
    nash: Annotated[bool, Option(help="Compare the points with a Nash equilibrium.")] = True,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Folder = None,
    out: o.Out = None,
    plot: o.Page = None,
    json: o.Json = False,
) -> int:
    """Sweep the Pareto front over weights θ. The same command resumes a stopped sweep."""
    from ..api.front import sweep_front

    game = o.problem_from(problem, horizon, changes)
    o.require_writable(out, plot, page=True)
    if out is not None and Path(out).resolve() == Path(grid).resolve():
        raise ProblemError(f"--out {out} would overwrite the grid; choose another name")
    study = partial(
        sweep_front,
        game,
        groups=o.groups_from(groups),
        grid=_grid(grid),
        samples=samples,
        line=line and [o.weights_from("--line", end) for end in line.split(":")],
        refine=refine,
        fill=fill,
        nash=nash,
        tol=tol,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
    )
    return _run(study, workers, scheduler, checkpoint, out, plot, json)


@command
def sweep(
    problem: o.ProblemName,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=FROM:TO:COUNT",
            help="A key of the problem, or window; its values may also be a list, KEY=1,2,5. "
            "Give it twice for a map.",
        ),
    ],
    concept: o.Concept = None,
    theta: o.Theta = None,
    coalitions: o.Coalitions = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    window: o.Window = None,
    method: o.Method = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Folder = None,
    out: o.Out = None,
    plot: o.Page = None,
    json: o.Json = False,
) -> int:
    """Solve along one parameter, or map two. The same command resumes a stopped sweep."""
    from ..api import sweep as api

    if len(vary) > 2:
        raise ProblemError(f"--vary is given {len(vary)} times; give it once, or twice for a map")
    names, lists = zip(*map(_varied, vary), strict=True)
    parameter, values = (names, lists) if vary[1:] else (names[0], lists[0])
    if "horizon" in names and horizon is not None:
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
        coalitions=o.coalitions_from(coalitions),
        window=window,
        method=method,
        tol=tol,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
    )
    return _run(study, workers, scheduler, checkpoint, out, plot, json)


def _run(
    study: Callable[..., Any],
    workers: int | None,
    scheduler: str | None,
    checkpoint: str | None,
    out: str | None,
    plot: str | None,
    json: bool,
) -> int:
    """Run the study, write its files and print it. Returns the exit status."""
    from ..files import Checkpoint

    folder = checkpoint or ((out or plot) and f"{out or plot}.checkpoint")
    try:
        with _cluster(scheduler) as executor, progress(time_left=True) as report:
            found = study(executor=executor, workers=workers, checkpoint=folder, progress=report)
        status = DOUBTFUL if unwrap(found).doubts else DONE
    except Interrupted as stop:
        found, status = stop.result, INTERRUPTED
        tell("interrupted" + (f"; the same command resumes from {folder}" if folder else ""))
        # Part of a study must not replace a whole one. The checkpoint holds all that is new.
        out, plot = (None if path is None or Path(path).exists() else path for path in (out, plot))
    deliver(found, partial(show_study, json=json), out, plot if any(found.solutions) else None)
    if folder and checkpoint is None and status != INTERRUPTED and all(found.solutions):
        Checkpoint.discard(folder)
    return status


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError("--scheduler needs Dask; install ocp-dissim[cluster]") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it would print tracebacks
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"--scheduler {address}: {error}; check the address") from None
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):  # a scheduler that has gone does not say goodbye
            client.close(timeout=2)


def _grid(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        if not Path(text).exists():
            raise ProblemError(f"--grid {text!r}; give a whole number, or a CSV file") from None
        return text


def _varied(text: str) -> tuple[str, Any]:
    """The parameter and the values that --vary gives."""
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


def show_study(found: "Front | Sweep", json: bool) -> None:
    """Print one JSON object, or else the summary and the table of points."""
    from ..api.front import Front
    from ..paths.captions import own_terms

    if json:
        fields = _front_fields(found) if isinstance(found, Front) else _sweep_fields(found)
        say_json(fields | {"own_terms": own_terms(unwrap(found).game)})
        return
    say(f"{found}\n")
    if isinstance(found, Front):
        _say_front_table(found)
    else:
        _say_sweep_table(found)


def _front_fields(found: "Front") -> dict[str, Any]:
    names = (
        "theta costs unsettled converged dominated beaten status origin terminal hypervolume "
        "reference_point preferred price_of_anarchy bargaining_point seconds "
        "violation groups group_names group_theta group_costs branch jumps"
    )
    nash = found.nash and {
        "search": found.nash.search.described(),
        **{key: getattr(found.nash, key) for key in ("costs", "converged", "status", "epsilon")},
    }
    fields = {name: getattr(found, name) for name in names.split()}
    solved = [each for each in found.solutions if each is not None]
    return fields | {
        "names": found.problem.names,
        "nash": nash,
        "effort": solved[0].settings.effort if solved else None,
        "search": [each and each.search.described() for each in found.solutions],
    }


def _say_front_table(found: "Front") -> None:
    rows = []
    for k in range(len(found)):
        remarks = {
            "unsettled": found.unsettled[k],
            found.status[k]: not found.converged[k],
            "dominated": found.dominated[k],
            "beaten": found.beaten[k],
            found.origin[k]: found.origin[k] != "grid",
        }
        rows.append(
            [
                str(k + 1),
                " ".join(f"{value:.3f}" for value in found.group_theta[k, :MOST_COSTS]),
                *(f"{value: .4g}" for value in found.group_costs[k, :MOST_COSTS]),
                str(found.branch[k]),
                ", ".join(text for text, applies in remarks.items() if applies),
            ]
        )
    cost = "mean J" if found.groups else "J"
    costs = (f"{cost} of {name}" for name in found.group_names[:MOST_COSTS])
    say_table(["point", "θ", *costs, "branch", "remarks"], rows)


def _sweep_fields(found: "Sweep") -> dict[str, Any]:
    from ..paths.players import coalition_fields

    record = unwrap(found)
    names = "parameter values costs terminal unsettled converged status branch seconds violation"
    return {name: getattr(found, name) for name in names.split()} | {
        "question": record.question,
        "names": record.game.names,
        "effort": record.settings.effort,
        "epsilon": record.columns()["epsilon"],
        "search": [each and each.search.described() for each in found.solutions],
        **coalition_fields(record.game, found.coalition_costs),
    }


def _say_sweep_table(found: "Sweep") -> None:
    from ..paths.players import player_names

    varied = unwrap(found).varied
    cost, names, costs = "J", found.problem.names, found.costs
    if found.coalition_costs is not None:
        cost, names, costs = "θ·J", player_names(unwrap(found).game), found.coalition_costs
    rows = [
        [
            str(k + 1),
            *(f"{values[k]:.6g}" for values in varied.values()),
            str(found.branch[k]),
            *(f"{each: .4g}" for each in costs[k, :MOST_COSTS]),
            " ".join(f"{each: z.3f}" for each in found.terminal[k].mean(axis=0)),
            "unsettled" if found.unsettled[k] else "" if found.converged[k] else status,
        ]
        for k, status in enumerate(found.status)
    ]
    headings = [f"{cost} of {name}" for name in names[:MOST_COSTS]]
    say_table(["point", *varied, "branch", *headings, "mean x(T)", "remarks"], rows, 60)
