"""Problem files."""

import tomllib
from pathlib import Path
from typing import Any

from ..problem import Box, Bump, Constant, Problem


def load_problem(source: Any) -> Problem:
    """Read a problem from a bundled name, or from a mapping laid out like a problem file."""
    if not isinstance(source, dict):
        source = tomllib.loads((Path(__file__).parents[2] / f"problems/{source}.toml").read_text())
    kernel = dict(source.get("kernel", {}))
    weights = kernel.pop("weights", None)
    return Problem(
        **source["agents"],
        horizon=source["horizon"],
        kernel={"bump": Bump, "constant": Constant}[kernel.pop("type", "bump")](**kernel),
        weights=weights,
        actions=Box(**source.get("actions", {})),
        information=source.get("information", {}).get("lambda", "0"),
    )
