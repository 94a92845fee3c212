"""An answer says one thing once, in figures that agree, and its advice works."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from support import Z, coin, even

MU = even(stats.norm(0, 0.3), shape=(4, 250))


def words(thing):
    return " ".join(repr(thing).split())


def above(y, c):
    return y > c


def exact(c=2.0):
    return op.from_trace({"mu": MU}, probability=lambda mu: stats.norm.sf(np.add.outer(-mu, c)))


def simulated(**options):
    return op.from_trace({"mu": MU}, lambda mu, rng: rng.normal(mu), **options)


@pytest.mark.parametrize("given", [None, lambda y: y > -1], ids=["all", "given"])
def test_a_curve_uses_the_simulations_of_its_band(given):
    levels = np.array([0, 0.02, 0.04, 1])
    curve = op.sweep(simulated(), {"c": levels}, event=above, given=given, rng=1)
    truth = stats.norm.sf(levels, MU.reshape(-1, 1)).mean(axis=0)
    truth /= 1 if given is None else stats.norm.sf(-1, MU).mean()
    brief, full = (op.summary(curve, posterior=True, kind=kind) for kind in ("brief", "all"))
    error = 0.5 / np.sqrt(brief.attrs["simulations"] / 2)
    assert brief["probability"].to_numpy() == pytest.approx(truth, abs=Z * error)
    assert (brief["mc95_ub"] - brief["mc95_lb"] < 0.03).all()
    assert set(full.index.get_level_values("method")) == {"posterior", "sequential", "jeffreys"}
    assert "come from the posterior's simulations" in words(full)
    assert "unbiased" not in words(full)


def test_a_curve_keeps_a_run_that_is_longer_than_those():
    curve = op.sweep(simulated(), {"c": [0]}, op.Proportion(draws=2.1e6), event=above, rng=1)
    brief = op.summary(curve, posterior=True, kind="brief")
    assert brief["probability"].item() == curve.sel()["probability"].value


def test_the_advice_for_a_saved_sweep_works(tmp_path):
    path, over = tmp_path / "curve.json", {"c": [0, 1]}
    curve = op.sweep(simulated(), over, event=above, rng=1)
    curve.save(path)
    assert "run the sweep again" in words(op.load(path))
    with pytest.warns(op.OddsplugWarning, match="the file as its `checkpoint`"):
        op.summary(op.load(path), posterior=True)
    again = op.sweep(simulated(), over, event=above, checkpoint=path)
    assert again == curve
    assert "eti95_lb" in op.summary(again, posterior=True, kind="brief")


@pytest.mark.parametrize("p", [0.73, 0.5, 0.02])
def test_the_headline_has_the_odds_of_the_table(p):
    text = repr(op.estimate(coin(p), rng=1))
    assert re.search(r"; odds (\S+)", text)[1] == re.search(r"^odds +(\S+)", text, re.M)[1]
    assert p != 0.73 or "estimated on its own" in text


def test_the_summary_of_a_solution_has_one_table_with_the_headlines_digits():
    over = {"n": (100.0, 1900.0)}
    solution = op.solve(lambda n: coin(n / 2000), over, probability=0.47, tolerance=200, rng=1)
    table = op.summary(solution)
    ends = re.search(r"between (\S+) and (\S+)", repr(table)).groups()
    (row,) = re.findall(r"^n .*", repr(table), re.M)
    assert tuple(row.split()[-2:]) == ends
    assert table._repr_html_().count("<table") == 1
    assert solution.high > 1000
    assert "e+" not in repr(table) + repr(table[["mc95_ub"]])
    with pd.option_context("display.float_format", "{:.4f}".format):
        assert f"{solution.high:.4f}" in repr(table)


@pytest.mark.parametrize(
    ("event", "target", "choice"),
    [
        (lambda y, n: y > n, 0.05, "n = 9 for a probability of at most 0.05. It is the least"),
        (lambda y, n: y <= n, 0.95, "n = 9 for a probability of at least 0.95. It is the least"),
        (lambda y, n: y <= n, 0.08, "n = 1 for a probability of at most 0.08. It is the greatest"),
        (lambda y, n: y > n, 0.92, "n = 1 for a probability of at least 0.92. It is the greatest"),
    ],
)
def test_a_whole_number_has_one_safe_choice(event, target, choice):
    call = {"over": {"n": (0, 30)}, "probability": target, "event": event, "rng": 1}
    text = words(op.solve(stats.poisson(5), tolerance=0.5, **call))
    lead, rest = choice.split(". ")
    assert text.startswith(f"The safe choice is {lead} ")
    assert rest in text
    assert "best guess" not in text
    rough = op.solve(stats.poisson(5), tolerance=4, **call)
    assert ("pass tolerance=0.5" in words(rough)) == (rough.high - rough.low > 1)


def test_two_whole_numbers_claim_no_precision_between_them():
    model = op.from_trace({"mu": MU}, probability=lambda mu, p: np.clip(p + 0 * mu, 0.001, 0.999))
    solution = op.solve(model, {"p": (0, 1)}, probability=0.13, rng=1)
    assert solution.value - 2 * solution.sd < 0.130 < solution.value + 2 * solution.sd
    assert "write the range as (0.0, 1.0)" in words(solution)


def test_an_exact_assertion_quotes_the_exact_probability():
    with pytest.raises(AssertionError) as caught:
        op.assert_probability(exact(4.0), below=1e-6)
    quoted = re.search(
        r"it is above: (\S+) from P\(event \| θ\) at 1,000 stored", str(caught.value)
    )
    assert float(quoted[1]) == pytest.approx(stats.norm.sf(4, MU).mean(), rel=0.01)
    assert "trials" not in str(caught.value)
    assert "seed 0" in str(caught.value)


def share_above(threshold, c):
    return (stats.norm.sf(c, MU.reshape(-1, 1)) > threshold).mean(axis=0)


def test_the_posterior_probability_of_a_decision(tmp_path):
    result = op.estimate(exact([1.5, 2]), [op.Threshold(0.05), op.Odds(r=10)], rng=1)
    result.save(tmp_path / "run.json")
    for view in result, op.load(tmp_path / "run.json"):
        assert view["threshold"].posterior_above == pytest.approx(share_above(0.05, [1.5, 2]))
        assert np.isnan(view["odds"].posterior_above).all()
    curve = op.sweep(exact, {"c": [1.5, 2]}, op.Threshold(0.05), rng=1)
    assert curve.sel(c=2)["threshold"].posterior_above == pytest.approx(share_above(0.05, 2)[0])
    assert np.isnan(op.estimate(coin(0.2), op.Threshold(0.05), rng=1)["threshold"].posterior_above)


def test_that_probability_where_it_has_to_be_simulated():
    curve = op.sweep(simulated(), {"c": [0.5, 1]}, op.Threshold(0.22), event=above, rng=1)
    verdict = curve.sel(c=1)["threshold"]
    assert np.isnan(verdict.posterior_above)
    text = repr(op.summary(curve, posterior=True))
    assert verdict.posterior_above == pytest.approx(
        share_above(0.22, 1)[0], abs=Z * 0.4 / 1000**0.5
    )
    assert re.search(rf"^1 .* {verdict.posterior_above:.2f}$", text, re.M)
    assert pickle.loads(pickle.dumps(verdict)) == verdict


@pytest.mark.filterwarnings("ignore:.*saw only one outcome")
def test_a_brief_table_names_the_rows_that_hold_bounds():
    model = simulated(event={"near": lambda y: y > 0, "far": lambda y: y > 9})
    table = op.summary(op.posterior_odds(model, simulations=300, rng=1), kind="brief")
    assert "At far: the upper credible end is only an outer bound" in words(table)


def test_a_rare_point_leaves_the_others_without_exponents():
    text = repr(op.summary(exact([0, 6.5])))
    assert re.search(r"^0 +0\.50\d* +1\.0+ +0\.4\d+ to 0\.5", text, re.M)


def test_counts_read_as_counts():
    assert "at 1 point:" in repr(op.sweep(stats.bernoulli, {"p": [0.3]}, rng=1))
    model = op.from_probabilities(lambda size, rng: rng.beta(8, 2, size))
    assert "importance" not in repr(op.estimate(model, op.Proportion(draws=1000), rng=1))
    model = op.from_probabilities(lambda size, rng: rng.random(size) / 10, bound=0.1)
    assert "1,000 plain trials" in words(op.estimate(model, op.Proportion(draws=1000), rng=1))
    never = op.estimate(stats.bernoulli(0), op.FixedSize(100), event=lambda x: x > 0, rng=1)
    assert "the values were [0]" in words(never)


@pytest.mark.parametrize(
    "event",
    [
        lambda x: x > 0 and x < 1,
        lambda x: x < 0 or x > 1,
        lambda x: 0 < x < 1,
        lambda x: not x > 0,
        lambda x: 1 if x > 0 else 0,
        lambda x: pd.Series(x) > 0 and x < 1,
    ],
)
def test_an_event_that_takes_a_batch_for_one_truth_is_told_of_the_operators(event):
    with pytest.raises(ValueError, match=r"\(x > 0\) & \(x < 1\)"):
        op.estimate(stats.norm(), event=event, rng=1)


def test_other_errors_of_an_event_are_not():
    with pytest.raises(IndexError, match="treat each row alone"):
        op.estimate(stats.norm(), event=lambda x: x[:, 3] > 0, rng=1)


def test_a_named_event_in_the_middle_of_a_sentence():
    def gaps(size, rng):
        return np.where(rng.random(size) < 0.5, np.nan, 1.0)

    with pytest.raises(ValueError, match="what the event 'big' gives"):
        op.estimate(gaps, event={"big": lambda x: x > 2}, rng=1)
    with pytest.raises(ValueError, match="parameter of the event 'big'"):
        op.from_trace({"mu": MU, "nu": MU}, event={"big": lambda mu, tau: mu > tau})


@pytest.mark.parametrize("p", [0.002, 0.998, (0.002, 0.3)])
def test_a_plan_for_a_set_number_of_draws_has_its_error(p):
    planned = op.plan(op.Proportion(draws=10_000), p=p)
    assert planned.rmse == pytest.approx(np.sqrt(0.998 / 0.002 / 10_000))
    assert "no bound" in repr(planned)


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize("stays", [1, 50])
def test_a_bound_on_that_probability_goes_by_the_effective_draws(stays):
    mu = np.repeat(np.random.default_rng(1).normal(0, 0.3, (2, 20)), stays, axis=1)
    model = op.from_trace({"mu": mu}, probability=lambda mu: stats.norm.sf(2 - mu))
    text = " ".join(repr(op.estimate(model, op.Threshold(0.09), rng=1)).split())
    bound = float(re.search(r"exceeds 0.09 is below (0\.\d+)", text)[1])
    assert stats.norm.sf(2 - stats.norm.isf(0.09), scale=0.3) < 1 - 0.05 ** (1 / 40) < bound < 0.5


def test_that_probability_is_not_measured_if_the_posterior_is_lost_in_the_noise():
    narrow = {"mu": np.random.default_rng(3).normal(1, 0.02, (4, 250))}
    model = op.from_trace(narrow, lambda mu, rng: rng.logistic(mu), event=lambda y: y > 3)
    verdict = op.estimate(model, op.Threshold(stats.logistic.sf(3, 1.04)), rng=3)
    assert "is not measured" in " ".join(repr(op.summary(verdict, posterior=True)).split())
    assert np.isnan(verdict["threshold"].posterior_above)


def test_a_note_of_several_points_is_told_of_the_one_that_it_is_true_of():
    events = {"high": lambda y: y > 9, "low": lambda y: y < -9}
    grid, few = {"mu": [-9, 9]}, op.Proportion(draws=200)
    curve = op.sweep(lambda mu: stats.norm(mu), grid, few, event=events, rng=1)
    (note,) = (note for note in curve.notes if "never happened" in note)
    assert note.startswith("At every point (as told of mu=-9; the details differ): ")
    assert "[high] never" in note


def test_an_unfinished_run_does_not_blame_an_event_that_finished():
    with pytest.warns(op.UnfinishedWarning) as caught:
        op.estimate(stats.bernoulli([0, 0.05]), op.Threshold(0.05), rng=1, max_draws=5000)
    assert "never happened" not in str(caught[0].message)
    assert "without limit" in str(caught[0].message)  # as its p is the threshold itself


def test_a_row_says_when_its_interval_is_not_that_of_its_estimate():
    def printed(*strategies):
        curve = op.sweep(stats.bernoulli, {"p": [0.2, 0.5]}, strategies, rng=1)
        return " ".join(f"{curve} {op.summary(curve, kind='brief')}".split())

    assert printed(op.Threshold(0.05), op.Proportion(rtol=0.2)).count("Threshold's trials") == 2
    assert "Threshold's trials" not in printed(op.Threshold(0.05))
    never = op.estimate(coin(0), [op.Proportion(draws=200), op.Threshold(0.16)], rng=1)
    assert "Threshold's trials" in op.summary(never, kind="brief").attrs["legend"]
