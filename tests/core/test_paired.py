"""Two policies, or all the points of a sweep, on the same random numbers."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from support import assert_close, coin

difference = functools.partial(op.compare, measure="risk_difference", rng=1)
paired = functools.partial(difference, paired=True)


def overload(limit):
    return lambda size, rng: rng.normal(size=size) > limit


def greedy(extra):
    """It takes a varying count of numbers after the one that it reads."""

    def draw(rng):
        load = rng.random()
        rng.random(rng.integers(extra))
        return load

    return draw


def test_pairing_narrows_the_difference_of_two_outcomes():
    first, second, truth = overload(1.1), overload(1), stats.norm.sf(1.1) - stats.norm.sf(1)
    together, apart = (call(first, second, draws=2000) for call in (paired, difference))
    assert_close(together["risk_difference"], truth)
    widths = [np.ptp(result["risk_difference"].interval()) for result in (together, apart)]
    assert widths[0] < widths[1] / 2
    assert together.draws_by_simulator == (2000, 2000)
    assert together.draws_simulated == 4000


@pytest.mark.parametrize("call", [paired, difference])
def test_a_tolerance_is_met(call):
    estimate = call(coin(0.3), coin(0.25), atol=0.02)["risk_difference"]
    assert np.abs(np.subtract(estimate.interval(), estimate.value)).max() <= 0.02
    assert_close(estimate, 0.05)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (greedy(2), greedy(9)),
        (lambda seed: np.random.default_rng(seed).random(),) * 2,
        (lambda rng: rng.spawn(2)[1].random(), lambda rng: rng.spawn(3)[1].random()),
        (greedy(5), lambda size, rng: rng.random(size)),
    ],
)
def test_each_draw_starts_in_step(first, second):
    estimate = paired(op.from_shares(first), op.from_shares(second), draws=1500)["risk_difference"]
    assert (estimate.value, estimate.sd) == (0, 0)
    np.testing.assert_allclose(estimate.interval(), np.array([-1, 1]) * (1 - 0.025 ** (1 / 1500)))


def test_unpaired_shares_are_independent_even_from_one_function():
    uniform = op.from_shares(greedy(2))
    assert difference(uniform, uniform, draws=600)["risk_difference"].sd == pytest.approx(
        (1 / 6 / 600) ** 0.5, rel=0.15
    )


def test_records_pair_by_row_and_are_read_whole():
    order = np.random.default_rng(1).permutation(150)
    new, old = order < 12, (order >= 12) & (order < 15)
    result = paired(op.from_outcomes(new), op.from_outcomes(old))
    assert result["risk_difference"].value == 9 / 150
    weights = np.random.default_rng(1).dirichlet([12, 3, 135, 1], 200_000)
    ends = np.quantile(weights @ [1, -1, 0, -1], 0.025), np.quantile(weights @ [1, -1, 0, 1], 0.975)
    np.testing.assert_allclose(result["risk_difference"].interval(), ends, atol=1e-3)
    row = op.summary(result).loc["risk_difference", "t"]
    usual = stats.ttest_rel(1.0 * new, 1.0 * old).confidence_interval()
    np.testing.assert_allclose([row["ci95_lb"], row["ci95_ub"]], usual)


def test_tables_of_shares_pair_measure_by_measure():
    new = pd.DataFrame(np.random.default_rng(1).random((80, 2)), columns=["late", "lost"])
    result = paired(op.from_shares(new), op.from_shares(new * [0.5, 1]))
    assert result.labels == ("late", "lost")
    np.testing.assert_allclose(result["risk_difference"].value, [new["late"].mean() / 2, 0])


def test_a_condition_must_keep_the_same_scenarios():
    def normal(shift):
        return lambda size, rng: np.outer(rng.normal(size=size), [1, 1]) + np.array([0, shift])

    options = {"event": lambda x: x[:, 1] > 1, "draws": 4000}
    result = paired(normal(0.5), normal(0), given=lambda x: x[:, 0] > 0, **options)
    assert_close(result["risk_difference"], 2 * (stats.norm.sf(0.5) - stats.norm.sf(1)))
    with pytest.raises(ValueError, match="met `given` on one side only"):
        paired(normal(0.5), normal(0), given=lambda x: x[:, 1] > 0, **options)
    result = difference(normal(0.5), normal(0), given=lambda x: x[:, 1] > 0, atol=0.05, **options)
    conditional = stats.norm.sf(0.5) / stats.norm.sf(-0.5) - 2 * stats.norm.sf(1)
    assert_close(result["risk_difference"], conditional)


def test_a_pair_resumes_within_its_budget_and_runs_on_workers(tmp_path):
    pair = overload(1.1), overload(1)
    whole = paired(*pair, atol=0.01)
    with pytest.warns(op.UnfinishedWarning, match=r"\(first, second\)"):
        begun = paired(*pair, atol=0.01, max_draws=500, checkpoint=tmp_path / "pair.json")
    assert begun.draws_simulated == 500
    assert op.resume(op.load(tmp_path / "pair.json"), pair) == whole
    with pytest.raises(ValueError, match="does not match"):
        op.resume(begun, pair[::-1])
    with pytest.raises(ValueError, match="paired=True, not False"):
        difference(*pair, atol=0.01, checkpoint=tmp_path / "pair.json")
    with ThreadPoolExecutor(2) as threads:
        assert paired(*pair, atol=0.01, executor=threads) == whole


@pytest.mark.slow
def test_pairs_and_paired_points_on_processes():
    pair = op.from_shares(greedy(2)), op.from_shares(lambda rng: rng.random() ** 2)
    assert paired(*pair, draws=1500, cores=2) == paired(*pair, draws=1500)
    assert paired_curve(cores=2) == paired_curve()


def paired_curve(**options):
    model = op.from_shares(lambda extra, rng: greedy(extra)(rng))
    return op.sweep(
        model, {"extra": [2, 9]}, op.Proportion(draws=2500), paired=True, rng=1, **options
    )


def test_the_points_of_a_sweep_stay_in_step(tmp_path):
    curve = paired_curve(checkpoint=tmp_path / "curve.json")
    assert curve.sel(extra=2) == curve.sel(extra=9)
    assert "same random numbers" in " ".join(op.load(tmp_path / "curve.json").notes)
    with pytest.raises(ValueError, match="paired=True, not False"):
        op.sweep(lambda extra, rng: True, {"extra": [2]}, rng=1, checkpoint=tmp_path / "curve.json")


def test_batches_stay_in_step_whatever_the_size_of_a_points_draws():
    def wide(cells, size, rng):
        return np.repeat(rng.random((size, 1)), cells, axis=1)

    options = {"event": lambda x: x[:, 0] < 0.3, "paired": True, "rng": 1}
    curve = op.sweep(wide, {"cells": [1, 400]}, op.Proportion(draws=70_000), **options)
    assert curve.sel(cells=1) == curve.sel(cells=400)


TRACE = op.from_trace({"mu": np.linspace(-1, 1, 50)[None]}, event=lambda mu: mu > 0)


@pytest.mark.parametrize(
    ("sides", "options", "text"),
    [
        ((coin(0.1), coin(0.2)), {"measure": "risk_ratio"}, "need independent draws"),
        ((coin(0.1), coin(0.2)), {}, "Pass `draws`"),
        ((TRACE, TRACE), {"measure": "odds_ratio"}, "posterior_odds"),
        ((coin(0.1), lambda: True), {"draws": 9}, "takes no `rng`"),
        ((coin(0.1), op.from_outcomes([1, 0])), {"draws": 2}, "One side is a record"),
        ((op.from_outcomes([1, 0, 1]), op.from_outcomes([1, 0])), {}, "3 and 2 rows"),
        ((coin(0.1), op.from_counts(lambda size, rng: 0)), {"draws": 9}, "from_shares"),
        ((op.from_shares(coin(0.1)), op.from_shares(greedy(2), bound=0.1)), {"draws": 9}, "second"),
    ],
)
def test_what_cannot_be_paired_says_why(sides, options, text):
    with pytest.raises(ValueError, match=text):
        paired(*sides, **options)


SELF_SEEDED = {
    "shares": op.from_shares(lambda size, rng: np.random.default_rng(0).beta(2, 8, size)),
    "one share": op.from_shares(lambda rng: np.random.default_rng(0).beta(2, 8)),
    "trials": lambda size, rng: np.random.default_rng(0).random(size) < 0.2,
}


@pytest.mark.filterwarnings("ignore:.*never reads")
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", SELF_SEEDED)
def test_one_side_that_seeds_itself_raises_the_alarm(name, order, paired):
    sides = [SELF_SEEDED[name], op.from_shares(lambda size, rng: rng.beta(2, 8, size))][::order]
    with pytest.warns(op.AssumptionWarning, match="seeds? itself"):
        op.compare(*sides, "risk_difference", draws=1000, paired=paired, rng=1)


def test_one_trial_that_seeds_itself_warns_but_a_constant_side_does_not():
    def fair(rng):
        return rng.random() < 0.5

    options = {"draws": 300, "paired": True, "rng": 1}
    with pytest.warns(op.OddsplugWarning, match="second simulator never reads its `rng`"):
        op.compare(fair, lambda rng: fair(np.random.default_rng(0)), "risk_difference", **options)
    assert op.compare(fair, op.from_shares(lambda rng: 0.25), "risk_difference", **options).complete


def test_a_prior_on_p_is_not_stretched_over_another_range():
    sides = stats.bernoulli(0.2), stats.bernoulli(0.18)
    difference = op.compare(*sides, "risk_difference", draws=300, paired=True, rng=1)
    small = op.from_shares(stats.uniform(0, 0.01), bound=0.01)
    for result in difference, op.estimate(small, op.Proportion(draws=30), rng=1):
        assert "uniform" in op.summary(result, priors=["uniform"]).index.unique("method")
        assert not [key for key in result.to_dict() if "successes" in key]
        with pytest.raises(ValueError, match="a prior for a mean from 0 to 1"):
            op.summary(result, priors=[op.Beta(20, 80)])


def test_sides_that_fall_out_of_step_in_a_batch_get_advice_that_works():
    sides = op.from_shares(stats.beta(2, 5)), op.from_shares(stats.beta(2, 6))
    with pytest.warns(op.AssumptionWarning, match="pass batch_size=1"):
        op.compare(*sides, "risk_difference", draws=20_000, paired=True, rng=1)
    result = op.compare(*sides, "risk_difference", draws=1500, paired=True, batch_size=1, rng=1)
    low, high = result["risk_difference"].interval(0.9999)
    assert low < 2 / 7 - 2 / 8 < high
