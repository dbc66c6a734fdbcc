"""Problem files, bundled or the user's own."""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import shown
from ..base.disk import as_path, atomically, writable
from ..base.errors import ProblemError
from ..base.strict_json import plain_data
from ..model import Game
from .netcdf import contents, opened
from .overrides import game_with, names_a_list, with_keys
from .rosters import expanded
from .schema import mapping_of
from .text import read_text

_FEW_AGENTS = 12


def bundled() -> dict[str, Path]:
    """The bundled problems: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = (
        package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def read_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Game:
    """`changes` are values for some of its keys."""
    changes = changes or {}
    lists = {key: value for key, value in changes.items() if names_a_list(key)}
    rest = {key: value for key, value in changes.items() if key not in lists}

    def built(mapping: Mapping[str, Any], folder: Path) -> Game:
        return game_with(expanded(with_keys(mapping, lists), folder), rest)

    if isinstance(source, Mapping):
        return built(source, Path())
    text = problem_text(source)
    try:
        return built(_parsed(text), as_path(source).parent)
    except ProblemError as error:
        raise ProblemError(f"{source}{', as changed' * bool(changes)}: {error}") from None


def write_problem(game: Game, target: Any) -> None:
    with atomically(writable(target, (".toml",))) as scratch:
        scratch.write_text(toml_of(game), encoding="utf-8")


def toml_of(game: Game) -> str:
    """The text of a problem file. A large, sparse network is a list of edges."""
    import tomlkit

    mapping = plain_data(mapping_of(game))
    if game.n_agents > _FEW_AGENTS and np.count_nonzero(game.weights) < game.weights.size / 4:
        del mapping["kernel"]["weights"]
        edges = np.argwhere(game.weights).tolist()
        rows = "".join(f"[{i + 1}, {j + 1}, {float(game.weights[i, j])!r}],\n" for i, j in edges)
        # Parsing is far quicker than tomlkit's own way to build a long array.
        mapping["kernel"]["edges"] = tomlkit.array(f"[\n{rows}]")
    return tomlkit.dumps(mapping)


def problem_text(source: Any) -> str:
    """A file wins over a bundled problem of the same name. A result gives the problem it holds."""
    path, known = as_path(source), bundled()
    if str(source) in known and not path.is_file():
        path = known[str(source)]
    elif path.suffix.lower() == ".nc":
        with opened(path) as file:
            return toml_of(contents(file)[0])
    elif not os.path.lexists(path):
        close = get_close_matches(path.stem, known, 1)
        raise ProblemError(
            f"{shown(str(source))} is neither a file nor a bundled problem; "
            + (f"did you mean {close[0]}? " if close else "check the path. ")
            + "`ocp-dissim list` names the bundled ones"
        )
    return read_text(path, limits.PROBLEM_FILE_BYTES)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ProblemError(
            f"not valid TOML: {cause}"
            + (f", in {shown(line)}" if line else "")
            + '; write decimals as 0.5, and put text and formulas in plain "quotes"'
        ) from None
