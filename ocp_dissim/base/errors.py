"""What the package raises and warns."""

import warnings
from typing import Any


class ProblemError(ValueError):
    """Bad input. The message names the field, the value and the fix."""


class ConvergenceWarning(UserWarning):
    """A solve returned a profile that is not converged; its status says why."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve or a sweep. ``result`` holds the best that had been found."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the best result so far is in this exception's .result")
        self.result = result


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Tell the user of a guess that was made in reading their input."""
    warnings.warn(text, category, stacklevel=2)
