"""`front`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..base.errors import ProblemError
from . import options as o
from . import studies
from .terminal import as_json, command, say, say_table

if TYPE_CHECKING:
    from ..api.front import Front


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
    workers: studies.Workers = None,
    scheduler: studies.Scheduler = None,
    checkpoint: studies.Folder = None,
    out: o.Out = None,
    plot: o.Page = None,
    json: o.Json = False,
) -> int:
    """Sweep the Pareto front over weights θ. The same command resumes a stopped sweep."""
    from ..api.front_sweeping import sweep_front

    game = o.problem_from(problem, horizon, changes)
    o.require_writable(out, plot, page=True)
    if out is not None and Path(out).resolve() == Path(grid).resolve():
        raise ProblemError(f"--out {out} would overwrite the grid; choose another name")
    members = groups and [[name.strip() for name in part.split(",")] for part in groups.split(":")]
    study = partial(
        sweep_front,
        game,
        groups=groups if groups == "own" else members,
        grid=_grid(grid),
        samples=samples,
        line=line and [o.weights_from("--line", end) for end in line.split(":")],
        refine=refine,
        fill=fill,
        nash=nash,
        workers=workers,
        tol=tol,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
    )
    show = as_json(front_fields) if json else summarise_front
    return studies.conduct(study, show, scheduler, checkpoint, out, plot)


def _grid(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        if not Path(text).exists():
            raise ProblemError(f"--grid {text!r}; give a whole number, or a CSV file") from None
        return text


def front_fields(found: "Front") -> dict[str, Any]:
    names = (
        "theta costs converged dominated beaten status origin terminal hypervolume "
        "reference_point preferred price_of_anarchy bargaining_point seconds "
        "groups group_names group_theta group_costs branch jumps"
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


def summarise_front(found: "Front") -> None:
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
                str(k + 1),
                " ".join(f"{value:.3f}" for value in found.group_theta[k, : studies.MOST_AGENTS]),
                *(f"{value: .4g}" for value in found.group_costs[k, : studies.MOST_AGENTS]),
                str(found.branch[k]),
                ", ".join(text for text, applies in remarks.items() if applies),
            ]
        )
    cost = "mean J" if found.groups else "J"
    costs = (f"{cost} of {name}" for name in found.group_names[: studies.MOST_AGENTS])
    say_table(["point", "θ", *costs, "branch", "remarks"], rows)
