"""A user's own IPOPT options, tried out on a tiny problem before anything is solved with them."""

import io
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import casadi as ca
import numpy as np

from ...base.arrays import shown
from ...base.budget import Budget, Options
from ...base.errors import ProblemError
from .ipopt import IN_IPOPT, OPTIONS

_REFUSALS = ("Invalid_Option", "Unrecoverable_Exception")  # as when a linear solver is missing
_MANUAL = {"print_options_documentation": "yes", "print_advanced_options": "yes", "print_level": 5}


def checked_options(given: Any) -> Options:
    """They are tried together, since one may need another, or rule it out."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise ProblemError(f'ipopt = {shown(given)}; give a mapping, such as {{"max_iter": 100}}')
    options = {str(name).removeprefix("ipopt."): _plain(value) for name, value in given.items()}
    if options and not _accepted(options):
        raise _refusal(options)
    return tuple(options.items())


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return ("no", "yes")[value] if isinstance(value, bool) else value


def _accepted(options: dict[str, Any]) -> bool:
    plain = (
        isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
        for value in options.values()
    )
    return all(plain) and _tried(options)[0]


def _refusal(options: dict[str, Any]) -> ProblemError:
    manual = _tried(_MANUAL)[1]
    entries = dict(re.findall(r"^([a-z]\w+) +(\S.*\(.*\).*|\(.*\))$", manual, re.MULTILINE))
    for name in options:
        if name not in entries and not _accepted({name: options[name]}):
            close = get_close_matches(name.lower(), entries, 1)
            hint = f"did you mean {close[0]}?" if close else "see IPOPT's list of options"
            return ProblemError(f"the IPOPT option {shown(name)} is unknown; {hint}")
    # Leave out each option without which the others are refused all the same. Libraries go
    # last, so that a linear solver is not blamed for the want of its own.
    culprits = dict(options)
    for name in sorted(options, key=lambda name: name.endswith("lib")):
        others = {key: value for key, value in culprits.items() if key != name}
        if not _accepted(others):
            culprits = others
    given = " together with ".join(f"{name} = {shown(value)}" for name, value in culprits.items())
    if len(culprits) > 1:
        return ProblemError(f"IPOPT refuses {given}; drop or change one of them")
    default = " ".join(entries.get(next(iter(culprits)), "not listed").split())
    return ProblemError(
        f"IPOPT refuses {given}, or lacks a library for it; give another value. Its default, in "
        f"brackets, is {default}"
    )


def _tried(options: dict[str, Any]) -> tuple[bool, str]:
    """Whether IPOPT accepts them on top of ours, and what it prints."""
    with Budget().running() as budget, IN_IPOPT, _captured() as printed:
        try:
            x, settings = ca.SX.sym("x"), {"ipopt": OPTIONS | options, "print_time": False}
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": (x - 1) ** 2}, settings)
            solver(x0=0)
            accepted = solver.stats()["return_status"] not in _REFUSALS
        except (RuntimeError, NotImplementedError):
            accepted = False
    if budget.interrupted:
        raise KeyboardInterrupt
    return accepted, printed.getvalue()


class _Diverted:
    """A stream that keeps what one thread writes, and passes on what the others write."""

    def __init__(self, stream: Any, kept: io.StringIO) -> None:
        self.stream, self._kept = stream, kept
        self.thread: int | None = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kept if threading.get_ident() == self.thread else self.stream, name)


@contextmanager
def _captured() -> Iterator[io.StringIO]:
    """What this thread prints. CasADi writes to Python's own streams, which all threads share."""
    printed = io.StringIO()
    diverted = {name: _Diverted(getattr(sys, name), printed) for name in ("stdout", "stderr")}
    vars(sys).update(diverted)
    try:
        yield printed
    finally:
        for name, each in diverted.items():
            each.thread = None
            if getattr(sys, name) is each:  # or another thread has put its own in place
                setattr(sys, name, each.stream)
