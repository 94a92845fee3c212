"""Callables, records, events and conditions."""

import collections
import functools
import io
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from support import WORKED_STREAM, assert_close, assert_rate, coin

ROUGH = op.Odds(r=20)
Pair = collections.namedtuple("Pair", ["x", "y"])


def normal(size, rng):
    return rng.normal(size=size)


def reference():
    return op.estimate(coin(0.3), ROUGH, rng=1)


def passes_keywords(function):
    return functools.wraps(function)(lambda **options: function(**options))


@pytest.mark.parametrize(
    "function",
    [
        lambda n, random_state: random_state.random(n) < 0.3,
        lambda rng, size: rng.random(size) < 0.3,
        lambda *, size, rng: rng.random(size) < 0.3,
        lambda p=0.3, size=1, rng=None, /: rng.random(size) < p,
        lambda size, rng, n=3: rng.random(size) < n / 10,
        passes_keywords(lambda size, rng: rng.random(size) < 0.3),
    ],
)
def test_parameters_are_filled_by_name(function):
    assert op.estimate(function, ROUGH, rng=1) == reference()


@pytest.mark.parametrize(
    "function",
    [
        lambda p=0.3, rng=None: int(rng.random() < p),
        functools.partial(lambda rng, n: rng.random() < n / 10, n=3),
    ],
)
def test_so_are_those_of_one_draw(function):
    plain = op.estimate(lambda rng: rng.random() < 0.3, ROUGH, rng=1)
    assert op.estimate(function, ROUGH, rng=1) == plain


def test_a_parameter_that_cannot_be_filled():
    with pytest.raises(TypeError, match="required parameter `p`"):
        op.estimate(op.from_callable(lambda p, size: p))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        iter,
        pd.Series,
        xr.DataArray,
        np.ma.array,
        pd.Categorical,
        *(functools.partial(np.array, dtype=kind) for kind in (int, "f4", "u1", object)),
        *(functools.partial(pd.Series, dtype=kind) for kind in ("boolean", "Int64", "Float64")),
    ],
)
def test_ordinary_containers(convert):
    assert (
        op.estimate(lambda size, rng: convert(rng.random(size) < 0.3), ROUGH, rng=1) == reference()
    )
    record = op.from_outcomes(convert(np.array(WORKED_STREAM, dtype=bool)))
    assert op.estimate(record, op.Odds(r=3))["odds"].value == pytest.approx(15 / 14)


BAD_OUTCOMES = [
    (lambda n: np.full(n, 0.3), "probabilities"),
    (lambda n: np.full(n, 2), "booleans or 0/1"),
    (lambda n: np.full(n, -1), "booleans or 0/1"),
    (lambda n: ["1"] * n, "booleans or 0/1"),
    (lambda n: pd.Series(["False"] * n), "booleans or 0/1"),
    (lambda n: np.ones(n, dtype=complex), "booleans or 0/1"),
    (lambda n: [True] * (n - 1) + [None], "missing"),
    (lambda n: [1.0] * (n - 1) + [np.nan], "NaN"),
    (lambda n: np.ma.array(np.ones(n, dtype=bool), mask=np.arange(n) == 3), "missing"),
    (lambda n: [True] * (n - 1) + [np.ma.masked], "missing"),
    (lambda n: pd.Series([True] * (n - 1) + [pd.NA], dtype="boolean"), "missing"),
]


@pytest.mark.parametrize(("make", "complaint"), BAD_OUTCOMES)
def test_bad_outcomes_from_any_source(make, complaint):
    attempts = [
        lambda: op.estimate(lambda size: make(size)),
        lambda: op.estimate(normal, event=lambda x: make(len(x))),
        lambda: op.from_outcomes(make(10)),
        lambda: op.estimate(op.from_outcomes(iter(make(10)))),
        lambda: op.estimate(itertools.cycle(make(10)).__next__),
    ]
    for attempt in attempts:
        with pytest.raises((ValueError, TypeError), match=complaint):
            attempt()


@pytest.mark.parametrize(
    ("simulator", "complaint"),
    [
        (lambda size: np.ones(size + 1, dtype=bool), "one row for each draw"),
        (lambda size: True, "one row for each draw"),
        (lambda size: None, "None"),
        (lambda size: np.ones((2, size), dtype=bool), "batch axis first"),
        (lambda size: np.ones((size, 0), dtype=bool), "no event"),
        (lambda size, rng: np.ones((size, rng.integers(1, 3)), dtype=bool), "changed from"),
        (lambda size, rng: np.ones((size, *rng.permutation([2, 3])), dtype=bool), "changed from"),
        (lambda rng: [True] * rng.integers(1, 3), "same shape"),
    ],
)
def test_bad_shapes(simulator, complaint):
    with pytest.raises(ValueError, match=complaint):
        op.estimate(simulator)


@pytest.mark.parametrize(
    "wrap", [np.asarray, pd.Series, xr.DataArray, np.ma.masked_invalid, lambda x: {"x": x}]
)
def test_nan_in_raw_draws_even_late_in_a_run(wrap):
    def simulator(size, rng):
        return wrap(np.where(rng.random(size) < 1e-3, np.nan, 0.0))

    with pytest.raises(ValueError, match="NaN"):
        op.estimate(simulator, event=lambda x: (x["x"] if isinstance(x, dict) else x) > 2, rng=1)


@pytest.mark.parametrize("batch_size", [None, 1])
@pytest.mark.parametrize("role", ["event", "given"])
@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x: x.max() > 1, "collapses"),
        (lambda x: x > x.mean(), "mixes"),
        (lambda x: x > x.mean() + 2.8 * x.std(), "mixes"),
        (lambda x: x >= np.quantile(x, 0.9), "mixes"),
        (lambda x: np.cumsum(x) > 3, "mixes"),
        (lambda x: np.roll(x, 1) > 0, "mixes"),
        (lambda x: np.sort(x) > 1, "mixes"),
    ],
)
def test_events_must_judge_each_draw_alone(function, complaint, role, batch_size):
    options = {"event": lambda x: x > 0} | {role: function}
    with pytest.raises(ValueError, match=complaint):
        op.estimate(normal, **options, batch_size=batch_size, max_draws=10**5, rng=1)


def test_an_event_may_change_its_argument():
    def event(x):
        x -= 1
        return x > 0

    assert op.estimate(normal, event=event, rng=1) == op.estimate(
        normal, event=lambda x: x > 1, rng=1
    )


@pytest.mark.parametrize(
    ("simulator", "event"),
    [
        (
            lambda size, rng: {"x": normal(size, rng), "y": normal(size, rng)},
            lambda d: d["x"] > d["y"] + 1,
        ),
        (lambda size, rng: (normal(size, rng), normal(size, rng)), lambda d: d[0] > d[1] + 1),
        (
            lambda size, rng: pd.DataFrame(normal((size, 2), rng), columns=["x", "y"]),
            lambda d: d.x > d.y + 1,
        ),
        (
            lambda size, rng: xr.Dataset({k: ("n", normal(size, rng)) for k in "xy"}),
            lambda d: d.x > d.y + 1,
        ),
        (lambda size, rng: xr.DataArray(normal((size, 2), rng)), lambda d: d[:, 0] > d[:, 1] + 1),
        (lambda rng: {"x": rng.normal(), "y": rng.normal()}, lambda d: d["x"] > d["y"] + 1),
        (lambda rng: Pair(*normal(2, rng)), lambda d: d.x > d.y + 1),
        (lambda rng: tuple(normal(2, rng)), lambda d: d[:, 0] > d[:, 1] + 1),
    ],
)
@pytest.mark.parametrize("batch_size", [None, 2])
def test_structured_draws(simulator, event, batch_size):
    result = op.estimate(
        simulator, op.Probability(r=100), event=event, batch_size=batch_size, rng=1
    )
    assert_close(result["probability"], 0.23975)


def test_a_simulator_may_reuse_its_buffer():
    buffer, flags = np.empty(2), np.empty(10**5, dtype=bool)
    sim = op.from_callable(lambda rng: rng.random(out=buffer), event=lambda x: x[:, 0] < 0.3)
    assert_rate(sim(5000, rng=1), 0.3)
    reusing = op.from_callable(lambda size, rng: np.less(rng.random(size), 0.3, out=flags[:size]))
    assert op.estimate(reusing, ROUGH, rng=1) == reference()


def test_many_events_and_their_labels():
    events = {"one": lambda x: x > 1, "two": lambda x: x > 2}
    result = op.estimate(normal, event=events, rng=1)
    assert_close(result["probability"], stats.norm.sf([1, 2]))
    assert op.summary(result).index[2] == ("odds[two]", "sequential")
    grid = op.estimate(coin(np.full((2, 3), 0.5)), ROUGH, rng=1)
    assert grid["odds"].value.shape == grid["odds"].interval()[0].shape == (2, 3)
    assert op.summary(grid).index[-1] == ("odds[1, 2]", "jeffreys")


@pytest.mark.parametrize("simulator", [normal, lambda rng: rng.normal(), stats.norm()])
def test_given(simulator):
    result = op.estimate(simulator, event=lambda x: x > 2, given=lambda x: x > 1, rng=1)
    assert_close(result["probability"], stats.norm.sf(2) / stats.norm.sf(1))
    trials = max(estimate.draws for estimate in result.values())
    read = trials + result.draws_discarded
    assert_rate(np.arange(read) < trials, stats.norm.sf(1))
    assert read <= result.draws_simulated
    assert "discarded" in repr(result)


def test_a_conditioned_simulator_still_gives_full_batches():
    sim = op.from_callable(normal, event=lambda x: x > 2, given=lambda x: x > 1)
    outcomes = sim(5000, rng=1)
    assert outcomes.shape == (5000,)
    assert_rate(outcomes, stats.norm.sf(2) / stats.norm.sf(1))


def test_a_condition_that_never_holds():
    sim = op.from_callable(normal, event=lambda x: x > 0, given=lambda x: x > 99)
    with pytest.warns(op.UnfinishedWarning, match="`given` never held in 10,000 draws"):
        result = op.estimate(sim, max_draws=10**4)
    assert (result["odds"].draws, result.draws_discarded) == (0, 10**4)
    assert result["probability"].interval() == (0, 1)
    with pytest.raises(ValueError, match="held in none"):
        sim(1)


def test_given_on_a_record():
    values = np.ravel([[outcome, -1] for outcome in WORKED_STREAM])
    record = op.from_outcomes(values, event=lambda x: x > 0, given=lambda x: x >= 0)
    result = op.estimate(record, op.Odds(r=3))
    assert (result["odds"].value, result.draws_discarded) == (pytest.approx(15 / 14), 12)


def test_a_record_that_runs_out():
    with pytest.warns(op.UnfinishedWarning, match="ran out"):
        odds = op.estimate(op.from_outcomes(WORKED_STREAM))["odds"]
    assert (odds.successes, odds.failures) == (9, 9)


def test_runs_on_an_iterator_use_each_outcome_once():
    record, strategy = op.from_outcomes(iter(WORKED_STREAM)), op.Probability(r=3)
    assert [op.estimate(record, strategy)["probability"].draws for _ in range(3)] == [6, 4, 7]


@pytest.mark.parametrize(
    ("thing", "hint"), [([0, 1], "from_outcomes"), (0.3, "Pass a function"), (stats.t, "Freeze")]
)
def test_what_is_no_simulator(thing, hint):
    with pytest.raises(TypeError, match=hint):
        op.estimate(thing)


def test_an_event_is_never_silently_dropped():
    with pytest.raises(TypeError, match="adapter that made it"):
        op.estimate(op.from_callable(coin(0.5), event=lambda x: x), event=lambda x: ~x)
    assert_close(op.estimate(op.from_callable(coin(0.2)), event=lambda x: ~x, rng=1)["odds"], 4)


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, lambda x: x.astype(object)])
def test_no_event_or_condition_changes_what_another_reads(wrap):
    def shifts(x, c):
        x -= c
        return np.asarray(x > 0, dtype=bool)

    def normal(size, rng):
        return wrap(rng.normal(size=size))

    fine, always = op.Proportion(draws=20_000), lambda x: shifts(x, -100)
    for event in shifts, {"a": shifts, "b": functools.partial(shifts)}:
        curve = op.sweep(normal, {"c": [0.1, 0.2, 0.3]}, fine, event=event, given=always, rng=1)
        for point, result in curve:
            assert_close(result["probability"], stats.norm.sf(point["c"]))
    record = wrap(np.random.default_rng(1).normal(size=5000))
    before = record.copy()
    op.estimate(op.from_outcomes(record, event=functools.partial(shifts, c=1)), op.Proportion())
    assert (record == before).all()


WORDS = np.random.default_rng(1).choice(["sick", "well"], 500, p=[0.3, 0.7])


CODES = (WORDS == "sick") + 1


@pytest.mark.parametrize("adapt", ["record", "function"])
@pytest.mark.parametrize(
    ("draws", "event"),
    [
        (WORDS, lambda x: x == 1),
        (WORDS.astype(object), lambda x: x != 1),
        (CODES, lambda x: x == "sick"),
        (CODES, lambda x: "sick" == x),  # noqa: SIM300
        (CODES, lambda x: np.isin(x, ["sick"]) | (x > 5)),
        (CODES.astype(str), lambda x: x == 1),
        (pd.Series(CODES), lambda x: x.eq("1")),
        (pd.Series(WORDS, dtype="category"), lambda x: x == 1),
        (pd.Series(CODES, dtype="category"), lambda x: x.isin(["1"])),
        (pd.DataFrame({"dx": WORDS}), lambda d: d.dx == 1),
        (pd.DataFrame({"dx": CODES}), lambda d: d["dx"].to_numpy() == "sick"),
        (pd.DataFrame({"dx": CODES}), lambda d: (d == "sick").any(axis=1)),
    ],
)
def test_text_against_a_number(draws, event, adapt):
    def pick(size, rng):
        return getattr(draws, "iloc", draws)[rng.integers(len(draws), size=size)]

    make = {"record": lambda: op.from_outcomes(draws, event=event)}.get(
        adapt, lambda: op.from_callable(pick, event=event)
    )
    # A function's later draws may be of another type, so for those it may be only a warning.
    told = TypeError if adapt == "record" else (TypeError, op.OddsplugWarning)
    with pytest.raises(told, match="never equals"):
        op.assert_probability(make(), below=0.05)


def test_text_that_a_simulator_may_yet_give_among_its_numbers():
    def request(rng):
        return "timeout" if rng.random() < 0.002 else rng.exponential()

    result = op.estimate(request, op.Proportion(r=30), event=lambda x: x == "timeout", rng=1)
    assert_close(result["probability"], 0.002)


@pytest.mark.parametrize(("place", "cell"), [(4000, "#DIV/0!"), (0, "yes/no")])
def test_one_cell_of_text_in_a_csv_file(place, cell):
    cells = (np.random.default_rng(1).random(5000) < 0.1).astype(int).tolist()
    cells[place] = cell
    runs = pd.read_csv(io.StringIO("failed\n" + "\n".join(map(str, cells))))
    call = {"event": lambda d: d.failed == 1, "given": lambda d: d.failed.notna()}
    with pytest.raises(TypeError, match=f"`failed`.*{cell}.*to_numeric"):
        op.from_outcomes(runs, **call)
    mended = runs.drop(index=place).apply(pd.to_numeric)
    assert_close(op.estimate(op.from_outcomes(mended, **call), op.Proportion())["probability"], 0.1)


def test_an_event_that_never_happens_shows_what_it_saw():
    def diagnosis(size, rng):
        return {"dx": rng.choice(["sick", "well"], size), "age": rng.uniform(20, 80, size)}

    call = {"event": lambda d: d["dx"] == "Sick", "rng": 1}
    saw = r"never happened.*`dx` took the values \['\w+', '\w+'\], and `age` ranged from 2"
    with pytest.raises(AssertionError, match=saw):
        op.assert_probability(diagnosis, above=0.1, **call)
    with pytest.warns(op.UnfinishedWarning, match=saw):
        op.estimate(diagnosis, max_draws=10**4, **call)
    assert "'well'" in repr(op.estimate(diagnosis, op.Proportion(atol=0.05), **call))


def test_the_advice_for_a_condition_on_each_row():
    age = np.array([0.5, 2.0])

    def lifetimes(size, rng):
        return rng.weibull(2, (size, 2))

    with pytest.raises(ValueError, match=r"sweep.*x\[:, k\] > age\[k\]"):
        op.estimate(lifetimes, event=lambda t: t > age + 0.3, given=lambda t: t > age)
    call = {"event": lambda x, k: x[:, k] > age[k] + 0.3, "given": lambda x, k: x[:, k] > age[k]}
    for (_, result), own in zip(
        op.sweep(lifetimes, {"k": range(2)}, **call, rng=1), age, strict=True
    ):
        assert_close(result["probability"], np.exp(own**2 - (own + 0.3) ** 2))


def test_a_message_is_short_whatever_the_value():
    large = list(range(10**6))
    for call in (
        lambda: op.sweep(lambda x, rng: x, {"x": [large]}),
        lambda: op.estimate(stats.norm(), event=large),
        lambda: op.estimate(stats.bernoulli(0.5), rmse=large),
    ):
        with pytest.raises(TypeError) as caught:
            call()
        assert len(str(caught.value)) < 400
