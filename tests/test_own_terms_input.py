"""Parameters and terms of one's own, as files, the command line and Python give them."""

import json
from tomllib import loads

import numpy as np
import pytest
from games import invoke
from numpy.testing import assert_allclose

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


def changed(flags, name="game.toml"):
    return od.load_problem(loads(invoke(f"show {name} {flags}")))


@pytest.mark.parametrize(
    ("flags", "parameters", "fields"),
    [
        ("--set goal=0.2", {"goal": 0.2}, {}),
        ("--set parameters.reach=3 --set truth=0", {"reach": 3, "truth": 0}, {}),
        ("--set stubborn=0.1", {"stubborn": 0.1}, {}),
        ("--set stubborn[0]=0.1 --set stubborn[Cy]=1", {"stubborn": [0.1, 0, 1]}, {}),
        ("--set goal[1]=0", {"goal": [0.4, 0, 0.4]}, {}),
        ("--set goal=2*x0", {"goal": [-1, 0.5, 1]}, {}),
        ("--set x0=1,0,0", {"effort": [0.2, 0, 0]}, {"x0": [1, 0, 0]}),
        ("--set model.average=network", {}, {"average": "network"}),
        ("--set average=kernel --set drift=0", {}, {"average": "kernel", "drift": 0}),
        ("--set drift[Bo]=-x", {}, {"drift": [FIELDS["drift"], "-x", FIELDS["drift"]]}),
        ("--set drift=-k*x --set k=2", {"k": 2}, {"drift": "-k*x"}),
    ],
)
def test_set_changes_parameters_and_terms(flags, parameters, fields):
    assert changed(flags) == built(parameters, **fields)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("show game.toml --set gaol=1", "'gaol' is unknown; did you mean goal?"),
        ("show game.toml --set parameters.gaol=1", "did you mean goal?"),
        ("show game.toml --set stubborn[3]=1", "has no entry 3; give 0 to 2"),
        ("show game.toml --set truth[0]=1", "all agents share this formula"),
        ("sweep game.toml --vary gaol=0,1", "did you mean goal?"),
        ("sensitivity game.toml --to gaol", "one of your own: stubborn, effort, goal"),
        ("sensitivity game.toml --to drift", "has no derivative"),
    ],
)
def test_a_key_that_names_nothing_is_refused(command, cause):
    assert cause in invoke(command, 2)


def test_a_parameter_may_share_its_name_with_a_key_of_an_action_set():
    game = od.Problem([0, 1], 0, 1, parameters={"total": 1, "b": 2}, drift="b - total * x")
    game.replace(actions=od.Simplex()).save("both.toml")
    assert "could be actions.total or parameters.total" in invoke("show both.toml --set total=2", 2)
    other = changed("--set b=3 --set actions.total=2", "both.toml")
    assert other.parameters == {"total": 1, "b": 3} and other.actions[0] == od.Simplex(2)


def drifting():
    """No one hears anyone, so x(1) = theta_far + (x0 − theta_far) exp(−rate)."""
    parameters = {"rate": [1, 2], "theta_far": 0.5}
    return od.Problem(
        [0, 1],
        0,
        1,
        weights=0,
        actions=od.Box(-2, 2),
        parameters=parameters,
        drift="rate * (theta_far - x)",
    )


def test_a_sweep_varies_a_parameter():
    drifting().save("drifting.toml")
    invoke("sweep drifting.toml --vary rate[0]=0:1:2 --effort local --workers 1 --out sweep.nc")
    assert_allclose(od.load_sweep("sweep.nc").terminal[:, 0, 0], [0, 0.5 - 0.5 / np.e], atol=1e-6)
    found = od.sweep(drifting(), "theta_far", [0], effort="local", workers=1)
    assert_allclose(found.terminal.ravel(), [0, np.exp(-2)], atol=1e-6)


def test_a_sensitivity_takes_a_parameter():
    solution, left = od.solve_nash(drifting(), effort="local"), np.exp([-1, -2])
    for name, slopes in {
        "theta_far": 1 - left,
        "theta_far[1]": [0, 1 - left[1]],
        "rate": np.diag([0.5, -0.5] * left),
        "parameters.rate[0]": [0.5 * left[0], 0],
        "x0[0]": [left[0], 0],
    }.items():
        assert_allclose(od.sensitivity(solution, name).terminal[:, 0], slopes, atol=1e-6)
