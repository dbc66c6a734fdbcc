"""What `front` and `sweep` share: where they run, how they resume, and what they write."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..api.view import unwrap
from ..base.errors import Interrupted, ProblemError
from .terminal import DONE, DOUBTFUL, INTERRUPTED, deliver, progress, tell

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
MOST_AGENTS = 10  # in a table


def conduct(
    study: Callable[..., Any],
    show: Callable[[Any], None],
    scheduler: str | None,
    checkpoint: str | None,
    out: str | None,
    plot: str | None,
) -> int:
    """`study` takes `executor`, `checkpoint` and `progress`. Returns the exit status."""
    from ..files import Checkpoint

    folder = checkpoint or ((out or plot) and f"{out or plot}.checkpoint")
    try:
        with _cluster(scheduler) as executor, progress(time_left=True) as report:
            found = study(executor=executor, checkpoint=folder, progress=report)
        status = DOUBTFUL if unwrap(found).doubts else DONE
    except Interrupted as stop:
        found, status = stop.result, INTERRUPTED
        tell("interrupted" + (f"; the same command resumes from {folder}" if folder else ""))
        # Part of a study must not replace a whole one. The checkpoint holds all that is new.
        out, plot = (None if path is None or Path(path).exists() else path for path in (out, plot))
    deliver(found, show, out, plot if any(found.solutions) else None)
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
