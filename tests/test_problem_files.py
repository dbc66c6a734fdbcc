"""Problem files: the schema, and the forms in which people save them."""

import json

import pytest
from games import plane_game, small_game

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.files import bundled
from ocp_dissim.files.schema import mapping_of
from validation.common import PAPER

TEXT = """\
description = "Trois opinions opposées"
horizon = 2.0

[agents]
x0 = [-0.6, 0.1, 0.5]
delta = [0.4, -0.3, 0.2]
theta = [5, 2, 3]
names = ["Zoë", "José", "Left"]

[kernel]
radius = 0.7

[information]
lambda = "1 - xbar"
"""
EXPECTED = od.Problem(
    [-0.6, 0.1, 0.5],
    [0.4, -0.3, 0.2],
    2,
    theta=[0.5, 0.2, 0.3],
    names=["Zoë", "José", "Left"],
    kernel=od.Bump(0.7),
    information="1 - xbar",
    description="Trois opinions opposées",
)


def load(tmp_path, content):
    path = tmp_path / "game.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return od.load_problem(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    assert load(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == EXPECTED


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UnicodeWarning, match="line 1, is not UTF-8"):
        assert load(tmp_path, TEXT.encode("cp1252")) == EXPECTED


def test_mixed_encodings_are_refused(tmp_path):
    with pytest.raises(od.ProblemError, match="line 15, is not UTF-8 as the rest is"):
        load(tmp_path, TEXT.encode() + "# é".encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("delta", "detla", "'agents.detla' is unknown; did you mean delta"),
        ("horizon", "Horizon", "did you mean horizon"),
        ("radius", "raduis", "did you mean radius"),
        ("lambda", "lamda", "did you mean lambda"),
        ("radius = 0.7", 'type = "constant"\nradius = 1', "for the type constant"),
        ("radius = 0.7", 'type = "formula"', "kernel.formula is missing"),
        ("radius = 0.7", 'type = "bumpy"', "choose bump or constant"),
        ("radius = 0.7", "horizon = 1", "above the first"),
        ("horizon = 2.0", "", "horizon is missing"),
        ("2.0", "2,0", "line 2.*'horizon = 2,0'.*decimals as 0.5"),
        ("2.0", "nan", "horizon holds nan"),
        ("2.0", "true", "horizon = True is not numeric"),
        ("[kernel]", "[actions]\nlower = 1\nupper = 0\n[kernel]", "box is empty"),
        (
            "[information]",
            "[[kernel.pairs]]\nlistener = 4\n[information]",
            "listener = 4 is no agent",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, words):
    with pytest.raises(od.ProblemError, match=f"game.toml: .*{words}"):
        load(tmp_path, TEXT.replace(old, new))


def test_a_missing_problem_gets_a_suggestion():
    with pytest.raises(od.ProblemError, match="did you mean evidence-ignored"):
        od.load_problem("evidence-ignord")


def test_every_kind_of_kernel_and_set(tmp_path):
    problem = load(
        tmp_path,
        """
        horizon = 1
        agents = { x0 = { from = [0, 0], to = [1, 1], count = 3 }, delta = 0 }
        actions = [
            { type = "ball", centre = [0, 1], radius = 2 },
            { type = "simplex" },
            { type = "polytope", A = [[1, 1], [-1, 0], [0, -1]], b = [1, 0, 0] },
        ]
        [kernel]
        type = "formula"
        formula = "1 / (1 + r2)"
        pairs = [{ listener = 1, speaker = "3", type = "gaussian", radius = 2 }]
        """,
    )
    kernels = [["1 / (1 + r2)"] * 3 for _ in range(3)]
    kernels[0][2] = od.Gaussian(2)
    sets = [od.Ball([0, 1], 2), od.Simplex(), od.Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0])]
    assert problem == od.Problem([[0, 0], [0.5, 0.5], [1, 1]], 0, 1, kernel=kernels, actions=sets)
    assert od.load_problem(json.loads(json.dumps(mapping_of(unwrap(problem))))) == problem


@pytest.mark.parametrize(
    "problem", [plane_game(theta=[1, 2, 4]), small_game(information=lambda m: m @ m)]
)
def test_a_problem_survives_being_stored(problem):
    assert od.load_problem(json.loads(json.dumps(mapping_of(unwrap(problem))))) == problem


def test_the_bundled_problems_load():
    own_terms = "local-average", "karate-stubborn", "election-coalitions"
    assert set(bundled()) == {*PAPER, "two-parties", "three-voices", "karate-club", *own_terms}
    assert all(od.load_problem(name).horizon == 5 for name in PAPER)
