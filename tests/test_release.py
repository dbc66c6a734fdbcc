"""Programs written against each release still run, and its files still open.

Each check allows additions, and nothing else.
"""

import json
import pickle
import zipfile
from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import replace

import pytest
import release
from games import DATA
from numpy.testing import assert_array_equal

import ocp_dissim as od


def described(path):
    parts = defaultdict(dict)
    for line in path.read_text().splitlines():
        part, key, entry = json.loads(line)
        parts[part][key] = entry
    return parts


RELEASES = [described(DATA / f"release-v{number}.jsonl") for number in (1, 2)]


def changes(old, new, where=""):
    """Where `new` lacks or alters something of `old`. None in `old` asks only for the key."""
    if isinstance(old, dict) and isinstance(new, dict):
        lost = [f"{where}/{key}" for key in old if key not in new]
        kept = [key for key in old if key in new]
        return lost + [each for k in kept for each in changes(old[k], new[k], f"{where}/{k}")]
    return [] if old is None or same(old, new) else [where]


def same(old, new):
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    if isinstance(old, float):
        return new == pytest.approx(old, rel=1e-12, abs=1e-14, nan_ok=True)
    return new == old


def accepts_the_same_calls(old, new):
    positional = [each for each in old if each[1] != "KEYWORD_ONLY"]
    defaults = {name: default for name, _, default in new}
    added = defaults.keys() - {name for name, _, _ in old}
    return (
        [each[:2] for each in new[: len(positional)]] == [each[:2] for each in positional]
        and all(name in defaults and default in (None, defaults[name]) for name, _, default in old)
        and all(defaults[name] is not None for name in added)
    )


@pytest.mark.parametrize("released", RELEASES, ids=["first", "second"])
def test_names_and_signatures(released):
    assert changes(released["names"], {name: getattr(od, name) for name in od.__all__}) == []
    now = release.signatures()
    for name, old in released["signatures"].items():
        assert accepts_the_same_calls(old, now[name]), name


def test_attributes_and_methods():
    now = release.members()
    for kind, members in (pair for released in RELEASES for pair in released["members"].items()):
        assert members.keys() <= now[kind].keys(), kind
        for name, old in members.items():
            new = now[kind][name]
            assert new is None if old is None else accepts_the_same_calls(old, new), (kind, name)


@pytest.mark.parametrize("part", ["words", "flags", "outputs"])
def test_statuses_flags_json_keys_and_exit_statuses(part):
    now = getattr(release, part)()
    for released in RELEASES:
        assert released[part] and changes(released[part], now) == []


@pytest.mark.parametrize("name", release.SAMPLES + release.PROBLEMS)
def test_stored_files_open_whole(name):
    known = [released["contents"][name] for released in RELEASES if name in released["contents"]]
    now = release.contents(name)
    assert known and [changes(each, now) for each in known] == [[]] * len(known)


def test_a_stored_problem_keeps_its_kernels_sets_and_evidence():
    problem = od.load_solution(DATA / "optima-v1.nc").problem
    kernels = [[od.Bump(0.8)] * 3 for _ in range(3)]
    kernels[0][2], kernels[2][1] = od.Gaussian(0.3), "exp(-9 * r2)"
    sets = [od.Ball(), od.Box(-1, 0.9), od.Polytope([[1], [-1]], [1, 1])]
    assert problem == problem.replace(kernel=kernels, actions=sets, information="1 - xbar")
    assert problem == od.load_problem(DATA / "problem-v1.toml")


class Refusing(Executor):
    def submit(self, *_):
        pytest.fail("a solve of the checkpoint was not found")


def test_a_checkpoint_resumes_without_solving_again(tmp_path):
    with zipfile.ZipFile(DATA / "checkpoint-v1.zip") as archive:
        archive.extractall(tmp_path)
    stored = od.load_front(tmp_path / "front.nc")
    resumed = od.sweep_front(
        stored.problem, 3, Refusing(), fill=1, nash=True, checkpoint=tmp_path / "checkpoint"
    )
    assert resumed.origin == ("grid", "grid", "epsilon-constraint")
    assert_array_equal(resumed.costs, stored.costs)
    assert_array_equal(resumed.nash.costs, stored.nash.costs)


def test_checkpoints_of_the_second_release_resume_too(tmp_path):
    with zipfile.ZipFile(DATA / "checkpoint-v2.zip") as archive:
        archive.extractall(tmp_path)
    problem = od.load_problem(DATA / "problem-v2/game.toml")
    options = {"executor": Refusing(), "effort": "local"}
    front = od.sweep_front(problem, 3, groups=True, checkpoint=tmp_path / "front", **options)
    sweep = od.sweep(problem, "delta[Bo]", [0.1, 0.2], checkpoint=tmp_path / "sweep", **options)
    stored = json.loads((tmp_path / "costs.json").read_text())
    assert {"front": front.costs.tolist(), "sweep": sweep.costs.tolist()} == stored


def test_results_pickle_and_stay_frozen():
    front = od.load_front(DATA / "front-v1.nc")
    for each, field in ((front, "theta"), (front.nash, "epsilon"), (front.problem, "horizon")):
        assert repr(pickle.loads(pickle.dumps(each))) == repr(each)
        with pytest.raises(AttributeError):
            setattr(each, field, 0)
        with pytest.raises(AttributeError):
            each.misspelt = 0


def test_a_subclass_of_problem_may_add_attributes():
    class Labelled(od.Problem):
        def __init__(self, label):
            super().__init__([0, 0.1], 0, 1)
            self.label = label

    problem = Labelled("mine")
    assert problem.label == "mine" and od.simulate(problem).problem == problem
    with pytest.raises(AttributeError):
        problem.horizon = 2


def test_a_front_can_be_put_together_from_solutions():
    front = od.load_front(DATA / "front-v1.nc")
    part = od.Front(front.problem, front.theta[:1], front.solutions[:1], front.origin[:1], 0)
    assert_array_equal(part.costs, front.costs[:1])
    assert part.preferred is None
    assert_array_equal(replace(part, nash=front.nash).preferred, front.preferred[:1])


def test_the_checks_say_no():
    assert changes({"a": {"b": 1.0, "c": None}}, {"a": {"b": 1.1}}) == ["/a/c", "/a/b"]
    assert changes({"a": [1, 2]}, {"a": [1], "b": 2}) == ["/a"]
    old = release.parameters(lambda a, b=1, *, c=2: None)
    assert accepts_the_same_calls(old, release.parameters(lambda a, b=1, d=0, *, c=2: None))
    for broken in (
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=3: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert not accepts_the_same_calls(old, release.parameters(broken))
