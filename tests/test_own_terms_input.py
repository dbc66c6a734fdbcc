"""Parameters and terms of one's own, as files, the command line and Python give them."""

import json
import pickle
import re
from pathlib import Path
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


def test_replace_takes_a_parameter_by_name():
    assert built().replace(goal=0.1, delta=0) == built({"goal": 0.1}, delta=0) != built(delta=0)
    assert window().replace(delta=0.2) == window()
    with pytest.raises(od.ProblemError, match=r"no field 'gaol'.*goal"):
        built().replace(gaol=0)
    with pytest.raises(od.ProblemError, match="goal and parameters are both given"):
        built().replace(goal=0, parameters=PARAMETERS)


def test_parameters_and_terms_follow_their_agents_into_another_order():
    other = built().replace(x0={"Cy": 0.5, "Ann": -0.5, "Bo": 0.25}, names=None)
    assert other.names == ("Cy", "Ann", "Bo")
    assert other.parameters["stubborn"].tolist() == [0.3, 0.8, 0]
    assert [each.text for each in other.terminal_cost] == ["xbar", "(x - goal)^2", "0"]


def test_a_problem_is_a_value():
    problem = built()
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert od.Problem(**FIELDS, parameters=problem.parameters) == problem
    assert problem not in (built({"reach": 3}), built(average="global"), built(drift=0))
    with pytest.raises(TypeError):
        problem.parameters["goal"] = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.parameters["stubborn"][0] = 1
    with pytest.raises(AttributeError):
        problem.parameters = {}


def test_callables_say_what_formulas_do():
    problem = built(
        {"effort": lambda x0: abs(x0) / 5},
        kernel=lambda z, reach: np.exp(-(z @ z) / reach),
        information=lambda mean, t, truth: (mean[0] - truth) ** 2 + 0 * t,
        drift=lambda x0, x, *, stubborn: stubborn * (x0 - x),
        running_cost=lambda omega, effort: effort * omega @ omega,
        terminal_cost=[lambda x, goal: (x - goal) ** 2, None, lambda xbar: xbar],
    )
    problem.save("traced.toml")
    one, other = (
        od.solve_nash(each, effort="local") for each in (od.load_problem("traced.toml"), built())
    )
    assert_allclose(one.costs, other.costs, atol=1e-8)


PLANE = {"x0": [[0, 0.1], [0.2, 0.3], [0.4, 0.5]], "information": "xbar_1 * xbar2"}


@pytest.mark.parametrize(
    ("parameters", "fields", "cause"),
    [
        ({"x_1": 1}, {}, "x_1 is taken, in formulas"),
        ({"exp": 1}, {}, "exp is taken, in formulas"),
        ({"radius": 1}, {}, "radius is taken, by a key"),
        ({"a b": 1}, {}, "'a b' cannot stand in a formula"),
        ({"goal": [1, 2]}, {}, "parameters.goal = [1, 2] has 2 entries but x0 has 3"),
        ({"goal": np.nan}, {}, "parameters.goal holds nan"),
        ({"truth": [1, 2, 3]}, {}, "truth, which has a value per agent"),
        ({"reach": "1 + x0"}, {}, "reach, which has a value per agent"),
        ({}, {"average": "median"}, "model.average = 'median' is unknown; choose global"),
        ({}, {"drift": "stuborn * x"}, "unknown name 'stuborn'; did you mean stubborn?"),
        ({}, {"drift": "delta * x"}, "formulas do not see delta"),
        ({}, {"drift": "x_2"}, "that of a topic, not of an agent"),
        ({}, {"drift": "xbar - x"}, "uses xbar, which a drift may not"),
        ({}, {"drift": "omegabar_1"}, "uses omegabar, which a drift may not"),
        ({}, {"terminal_cost": "omega^2"}, "uses omega, which a terminal cost may not"),
        ({}, PLANE | {"running_cost": "x * x_1"}, "mixes x"),
        ({}, PLANE | {"drift": "x_1"}, "leaves open which topic it moves"),
        ({}, {"drift": ["x", "x"]}, "has 2 entries but x0 has 3 agents"),
        ({}, {"drift": [["x"], "x", "x"]}, "model.drift of agent Ann = ['x'] is a list"),
        ({}, {"running_cost": "1 / x"}, "model.running_cost = '1 / x' is not finite at x"),
        ({}, {"drift": "50 * (1 + x^2)"}, "blows up"),
        ({}, {"drift": "open('made', 'w')"}, "holds something that is not allowed"),
        ({}, {"drift": "x + " * 1000 + "x"}, "the length of model.drift is 4,001"),
        ({}, {"drift": "-" * 200 + "x"}, "is nested deeper"),
        ({}, {"drift": lambda y: y}, "takes the unknown argument 'y'"),
        ({}, {"drift": lambda x, goal=1: x}, "has a default for goal"),
        ({}, {"information": lambda xbar, turth: xbar}, "takes the unknown argument 'turth'"),
        ({}, {"information": lambda truth, t: t}, "takes the parameter truth first"),
    ],
)
def test_bad_input_is_refused(parameters, fields, cause):
    with pytest.raises(od.ProblemError, match=re.escape(cause)):
        built({"effort": 0.1} | parameters, **fields)


def with_table(table, parameters="", drift="stubborn * (x0 - x)"):
    Path("agents.csv").write_text(table)
    Path("table.toml").write_text(
        f'horizon = 1\n[agents]\ntable = "agents.csv"\ndelta = 0\n'
        f'[parameters]\n{parameters}\n[model]\ndrift = "{drift}"'
    )


@pytest.mark.parametrize(
    ("table", "parameters"),
    [
        ("x0,stubborn,note\n0,0.5,a\n1,2,b", ""),
        ("Stubborn ;x0\n0,5;0\n2;1", ""),
        ("x0,stubborn\n0,0.5\n1,2", 'stubborn = "stubborn"'),
        ("x0,Own mind (1/s)\n0,0.5\n1,2", 'stubborn = "own mind (1/s)"'),
    ],
)
def test_a_parameter_is_a_column_of_the_agents_table(table, parameters):
    with_table(table, parameters)
    expected = od.Problem([0, 1], 0, 1, parameters={"stubborn": [0.5, 2]}, drift=FIELDS["drift"])
    assert od.load_problem("table.toml") == expected
    assert changed("--set stubborn[1]=3", "table.toml") == expected.replace(stubborn=[0.5, 3])


def test_a_changed_formula_finds_its_column():
    with_table("x0,k\n0,1\n1,2", "K = 3", drift="-K * x")
    assert changed("--set drift=k-K*x", "table.toml").parameters["k"].tolist() == [1, 2]
    with_table("x0,k\n0,1\n1,2", drift="0")
    assert not changed("--set description=k", "table.toml").parameters


@pytest.mark.parametrize(
    ("table", "parameters", "cause"),
    [
        ("x0,stubborn\n0,1\n1,2", "stubborn = 1", "is given, and is in the table too"),
        ("x0,stubborn,Stubborn\n0,1,1\n1,2,3", "", "two columns for the parameter stubborn"),
        ("x0,stubborn\n0,1\n1,", "", "line 3, has an empty cell in column 2"),
        ("x0,stubborn\n0,1\n1,very", "", "line 3, has 'very', which is not a number"),
        ("x0,stuborn\n0,1\n1,2", "", "'stuborn' is ignored; did you mean stubborn?"),
        (
            "x0,mind\n0,1\n1,2",
            'stubborn = "mood"',
            "nor a column of the agents' table, which has 'mind'",
        ),
    ],
)
def test_a_doubtful_column_is_refused(table, parameters, cause):
    with_table(table, parameters)
    assert cause in invoke("show table.toml", 2)


@pytest.mark.parametrize(
    ("name", "base", "changes"),
    [
        ("local-average", "persuasive-extremes", {"average": "local"}),
        (
            "karate-stubborn",
            "karate-club",
            {
                "average": "network",
                "drift": "stubborn * (x0 - x)",
                "parameters": {"stubborn": [20, *[0] * 32, 20]},
            },
        ),
    ],
)
def test_a_bundled_variant_differs_only_as_it_says(name, base, changes):
    variant = od.load_problem(name)
    assert variant == od.load_problem(base).replace(description=variant.description, **changes)


def test_the_party_that_cares_more_wins_the_bundled_election():
    election = od.load_problem("election-coalitions")
    even, uneven = (
        od.solve_nash(each, effort="local") for each in (election.replace(stake=1), election)
    )
    assert abs(even.x(2).mean()) < 1e-6  # by symmetry
    assert uneven.x(2).mean() < -0.01
