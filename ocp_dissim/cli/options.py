"""The options that several commands share, and their translation to arguments."""

import re
import tomllib
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..api.view import unwrap
from ..base.errors import ProblemError

if TYPE_CHECKING:
    from ..api.problem import Problem

_PAIR = re.compile(r"((?:[^=\[]|\[[^\]]*\])+)=(.+)", re.DOTALL)  # a name in brackets may hold =
_BARE_POINT = r"(?<![\w.])\.(?=\d)"  # as in .5, which TOML refuses
ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="A TOML file, or the name of a bundled problem.")
]
Concept = Annotated[
    str | None,
    Option(metavar="nash|pareto", help="By default pareto if there are weights, and nash if not."),
]
Theta = Annotated[
    str | None,
    Option(metavar="1,2,3", help="One weight per agent: for Pareto, or within --coalitions."),
]
Coalitions = Annotated[
    str | None,
    Option(
        metavar="1,2:3,4",
        help="Nash between these sets of agents; own for the problem's groups; or none.",
    ),
]
Horizon = Annotated[float | None, Option(metavar="T", help="In place of the problem's own.")]
Window = Annotated[
    float | None,
    Option(metavar="TAU", help="Agents look only TAU ahead, as in the paper; 0 for the limit."),
]
Tol = Annotated[float, Option(metavar="X", help="The relative error allowed in the costs.")]
TimeLimit = Annotated[float | None, Option(metavar="S", help="Seconds allowed for each solve.")]
Seed = Annotated[int, Option(metavar="K", help="Of the random starts.")]
Effort = Annotated[
    str,
    Option(
        metavar="local|normal|thorough", help="Search not at all, as usual, or ten times as much."
    ),
]
Out = Annotated[str | None, Option(metavar="FILE", help="Write the result: .nc or .csv.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Write a figure: .png, .pdf or .svg.")]
Page = Annotated[
    str | None,
    Option(
        "--plot", metavar="FILE", help="Write a figure: .png, .pdf or .svg; or .html to explore."
    ),
]
Method = Annotated[
    str | None,
    Option(metavar="direct|indirect", help="By default direct, and indirect with a window."),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the problem; may be repeated."),
]
Point = Annotated[int | None, Option(metavar="K", help="One point of a front or a sweep, from 1.")]
Panels = Annotated[
    str | None,
    Option(metavar="LIST", help="More panels in the figure: velocity,costates,convergence."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def problem_from(name: str, horizon: float | None, changes: list[str] | None) -> "Problem":
    from ..api.problem import problem_of
    from ..files import read_problem

    pairs = pairs_from("--set", changes)
    if horizon is not None and "horizon" in pairs:
        raise ProblemError("--horizon and --set horizon say the same thing; give one of them")
    problem = problem_of(read_problem(name, pairs))
    return problem if horizon is None else problem.replace(horizon=horizon)


def changed(problem: "Problem", changes: list[str] | None) -> "Problem":
    from ..api.problem import problem_of
    from ..files import game_with, mapping_of

    if not changes:
        return problem
    return problem_of(game_with(mapping_of(unwrap(problem)), pairs_from("--set", changes)))


def picked(result: str | None, point: int | None) -> Any:
    """Load that point of a front or a sweep. Without a point, return the path as it is."""
    from ..api.loading import load_result

    if point is None:
        return result
    if result is None:
        raise ProblemError("--point picks a point of --guess; give both, or neither")
    return load_result(result, point)


def weights_from(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ProblemError(f"{option} {text!r}; give numbers between commas, as in 1,2,3") from None


def groups_from(text: str | None) -> Any:
    """Parse 1,2:3 into lists of agents, each by name or by number. The word own stays as it is."""
    if not text or text == "own":
        return text
    return [[name.strip() for name in part.split(",")] for part in text.split(":")]


def coalitions_from(text: str | None) -> Any:
    if text is not None and not all(name.strip() for name in re.split("[,:]", text)):
        raise ProblemError(
            f"--coalitions {text!r} has an empty place; put commas between a coalition's members "
            "and colons between coalitions, as in 1,2:3,4"
        )
    return False if text == "none" else groups_from(text)


def pairs_from(option: str, texts: list[str] | None) -> dict[str, Any]:
    """Parse NAME=VALUE. A value is read as in TOML; failing that as a list, or else as text."""
    pairs = {}
    for text in texts or ():
        if not (parts := _PAIR.fullmatch(text.strip())):
            raise ProblemError(f"{option} {text!r}; write it as NAME=VALUE")
        name, value = parts[1].strip(), parts[2].strip()
        pairs[name] = value
        for form in (f"[{value}]", value):
            with suppress(ValueError, RecursionError):
                pairs[name] = tomllib.loads("v = " + re.sub(_BARE_POINT, "0.", form))["v"]
    return pairs


def panels_from(text: str | None) -> list[str]:
    if text is None:
        return []
    from ..api.trajectory import checked_panels

    return checked_panels([name.strip() for name in text.split(",")])


def require_writable(
    out: str | None, plot: str | None, *, report: bool = False, page: bool = False
) -> None:
    """Refuse a path before the work begins. `report` and `page` say what the command writes."""
    from ..base import disk

    if out is not None:
        disk.writable(out, disk.REPORT_SUFFIXES if report else disk.RESULT_SUFFIXES)
    if plot is not None:
        disk.writable(plot, disk.FIGURE_SUFFIXES + (disk.PAGE_SUFFIXES if page else ()))
