"""Real faults around the solver: a full disk, signals, a lost scheduler, and a notebook."""

import json
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from games import COMMAND, run, small_game, wait_until
from jupyter_client.manager import KernelManager

import ocp_dissim as od
from ocp_dissim.direct.nlp import ipopt

GAME = """
horizon = 0.5
agents = { x0 = [-0.4, 0.5], delta = [0.4, 0.2] }
kernel = { radius = 2.0 }
"""
FRONT = ["front", "game.toml", "--grid", "3", "--no-nash", "--effort", "local", "--json"]
# A scheduler on loopback that writes its address, and a mark once it has a task. It has no workers.
SCHEDULER = """
import asyncio, pathlib, sys
sys.modules.update(dict.fromkeys(sys.argv[1:]))  # these cannot be imported
from distributed import Scheduler
async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        while not scheduler.tasks:
            await asyncio.sleep(0.05)
        pathlib.Path("busy").touch()
        await scheduler.finished()
asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.toml").write_text(GAME)
    return tmp_path


def limited(kind, most):
    return lambda: resource.setrlimit(kind, (most, most))


@contextmanager
def scheduler(*lacking):
    command = [sys.executable, "-c", SCHEDULER, *lacking]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_a_failed_write_is_an_error_and_leaves_the_old_file(folder):
    (folder / "r.nc").write_text("an earlier result")
    small = limited(resource.RLIMIT_FSIZE, 10_000)
    done = run("solve", "game.toml", "--window", "0", "--out", "r.nc", preexec_fn=small)
    assert done.returncode == 2 and "cannot write r.nc: File too large" in done.stderr
    assert "converged" in done.stdout and (folder / "r.nc").read_text() == "an earlier result"
    assert len(list(folder.iterdir())) == 2


def test_local_processes_take_over_from_a_dead_scheduler(folder):
    with scheduler() as (server, address):
        command = [*COMMAND, *FRONT, "--scheduler", address]
        sweep = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        wait_until((folder / "busy").exists, sweep)
        server.kill()
        out, err = sweep.communicate(timeout=200)
    assert json.loads(out)["status"] == ["stationary"] * 2
    assert "local processes go on" in err and "Traceback" not in err


def test_a_scheduler_without_the_package_is_named():
    with scheduler("ocp_dissim") as (_, address):
        done = run(*FRONT, "--scheduler", address, timeout=200)
    assert done.returncode == 2 and "install ocp-dissim" in done.stderr


def test_more_workers_than_open_files_allow():
    done = run(*FRONT, "--workers", "192", preexec_fn=limited(resource.RLIMIT_NOFILE, 128))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_ctrl_c_during_an_import_leaves_no_traceback(library):
    code = f"""
import os, runpy, signal, sys
def hook(event, arguments):
    if event == "import" and arguments[0].startswith("{library}."):
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(hook)
runpy.run_module("ocp_dissim", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", code, "list"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "interrupted\n")


def test_what_the_callers_handler_raises_inside_ipopt_reaches_the_caller(monkeypatch):
    def handler(*_):
        raise TimeoutError("mine")

    def signalling(self, outputs):
        monkeypatch.undo()
        os.kill(os.getpid(), signal.SIGUSR1)
        return self.eval(outputs)

    monkeypatch.setattr(ipopt._Watch, "eval", signalling)
    before = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(TimeoutError, match="mine"):
            od.solve_nash(small_game())
        assert signal.getsignal(signal.SIGUSR1) is handler
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_fresh_notebook_shows_the_figure(folder):
    manager = KernelManager(transport="ipc", ip=str(folder / "k"))
    manager.start_kernel()
    client, shown = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(120)
        code = "import ocp_dissim as od; od.simulate(od.load_problem('game.toml')).plot()"
        client.execute_interactive(code, output_hook=shown.append, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert sum("image/png" in each["content"].get("data", ()) for each in shown) == 1


def test_checking_options_in_threads_loses_nobodys_output(capsys):
    streams = sys.stdout, sys.stderr

    def check(k):
        with pytest.raises(od.ProblemError, match="IPOPT refuses"):
            od.Controller(small_game(), 0.5, ipopt={"mu_strategy": "none"})
        print(f"<{k}>", end="")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, range(8)))
    assert (sys.stdout, sys.stderr) == streams
    assert sorted(capsys.readouterr().out) == sorted("".join(f"<{k}>" for k in range(8)))


def test_a_child_that_is_forked_during_a_solve_can_solve():
    code = """
import os, signal, threading, ocp_dissim as od
game, inside, forked = od.load_problem("game.toml"), threading.Event(), threading.Event()
def wait(text, _):
    if "compiling" not in text:
        inside.set(), forked.wait()
threading.Thread(target=lambda: od.solve_nash(game, progress=wait)).start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(100)
    os._exit(not od.solve_nash(game).converged)
forked.set()
print(os.waitpid(child, 0)[1])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0\n"
