"""Sweeps on processes and on a cluster, and after deaths."""

import json
import os
import signal
import subprocess
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import psutil
import pytest
from distributed import LocalCluster
from games import COMMAND, run, small_game, wait_until
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od

GAME = """
horizon = 0.3
agents = { x0 = [-0.4, 0.1, 0.5], delta = [0.4, -0.3, 0.2] }
kernel = { radius = 2.0 }
"""
SWEEP = ["front", "game.toml", "--grid", "7", "--no-nash", "--json", "--out", "front.nc"]


@pytest.fixture(scope="module")
def expected():
    return od.sweep_front(small_game(horizon=0.3), 7, workers=1).costs


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "game.toml").write_text(GAME)
    return tmp_path


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/solve-*.nc")}


def under_way(folder, *more):
    command = [*COMMAND, *SWEEP, "--workers", "2", *more]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
    wait_until(lambda: len(finished(folder)) >= 3, process)
    return process


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def test_a_killed_sweep_resumes_without_solving_again(folder, expected):
    process = under_way(folder, "--checkpoint", "kept")
    process.kill()
    process.communicate(timeout=120)  # returns once the workers, who share the pipe, have left too
    before = finished(folder)
    assert len(before) < 15 and not (folder / "front.nc").exists()

    other = run(*SWEEP, "--checkpoint", "kept", "--horizon", "2", "--seed", "1", cwd=folder)
    assert other.returncode == 2 and "different problem and seed" in other.stderr
    assert run(*SWEEP, "--checkpoint", "kept", cwd=folder).returncode == 0
    assert before.items() <= finished(folder).items()
    assert_array_equal(od.load_front(folder / "front.nc").costs, expected)


def test_a_killed_worker_costs_only_its_point(folder, expected):
    process = under_way(folder)
    workers_of(process)[0].kill()
    result = json.loads(process.communicate()[0])
    assert process.returncode == 0
    assert_array_equal(result["costs"], expected)
    assert sorted(path.name for path in folder.iterdir()) == ["front.nc", "game.toml"]


def test_ctrl_c_writes_the_points_so_far_and_keeps_the_checkpoint(folder):
    process = under_way(folder)
    os.kill(process.pid, signal.SIGINT)
    process.communicate()
    assert process.returncode == 130 and finished(folder)
    assert {"converged", "not_solved"} == set(od.load_front(folder / "front.nc").status)


def test_ctrl_c_does_not_replace_an_earlier_front(folder):
    (folder / "front.nc").write_text("an earlier front")
    process = under_way(folder)
    os.kill(process.pid, signal.SIGINT)
    process.communicate()
    assert process.returncode == 130 and (folder / "front.nc").read_text() == "an earlier front"


def test_a_dask_cluster_on_loopback(folder, expected):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        done = run(*SWEEP, "--scheduler", cluster.scheduler_address, cwd=folder)
        assert cluster.scheduler.n_tasks >= 15
    assert done.returncode == 0, done.stderr
    assert_allclose(json.loads(done.stdout)["costs"], expected, atol=1e-9)


class Broken(ThreadPoolExecutor):
    def submit(self, *_):
        raise BrokenExecutor


class Losing(ThreadPoolExecutor):
    def submit(self, *_):
        lost = Future()
        lost.set_exception(ConnectionError("gone"))
        return lost


def test_local_processes_take_over_from_a_broken_executor():
    with pytest.warns(UserWarning, match="executor broke"):
        assert od.sweep_front(small_game(), 4, Broken()).converged.all()


def test_points_that_are_always_lost_are_flagged():
    with pytest.warns(UserWarning, match="lost 3 times|did not converge"):
        assert od.sweep_front(small_game(), 4, Losing()).status == ("not_solved",) * 3


def test_a_folder_of_other_files_is_no_checkpoint(folder):
    with pytest.raises(od.ProblemError, match="holds other files"):
        od.sweep_front(small_game(), checkpoint=folder)
