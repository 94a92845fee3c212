"""Workers leave other libraries, the disk and the terminal as they found them."""

import functools
import logging
import subprocess
import sys
import tempfile
import threading
import time
import warnings

import pydantic
import pytest
from distributed import Client

import oddsplug as op
from support import assert_close, coin

pytestmark = pytest.mark.slow
OURS = "import oddsplug as op; op.estimate(lambda size, rng: rng.random(size) < 0.1, cores=2)"
THEIRS = """
import joblib, numpy as np
large = np.ones(10**6)
assert joblib.Parallel(2)(joblib.delayed(np.sum)(large) for _ in range(4)) == [10**6] * 4
"""
LEARNING = """
from sklearn import linear_model, model_selection
x = np.random.default_rng(1).normal(size=(10**5, 3))
scores = model_selection.cross_val_score(linear_model.Ridge(), x, x[:, 0], n_jobs=2)
assert scores.min() > 0.99
"""


@pytest.mark.parametrize(
    "parts",
    [("import joblib", OURS, THEIRS, LEARNING), (OURS, THEIRS, OURS)],
    ids=["after", "before"],
)
@pytest.mark.full
def test_joblib_works_whichever_is_imported_first(parts):
    ran = subprocess.run([sys.executable, "-c", "\n".join(parts)], capture_output=True, text=True)
    noise = [line for line in ran.stderr.splitlines() if not line.startswith("oddsplug: ")]
    assert (ran.returncode, noise) == (0, [])


class Locked(UserWarning):
    def __init__(self):
        self.lock, self.name = threading.Lock(), "held"

    def __str__(self):
        return self.name


def test_warnings_with_fields_come_back():
    def warns(size, rng):
        warnings.warn(pydantic.PydanticDeprecatedSince20("Old."), stacklevel=1)
        warnings.warn(Locked(), stacklevel=1)
        return rng.random(size) < 0.1

    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_close(op.estimate(warns, rng=1, cores=2)["probability"], 0.1)
    old, locked = caught
    assert (old.category, old.message.since) == (pydantic.PydanticDeprecatedSince20, (2, 0))
    assert (locked.category, str(locked.message)) == (Locked, "held")


def in_a_folder(parent, seconds, rng):
    with tempfile.TemporaryDirectory(dir=parent):
        (parent.parent / "began").touch()
        time.sleep(seconds)
        return rng.random() < 0.5


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
@pytest.mark.parametrize(("seconds", "max_time"), [(0.02, None), (60, 4)])
def test_draws_clean_up_when_a_run_ends(seconds, max_time, tmp_path):
    (parent := tmp_path / "work").mkdir()
    simulator = functools.partial(in_a_folder, parent, seconds)
    op.estimate(simulator, op.Proportion(r=15), rng=1, cores=2, max_time=max_time)
    assert (tmp_path / "began").exists()
    assert not list(parent.iterdir())


@pytest.mark.full
def test_short_calls_on_dask_are_silent(caplog, capfd):
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **options) as client:
        for seed in range(24):
            assert op.estimate(coin(0.01), rmse=0.2, rng=seed, executor=client).complete
        # The cluster's own shutdown is not always silent, so this comes before it.
        assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
        assert "Traceback" not in capfd.readouterr().err
