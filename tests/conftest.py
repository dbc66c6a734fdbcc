import os
import signal
from dataclasses import replace

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A background job inherits SIGINT as ignored, and the Ctrl-C tests would wait for their limit.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def brief(monkeypatch):
    """A fifth of the normal search, and no grids, for tests whose subject is something else."""
    from ocp_dissim.search.effort import EFFORTS, Effort

    monkeypatch.setitem(EFFORTS, "normal", replace(Effort().times(0.2), grid_states=0))


@pytest.fixture
def grids(brief, monkeypatch):
    """`brief`, with the grids of `verify`."""
    from ocp_dissim.search.effort import EFFORTS, Effort

    monkeypatch.setitem(EFFORTS, "normal", Effort().times(0.2))


@pytest.fixture
def few_windows(monkeypatch):
    """`verify` samples four windows of a long chain, not twelve."""
    monkeypatch.setattr("ocp_dissim.verification.windowed._Tuning.most_examined", 4)
