"""The report for a referee."""

import hashlib
import json
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from games import DATA, ROOT, forged, invoke, plane_game, run, small_game
from markdown_it import MarkdownIt

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("grids")


def tokens(path):
    return MarkdownIt("commonmark").enable("table").parse(path.read_text(encoding="utf-8"))


def words(path):
    inline = [token.children for token in tokens(path) if token.type == "inline"]
    return ["".join(child.content for child in children) for children in inline]


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_a_referee_can_replay_the_deviation_from_the_json_alone(theta, tmp_path):
    report = od.verify(plane_game(), None, theta=theta, seed=7)
    report.save(tmp_path / "report.json")
    record = json.loads((tmp_path / "report.json").read_text())
    problem, deviation = od.load_problem(record["problem"]), record["deviation"]
    assert problem == plane_game(theta=theta)
    assert (record["seed"], record["version"]) == (7, od.__version__)
    weights = record["theta"] or np.eye(3)[deviation["agent"]]
    after = od.simulate(problem, (deviation["t"], deviation["omega"])).costs
    assert weights @ (record["costs"] - after) == pytest.approx(report.gains.max(), rel=1e-3)


def test_the_markdown_holds_the_game_and_keeps_names_as_text(tmp_path):
    names = ["a|b *c*", "<img src=x> [d](e)", "`f` \\ &amp; $g$"]
    problem = small_game(names=names, description='```\n# not a heading\n"""')
    report = od.verify(problem, None)
    report.save(path := tmp_path / "report.md")
    game = [token.content for token in tokens(path) if token.type == "code_block"][-1]
    assert od.load_problem(tomllib.loads(game)) == problem
    assert all(words(path).count(name) >= 3 for name in names)
    kinds = {child.type for token in tokens(path) for child in token.children or ()}
    assert not kinds & {"html_inline", "link_open", "image", "code_inline"}
    text = " ".join(words(path))
    assert f"{report.epsilon:.2e}" in text and f"{report.epsilon_bound:.2e}" in text
    assert "Verdict: refuted" in text and "not a heading" not in text


@pytest.mark.parametrize("window", [0, 0.5])
def test_a_windowed_report_is_saved_too(window, tmp_path):
    report = od.verify(small_game(), [2, 0, 0], window=window, effort="local")
    report.save(tmp_path / "report.md")
    report.save(tmp_path / "report.json")
    assert "Admissibility fails" in (tmp_path / "report.md").read_text(encoding="utf-8")
    record = json.loads((tmp_path / "report.json").read_text())
    assert record["window"] == window and (record["deviation"] is None) == (window == 0)


def test_profiles_in_memory_differ_in_their_digests(tmp_path):
    def digest(first):
        od.verify(small_game(), [first, 0, 0], window=0).save(tmp_path / "report.json")
        return json.loads((tmp_path / "report.json").read_text())["input"]["sha256"]

    assert digest(0.1) == digest(0.1) != digest(0.1 + 1e-15)


def test_the_command_names_its_input_and_keeps_the_first_formats_keys(tmp_path):
    profile, out = tmp_path / "profile.csv", tmp_path / "report.json"
    profile.write_text("t,omega_1,omega_2\n0,-0.2,0.2\n3,0,0\n")
    command = ["verify", profile, "--problem", "two-parties", "--effort", "local", "--out"]
    done = run(*command, out, "--json")
    record = json.loads(out.read_text())
    assert done.returncode == 1 and json.loads(done.stdout).items() <= record.items()
    digest = hashlib.sha256(profile.read_bytes()).hexdigest()
    assert record["input"] == {"name": "profile.csv", "sha256": digest}
    assert json.loads((DATA / "report-v1.json").read_text()).keys() <= record.keys()
    refused = run(*command, tmp_path / "report.nc")
    assert refused.returncode == 2 and ".md or .json" in refused.stderr


def test_the_citation_is_of_this_version():
    assert f"\nversion: {od.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_report_names_its_file_its_point_its_agents_and_its_kernels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = od.Problem(
        {"Ann": -0.2, "Bo": 0.2}, 0.3, 0.3, kernel=[[od.Bump(2), od.Gaussian()]] * 2
    )
    with ThreadPoolExecutor(1) as thread:
        front = od.sweep_front(problem, 3, thread, effort="local")
    front.save("front.nc")
    invoke("verify front.nc --point 2 --effort local --out r.md")
    text = (tmp_path / "r.md").read_text("utf-8")
    for words in (
        "| Profile | front.nc |",
        "| Point | 2 |",
        "exp(α/R²",
        "(2 R²)",
        'speaker = "Bo"',
    ):
        assert words in text
    assert "constant kernel" not in text
    solution = front.solutions[0]
    solution.save("one.nc")
    assert invoke("verify one.nc --set zeta=0 --effort local --json")["input"]["name"] == "one.nc"
    capped = forged(solution, settings=replace(solution.settings, cap=(1, 1.0)))
    assert "the cost of Bo capped" in od.verify(capped, effort="local").question
