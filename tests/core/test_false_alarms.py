"""For each check, right programs that look like the fault which it is there to find."""

import dataclasses
import io
import math
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._engine import cost
from oddsplug._simulators.fingerprint import hashing
from released_runs import WITH_KWARGS, exceeds, ignoring, loaded
from support import assert_close

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROUGH = op.Proportion(r=30)


def probability(simulator, strategy=ROUGH, **options):
    return op.estimate(simulator, strategy, rng=1, progressbar=False, **options)["probability"]


# Swept names and **kwargs


def test_a_name_that_may_be_read_gets_a_note_and_each_fix_gives_its_answer():
    over, call = {"wind": [0, 1], "limit": 2}, {"event": exceeds, "rng": 1}
    both = op.sweep(loaded, over, **call)
    assert "`limit` is a parameter of one function, and goes to the **kwargs" in repr(both)
    apart = op.sweep(lambda size, rng, wind: loaded(size, rng, wind=wind), over, **call)
    named = op.sweep(lambda size, rng, limit, **k: loaded(size, rng, a=limit, **k), over, **call)
    for wind in 0, 1:
        assert_close(apart.sel(wind=wind)["probability"], stats.norm.sf(2 - wind))
        assert_close(named.sel(wind=wind)["probability"], stats.norm.sf(-wind))
        assert_close(both.sel(wind=wind)["probability"], stats.norm.sf(-wind))


def test_the_one_reading_that_runs_is_taken():
    def checks_its_keywords(size, rng, **loads):
        assert loads.keys() == {"wind"}
        return loaded(size, rng, **loads)

    def needs_the_name(size, rng, **settings):
        return rng.binomial(settings["n"], 0.6, size)

    curve = op.sweep(checks_its_keywords, {"wind": [0, 1], "limit": 2}, event=exceeds, rng=1)
    assert_close(curve.sel(wind=1)["probability"], stats.norm.sf(1))
    curve = op.sweep(needs_the_name, {"n": [10, 20]}, event=lambda k, n: k > n / 2, rng=1)
    assert_close(curve.sel(n=20)["probability"], stats.binom.sf(10, 20, 0.6))


@pytest.mark.parametrize(
    "simulator", [ignoring, lambda size, rng, **options: rng.normal(options.get("mu", 0), 1, size)]
)
def test_levels_share_their_draws_beside_kwargs_that_do_not_read_them(simulator):
    call = {"over": {"limit": np.linspace(0, 2, 100)}, "event": exceeds, "rng": 1}
    assert op.sweep(simulator, **call) == op.sweep(lambda size, rng: ignoring(size, rng), **call)


@pytest.mark.filterwarnings("ignore:.*code or values differ")
@pytest.mark.parametrize(
    ("release", "name", "point", "p"),
    [
        ("66358f2", "ignoring", {"limit": 2}, stats.norm.sf(2)),
        ("ec421de", "ignoring", {"limit": 2}, stats.norm.sf(2)),
        ("66358f2", "loaded", {"wind": 0}, stats.norm.sf(2)),
        ("ec421de", "loaded", {"wind": 0}, 0.5),
    ],
)
def test_a_checkpoint_goes_on_under_its_own_reading(release, name, point, p, tmp_path):
    path = shutil.copy(FIXTURES / f"kwargs-{release}/{name}.json", tmp_path)
    curve = WITH_KWARGS[name](checkpoint=path)
    assert "came from the checkpoint" in " ".join(curve.notes)
    assert_close(curve.sel(**point)["probability"], p)


# Text and numbers


def job(rng):
    return 0 if rng.random() < 0.002 else "running"


def request(rng):
    try:
        return 1.0 / (rng.random() >= 0.002)
    except ArithmeticError as error:
        return type(error).__name__


def jobs(size, rng):
    return pd.Series(np.where(rng.random(size) < 0.002, np.array(0, object), "running"))


@pytest.mark.parametrize(
    ("simulator", "event"),
    [
        (job, lambda x: x == 0),
        (request, lambda x: x == "ZeroDivisionError"),
        (jobs, lambda x: x.isin([0])),
    ],
)
def test_a_rare_draw_of_another_type(simulator, event, tmp_path):
    assert_close(probability(simulator, event=event), 0.002)
    call = {"event": event, "checkpoint": tmp_path / "run.json", "rng": 1}
    with pytest.warns(op.OddsplugWarning) as caught:
        op.estimate(simulator, op.Proportion(r=10), max_draws=30, **call)
    assert any("never equals" in str(warning.message) for warning in caught)
    assert "never equals" not in " ".join(op.estimate(simulator, op.Proportion(r=10), **call).notes)


def test_a_comparison_that_no_draw_met_is_told_though_the_event_happened():
    with pytest.warns(op.OddsplugWarning, match="never equals the text 'sick'"):
        probability(lambda size, rng: rng.poisson(3, size), event=lambda x: (x == "sick") | (x > 5))


def test_a_number_that_numpy_turned_into_text_is_refused_when_it_comes():
    def spoilt(size, rng):
        return np.where(rng.random(size) < 0.002, "0", "running")

    with pytest.raises(TypeError, match="the text '0', which never equals the number 0"):
        probability(spoilt, event=lambda x: x == 0)


# Missing values


def with_gaps(size, rng):
    return np.where(rng.random((size, 3)) < [0.1, 0.1, 0], np.nan, rng.normal(size=(size, 3)))


TAIL = stats.norm.sf(2)
ANY_OF_THREE = 1 - (1 - 0.9 * TAIL) ** 2 * (1 - TAIL)


@pytest.mark.parametrize(
    ("wrap", "event", "p"),
    [
        (lambda x: x[:, 0], lambda x: np.isnan(x) | (x > 2), 0.1 + 0.9 * TAIL),
        (lambda x: x[:, 0], lambda x: ~np.isnan(x) & (x > 2), 0.9 * TAIL),
        (lambda x: x[:, 0], lambda x: np.nan_to_num(x) > 2, 0.9 * TAIL),
        (np.asarray, lambda x: np.nanmax(x, axis=1) > 2, ANY_OF_THREE),
        (pd.DataFrame, lambda d: d[0].isna() | (d[0] > 2), 0.1 + 0.9 * TAIL),
        (pd.DataFrame, lambda d: (d.fillna(0) > 2).any(axis=1), ANY_OF_THREE),
        (
            lambda x: [None if math.isnan(value) else value for value in x[:, 0]],
            lambda x: np.array([value is None or value > 2 for value in x]),
            0.1 + 0.9 * TAIL,
        ),
    ],
)
def test_an_event_that_says_what_a_gap_means(wrap, event, p):
    found = probability(
        lambda size, rng: wrap(with_gaps(size, rng)), op.Proportion(r=200), event=event
    )
    assert_close(found, p)


@pytest.mark.parametrize(
    ("wrap", "event"),
    [
        (np.asarray, lambda x: np.isnan(x[:, 0]) | (x[:, 1] > 2)),
        (pd.DataFrame, lambda d: d[0].isna() | (d[1] > 2)),
    ],
)
def test_an_event_that_explains_one_gap_and_not_another_is_refused(wrap, event):
    with pytest.raises(ValueError, match="NaN or missing"):
        probability(lambda size, rng: wrap(with_gaps(size, rng)), event=event)


OPTION = None


@pytest.mark.parametrize(
    "event",
    [
        lambda nanos: np.greater(nanos, 1),
        lambda nanos: np.asarray(nanos) > 1,
        lambda x: np.asarray(x) > (1 if OPTION is None else 2),
        lambda x: np.greater(x, 1) & np.isfinite(2.0),
        lambda x: np.less(1, np.abs(x)) & np.isfinite(2.0),
    ],
)
def test_no_name_in_an_event_excuses_a_gap(event):
    def half_missing(size, rng):
        return np.where(rng.random(size) < 0.5, np.nan, rng.normal(size=size))

    with pytest.raises(ValueError, match="NaN or missing values"):
        op.estimate(half_missing, event=event, rng=1)
    left_to_it = op.estimate(half_missing, event=lambda x: np.nan_to_num(x) > 1, rng=1, cores=1)
    assert "they count as it says" in " ".join(left_to_it.notes)


# The i.i.d. checks


def test_one_very_likely_number():
    def spiky(rng):
        return 9.0 if rng.random() < 1e-5 else 0.123456

    call = {"event": lambda x: x > 1, "below": 0.01}
    with pytest.raises(AssertionError, match=r"check is wrong if.*drawing from `rng`"):
        op.assert_probability(lambda seed: spiky(np.random.default_rng(seed)), **call)
    op.assert_probability(spiky, **call)


@pytest.mark.parametrize(
    ("simulator", "p"),
    [
        (lambda size, seed: np.random.RandomState(seed).rand(size) < 0.3, 0.3),  # it reseeds
        (lambda size, rng: rng.random(size) < rng.beta(1, 3, size), 0.25),  # a parameter each
        (lambda size, rng: rng.permutation(np.sort(rng.random(size))) < 0.3, 0.3),  # it sorts
        (lambda size, rng: rng.random(size) < 0.999, 0.999),  # batches begin alike
    ],
)
def test_draws_that_only_look_dependent(simulator, p):
    assert_close(probability(simulator, op.Proportion(r=300)), p)


def test_a_count_that_is_made_in_frames_but_cut_to_size():
    def framed(size, rng):
        return (rng.random(-(-size // 300) * 300) < 0.01)[:size].sum()

    assert_close(probability(op.from_counts(framed)), 0.01)


def test_events_that_only_look_as_if_they_mix_rows_or_share_a_variable():
    level = np.float64(1).mean()
    events = {k: lambda x, k=k: x - x.mean(axis=1, keepdims=True) > level * k for k in (0, 1)}
    found = probability(lambda size, rng: rng.normal(size=(size, 2)), event=events)
    assert_close(found, stats.norm.sf([[0], [1]], scale=0.5**0.5))


def test_the_arms_of_one_table_are_two_records():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"arm": rng.choice(["A", "B"], 9000)})
    table["won"] = rng.random(9000) < np.where(table.arm == "A", 0.2, 0.1)

    def arm(name):
        return op.from_outcomes(table, event=lambda d: d.won, given=lambda d: d.arm == name)

    assert_close(
        op.compare(arm("A"), arm("B"), "risk_difference", draws=4000)["risk_difference"], 0.1
    )
    with pytest.raises(ValueError, match="same record"):
        op.compare(arm("A"), arm("A"), "risk_difference", draws=4000)


# Forward models


def rare_flips():
    generator, plain = np.random.default_rng(1), random.Random(1).random
    return [
        lambda p: generator.binomial(1, p),
        lambda p: np.random.default_rng().binomial(1, p),
        lambda p: np.array([plain() < each for each in p]),
    ]


@pytest.mark.parametrize("simulate", rare_flips())
def test_a_few_equal_draws_do_not_show_that_a_model_has_no_noise(simulate):
    assert not op.from_trace({"p": np.full((2, 50), 2e-6)}, simulate).settled


@pytest.mark.filterwarnings("ignore:.*takes no `rng`")
def test_a_rare_event_from_the_users_own_generator():
    trace = {"p": np.random.default_rng(1).gamma(100, 2e-8, (4, 500))}
    assert_close(probability(op.from_trace(trace, rare_flips()[0]), op.Proportion(r=10)), 2e-6)


def test_a_forward_model_that_averages_within_each_row():
    trace = {"theta": np.random.default_rng(1).normal(size=(4, 500, 3))}
    simulator = op.from_trace(trace, lambda theta, rng: rng.normal(theta.mean(axis=1)) > 0)
    assert_close(probability(simulator), stats.norm.cdf(trace["theta"].mean(axis=2)).mean())


# Sweeps that build


def test_a_builder_that_writes_one_file_for_all_points(tmp_path):
    def writing(name):
        def build(mu):
            path = tmp_path / name.format(mu)
            path.write_text(str(mu))
            return lambda size, rng: rng.normal(float(path.read_text()), 1, size) > 1

        return build

    with pytest.raises(ValueError, match=r"share.*file named after the point"):
        op.sweep(writing("mu.txt"), {"mu": [0, 1, 2]}, rng=1)
    for point, result in op.sweep(writing("mu-{}.txt"), {"mu": [0, 1, 2]}, rng=1):
        assert_close(result["probability"], stats.norm.sf(1 - point["mu"]))


def test_a_builder_that_ignores_one_of_its_parameters():
    curve = op.sweep(lambda mu, label: stats.bernoulli(mu), {"mu": 0.3, "label": ["a", "b"]}, rng=1)
    assert_close(curve.sel(label="b")["probability"], 0.3)


# What the checks read


@dataclasses.dataclass
class Item:
    weight: float


@pytest.mark.full
@pytest.mark.parametrize("checkpoint", [None, "sweep.json"])
def test_large_data_are_read_once_at_most(checkpoint, tmp_path, monkeypatch):
    items, hashed, original = [Item(k / 20_000) for k in range(20_000)], [], hashing.Hasher._hashed
    monkeypatch.setattr(hashing.Hasher, "_hashed", lambda *a: hashed.append(1) or original(*a))

    def build(level):
        return lambda rng: items[rng.integers(len(items))].weight > level

    path = checkpoint and tmp_path / checkpoint
    curve = op.sweep(build, {"level": np.linspace(0.1, 0.9, 10)}, ROUGH, rng=1, checkpoint=path)
    assert_close(curve.sel(level=0.9)["probability"], 0.1)
    in_sweep = len(hashed)
    hashing.Hasher()(items)
    assert in_sweep < (len(hashed) - in_sweep) * (1.3 if checkpoint else 0.3)


def test_a_run_on_large_data_resumes_in_silence_and_refuses_other_data():
    def reading(data):
        return lambda size, rng: data[rng.integers(len(data), size=size)] > 0.9

    data = np.random.default_rng(1).random(10**6)
    with pytest.warns(op.UnfinishedWarning):
        short = op.estimate(reading(data), rng=1, max_draws=2000)
    assert op.resume(short, reading(data)) == op.estimate(reading(data), rng=1)
    with pytest.raises(ValueError, match="does not match"):
        op.resume(short, reading(data[::-1]))


@pytest.mark.parametrize("is_seeded", [True, False])
@pytest.mark.parametrize("is_finished", [True, False])
def test_one_changed_cell_of_a_large_table_is_found(is_seeded, is_finished, tmp_path):
    table, own_rng = np.full((1000, 1000), 0.001), np.random.default_rng(1)

    def seeded(size, rng):
        return rng.random(size) < table[3, 7]

    simulator = seeded if is_seeded else lambda size: seeded(size, own_rng)
    if is_finished:
        op.estimate(simulator, rmse=0.5).save(tmp_path / "run.json")
        begun = op.load(tmp_path / "run.json")
    else:
        with pytest.warns(op.UnfinishedWarning):
            begun = op.estimate(simulator, rmse=0.5, max_draws=100)
    assert op.resume(begun, simulator, rmse=0.3).complete
    table[3, 7] *= 1.15
    with pytest.raises(ValueError, match="large data that it reads have changed"):
        op.resume(begun, simulator, rmse=0.3)


# Advice


@pytest.mark.parametrize(
    ("text", "found", "options"),
    [
        ("failed;comment\n1;a\n0;b\n", "failed;comment", {"sep": ";"}),
        ("Runs\nfailed\n1\n0\n", "Runs", {"skiprows": 1}),
        ("Failed\n1\n0\n", "Failed", {"names": ["failed"], "header": 0}),
    ],
)
@pytest.mark.parametrize("event", [lambda d: d.failed == 1, lambda d: d["failed"] == 1])
def test_a_missing_column_shows_those_that_were_found(text, found, options, event):
    with pytest.raises((AttributeError, KeyError), match=rf"columns \['{found}'\].*sep=") as caught:
        op.estimate(op.from_outcomes(pd.read_csv(io.StringIO(text)), event=event), op.Proportion())
    assert "axis=1" not in " ".join(caught.value.__notes__)
    record = op.from_outcomes(pd.read_csv(io.StringIO(text), **options), event=event)
    assert probability(record, op.Proportion()).value == 0.5


def test_a_long_run_of_small_batches_gets_the_notice_of_cost():
    class Long:
        draws_left, cheaper_call = staticmethod(lambda: 1e12), staticmethod(str)

    notice = cost.CostNotice(batch_size=5000)
    looks = [notice.look(Long, cost.Work(t, 2e7 * t, 4000 * t), math.inf) for t in range(4)]
    assert "14 hours" in looks[-1]
