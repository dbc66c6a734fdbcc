"""A user's own IPOPT options, tried out on a tiny problem before anything is solved with them."""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from difflib import get_close_matches
from typing import Any

import casadi as ca
import numpy as np

from ...base.arrays import shown
from ...base.errors import ProblemError
from ...base.solver_log import Options

_SILENT = {"sb": "yes", "print_level": 0, "option_file_name": ""}
_REFUSALS = ("Invalid_Option", "Unrecoverable_Exception")  # as when a linear solver is missing


def checked_options(given: Any) -> Options:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise ProblemError(f'ipopt = {shown(given)}; give a mapping, such as {{"max_iter": 100}}')
    return tuple(_checked(str(name).removeprefix("ipopt."), value) for name, value in given.items())


def _checked(name: str, value: Any) -> tuple[str, Any]:
    value = value.item() if isinstance(value, np.generic) else value
    value = ("no", "yes")[value] if isinstance(value, bool) else value
    plain = isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    if plain and _tried({name: value})[0]:
        return name, value
    manual = _tried({"print_options_documentation": "yes", "print_advanced_options": "yes"})[1]
    entries = dict(re.findall(r"^([a-z]\w+) +(\S.*\(.*\).*|\(.*\))$", manual, re.MULTILINE))
    if name not in entries:
        close = get_close_matches(name.lower(), entries, 1)
        hint = f"did you mean {close[0]}?" if close else "see IPOPT's list of options"
        raise ProblemError(f"the IPOPT option {shown(name)} is unknown; {hint}")
    raise ProblemError(
        f"IPOPT refuses {name} = {shown(value)}, or lacks a library for it; give another value. "
        f"Its default, in brackets, is {' '.join(entries[name].split())}"
    )


def _tried(options: dict[str, Any]) -> tuple[bool, str]:
    """Whether IPOPT accepts them, and what it prints."""
    x, printed = ca.SX.sym("x"), io.StringIO()
    loud = {"print_level": 5} if "print_options_documentation" in options else {}
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            settings = {"ipopt": _SILENT | loud | options, "print_time": False}
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": (x - 1) ** 2}, settings)
            solver(x0=0)
        except (RuntimeError, NotImplementedError):
            return False, printed.getvalue()
    return solver.stats()["return_status"] not in _REFUSALS, printed.getvalue()
