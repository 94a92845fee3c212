"""The way from a user's code to the trials: each of these once gave a wrong answer in silence."""

import functools
import io
import os
import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from support import assert_close

MEANS = {"mu": [0, 1, 2]}
SHARED = None


def by_dict():
    config = {}

    def build(mu):
        config["mu"] = mu
        return lambda size, rng: rng.normal(config["mu"], 1, size) > 2

    return build


class Model:
    mu, builds = 0, 0

    def run(self, rng):
        return rng.normal(self.mu) > 2


def by_attribute(owner):
    model = Model()

    def build(mu):
        (model if owner is None else owner).mu = mu
        return model.run

    return build


def by_global(mu):
    global SHARED
    SHARED = mu
    return lambda size: np.random.default_rng().normal(SHARED, 1, size) > 2


def by_list():
    means = []
    return lambda mu: means.append(mu) or (lambda size, rng: rng.normal(means[-1], 1, size) > 2)


def by_environment(mu):
    os.environ["ODDS_MU"] = str(mu)
    return lambda size, rng: rng.normal(float(os.environ["ODDS_MU"]), 1, size) > 2


@pytest.mark.filterwarnings("ignore:.*takes no `rng`")
@pytest.mark.parametrize(
    ("build", "name"),
    [
        (by_dict(), r"`config\['mu'\]`"),
        (by_attribute(None), "`Model.mu`"),
        (by_attribute(Model), "`Model.mu`"),
        (by_global, "`SHARED`"),
        (by_list(), "a value"),
        (by_environment, "ODDS_MU"),
    ],
)
def test_points_that_share_a_value(build, name, monkeypatch):
    monkeypatch.setenv("ODDS_MU", "")
    with pytest.raises(ValueError, match=f"share.*{name}.*last point's model"):
        op.sweep(build, MEANS, rng=1)
    with pytest.raises(ValueError, match=f"share.*{name}"):
        op.solve(build, {"mu": (0.0, 3.0)}, probability=0.2, rng=1)


def test_a_shared_value_that_a_probe_cannot_see_is_named():
    config = {}

    def build(p):
        config["p"] = p
        return lambda size, rng: rng.random(size) < config["p"]

    with pytest.warns(op.OddsplugWarning, match=r"share `config\['p'\]`"):
        op.sweep(build, {"p": [1e-9, 1e-8]}, rng=1)


def test_the_advice_a_cache_and_a_count_of_builds_all_work():
    config, cache, log = {"sd": 1}, {}, types.SimpleNamespace(builds=0)

    def build(mu):
        own, log.builds = dict(config, mu=mu), log.builds + 1
        cache.setdefault(mu, stats.norm(mu).ppf(0.5))
        return lambda size, rng: log and rng.normal(cache[own["mu"]], own["sd"], size) > 2

    for point, result in op.sweep(build, MEANS, rng=1):
        assert_close(result["probability"], stats.norm.sf(2 - point["mu"]))


def test_a_swept_name_reaches_every_function_that_can_take_it():
    def counts(size, rng, **settings):
        return rng.binomial(settings.get("n", 10), 0.6, size)

    with pytest.warns(op.OddsplugWarning, match="gives it to both"):
        curve = op.sweep(counts, {"n": [10, 20, 40]}, event=lambda k, n: k > n / 2, rng=1)
    for point, result in curve:
        assert_close(result["probability"], stats.binom.sf(point["n"] / 2, point["n"], 0.6))

    def passes_them_on(size, rng, **settings):
        return rng.normal(size=size, **settings)

    curve = op.sweep(passes_them_on, {"loc": 1, "c": [0, 2]}, event=lambda x, c: x > c, rng=1)
    assert_close(curve.sel(c=2)["probability"], stats.norm.sf(1))


def test_a_loop_variable_beside_a_swept_name():
    events = {k: lambda x, mu: x + mu > k for k in (1, 2)}  # noqa: B023
    with pytest.raises(ValueError, match="variable `k`"):
        op.sweep(stats.norm(), {"mu": [0, 1]}, event=events)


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


def test_the_advice_for_a_curve_from_a_trace():
    trace = {"mu": np.random.default_rng(1).normal(0, 0.6, (4, 1000))}

    def forward(mu, rng):
        return rng.normal(mu, 0.8)

    with pytest.raises(ValueError, match=r"sweep\(lambda c: from_trace"):
        op.from_trace(trace, forward)
    curve = op.sweep(lambda c: op.from_trace(trace, forward, event=lambda y: y > c), {"c": [0, 1]})
    low, high = curve.sel(c=1)["probability"].total_interval(0.99999)
    assert low < stats.norm.sf(1) < high


def test_a_point_is_found_despite_rounding():
    def flips(size, rng, **_):
        return rng.random(size) < 0.5

    steps, single = np.arange(-0.3, 0.31, 0.1), np.float32([0.3, 0.7])
    curve = op.sweep(flips, {"mu": steps, "p": single}, op.FixedSize(50), rng=1)
    assert curve.sel(mu=0, p=0.3) is curve.sel(mu=steps[3], p=single[0])
    with pytest.raises(KeyError, match="No points"):
        curve.sel(mu=0.001, p=0.3)


def test_decisions_and_a_parameter_named_as_a_column():
    def wide(sd, size, rng):
        return rng.normal(0, sd, size) > 1

    table = op.summary(op.sweep(wide, {"sd": [0.3, 3]}, op.Threshold(0.1), rng=1), priors=())
    assert table["decision"].tolist() == ["below", "above"]
    assert table.reset_index()["sd"].tolist() == [0.3, 3]
    assert table.reset_index()["sd_"].isna().all()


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
    saw = r"never happened.*`dx`: text \['(sick|well)', '(sick|well)'\]; `age`: float64 from 2"
    with pytest.raises(AssertionError, match=saw):
        op.assert_probability(diagnosis, above=0.1, **call)
    with pytest.warns(op.UnfinishedWarning, match=saw):
        op.estimate(diagnosis, max_draws=10**4, **call)
    assert "'well'" in repr(op.estimate(diagnosis, op.Proportion(atol=0.05), **call))


@pytest.mark.parametrize(
    "share",
    [
        lambda rng: np.random.default_rng(0).beta(0.2, 2),
        lambda seed: np.random.default_rng(0).beta(0.2, 2),
        lambda: np.random.default_rng(0).beta(0.2, 2),
        lambda size, rng: np.full(size, np.random.default_rng(0).beta(0.2, 2)),
    ],
)
def test_shares_that_seed_themselves(share):
    with pytest.warns(op.AssumptionWarning, match="every one was the same"):
        assert np.isnan(op.estimate(op.from_probabilities(share), rmse=0.2)["odds"].rmse_bound)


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


def test_the_advice_for_a_record_of_shares():
    shares = np.random.default_rng(1).beta(1, 9, 5000)
    with pytest.raises(ValueError, match="toss a coin"):
        op.from_outcomes(shares)
    tossed = op.from_outcomes(np.random.default_rng(2).random(len(shares)) < shares)
    assert_close(op.estimate(tossed, op.Proportion())["probability"], 0.1)


def test_the_advice_for_a_generator_under_another_name():
    with pytest.raises(TypeError, match="rename it `rng`, as a fixed one"):
        op.estimate(lambda prng: prng.random() < 0.3)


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
