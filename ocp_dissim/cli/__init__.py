"""The command line. Numerical libraries are imported inside commands, so `--help` is quick."""

import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..base.version import VERSION
from . import checking, control, problems, saved, solving, studies


class _BareFlags:
    """Typer would show <bool> beside a flag, as if it took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if getattr(each, "is_flag", False):
                each.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 1 not converged, refuted or in disagreement; 2 bad input; "
    "130 interrupted.",
)
app.command("list", cls=_Command)(problems.list_problems)
for _command in (
    problems.show,
    solving.solve,
    checking.verify,
    checking.compare,
    studies.front,
    studies.sweep,
    control.sensitivity,
    control.simulate,
    saved.plot,
    saved.export,
):
    app.command(cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ocp-dissim {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Nash equilibria and Pareto optima of a differential game of opinions with dissimulation."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small for threads
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # not every terminal has Greek letters
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="ocp-dissim")
