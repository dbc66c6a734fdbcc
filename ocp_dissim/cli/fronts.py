"""`front`."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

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
    from ..api.front import Front
    from ..api.problem import Problem

_MOST_AGENTS = 10  # in the table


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
        str | None, Option(metavar="1,2:3", help="Agents, by name or number, who share a weight.")
    ] = None,
    refine: Annotated[int, Option(metavar="COUNT", help="Add θ where the front has gaps.")] = 0,
    fill: Annotated[int, Option(metavar="COUNT", help="Add ε-constraint points there.")] = 0,
    nash: Annotated[bool, Option(help="Compare the points with a Nash equilibrium.")] = True,
    horizon: o.Horizon = None,
    tol: o.Tol = 1e-6,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    effort: o.Effort = "normal",
    workers: Annotated[
        int | None, Option(metavar="W", help="Local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler there.")
    ] = None,
    checkpoint: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where finished points wait; by default beside --out."),
    ] = None,
    out: o.Out = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> int:
    """Sweep the Pareto front over weights θ. The same command resumes a stopped sweep."""
    from ..files import Checkpoint

    game = o.problem_from(problem, horizon)
    o.require_writable(out, plot)
    if out is not None and Path(out).resolve() == Path(grid).resolve():
        raise ProblemError(f"--out {out} would overwrite the grid; choose another name")
    folder = checkpoint or ((out or plot) and f"{out or plot}.checkpoint")
    found, status = _swept(
        game,
        scheduler,
        groups=groups
        and [[name.strip() for name in part.split(",")] for part in groups.split(":")],
        grid=_grid(grid),
        samples=samples,
        line=line and [o.weights_from("--line", end) for end in line.split(":")],
        refine=refine,
        fill=fill,
        nash=nash,
        workers=workers,
        checkpoint=folder,
        tol=tol,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
    )
    if status == INTERRUPTED:
        tell("interrupted" + (f"; the same command resumes from {folder}" if folder else ""))
        # Part of a front must not replace a whole one. The checkpoint holds all that is new.
        out, plot = (None if path is None or Path(path).exists() else path for path in (out, plot))
    drawn = plot if any(found.solutions) else None
    deliver(found, as_json(_fields) if json else _summarise, out, drawn)
    if folder and checkpoint is None and status != INTERRUPTED and all(found.solutions):
        Checkpoint.discard(folder)
    return status


def _swept(problem: "Problem", scheduler: str | None, **options: Any) -> tuple["Front", int]:
    """The front, whole or so far, and the exit status that it earns."""
    from ..api.sweeping import sweep_front
    from ..api.view import unwrap

    try:
        with _cluster(scheduler) as executor, progress(time_left=True) as report:
            found = sweep_front(problem, executor=executor, progress=report, **options)
    except Interrupted as stop:
        return stop.result, INTERRUPTED
    return found, DOUBTFUL if unwrap(found).doubts else DONE


def _grid(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        if not Path(text).exists():
            raise ProblemError(f"--grid {text!r}; give a whole number, or a CSV file") from None
        return text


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


def _fields(found: "Front") -> dict[str, Any]:
    names = (
        "theta costs converged dominated beaten status origin terminal hypervolume "
        "reference_point preferred price_of_anarchy bargaining_point seconds"
    )
    nash = found.nash and {
        key: getattr(found.nash, key) for key in ("costs", "converged", "status", "epsilon")
    }
    fields = {name: getattr(found, name) for name in names.split()}
    solved = [each for each in found.solutions if each is not None]
    return fields | {
        "names": found.problem.names,
        "nash": nash,
        "effort": solved[0].settings.effort if solved else None,
        "search": [each and each.search._asdict() for each in found.solutions],
    }


def _summarise(found: "Front") -> None:
    say(f"{found}\n")
    rows = []
    for k in range(len(found)):
        remarks = {
            found.status[k]: not found.converged[k],
            "dominated": found.dominated[k],
            "beaten": found.beaten[k],
            found.origin[k]: found.origin[k] != "grid",
        }
        rows.append(
            [
                " ".join(f"{value:.3f}" for value in found.theta[k, :_MOST_AGENTS]),
                *(f"{value: .4g}" for value in found.costs[k, :_MOST_AGENTS]),
                ", ".join(text for text, applies in remarks.items() if applies),
            ]
        )
    say_table(
        ["θ", *(f"J of {name}" for name in found.problem.names[:_MOST_AGENTS]), "remarks"], rows
    )
