"""Problem files, bundled or the user's own."""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..base import limits
from ..base.arrays import shown
from ..base.disk import as_path
from ..base.errors import ProblemError
from ..base.strict_json import plain_data
from ..model import Game
from .netcdf import contents, opened
from .schema import game_from, mapping_of
from .text import read_text


def bundled() -> dict[str, Path]:
    """The bundled problems: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = (
        package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def read_problem(source: str | os.PathLike[str] | Mapping[str, Any]) -> Game:
    if isinstance(source, Mapping):
        return game_from(source)
    text = problem_text(source)
    try:
        return game_from(_parsed(text))
    except ProblemError as error:
        raise ProblemError(f"{source}: {error}") from None


def toml_of(game: Game) -> str:
    """The text of a problem file."""
    import tomlkit

    return tomlkit.dumps(plain_data(mapping_of(game)))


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
