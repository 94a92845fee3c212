"""Every kind of simulator, crossed with every way to run. Add each new source or strategy here."""

import functools
import multiprocessing
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._engine import runner
from oddsplug._engine.files import storage
from support import assert_close, autoregression

pytestmark = pytest.mark.xdist_group("crossings")
USUAL = [op.Odds(r=60), op.Proportion(r=40)]
TAILS = {"near": lambda x: x > 0.5, "far": lambda x: x > 1.5}
NEAR, FAR = stats.norm.sf([0.5, 1.5])
TRACE = {"mu": 0.6 * autoregression(0.3, 1, draws=500)}
RECORD = np.random.default_rng(2).normal(size=8000)
FORMS = {
    "": ({"event": TAILS["far"]}, FAR),
    ", given": ({"event": TAILS["far"], "given": lambda x: x > 0}, 2 * FAR),
    ", many": ({"event": TAILS}, [NEAR, FAR]),
    ", many, given": ({"event": TAILS, "given": lambda x: x > 0}, [2 * NEAR, 2 * FAR]),
}
SOURCES = {
    "vectorised": functools.partial(op.from_callable, lambda size, rng: rng.normal(size=size)),
    "one draw": functools.partial(op.from_callable, lambda rng: rng.normal()),
    "seeded": functools.partial(
        op.from_callable, lambda size, seed: np.random.default_rng(seed).normal(size=size)
    ),
    "scipy": functools.partial(op.from_scipy, stats.norm()),
    "record": functools.partial(op.from_outcomes, RECORD),
    "trace": functools.partial(op.from_trace, TRACE, lambda mu, rng: rng.normal(mu, 0.8)),
}


class Case(NamedTuple):
    make: object
    p: object  # None if the simulator breaks an assumption
    strategies: list = USUAL


def breaks(function, **options):
    return Case(lambda: op.from_callable(function, **options), None, [op.Proportion(r=400)])


CASES = {
    source + form: Case(functools.partial(adapt, **options), p)
    for source, adapt in SOURCES.items()
    for form, (options, p) in FORMS.items()
} | {
    "counts": Case(lambda: op.from_counts(lambda size, rng: rng.binomial(size, 0.01)), 0.01),
    "shares": Case(lambda: op.from_probabilities(lambda size, rng: rng.beta(1, 9, size)), 0.1),
    "shares as they are": Case(
        lambda: op.from_shares(lambda size, rng: rng.beta(1, [9, 4], (size, 2))),
        [0.1, 0.2],
        [op.Proportion(atol=0.02), op.Threshold(0.12)],
    ),
    "one share a call, given": Case(
        lambda: op.from_shares(lambda rng: rng.random(), given=lambda u: u < 0.5),
        0.25,
        [op.Proportion(draws=700)],
    ),
    "one weight a call": Case(
        lambda: op.from_probabilities(lambda rng: 1e-6 * rng.beta(1, 9), bound=1e-6), 1e-7
    ),
    "known chances": Case(
        lambda: op.from_trace(TRACE, probability=lambda mu: stats.norm.sf(1.5, mu, 0.8)), FAR
    ),
    "known chances, many, weighted": Case(
        lambda: op.from_trace(
            TRACE,
            probability=lambda mu: stats.norm.sf([0.5, 1.5], mu[:, None], 0.8),
            weights=1 + (np.arange(2000) % 2).reshape(4, -1),
        ),
        [NEAR, FAR],
    ),
    "other strategies": Case(
        lambda: SOURCES["one draw"](event=TAILS),
        [NEAR, FAR],
        [op.Probability(r=50), op.FixedSize(333), op.BayesianStopping(sd=0.2), op.Threshold(0.1)],
    ),
    "a threshold on a trace": Case(
        lambda: SOURCES["trace"](event=TAILS["far"]), FAR, [op.Threshold(0.1), op.Proportion(r=9)]
    ),
    "reseeds": breaks(lambda size: np.random.default_rng(0).random(size) < 0.3),
    "stuck": Case(
        lambda: op.from_callable(lambda seed: np.random.default_rng(0).normal(), event=TAILS),
        None,
        [op.Proportion(draws=500)],
    ),
    "correlated": breaks(lambda size, rng: np.repeat(rng.random(size) < 0.3, 2)[:size]),
    "shared parameter": breaks(lambda size, rng: rng.random(size) < rng.beta(1, 3)),
    "whole frames": Case(
        lambda: op.from_counts(lambda size, rng: rng.binomial(size // 300 * 300, 1e-3)), None
    ),
}
SIMULATED = [name for name in CASES if not name.startswith("record")]
FILE_NOTES = re.compile("came from the checkpoint|draws do not repeat")


def observed(call, *args, **options):
    """The result, and the kinds of its alarms, of its other notes and of the warnings given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, progressbar=False, **options)
    given = {each.category for each in caught if "takes no `rng`" not in str(each.message)}
    if isinstance(result, op.Sweep):
        result = result.sel()
    kinds = {re.sub(r"\d[\d.,e+-]*", "#", note) for note in result.notes}
    # Only workers can see that two of them repeat each other, on top of the usual alarm.
    kinds = {each for each in kinds if not FILE_NOTES.search(each) and "Two workers" not in each}
    return result, kinds, given


def as_a_point(name, **options):
    build = functools.partial(lambda make, name: make(), CASES[name].make)
    return op.sweep(build, {"name": [name]}, CASES[name].strategies, rng=1, **options)


@functools.cache
def seed(name):
    return observed(as_a_point, name)[0].seed


def alone(name, **options):
    return op.estimate(CASES[name].make(), CASES[name].strategies, rng=seed(name), **options)


@functools.cache
def serial(name):
    return observed(alone, name)


@pytest.mark.parametrize("name", CASES)
def test_serial(name):
    result, _, given = serial(name)
    assert result.complete
    assert bool(result.alarms) == (op.AssumptionWarning in given) == (CASES[name].p is None)
    if CASES[name].p is not None:
        assert_close(result["probability"], CASES[name].p)


@pytest.mark.parametrize("name", CASES)
def test_as_a_point_of_a_sweep(name):
    assert observed(as_a_point, name) == serial(name)


@pytest.fixture(scope="module")
def executor():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as opened:
        yield opened


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.slow
def test_on_workers(name, executor):
    assert observed(alone, name, executor=executor) == serial(name)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_all_in_one_sweep_on_cores():
    usual = {name: case.make for name, case in CASES.items() if case.strategies is USUAL}
    curve = op.sweep(lambda name: usual[name](), {"name": list(usual)}, USUAL, rng=1, cores=2)
    for name in usual:
        assert curve.sel(name=name) == serial(name)[0]
        assert bool(curve.sel(name=name).alarms) == (CASES[name].p is None)


@pytest.mark.full
@pytest.mark.parametrize("call", [alone, as_a_point])
@pytest.mark.parametrize("name", CASES)
def test_killed_and_resumed_and_run_twice(name, call, tmp_path, monkeypatch):
    """A kill leaves the last file that was written, so this goes on from several of those."""
    expected, path, files, write = serial(name), tmp_path / "run.json", [], storage.write
    turn = 5e-3 if CASES[name].make().source.stepwise else 3e-4  # for some tens of files
    with monkeypatch.context() as patch:
        for setting in "_TICK_SECONDS", "_SHORTEST_TURN_SECONDS", "_LONGEST_UPKEEP_SECONDS":
            patch.setattr(runner, setting, turn)
        patch.setattr(runner, "_UPKEEP_SECONDS", 0)
        patch.setattr(storage, "write", lambda *a: write(*a) or files.append(path.read_bytes()))
        assert observed(call, name, checkpoint=path) == expected
    for content in files[0], files[len(files) // 2], files[-2], files[-1]:
        path.write_bytes(content)
        assert observed(call, name, checkpoint=path) == expected


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in SIMULATED if CASES[name].strategies is USUAL])
@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_a_comparison_of_a_fixed_size(name, executor, tmp_path):
    case, path = CASES[name], tmp_path / "run.json"
    draws = 10**9 if name == "one weight a call" else 3000
    call = functools.partial(op.compare, case.make(), case.make(), "risk_ratio", rng=1)
    result = call(draws=draws)
    assert call(draws=draws, executor=executor) == result
    call(draws=draws // 3, checkpoint=path)
    assert call(draws=draws, checkpoint=path) == result == op.load(path)
    if case.p is not None:
        assert_close(result["log_risk_ratio"], 0)
        assert (op.summary(result)["draws"] == 2 * draws).all()
