"""Whole commands, timed from outside: this checkout's, and those of the last release."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.files.problem_file import toml_of

from . import common

CHECKOUT = Path(__file__).parents[1]
OURS, RELEASE = "ocp_dissim", "ae4803a"


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def scratch(name: str) -> Path:
    return Path(_scratch().name) / name


@cache
def folder_of(version: str) -> Path:
    """With its bytecode compiled, as an installation has it."""
    folder = CHECKOUT if version == OURS else scratch(version)
    if version != OURS:
        archive = subprocess.check_output(["git", "archive", version], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    compileall.compile_dir(folder / "ocp_dissim", quiet=1)
    return folder


def problem_file(problem: od.Problem) -> Path:
    path = scratch("problem.toml")
    path.write_text(toml_of(unwrap(problem)))
    return path


def timed(arguments: list[Any], folder: Path, limit: float, **environment: str) -> dict[str, Any]:
    """Run Python. What it prints, as JSON, goes under "output"; None if it printed nothing."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        assert process.stdout is not None
        timer = threading.Timer(limit, process.kill)
        timer.start()
        text, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
        timer.cancel()
    return {
        "seconds": time.perf_counter() - began,
        "cpu": usage.ru_utime + usage.ru_stime,
        "megabytes": common.megabytes(usage),
        "output": json.loads(text) if text else None,
    }


def compile_both() -> None:
    """So that no run is timed with its compilation."""
    for version, topics in product((OURS, RELEASE), (1, 2)):
        problem = od.Problem([[0] * topics, [0.1] * topics], 0.1, 0.1)
        command(version, "solve", problem_file(problem), limit=300)


def command(version: str, *arguments: Any, limit: float, **environment: str) -> dict[str, Any]:
    """One that writes its result to `scratch("result.nc")`."""
    flags = ["--out", scratch("result.nc"), "--json"]
    if version == RELEASE:  # it would keep its compiled loops in its own folder, which is temporary
        environment = {"NUMBA_CACHE_DIR": str(CHECKOUT / "journals" / RELEASE)} | environment
    return timed(["-m", "ocp_dissim", *arguments, *flags], folder_of(version), limit, **environment)
