"""The commands `list` and `show`."""

from .options import Json, ProblemName, Set, pairs_from
from .terminal import DONE, command, say, say_json, say_table


@command
def list_problems(json: Json = False) -> int:
    """List the bundled problems."""
    from ..files import bundled, read_problem

    games = {name: read_problem(path) for name, path in bundled().items()}
    rows = [
        {
            "name": name,
            "agents": game.n_agents,
            "topics": game.n_topics,
            "concept": game.concept.name,
            "description": game.description,
        }
        for name, game in games.items()
    ]
    if json:
        say_json({"problems": rows})
    else:
        say_table(list(rows[0]), [list(map(str, row.values())) for row in rows])
    return DONE


@command
def show(problem: ProblemName, changes: Set = None) -> int:
    """Print a problem as TOML, to copy and edit."""
    from ..files import problem_text, read_problem, toml_of

    game = read_problem(problem, pairs_from("--set", changes))
    say((toml_of(game) if changes else problem_text(problem)).rstrip("\n"))
    return DONE
