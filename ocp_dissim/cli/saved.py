"""`plot` and `export`, which work on saved results."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..base.errors import ProblemError
from . import options as o
from .solving import solution_fields, summarise_solution
from .studies import show_study
from .terminal import DONE, as_json, command, deliver, say

Saved = Annotated[str, Argument(metavar="RESULT", help="A saved solution, front or sweep (.nc).")]


@command
def plot(
    result: Saved,
    target: Annotated[
        str | None,
        Option(
            "--plot", "--out", metavar="FILE", help="A figure, or .html; by default RESULT as .png."
        ),
    ] = None,
    point: o.Point = None,
    panels: o.Panels = None,
) -> int:
    """Draw a saved result."""
    from ..api.loading import load_result
    from ..api.solution import Solution

    if target is not None and target.lower().endswith(".csv"):
        raise ProblemError(f"{target} is no figure; `ocp-dissim export {result}` writes tables")
    loaded = load_result(result, point)
    if target is None:
        target = str(Path(result).with_suffix(".png" if point is None else f".{point}.png"))
    if isinstance(loaded, Solution):
        loaded.plot(target, panels=o.panels_from(panels))
    elif panels is None:
        loaded.plot(target)
    else:
        raise ProblemError(
            f"--panels is for solutions, and {result} holds many; drop it, or add --point"
        )
    say(f"wrote {target}")
    return DONE


@command
def export(result: Saved, point: o.Point = None, out: o.Out = None, json: o.Json = False) -> int:
    """Print a saved result again, or write it, or one of its points, as CSV or NetCDF."""
    from ..api.loading import load_result
    from ..api.solution import Solution

    o.require_writable(out, None)
    if point is not None and out is not None and Path(out).resolve() == Path(result).resolve():
        raise ProblemError(f"--out {out} would leave only one of its points; choose another name")
    loaded = load_result(result, point)
    if isinstance(loaded, Solution):
        deliver(loaded, as_json(solution_fields) if json else summarise_solution, out, None)
    else:
        deliver(loaded, partial(show_study, json=json), out, None)
    return DONE
