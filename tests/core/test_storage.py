"""Saved results and checkpoints."""

import json
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import oddsplug as op
from support import coin, one_draw, two_pass

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
ALL_KINDS = [
    op.Odds(r=40),
    op.LogOdds(r=40),
    op.Probability(r=5),
    op.LogProbability(r=5),
    op.BayesianStopping(sd=0.2, prior=op.Beta(1, 2)),
    op.FixedSize(50),
    op.Threshold(0.5),
]


@dataclass(frozen=True)
class Successes:
    wanted: int
    name = "mine"
    quantity = "probability"

    def should_stop(self, successes, failures):
        return successes >= self.wanted

    def report(self, successes, failures):
        return successes / (successes + failures), np.inf


def labelled(size, rng):
    columns = ["Åre", 2, 0.5, pd.Timestamp("2026-01-02"), ("a", None)]
    return pd.DataFrame(rng.random((size, 5)) < 0.1, columns=columns)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.parametrize(
    "run",
    [
        lambda: op.estimate(labelled, ALL_KINDS, rng=2**100, max_draws=420),
        lambda: op.estimate(op.from_outcomes([])),
        lambda: op.estimate(two_pass, [Successes(5), op.Odds(r=5)]),
        lambda: op.compare(two_pass, one_draw, "risk_ratio", share=0.3, rmse=0.2),
    ],
)
def test_a_result_opens_whole(run, path):
    result = run()
    result.save(path)
    text, loaded = path.read_text(), op.load(str(path))
    assert loaded == result == pickle.loads(pickle.dumps(loaded))
    assert repr(loaded) == repr(result)
    assert op.summary(loaded).equals(op.summary(result))
    loaded.save(path)
    assert path.read_text() == text


def test_version_1_files_open_and_resume_to_the_same_estimates():
    stored = op.load(FIXTURES / "version1-unfinished.json")
    assert (stored.seed, stored["odds"].draws, stored["threshold"].decision) == (7, 333, "below")
    finished = op.resume(stored, one_draw)
    assert finished == op.load(FIXTURES / "version1/all-kinds-finished.json")
    stored = op.load(FIXTURES / "version1-comparison.json")
    finished = op.resume(stored, (two_pass, coin(0.05)))
    assert finished == op.compare(two_pass, coin(0.05), "risk_ratio", share=0.3, rng=7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_may_be_saved_again_by_an_editor(encoding, path):
    result = op.estimate(labelled, rmse=0.3)
    result.save(path)
    text = json.dumps(json.loads(path.read_text()), indent=2, ensure_ascii=False, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert op.load(path) == result


def test_the_same_call_continues_a_checkpoint(path):
    partial = op.estimate(two_pass, checkpoint=path, max_draws=1234)
    assert op.load(path) == partial
    finished = op.estimate(two_pass, checkpoint=path)
    assert finished == op.estimate(two_pass, rng=partial.seed) == op.load(path)
    assert op.estimate(two_pass, checkpoint=path) == finished
    assert [file.name for file in path.parent.iterdir()] == ["run.json"]


def test_resume_continues_from_a_checkpoint_that_is_further_on(path):
    rough = op.estimate(two_pass, rmse=0.1, rng=1, checkpoint=path)
    op.resume(rough, two_pass, rmse=0.05, max_draws=3000, checkpoint=path)
    assert (
        op.resume(rough, two_pass, rmse=0.05, max_draws=2000, checkpoint=path)._run.draws_read
        == 3000
    )
    assert op.resume(rough, two_pass, rmse=0.05, checkpoint=path) == op.resume(
        rough, two_pass, rmse=0.05
    )


def test_a_users_strategy_continues_through_its_checkpoint(path):
    op.estimate(two_pass, Successes(200), rng=1, checkpoint=path, max_draws=500)
    with pytest.raises(ValueError, match="not stored"):
        op.resume(op.load(path), two_pass)
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(two_pass, Successes(201), checkpoint=path)
    assert op.estimate(two_pass, Successes(200), checkpoint=path) == op.estimate(
        two_pass, Successes(200), rng=1
    )


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"r": 401', '"r": 41'), "damaged"),
        (lambda text: text.replace('"version": 7', '"version": 8'), "newer"),
        (lambda text: '{"notes": "my own"}', "not an oddsplug result"),
        (lambda text: "[1]", "not an oddsplug result"),
    ],
)
def test_a_bad_file_is_refused_and_kept(spoil, complaint, path):
    op.estimate(two_pass, rng=1, checkpoint=path, max_draws=1000)
    path.write_text(spoiled := spoil(path.read_text()))
    with pytest.raises(ValueError, match=complaint):
        op.estimate(lambda size, rng: 1 / 0, rng=1, checkpoint=path)
    assert path.read_text() == spoiled


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 2},
        {"rmse": 0.1},
        {"batch_size": 9},
        {"simulator": coin(0.2)},
        {"event": lambda x: ~x},
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(change, path):
    call = {"simulator": coin(0.1), "rng": 1, "checkpoint": path}
    op.estimate(**call, max_draws=3000)
    text = path.read_text()
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(**call | change)
    assert path.read_text() == text


def test_a_changed_simulator_without_rng_is_refused(path):
    def unseeded(p):
        return lambda size: np.random.default_rng().random(size) < p

    op.estimate(unseeded(0.1), checkpoint=path, max_draws=1000)
    with pytest.raises(ValueError, match="do not match"):
        op.estimate(unseeded(0.2), checkpoint=path)
    assert op.estimate(unseeded(0.1), checkpoint=path, max_draws=1234).draws_simulated == 1234


@pytest.mark.parametrize("name", ["missing/run.json", "."])
def test_an_unwritable_path_is_refused_before_any_draw(name, tmp_path):
    with pytest.raises(OSError, match="Cannot write"):
        op.estimate(lambda size, rng: 1 / 0, checkpoint=tmp_path / name)


def test_losing_the_folder_mid_run_loses_no_draw(tmp_path):
    folder = tmp_path / "runs"
    folder.mkdir()

    def simulator(size, rng):
        if folder.exists():
            folder.rename(tmp_path / "moved")
        return two_pass(size, rng)

    with pytest.warns(op.OddsplugWarning, match="out of date"):
        assert op.estimate(simulator, checkpoint=folder / "run.json").complete


SCRIPT = """
import sys, time
import oddsplug as op
from oddsplug._engine import runner
runner._TICK_SECONDS = runner._UPKEEP_SECONDS = 0.002  # so that many kills strike during a write
runner._SHORTEST_TURN_SECONDS, runner._UPKEEP_SHARE = 0.002, 1

def slow(rng):
    time.sleep(0.001)
    return rng.integers(10, dtype="uint32") == 0

print("ready", flush=True)
op.estimate(slow, rmse=0.07, rng=5, checkpoint=sys.argv[1], progressbar=False)
"""


def start(path):
    process = subprocess.Popen([sys.executable, "-c", SCRIPT, path], stdout=subprocess.PIPE)
    assert process.stdout.readline() == b"ready\n"
    return process


@pytest.mark.full
def test_kill_9_at_random_moments_and_a_real_ctrl_c(path):
    counts = []
    for pause in np.random.default_rng(1).uniform(0.05, 0.25, 6):
        with start(path) as process:
            while not path.exists():
                time.sleep(0.01)
            time.sleep(pause)
            process.send_signal(signal.SIGINT if len(counts) == 3 else signal.SIGKILL)
        assert process.returncode == (0 if len(counts) == 3 else -signal.SIGKILL)
        counts.append(op.load(path)["odds"].draws)
    assert counts == sorted(counts)
    assert counts[-1] > 0
    with start(path) as process:
        assert process.wait() == 0
    assert op.load(path) == op.estimate(one_draw, rmse=0.07, rng=5)
    assert [file.name for file in path.parent.iterdir()] == ["run.json"]


@pytest.mark.slow
def test_a_second_run_on_a_checkpoint_is_refused_until_the_first_dies(path):
    with start(path) as process:
        while not path.exists():
            time.sleep(0.01)
        with pytest.raises(RuntimeError, match="Another run"):
            op.estimate(one_draw, checkpoint=path)
        process.kill()
    path.unlink()

    def nested(size, rng):
        return op.estimate(two_pass, checkpoint=path)

    with pytest.raises(RuntimeError, match="Another run"):
        op.estimate(nested, rng=1, checkpoint=path)
    assert op.estimate(two_pass, rng=1, checkpoint=path).complete


def test_a_version_1_checkpoint_of_a_users_strategy_goes_on(path):
    shutil.copy(FIXTURES / "version1/own-strategy.json", path)
    finished = op.estimate(two_pass, Successes(200), checkpoint=path)
    assert finished == op.estimate(two_pass, Successes(200), rng=7)


@pytest.mark.parametrize("name", [None, "many-events", "all-kinds-finished", "comparison"])
def test_a_file_opens_after_a_tool_has_dropped_its_decimal_points(name, path):
    def columns(size, rng):
        return pd.DataFrame(rng.random((size, 2)) < 0.5, columns=[1.0, 2.0])

    if name is None:
        op.estimate(columns, ALL_KINDS[:5], rng=1).save(path)
    else:
        shutil.copy(FIXTURES / f"version1/{name}.json", path)
    before = op.load(path)
    path.write_text(re.sub(r"(?<=\d)\.0(?=[],}])", "", path.read_text()))  # as jq 1.6 does
    assert repr(op.load(path)) == repr(before)


def test_a_large_foreign_file_is_refused_unread(path):
    path.write_text(json.dumps([[0]] * 10**6))
    tracemalloc.start()
    with pytest.raises(ValueError, match="not an oddsplug result"):
        op.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize("name", [None, "version1/vectorised", "version2/vectorised"])
def test_a_file_resumes_after_a_tool_has_added_decimal_points(name, path):
    if name is None:
        with pytest.warns(op.UnfinishedWarning):
            op.estimate(two_pass, rng=1, max_draws=2000).save(path)
    else:
        shutil.copy(FIXTURES / f"{name}.json", path)
    finished = op.resume(op.load(path), two_pass)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    assert op.resume(op.load(path), two_pass) == finished


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("depth", [400, 900, 10**4])
def test_deeply_nested_json_is_refused(version, depth, path):
    run = "[" * depth + "]" * depth
    path.write_text(f'{{"format": "oddsplug-result", "version": {version}, "run": {run}}}')
    with pytest.raises(ValueError, match="damaged"):
        op.load(path)


def test_a_write_waits_for_a_reader_as_on_windows(path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 2, Path.replace

    def reluctant(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    (result := op.estimate(two_pass, rng=1)).save(path)
    assert op.load(path) == result
