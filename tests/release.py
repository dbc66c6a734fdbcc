"""What a release offers, described through its public interface alone.

`python tests/release.py` prints the description of the installed package. Those of the releases
c7e90a6 and ae4803a are `data/release-v1.jsonl` and `data/release-v2.jsonl`; `test_release.py`
holds the package to both.
"""

import inspect
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import typer
import xarray
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.cli import app

DATA = Path(__file__).resolve().parent / "data"
GAME = """
horizon = 0.5
agents = { x0 = [-0.4, 0.5], delta = [0.4, 0.2] }
kernel = { radius = 2.0 }
"""
# In order, since some read what others wrote.
COMMAND_LINES = [
    "--version",
    "list --json",
    "show two-parties",
    "solve game.toml --out r.nc --json",
    "solve game.toml --theta 1,2 --out r.csv --json",
    "solve game.toml --time-limit 1e-9 --json",
    "solve game.toml --horizon 0",
    "solve game.toml --no-such-flag",
    "verify r.nc --json",
    "verify r.csv --problem game.toml --json",
    "verify none.nc",
    "compare game.toml --json",
    "compare game.toml --time-limit 1e-9 --json",
    "compare game.toml --window 0",
    "front game.toml --grid 3 --workers 1 --out f.csv --json",
    "front game.toml --grid 2 --workers 1 --no-nash --time-limit 1e-9 --json",
    "front game.toml --grid 1",
    "plot r.nc",
    "plot game.toml",
    "show game.toml --set delta[0]=0.1 --set kernel.radius=3",
    "show game.toml --set nothing=1",
    "solve game.toml --all --out all.nc --json",
    "solve game.toml --effort local --ipopt max_iter=50 --json",
    "solve game.toml --ipopt nothing=1",
    "verify r.nc --effort local --out report.json",
    "front game.toml --grid 3 --groups 1:2 --effort local --workers 1 --out g.nc --json",
    "export g.nc --out g.csv --json",
    "export g.nc --point 1 --json",
    "export g.nc --point 9",
    "sweep game.toml --vary horizon=0.4,0.5 --effort local --workers 1 --out s.nc --json",
    "sweep game.toml --vary horizon=0.4,0.5 --time-limit 1e-9 --workers 1 --json",
    "sweep game.toml --vary horizon=1:2",
    "export s.nc --out s.csv --json",
    "plot s.nc --out s.html",
    "sensitivity r.nc --parameter delta --out d.csv --json",
    "sensitivity r.nc --parameter nothing",
    "simulate r.nc --x0=-0.3,0.5 --dt 0.25 --json",
    "simulate r.nc --loop neither",
]
SAMPLES = [
    *("solution-v1.nc", "windowed-v1.nc", "optima-v1.nc", "front-v1.nc"),
    *(f"{kind}-v{version}.nc" for kind in ("solution", "front") for version in (2, 3, 4)),
    *("sweep-v4.nc", "sweep-radius-v4.nc", "sweep-loops-v4.nc"),
]
PROBLEMS = ["problem-v1.toml", "problem-v2/game.toml", "problem-v2/saved.toml"]


def parameters(function):
    """Per parameter: its name, its kind and its default."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def signatures():
    """Of the functions, and of the classes that users construct."""
    returned = ("Solution", "Sweep", "Status", "ProblemError", "ConvergenceWarning")
    return {name: parameters(getattr(od, name)) for name in od.__all__ if name not in returned}


def members():
    """Per kind of object that users get: its attributes (None) and its methods' parameters."""
    problem = od.Problem([-0.4, 0.5], [0.4, 0.2], 0.5, kernel=od.Bump(2))
    comparison = od.cross_validate(problem)
    solution = comparison.direct
    report = od.verify(solution)
    objects = {
        "Problem": problem,
        "Solution": solution,
        "Settings": solution.settings,
        "Step": solution.history[0],
        "Trajectory": od.simulate(problem),
        "Deviation": report.deviation,
        "Report": report,
        "SecondOrder": report.second_order[0],
        "Comparison": comparison,
        "Front": od.load_front(DATA / "front-v1.nc"),
        "Polytope": od.Polytope([[1], [-1]], [1, 1]),
        "Tally": solution.search,
        "Sweep": od.load_sweep(DATA / "sweep-v4.nc"),
        "Equilibria": od.equilibria(problem),
        "Sensitivity": od.sensitivity(solution, "delta"),
        "Controller": od.Controller(problem, 0.1),
        "Transcription": od.transcribe(problem, [1, 1], guess=solution),
    }
    for name in ("Ball", "Box", "Bump", "Constant", "Gaussian", "Simplex"):
        objects[name] = getattr(od, name)()
    return {
        kind: {
            name: parameters(value) if inspect.ismethod(value) else None
            for name in dir(each)
            if not name.startswith("_")
            for value in [getattr(each, name)]
        }
        for kind, each in objects.items()
    }


def words():
    """The texts and the base classes by which programs tell outcomes apart."""
    verdicts = type(od.verify(od.Problem([0, 0], 0, 0.1), None, window=0).verdict)
    errors = (od.ProblemError, od.ConvergenceWarning, od.Interrupted)
    return {
        "Status": {each.name: each for each in od.Status},
        "Verdict": {each.name: each for each in verdicts},
        "bases": {each.__name__: each.__base__.__name__ for each in errors},
    }


def flags():
    """Per command and flag: its default, and whether it stands alone. Arguments go by position."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag: [each.default, each.required, getattr(each, "is_flag", False)]
            for k, each in enumerate(command.params)
            for flag in [*each.opts, *each.secondary_opts]
            for flag in [flag if flag.startswith("-") else f"argument {k}"]
        }
        for name, command in {"": root, **root.commands}.items()
    }


def outputs():
    """Per command line, its exit status and the layout of its JSON; and what the files hold."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("game.toml").write_text(GAME)
        for line in COMMAND_LINES:
            result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
            printed = _layout(json.loads(result.stdout)) if "--json" in line else None
            found[line] = {"exit status": result.exit_code, "json": printed}
        for name in ("r.csv", "f.csv", "g.csv", "s.csv", "d.csv"):
            found[name] = dict.fromkeys(Path(name).read_text().splitlines()[0].split(","))
        for name in ("r.nc", "all.1.nc", "g.nc", "s.nc"):
            with xarray.open_dataset(name) as file:
                axes = {key: list(each.dims) for key, each in file.variables.items()}
                found[name] = {"variables": axes, "attributes": dict.fromkeys(file.attrs)}
        found["report.json"] = _layout(json.loads(Path("report.json").read_text()))
    return found


def _layout(value):
    """Its keys and its types, without the values."""
    if isinstance(value, dict):
        return {key: _layout(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return {"list of": _layout(value[0])} if value else {}
    return None if value is None else type(value).__name__


def contents(name):
    """All that a stored sample holds, as a program reads it."""
    if name.endswith(".toml"):
        return _plain(_problem(od.load_problem(DATA / name)))
    if name.startswith("sweep"):
        sweep = od.load_sweep(DATA / name)
        table = _read(sweep, "parameter values costs terminal status branch seconds")
        return _plain(table | {"solutions": dict(enumerate(map(_solution, sweep.solutions)))})
    if name.startswith("front"):
        front = od.load_front(DATA / name)
        table = _read(front, "theta costs terminal status origin seconds dominated beaten")
        solutions = dict(enumerate(map(_solution, filter(None, [*front.solutions, front.nash]))))
        return _plain(table | {"solutions": solutions})
    return _plain(_solution(od.load_solution(DATA / name)))


def _solution(solution):
    problem = solution.problem
    t = problem.horizon * np.array([0.3, 1])
    return {
        **_read(solution, "costs status epsilon discretisation_error seconds history"),
        **_read(solution.settings, "concept method window tol time_limit seed iteration cap"),
        **_problem(problem),
        **{path: getattr(solution, path)(t) for path in ("x", "omega", "costates")},
        "local_optima": [[each.costs, each.x(t), each.omega(t)] for each in solution.local_optima],
    }


def _problem(problem):
    return {
        **_read(problem, "x0 delta horizon zeta theta names groups weights description"),
        **{name: getattr(problem, name).text for name in ("information", "terminal")},
        **{name: repr(getattr(problem, name)) for name in ("kernel", "actions")},
    }


def _read(source, names):
    return {name: getattr(source, name) for name in names.split()}


def _plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


if __name__ == "__main__":
    parts = {each.__name__: each() for each in (signatures, members, words, flags, outputs)}
    parts["names"] = dict.fromkeys(od.__all__)
    parts["contents"] = {name: contents(name) for name in SAMPLES + PROBLEMS}
    # One entry per line, so that a change shows in a diff.
    lines = [json.dumps([part, *entry]) for part in parts for entry in parts[part].items()]
    print("\n".join(lines))
