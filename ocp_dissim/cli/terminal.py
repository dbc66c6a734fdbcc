"""Talking to the user: errors, warnings, progress, tables and JSON."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import typer

from ..base import signals
from ..base.errors import ConvergenceWarning, ProblemError
from ..base.strict_json import strict_json

if TYPE_CHECKING:
    from ..base.budget import Progress

# Exit statuses.
DONE = 0
DOUBTFUL = 1  # not converged, refuted or in disagreement
BAD_INPUT = 2
INTERRUPTED = signals.INTERRUPTED

MOST_COSTS = 10  # agents or coalitions whose costs get a column in a table

_P = ParamSpec("_P")
# Control characters, but for tab and newline, are printed as escapes.
_ESCAPES = {
    code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code not in (9, 10)
}


def command(function: Callable[_P, int]) -> Callable[_P, None]:
    """Exit with the status that the function returns, or that its exception stands for."""

    @wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            warnings.simplefilter("always", ConvergenceWarning)
            try:
                status = function(*args, **kwargs)
            except ProblemError as error:
                tell(f"error: {error}")
                status = BAD_INPUT
            except MemoryError:
                tell("error: out of memory; use fewer agents, or a window")
                status = BAD_INPUT
            except KeyboardInterrupt:
                tell("interrupted")
                status = INTERRUPTED
        raise typer.Exit(status)

    return guarded


def deliver(
    result: Any, show: Callable[[Any], None], out: str | None, plot: str | None, **drawing: Any
) -> None:
    """Write the files first, in case the pipe closes; then print, even if writing failed."""
    try:
        if out is not None:
            result.save(out)
            tell(f"wrote {out}")
        if plot is not None:
            result.plot(plot, **drawing)
            tell(f"wrote {plot}")
    finally:
        show(result)


def say(text: object) -> None:
    """Print, without letting a user's text drive the terminal."""
    try:
        print(str(text).translate(_ESCAPES), flush=True)
    except BrokenPipeError:  # as after `| head`; the command still has to finish its work
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def tell(text: str) -> None:
    """Print on standard error, which leaves standard output to the result."""
    print(text.translate(_ESCAPES), file=sys.stderr)


def say_json(fields: dict[str, Any]) -> None:
    say(strict_json(fields))


def as_json(fields: Callable[[Any], dict[str, Any]]) -> Callable[[Any], None]:
    return lambda result: say_json(fields(result))


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]], most: int = 30) -> None:
    """Columns of plain text, aligned by their width on screen."""
    from rich.cells import cell_len, set_cell_size

    table = [header, *rows]
    shown = table[: most + 1]
    widths = [max(map(cell_len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        say("  ".join(map(set_cell_size, row, widths)).rstrip())
    if len(table) > len(shown):
        say(f"… and {len(table) - len(shown)} more; --json prints them all")


@contextmanager
def progress(*, time_left: bool = False) -> Iterator["Progress | None"]:
    """A live line on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.text import Text

    began = time.monotonic()

    class Clock(bars.ProgressColumn):
        """The time of the whole command. Rich's own clock would start again with each bar."""

        def render(self, _: Any) -> Text:
            return Text(str(timedelta(seconds=int(time.monotonic() - began))), "progress.elapsed")

    columns = [
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(20),
        Clock(),
    ]
    if time_left:
        columns += [bars.TextColumn("left:"), bars.TimeRemainingColumn()]
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("starting", total=None)
        previous = None

        def report(text: str, fraction: float | None) -> None:
            nonlocal task, previous
            # A new stage gets a new bar, so that the time left is estimated afresh.
            if (fraction is None) != (previous is None) or (fraction or 0) < (previous or 0):
                display.remove_task(task)
                task = display.add_task(text, total=None if fraction is None else 1)
            previous = fraction
            display.update(task, description=text, completed=fraction or 0)

        yield report
