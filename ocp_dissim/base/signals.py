"""Signals during a solve. IPOPT and CasADi swallow whatever a handler raises inside them."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

INTERRUPTED = 130  # the exit status


def interrupt_command(number: int, frame: FrameType | None) -> None:
    """Handle Ctrl-C at the command line.

    During an import it exits at once, since a half-imported library would raise another error.
    """
    while frame is not None:
        if frame.f_globals.get("__name__") in ("importlib._bootstrap", "_frozen_importlib"):
            os.write(2, b"interrupted\n")
            os._exit(INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


class Signals:
    """The first Ctrl-C is only recorded. What any handler raises reaches the caller."""

    def __init__(self) -> None:
        self.interrupted = False
        self.raised: BaseException | None = None
        self._deferring = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        handlers = {k: signal.getsignal(k) for k in signal.valid_signals()} if main else {}
        own = {k: handler for k, handler in handlers.items() if callable(handler)}
        ours = {k: self._wrapped(handler) for k, handler in own.items()}
        try:
            for number, handler in ours.items():
                signal.signal(number, handler)
            yield
        finally:
            for number, handler in ours.items():
                if signal.getsignal(number) is handler:
                    signal.signal(number, own[number])
            self._raise()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold back exceptions during foreign code, which must stop once `raised` is set."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
            self._raise()

    def _raise(self) -> None:
        if self.raised is not None:
            raise self.raised

    def _wrapped(self, handler: Callable[..., Any]) -> Callable[[int, FrameType | None], None]:
        def wrapper(number: int, frame: FrameType | None) -> None:
            if handler in (signal.default_int_handler, interrupt_command) and not self.interrupted:
                self.interrupted = True
                return
            try:
                handler(number, frame)
            except BaseException as error:
                self.raised = error
                if not self._deferring:
                    raise

        return wrapper
