"""`solve --all`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import Interrupted
from .terminal import DONE, DOUBTFUL, INTERRUPTED, progress, say, say_table, tell

if TYPE_CHECKING:
    from collections.abc import Callable

    from ..api.equilibria import Equilibria
    from ..api.problem import Problem


def solve_all(
    problem: "Problem",
    show: "Callable[[Equilibria], None]",
    out: str | None,
    plot: str | None,
    **options: Any,
) -> int:
    from ..api.equilibria import equilibria

    try:
        with progress() as report:
            found = equilibria(problem, progress=report, **options)
        status = DONE if found else DOUBTFUL
    except Interrupted as stop:
        found, status = stop.result, INTERRUPTED
    kept = Path.exists if status == INTERRUPTED else lambda _: False  # it may be from a whole run
    try:
        for k, solution in enumerate(found if out else (), 1):
            if not kept(path := _numbered(out or "", k)):
                solution.save(path)
                tell(f"wrote {path}")
        if out and (path := _numbered(out, len(found) + 1)).exists():
            tell(f"warning: {path} and any after it are from an earlier run")
        if found and plot is not None and not kept(Path(plot).expanduser()):
            found.plot(plot)
            tell(f"wrote {plot}")
    finally:
        show(found)
    return status


def _numbered(out: str, k: int) -> Path:
    path = Path(out).expanduser()
    return path.with_suffix(f".{k}{path.suffix}")


def summarise_equilibria(found: "Equilibria") -> None:
    say(f"Nash equilibria found, whole horizon: {len(found)}. There may be others")
    rows = []
    for k, each in enumerate(found, 1):
        last = each.x(each.problem.horizon)[0]
        ends = (" ".join(f"{v: z.4f}" for v in row) for row in (last.mean(0), last.std(0)))
        rows.append([str(k), f"{each.costs.sum(): .6g}", *ends, f"{each.epsilon:.1e}"])
    if rows:
        say("")
        say_table(["", "Σ J", "mean x(T)", "std of x(T)", "ε"], rows)
