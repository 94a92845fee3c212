"""Simulators as people write them: their signatures, and what their draws may be."""

import copy
import enum
import functools
import pickle
import random
import subprocess
from dataclasses import dataclass, field
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from support import assert_close, assert_rate

ONE_SIGMA = stats.norm.sf(1)


def rate_is(function, event, p, **options):
    sim = op.from_callable(function, event=event, **options)
    assert_close(op.estimate(sim, op.Probability(r=150), rng=1)["probability"], p)


@pytest.mark.parametrize(
    "run",
    [
        lambda seed=42: np.random.RandomState(seed).randn(),
        lambda seed: random.Random(seed).gauss(),
        lambda size, *, seed=None: np.random.default_rng(seed).normal(size=size),
    ],
)
def test_seed_is_fresh_for_each_call(run):
    rate_is(run, lambda x: x > 1, ONE_SIGMA)
    with pytest.raises(AssertionError, match="it is above"):
        op.assert_probability(run, event=lambda x: x > 2, below=0.001)
    first, second = (op.estimate(run, op.Odds(r=9), event=lambda x: x > 0, rng=1) for _ in "ab")
    assert first == second


def test_a_seed_that_is_a_setting_is_left_alone():
    rate_is(lambda rng, seed=3: rng.random() < seed / 10, None, 0.3)
    with pytest.warns(op.OddsplugWarning, match="takes no `rng`"):
        op.estimate(lambda seed="rye": len(seed) == 3, op.FixedSize(9), rng=1)


@pytest.mark.parametrize(
    ("function", "fix"),
    [
        (lambda size, rng: rng.randn(size), "standard_normal"),
        (lambda rng: rng.randint(2), "integers"),
        (lambda random_state: np.random.RandomState(random_state).rand(), "`seed`"),
        (lambda rng: random.Random(rng).random(), "`seed`"),
        (lambda shots, rng: shots, r'from_callable\(fn, size="shots"\).*partial'),
        (lambda size, rng: rng.binomial(size, 0.01), "from_counts"),
        (lambda rng: (rng.random() < 0.5 for _ in range(9)), "from_outcomes"),
    ],
)
def test_a_refusal_gives_the_fix(function, fix):
    with pytest.raises((AttributeError, TypeError, ValueError)) as caught:
        op.estimate(function, rng=1)
    assert pd.Series([str(caught.value)]).str.contains(fix).all(), caught.value


def test_the_size_can_be_named_or_denied():
    rate_is(lambda shots, rng, n=3: rng.random(shots) < n / 10, None, 0.3, size="shots")
    with pytest.raises(TypeError, match="must name one of"):
        op.from_callable(lambda shots: 0, size="shot")

    def shares(n=23, rng=None):
        days = rng.integers(365, size=n)
        return (days[:, None] == days).sum(axis=1) > 1

    with pytest.warns(op.OddsplugWarning, match="size=None"):
        assert "size=None" in op.from_callable(shares).notes[0]
    assert not op.from_callable(shares, size="n").notes
    assert_rate(op.from_callable(shares, size=None)(5000, rng=1), 1 - (364 / 365) ** 22)


@dataclass(frozen=True, slots=True)
class Run:
    loss: float
    status: str = "done"
    log: list = field(default_factory=list)

    @property
    def large(self):
        return self.loss > 1


def table(kind, size, rng, **more):
    return kind({"x": rng.normal(size=size), "name": ["a"] * size, **more})


@pytest.mark.parametrize(
    ("function", "event"),
    [
        (
            lambda rng: (rng.normal(), "done"),
            lambda r: (np.exp(r[:, 0]) > np.e) & (r[:, 1] == "done"),
        ),
        (lambda rng: (rng.normal(), False), lambda r: (r[:, 0] > 1) & ~r[:, 1]),
        (lambda rng: (rng.normal(), 0), lambda r: r.sum(axis=1) > 1),
        (lambda rng: (rng.normal(size=2), None), lambda r: r[:, 0][:, 1] > 1),
        (lambda rng: Run(rng.normal(), log=[0] * rng.integers(3)), lambda r: r.large),
        (lambda size, rng: Run(rng.normal(size=size), log=None), lambda r: r.loss > 1),
        (lambda rng: SimpleNamespace(run=Run(rng.normal())), lambda r: r.run.loss > 1),
        (
            lambda rng: pd.Series({"x": rng.normal(), "s": "a"}),
            lambda r: (r.x > 1) & (r["s"] == "a"),
        ),
        (lambda rng: pd.Series({"x": rng.normal(), "y": 0}), lambda r: r[:, 0] > 1),
        (functools.partial(table, pl.DataFrame), lambda d: (d["x"] > 1) & (d["name"] == "a")),
        (
            functools.partial(table, pd.DataFrame, y=-1.0),
            lambda d: d.x.add(d.y[d.y > 0], fill_value=0) > 1,
        ),
        (lambda rng: {"x": rng.normal(), "error": None}, lambda d: d["x"] > 1),
        (functools.partial(table, pd.DataFrame, blank=np.nan), lambda d: d.x > 1),
        (
            lambda size, rng: table(pl.DataFrame, size, rng, blank=[None] * size),
            lambda d: d["x"] > 1,
        ),
        (lambda rng: [rng.normal(), np.nan], lambda r: r[:, 0] > 1),
        (lambda rng: np.nan if rng.normal() > 1 else 0.0, np.isnan),
    ],
)
def test_fields_keep_their_names_and_types(function, event):
    rate_is(function, event, ONE_SIGMA)


class Status(str, enum.Enum):  # noqa: UP042  (the older spelling is the one that NumPy misreads)
    FAILED = "failed"
    PASSED = "passed"


def status(rng):
    return Status.FAILED if rng.normal() > 1 else Status.PASSED


@pytest.mark.parametrize("batch_size", [None, 5])
@pytest.mark.parametrize(
    ("function", "event"),
    [
        (status, lambda s: s == Status.FAILED),
        (status, lambda s: s != "passed"),
        (status, lambda s: np.isin(s, [Status.FAILED])),
        (lambda rng: Run(0.0, status(rng)), lambda r: r.status == Status.FAILED),
        (lambda rng: (0.0, status(rng)), lambda r: r[:, 1] == Status.FAILED),
        (lambda rng: [status(rng), status(rng)], lambda r: r[:, 1] == Status.FAILED),
        (lambda size, rng: [status(rng) for _ in range(size)], lambda s: s == Status.FAILED),
    ],
)
def test_members_of_a_text_enum_stay_themselves(function, event, batch_size):
    result = op.estimate(function, event=event, rng=1, batch_size=batch_size)
    assert_close(result["probability"], ONE_SIGMA)


def test_a_plain_object_for_each_draw_gets_the_way_to_judge_it():
    class Model:
        def __init__(self, seed):
            self.loss = np.random.default_rng(seed).normal()

    with pytest.raises(TypeError, match="return True or False"):
        op.estimate(Model, event=lambda model: model.loss > 1)
    assert_close(op.estimate(lambda seed: Model(seed).loss > 1, rng=1)["probability"], ONE_SIGMA)


def test_a_count_beside_text_stays_a_number():
    rate_is(lambda rng: (int(rng.poisson(3)), "done"), lambda r: r[:, 0] == 0, np.exp(-3))


@pytest.mark.parametrize("length", [lambda rng: 3, lambda rng: rng.integers(1, 5)])
def test_a_table_for_each_draw_gets_the_way_to_judge_it(length):
    with pytest.raises((TypeError, ValueError), match="return True or False"):
        op.estimate(
            lambda rng: pd.DataFrame({"x": rng.random(length(rng))}),
            event=lambda d: d["x"].max() > 0.5,
        )


def with_gaps(kind, dtype=float):
    rng = np.random.default_rng(1)
    x = pd.Series(rng.integers(2, size=3000)).astype(dtype).mask(rng.random(3000) < 0.1)
    frame = pd.DataFrame({"x": x, "y": rng.normal(size=3000), "blank": np.nan})
    return frame if kind is pd.DataFrame else kind({name: frame[name].to_numpy() for name in frame})


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
@pytest.mark.parametrize(
    "event",
    [
        lambda d: d["x"] > 0,
        lambda d: d["x"] == 1,
        lambda d: (d["x"] > 0.9) & (d["x"] < 1.1) & (d["y"] > 2),
        lambda d: d["x"] - d["y"] > 5,
    ],
)
def test_a_gap_that_can_change_an_outcome_is_named(kind, event):
    with pytest.raises(ValueError, match="missing values in `x`,"):
        op.from_outcomes(with_gaps(kind), event=event)


@pytest.mark.parametrize("dtype", [float, "boolean", "Int64", object, "category"])
def test_given_can_leave_the_gaps_out(dtype):
    frame = with_gaps(pd.DataFrame, dtype)
    record = op.from_outcomes(frame, event=lambda d: d.x == 1, given=lambda d: d.x.notna())
    assert op.estimate(record) == op.estimate(op.from_outcomes(frame.x.dropna() == 1))
    with pytest.raises(ValueError, match="`x`"):
        op.from_outcomes(frame, event=lambda d: d.y > 0, given=lambda d: d.x == 1)


def test_no_object_makes_the_fingerprint_raise():
    class Hostile:
        __slots__ = "value"

        def __getattribute__(self, name):
            raise RuntimeError(name)

    reached = [jnp.ones(3), Hostile(), 10**5000]
    rate_is(lambda size, rng: rng.random(size) < len(reached) / 10, None, 0.3)


def test_a_trace_is_no_record():
    draws = xr.DataArray(np.zeros((4, 500)), dims=["chain", "draw"])
    with pytest.raises(TypeError, match="from_trace"):
        op.from_outcomes(draws > 5)


def test_single_precision_in_a_far_tail_is_noted():
    def notes(level, dtype):
        sim = op.from_callable(
            lambda size, rng: rng.standard_normal(size, dtype), event=lambda x: x > level
        )
        return " ".join(op.estimate(sim, op.FixedSize(10**5), rng=1).notes)

    assert "single precision" in notes(5, np.float32)
    assert "single precision" not in notes(5, np.float64)
    assert notes(1, np.float32) == ""


def test_more_of_scipy():
    correlations = op.from_scipy(
        stats.random_correlation([0.5, 1.5]), event=lambda c: c[:, 0, 1] > 0
    )
    assert_rate(correlations(500, rng=1), 0.5)
    pairs = op.from_scipy(
        stats.normal_inverse_gamma(np.array([0, 5])), event=lambda r: r[0] > [0, 5]
    )
    assert_rate(pairs(5000, rng=1), [0.5, 0.5])
    with pytest.raises(TypeError, match="NumPy arrays and not lists"):
        op.from_scipy(stats.normal_inverse_gamma([0, 5]))


@pytest.mark.parametrize(
    ("draw", "other"), [(subprocess.CompletedProcess([], 1), 1), ("1\n", 1), (b"yes", "yes")]
)
def test_a_comparison_that_can_never_be_true(draw, other):
    for event in lambda r: r == other, lambda r: r != other:
        with pytest.raises(TypeError, match="never equals"):
            op.estimate(lambda rng: draw, event=event)


def test_the_advice_for_draws_that_are_none_works():
    def timing_out(rng):
        return None if rng.random() < 0.3 else rng.random()

    call = {"event": lambda x: x < 0.2, "rng": 1}
    for wrong in {"given": lambda x: ~np.isnan(x)}, {}:
        with pytest.raises((TypeError, ValueError), match=r"given=lambda x: pd\.notna\(x\)"):
            op.estimate(timing_out, **call, **wrong)
    assert_close(op.estimate(timing_out, given=lambda x: pd.notna(x), **call)["probability"], 0.2)


def test_seeds_fit_31_bits():
    seeds = []
    op.estimate(lambda seed: seeds.append(seed) or seed % 2, rng=1)
    assert 0 < min(seeds) < 2**30 < max(seeds) < 2**31


def test_the_advice_for_a_generator_under_another_name():
    with pytest.raises(TypeError, match="rename it `rng`, as a fixed one"):
        op.estimate(lambda prng: prng.random() < 0.3)


USES = {
    "deepcopy": lambda rng: copy.deepcopy(rng).spawn(1)[0].random(),
    "pickle": lambda rng: pickle.loads(pickle.dumps(rng)).spawn(1)[0].random(),
    "state": lambda rng: np.random.default_rng(
        np.random.SeedSequence(**rng.bit_generator.seed_seq.state)
    ).random(),
    "scipy": lambda rng: stats.qmc.Halton(1, rng=rng).random(1).item(),
    "pandas": lambda rng: pd.Series(np.arange(1000) / 1000).sample(random_state=rng).item(),
    "legacy": lambda rng: np.random.RandomState(rng.bit_generator).rand(),
    "random_seed": lambda random_seed: np.random.default_rng(random_seed).random(),
}


@pytest.mark.parametrize("use", USES)
def test_the_generator_serves_other_libraries_with_fresh_draws(use):
    result = op.estimate(USES[use], op.Proportion(draws=1500), event=lambda u: u < 0.3, rng=1)
    assert_close(result["probability"], 0.3)
    assert not any("rng" in note for note in result.notes)
