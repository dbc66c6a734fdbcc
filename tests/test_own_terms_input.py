"""Parameters and terms of one's own, as files, the command line and Python give them."""

import json
from tomllib import loads

import pytest

import ocp_dissim as od
from ocp_dissim.api.problem import problem_of
from ocp_dissim.api.view import unwrap
from ocp_dissim.files import mapping_of

GAME = """
horizon = 0.5
[agents]
names = ["Ann", "Bo", "Cy"]
x0 = [-0.5, 0.25, 0.5]
delta = 0.2
zeta = 0.1
[kernel]
type = "formula"
formula = "exp(-r2 / reach)"
[information]
lambda = "(xbar - truth)^2"
[parameters]
stubborn = { Cy = 0.3, Ann = 0.8, Bo = 0 }
effort = "abs(x0) / 5"
goal = 0.4
reach = 2
truth = "1 / 4"
[model]
average = "local"
drift = "stubborn * (x0 - x)"
running_cost = "effort * omega^2"
terminal_cost = ["(x - goal)^2", 0, "xbar"]
"""
FIELDS = {
    "x0": [-0.5, 0.25, 0.5],
    "delta": 0.2,
    "horizon": 0.5,
    "zeta": 0.1,
    "names": ["Ann", "Bo", "Cy"],
    "kernel": "exp(-r2 / reach)",
    "information": "(xbar - truth)^2",
    "average": "local",
    "drift": "stubborn * (x0 - x)",
    "running_cost": "effort * omega^2",
    "terminal_cost": ["(x - goal)^2", "0", "xbar"],
}
PARAMETERS = {
    "stubborn": [0.8, 0, 0.3],
    "effort": [0.1, 0.05, 0.1],
    "goal": 0.4,
    "reach": 2,
    "truth": 0.25,
}


def built(parameters=None, **changes):
    """The game of the file, from Python."""
    return od.Problem(**FIELDS | changes, parameters=PARAMETERS | (parameters or {}))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.toml").write_text(GAME)
    return tmp_path


def window():
    """A later window of the game, whose formulas keep the x0 of the whole."""
    game = unwrap(built())
    return problem_of(game.subgame(game.x0 / 2, 0.25, 0.25))


def test_a_file_says_what_python_does():
    assert od.load_problem("game.toml") == built()


@pytest.mark.parametrize("make", [built, window])
def test_a_problem_survives_being_stored(make):
    problem = make()
    problem.save("saved.toml")
    stored = json.loads(json.dumps(mapping_of(unwrap(problem))))
    for again in map(od.load_problem, ("saved.toml", stored)):
        assert again == problem and mapping_of(unwrap(again)) == stored


def test_keys_at_their_defaults_are_left_out():
    plain = od.Problem([0, 1], 0, 1, parameters={}, drift=0, running_cost=["0", None])
    assert not {"model", "parameters"} & mapping_of(unwrap(plain)).keys()
    assert mapping_of(unwrap(plain.replace(drift="-x")))["model"] == {"drift": "-x"}


def test_the_x0_of_the_formulas_is_joined_by_agent():
    problem = od.load_problem(loads(GAME + "x0 = { Cy = 0.3, Ann = 0.1, Bo = 0.2 }"))
    assert unwrap(problem).own_x0.ravel().tolist() == [0.1, 0.2, 0.3]
    assert problem != built()
