"""The command line: output, exit statuses and files."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from games import COMMAND, run
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.cli import app

NAMES = ["$5 [bold]x$", "=1+1", "Ωμέγα 中"]
GAME = f"""
description = "A \\u001b[31m game"
horizon = 1
agents = {{ x0 = [-0.4, 0.1, 0.5], delta = [0.4, -0.3, 0.2], names = {NAMES} }}
kernel = {{ radius = 2.0 }}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "game.toml").write_text(GAME, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def call(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def fields(line, status=0):
    return json.loads(call(f"{line} --json", status).stdout, parse_constant=pytest.fail)


def test_list_and_show(folder):
    assert "leaders-symmetric" in call("list").stdout
    assert len(fields("list")["problems"]) == 21
    (folder / "copy.toml").write_text(call("show election-wide").stdout, encoding="utf-8")
    assert od.load_problem("copy.toml") == od.load_problem("election-wide")


def test_solve_verify_and_plot(folder):
    solved = fields("solve game.toml --out r.nc --plot r.pdf --panels costates")
    assert solved["converged"] is True and solved["status"] == "converged" and solved["seconds"] > 0
    assert solved["costs"] == od.load_solution("r.nc").costs.tolist()
    verified = fields("verify r.nc --plot deviation.svg")
    assert (
        verified["verdict"] == "local"
        and verified["epsilon"] < 1e-6
        and len(verified["gains"]) == 3
    )
    assert fields("verify r.nc --theta 1,2,3", status=1)["verdict"] == "refuted"
    call("plot r.nc")
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "r.pdf").read_bytes().startswith(b"%PDF")


def test_weights_make_it_cooperative_and_a_csv_comes_back():
    options = "--theta 1,2,3 --horizon 0.5"
    solved = fields(f"solve game.toml {options} --method indirect --out r.csv")
    assert solved["concept"] == "pareto" and solved["horizon"] == 0.5
    assert fields(f"verify r.csv --problem game.toml {options}")["sampling_error"] < 1e-4
    again = fields(f"solve game.toml {options} --guess r.csv")
    assert again["costs"] == pytest.approx(solved["costs"], abs=1e-7)


def test_windows_and_the_whole_horizon():
    assert "windowed (τ → 0)" in call("solve game.toml --window 0 --out r.nc").stdout
    assert "windowed" in call("verify r.nc").stdout
    assert "refuted" in call("verify r.nc --whole-horizon", status=1).stdout


def test_compare(folder):
    compared = fields("compare game.toml --plot c.svg")
    assert compared["agree"] is True and compared["cost_difference"] < 1e-7
    assert (
        "neither method converged" in call("compare game.toml --time-limit 1e-4", status=1).stdout
    )


def test_front(folder):
    front = fields(
        "front game.toml --grid 4 --groups 1,3:=1+1 --workers 1 --out f.csv --plot f.svg"
    )
    assert front["converged"] == [True] * 3 and front["dominated"] == [False] * 3
    assert front["theta"][0] == [0.125, 0.75, 0.125] and front["nash"]["converged"]
    header = (folder / "f.csv").read_text(encoding="utf-8-sig").splitlines()[0].split(",")
    assert header[:3] == [f"theta_{name}" for name in NAMES]
    again = fields("front game.toml --grid f.csv --no-nash --workers 1")
    assert np.allclose(again["costs"], front["costs"], atol=1e-9)
    call("front game.toml --grid f.csv --out f.csv", status=2)


def test_an_unconverged_result_is_still_written():
    result = call("solve persuasive-centre --time-limit 0.01 --out r.nc --json", status=1)
    assert (
        json.loads(result.stdout)["epsilon"] is None and "warning: the time limit" in result.stderr
    )
    assert od.load_solution("r.nc").status == "time_limit"


def test_names_stay_plain_text():
    assert all(name in call("solve game.toml").stdout for name in NAMES)
    assert "\x1b" not in call("solve \x1b[31m.toml", status=2).stderr
    assert run("solve", "game.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"}).returncode == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve nothing.toml", "neither a file nor a bundled problem"),
        ("solve game.toml --theta 1,0,2", "theta = 0 for agent =1+1"),
        ("solve game.toml --theta 1;2", "between commas"),
        ("solve game.toml --theta 1,2", "2 entries"),
        ("solve game.toml --concept nash --theta 1,2,3", "no part in a Nash"),
        ("solve game.toml --concept pareto", "theta is missing"),
        ("solve game.toml --concept team", "nash or pareto"),
        ("solve game.toml --horizon nan", "horizon holds nan"),
        ("solve game.toml --out no/such/r.nc", "cannot write no/such/r.nc"),
        ("solve game.toml --out game.toml/r.nc", "cannot write"),
        ("solve game.toml --out r.txt", ".nc or .csv"),
        ("solve game.toml --plot r.gif", ".png or .pdf or .svg"),
        ("solve game.toml --plot r.png --panels speed", "choose velocity"),
        ("solve game.toml --guess none.nc", "cannot read none.nc"),
        ("verify r.csv", "does not hold its problem"),
        ("plot game.toml", "not NetCDF"),
        ("front game.toml --grid many", "a whole number, or a CSV"),
        ("front game.toml --grid 2 --out f.nc", "has 0 points"),
        ("front game.toml --groups 1:4", "is no agent"),
    ],
)
def test_bad_input_is_refused_before_any_solving(line, words, folder, monkeypatch):
    monkeypatch.setattr("ocp_dissim.api.solving.run", None)
    result = call(line, status=2)
    assert words in result.stderr and not result.stdout
    assert [path.name for path in folder.iterdir()] == ["game.toml"]


def test_an_ipopt_options_file_changes_nothing(folder):
    expected = fields("solve game.toml")["costs"]
    (folder / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert json.loads(run("solve", "game.toml", "--json").stdout)["costs"] == expected


def test_a_terminal_shows_progress_and_ctrl_c_still_writes():
    Path("r.nc").write_text("a finished result")
    ours, theirs = pty.openpty()
    command = [*COMMAND, "solve", "graded-influence", "--out", "r.nc", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    while b"searching" not in shown or not re.search(rb"0:00:0[1-9]|0:00:[1-5]", shown):
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    assert json.loads(process.communicate()[0])["status"] == "interrupted"
    os.close(ours)
    assert (
        process.returncode == 130 and od.load_solution("r.interrupted.nc").status == "interrupted"
    )
    assert Path("r.nc").read_text() == "a finished result"


def test_help_imports_no_numerical_library():
    code = "import sys, ocp_dissim.cli; print({'numpy', 'casadi', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_result_shows_its_problem_and_a_problem_is_no_profile(folder):
    call("solve game.toml --window 0 --out r.nc")
    (folder / "copy.toml").write_text(call("show r.nc").stdout, encoding="utf-8")
    assert od.load_problem("copy.toml") == od.load_problem("game.toml")
    assert "is a problem, not a profile" in call("verify game.toml", 2).output


def test_flags_are_echoed_as_given_and_none_is_ignored_in_silence():
    assert "[['1', '3']]" in call("front game.toml --groups 1,3", 2).output
    assert "without --plot" in call("solve game.toml --window 0 --panels velocity").output
    assert "bool" not in call("--help").output + call("front --help").output
