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
from ..base.errors import ProblemError, warn
from ..base.strict_json import plain_data
from ..model import Game, own_terms
from ..model.roster import Roster, first_number, is_numeral, is_shuffled, normalised
from . import networks
from .agent_table import Columns, read_agents
from .delimited import is_number
from .netcdf import contents, opened
from .overrides import game_with, names_a_list, parameters_used, with_keys
from .schema import checked_table, mapping_of, roster_in
from .text import read_text

_FEW_AGENTS = 12  # up to this many, the weights are always written as a matrix


def read_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Game:
    """Read a file, a bundled problem or a mapping. `changes` are new values for some keys."""
    changes = changes or {}
    lists = {key: value for key, value in changes.items() if names_a_list(key)}
    rest = {key: value for key, value in changes.items() if key not in lists}

    def built(mapping: Mapping[str, Any], folder: Path) -> Game:
        used = parameters_used(mapping, rest)
        return game_with(_expanded(with_keys(mapping, lists), folder, used), rest)

    if isinstance(source, Mapping):
        return built(source, Path())
    text = problem_text(source)
    try:
        return built(_parsed_toml(text), as_path(source).parent)
    except ProblemError as error:
        where = f"{source}, as changed" if changes else source
        raise ProblemError(f"{where}: {error}") from None


def problem_text(source: Any) -> str:
    """The TOML of a file, or else of the bundled problem of that name, or of a saved result."""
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


def bundled() -> dict[str, Path]:
    """The bundled problems: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = (
        package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def _parsed_toml(text: str) -> dict[str, Any]:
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


def _expanded(mapping: Mapping[str, Any], folder: Path, used: set[str]) -> Mapping[str, Any]:
    """Replace `agents.table` and `kernel.edges` by their contents.

    Paths start at `folder`. `used` are the parameters that the formulas name.
    """
    agents, kernel = mapping.get("agents"), mapping.get("kernel")
    if not isinstance(agents, Mapping):
        return mapping
    agents = dict(agents)
    spare: dict[str, list[str]] = {}
    if "table" in agents:
        source = _relative_to(agents.pop("table"), folder)
        if not (isinstance(source, Path) or hasattr(source, "to_csv")):
            raise ProblemError(
                f"agents.table = {shown(source)}; give the name of a CSV file, in quotes"
            )
        given = checked_table(mapping.get("parameters", {}), "parameters")
        cited = {each for each in given.values() if isinstance(each, str) and not is_number(each)}
        columns = read_agents(source, cited | used, named="names" in agents)
        for key in columns.keys.keys() & agents.keys():
            raise ProblemError(f"agents.{key} is given, and is in the table too; drop one of them")
        agents, spare = agents | columns.keys, columns.spare
        mapping = {**mapping, "parameters": _with_columns(given, used, columns)}
    if not (isinstance(kernel, Mapping) and "edges" in kernel and "x0" in agents):
        return {**mapping, "agents": agents}
    if "weights" in kernel:
        raise ProblemError("kernel.edges and kernel.weights are both given; drop one of them")
    roster = roster_in(agents)
    options = networks.EdgeOptions.of(kernel)
    edges = networks.read_edges(_relative_to(kernel["edges"], folder), roster)
    if roster.anonymous and len(edges.nodes) == len(roster) and first_number(edges.nodes) is None:
        # The file's nodes name the agents, as those of a graph do in Python.
        named = len(set(edges.names)) == len(roster)
        agents |= {"ids": list(edges.nodes), "names": list(edges.names) if named else None}
        roster = roster_in(agents)
    weights, loops = networks.weights_of(edges, roster, options)
    _warn_of_spare_ids(spare, edges, roster)
    # A large problem that was saved without `own_loops` lists its self-weight as loops, all alike.
    saved = isinstance(kernel["edges"], list) and len(loops) == len(roster) > _FEW_AGENTS
    if saved and options.self_weight is None and not np.ptp(weights.diagonal()):
        loops = loops[:0]
    rest = {key: value for key, value in kernel.items() if key not in ("edges", *networks.KEYS)}
    kernel = {"weights": weights, "own_loops": (loops + 1).tolist(), **rest}
    return {**mapping, "agents": agents, "kernel": kernel}


def _with_columns(given: dict[str, Any], used: set[str], columns: Columns) -> dict[str, Any]:
    """[parameters], with the columns that it cites and those that the formulas name."""
    own = {name: values.tolist() for name, values in columns.own.items()}
    parameters = {name: own[name] for name in sorted(used & own.keys())}
    for name, value in given.items():
        if isinstance(value, str) and value in own:
            value = own[value]
        elif name in parameters:
            raise ProblemError(
                f"parameters.{name} is given, and is in the table too; drop one of them"
            )
        elif isinstance(value, str) and own_terms.parameters_in(value):
            spare = ", ".join(map(shown, columns.spare)) or "no spare one"
            raise ProblemError(
                f"parameters.{name} = {shown(value)} is neither a formula of x0 nor a column of "
                f"the agents' table, which has {spare}; correct it, or add the column"
            )
        parameters[name] = value
    return parameters


def _relative_to(value: Any, folder: Path) -> Any:
    return folder / as_path(value) if isinstance(value, str | os.PathLike) else value


def _warn_of_spare_ids(spare: dict[str, list[str]], edges: networks.Edges, roster: Roster) -> None:
    """Warn if the numbers that edges cite may mean either the rows or an ignored column."""
    cited = {normalised(end) for end in edges.nodes or {end for pair in edges.ends for end in pair}}
    indexed = roster.ids == tuple(spare.get("", ())) != roster.names
    if indexed and not edges.size and any(map(is_numeral, cited)):
        warn(
            f"{edges.name} is joined to the agents by their table's first column, which has no "
            "heading; head it id, or remove it if the edges count the rows"
        )
    if edges.size or not roster.countable or any(map(roster.knows, cited)):
        return
    for heading, cells in spare.items():
        if is_shuffled(cells):
            warn(
                f"{edges.name} is joined to the agents by their rows; if it cites their column "
                f"{shown(heading)}, head that id"
            )


def write_problem(game: Game, target: Any) -> None:
    with atomically(writable(target, (".toml",))) as scratch:
        scratch.write_text(toml_of(game), encoding="utf-8")


def toml_of(game: Game) -> str:
    """The text of a problem file. A large, sparse network is a list of edges."""
    import tomlkit

    mapping = plain_data(mapping_of(game))
    kernel, roster = mapping["kernel"], game.roster
    if roster.named and not roster.ids:
        for pair in kernel.get("pairs", ()):
            pair |= {role: roster.names[pair[role] - 1] for role in ("listener", "speaker")}
    if game.n_agents > _FEW_AGENTS and np.count_nonzero(game.weights) < game.weights.size / 4:
        del kernel["weights"]
        cited = [tomlkit.item(each).as_string() for each in roster.ids or range(1, len(roster) + 1)]
        rows = "".join(
            f"[{cited[i]}, {cited[j]}, {float(game.weights[i, j])!r}],\n"
            for i, j in np.argwhere(game.weights).tolist()
        )
        if not roster.ids:
            kernel["count_from"] = 1
        if game.weights.diagonal().any():
            kernel.setdefault("own_loops", [])
        # Parsing is far quicker than tomlkit's own way to build a long array.
        kernel["edges"] = tomlkit.array(f"[\n{rows}]")
    return tomlkit.dumps(mapping)
