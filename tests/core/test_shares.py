"""from_shares: the plain mean, with an interval at the draws' own variance."""

import itertools
import json
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import oddsplug as op
from support import Z

WHOLE = op.Proportion()


def replications(size, rng):
    """Their mean is 0.3, and their SD 0.06."""
    return rng.beta(17.2, 17.2 * 7 / 3, size)


def rarely_bad(size, rng):
    return np.where(rng.random(size) < 0.002, 1, 0.001)


def in_any_order():
    return warnings.catch_warnings(action="ignore", category=op.AssumptionWarning)


def of_record(values, **options):
    return op.estimate(op.from_shares(values, **options))["probability"]


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-9])
def test_the_estimate_is_the_mean_and_the_t_interval_is_scipys(scale):
    values = scale * replications(777, np.random.default_rng(1))
    result = op.estimate(op.from_shares(values))
    assert result["probability"].value == pytest.approx(math.fsum(values) / 777, rel=1e-14, abs=0)
    usual = op.summary(result, ci_prob=0.9).loc["probability", "t"][["ci90_lb", "ci90_ub"]]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    np.testing.assert_allclose(usual.to_numpy(float), expected, 1e-6)


def test_a_tight_record_prints_its_digits_and_what_the_t_interval_assumes():
    text = " ".join(str(op.estimate(op.from_shares(np.tile([0.799, 0.801, 0.8], 10)))).split())
    assert "0.8000" in text
    assert "0.7997 to 0.8003" in text
    assert "t interval assumes" in text


@pytest.mark.parametrize("draws", [[0.3], [0.1, 0.5, 0.9], [0.001] * 99 + [1], [0.02, 0.03] * 40])
def test_the_interval_is_a_quantile_of_a_dirichlet_mean(draws):
    rng, size = np.random.default_rng(1), 100_000
    with in_any_order():
        low, high = of_record(draws).interval()
    weights = rng.dirichlet(np.ones(len(draws) + 1), size)
    misses = np.mean(weights @ [*draws, 0] < low), np.mean(weights @ [*draws, 1] > high)
    error = Z * math.sqrt(0.025 / size)
    assert all(0.02 - error < miss < 0.025 + error for miss in misses)  # the grid errs outwards


@pytest.mark.parametrize(("successes", "trials"), [(0, 9), (5, 12), (12, 12), (31, 4000)])
def test_yes_or_no_draws_get_clopper_and_pearsons_interval_and_a_beta_posterior(successes, trials):
    outcomes = np.random.default_rng(1).permutation(trials) < successes
    result = op.estimate(op.from_shares(outcomes))
    exact = stats.binomtest(successes, trials).proportion_ci()
    np.testing.assert_allclose(result["probability"].interval(), exact, 1e-8)
    assert result["probability"].successes == successes
    as_trials = op.estimate(op.from_outcomes(outcomes), WHOLE)
    for kind in "eti", "hdi":
        rows = (op.summary(each, ci_kind=kind).iloc[-1, :4] for each in (result, as_trials))
        np.testing.assert_allclose(*(row.to_numpy(float) for row in rows), 1e-5, 1e-8)


@pytest.mark.parametrize(("values", "p"), [((0.05, 0.9), 0.1), ((0.0, 0.4), 0.5), ((0.5, 1), 0.97)])
def test_coverage_summed_over_every_outcome_of_a_two_point_law(values, p):
    mean, missed = np.dot(values, [1 - p, p]), np.zeros(2)
    for highs in range(13):
        with in_any_order():
            low, high = of_record([values[1]] * highs + [values[0]] * (12 - highs)).interval()
        missed += stats.binom.pmf(highs, 12, p) * np.array([low > mean, high < mean])
    assert missed.max() <= 0.025


def test_the_interval_holds_where_a_rare_replication_carries_the_mean():
    def many(size, rng):
        return rarely_bad((size, 300), rng)

    result = op.estimate(op.from_shares(many), op.Proportion(draws=150), rng=1)
    table, mean = op.summary(result, priors=()), 0.002 + 0.998 * 0.001
    holds = (table["ci95_lb"] <= mean) & (mean <= table["ci95_ub"])
    coverage = holds.groupby(level="method").mean()
    assert coverage["sequential"] >= 0.95 - Z * math.sqrt(0.0475 / 300)
    assert coverage["t"] < 0.4


@pytest.mark.parametrize(
    ("strategy", "most"),
    [(op.Proportion(atol=0.01), 700), (op.Proportion(rtol=0.1), 170), (op.Threshold(0.33), 170)],
)
def test_a_tolerance_or_a_decision_takes_few_draws_and_holds(strategy, most):
    def many(size, rng):
        return replications((size, 60), rng)

    (estimate,) = op.estimate(op.from_shares(many), strategy, rng=1).values()
    low, high = estimate.interval()
    assert estimate.draws.mean() < most
    assert np.mean((low <= 0.3) & (high >= 0.3)) >= 0.95 - Z * math.sqrt(0.0475 / 60)
    if isinstance(strategy, op.Threshold):
        assert set(estimate.decision) == {"below"}
    else:
        within = strategy.atol or strategy.rtol * np.array([low, high])
        assert np.all(np.abs([low, high] - estimate.value) <= within)


def test_a_cap_ends_the_run_with_a_caution():
    result = op.estimate(op.from_shares(replications), op.Proportion(atol=1e-3, draws=90), rng=1)
    low, high = result["probability"].interval()
    assert (result["probability"].draws, result.complete) == (90, True)
    assert low < 0.3 < high
    assert "missed the target" in " ".join(result.notes)


@pytest.mark.parametrize("strategy", [op.Proportion(atol=0.02), op.Threshold(0.32), WHOLE])
def test_a_record_gives_one_answer_at_any_batch_size(strategy):
    record = op.from_shares(replications((900, 2), np.random.default_rng(1)))
    first, *others = (op.estimate(record, strategy, batch_size=size) for size in (None, 1, 7))
    assert others == [first, first]


def test_several_measures_come_from_one_set_of_calls():
    calls = itertools.count()

    def ward(beds, rng):
        next(calls)
        demand = rng.poisson(22, 30)
        return {"full": np.mean(demand >= beds), "surge": demand.max() > 33}

    curve = op.sweep(op.from_shares(ward), {"beds": [22, 26]}, op.Proportion(draws=200), rng=1)
    estimate = curve.sel(beds=26)["probability"]
    truths = stats.poisson.sf(25, 22), 1 - stats.poisson.cdf(33, 22) ** 30
    assert curve.sel(beds=26).labels == ("full", "surge")
    assert np.all(np.abs(estimate.value - truths) <= Z * estimate.sd)
    assert curve.draws_simulated == 400
    assert next(calls) < 420
    assert curve.to_xarray()["t95_lb"].shape == (2, 1, 2)


def test_a_table_keeps_its_columns_and_given_may_hide_gaps():
    table = pd.DataFrame({"late": [0.2, None, 0.4, 0.6], "open": [True, False, True, True]})
    result = op.estimate(op.from_shares(table, given=lambda d: d["open"]))
    assert result.labels == ("late", "open")
    np.testing.assert_allclose(result["probability"].value, [0.4, 1])
    assert result.draws_discarded == 1


def test_an_iterator_is_read_to_its_end():
    assert of_record(iter([0.25, 0.5, 0.75])).value == 0.5


def test_tiny_shares_have_an_estimate_and_a_smaller_bound_narrows_it():
    values = np.random.default_rng(1).uniform(0.001, 0.003, 100)
    loose, tight = of_record(values), of_record(values, bound=0.01)
    assert loose.value == tight.value == pytest.approx(values.mean(), 1e-14)
    assert loose.successes > 0  # so no plot says that nothing happened
    assert np.ptp(tight.interval()) < np.ptp(loose.interval()) / 20


@pytest.mark.parametrize("bad", [math.nan, None, 1.5, -0.1, math.inf])
def test_a_bad_value_names_its_draw(bad):
    values = [0.5] * 123 + [bad] + [0.5] * 9
    with pytest.raises(ValueError, match="row 123"):
        op.from_shares(values)
    supply = iter(values * 2)
    with pytest.raises(ValueError, match="Draw 123"):
        op.estimate(op.from_shares(lambda rng: next(supply)), op.Proportion(draws=200))


def test_a_share_that_rounding_has_pushed_past_1_is_1():
    assert of_record([0.1 + 0.2 + 0.7000000000000002, np.float32(1)]).value == 1


@pytest.mark.parametrize(
    "options",
    [
        {"rmse": 0.05},
        {"strategies": op.Odds(rmse=0.1)},
        {"strategies": op.Proportion(rmse=0.1)},
        {"strategies": op.FixedSize(9)},
    ],
)
def test_other_strategies_point_to_from_probabilities(options):
    with pytest.raises(ValueError, match="from_probabilities"):
        op.estimate(op.from_shares(replications), **options)


def test_bad_arguments_name_their_fix():
    with pytest.raises(ValueError, match="Divide the draws by 60"):
        op.from_shares(replications, bound=60)
    with pytest.raises(TypeError, match="column of names"):
        op.from_shares(pd.DataFrame({"ward": ["a", "b"], "full": [0.1, 0.2]}))
    with pytest.raises(ValueError, match="cannot be above"):
        op.estimate(op.from_shares(replications, bound=0.9), op.Threshold(0.95))
    with pytest.raises(TypeError, match="takes a beta prior"):
        op.summary(op.estimate(op.from_shares([0.5])), priors=stats.truncnorm(0, 1))


def warmed_up(size, rng):
    return 0.8 + 0.001 * np.tanh(rng.normal(size=size).cumsum())


FAULTS = {
    "a state": warmed_up,
    "one parameter for a batch": lambda size, rng: rng.normal(rng.normal(0.8, 0.01), 0.01, size),
    "a fixed seed": lambda size, rng: np.random.default_rng(1).uniform(0.7, 0.8, size),
    "one replication": lambda seed: np.random.default_rng(1).uniform(0.7, 0.8),
    "a sorted record": np.linspace(0.1, 0.2, 5000),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_checks_find_dependence_among_shares_that_vary_little(fault):
    with pytest.warns(op.OddsplugWarning):
        result = op.estimate(op.from_shares(FAULTS[fault]), op.Proportion(draws=1500), rng=1)
    assert result.alarms


@pytest.mark.parametrize(
    "source",
    [
        rarely_bad,
        lambda size, rng: 1 - rarely_bad(size, rng),
        lambda size, rng: rng.binomial(3, [0.1, 0.5, 0.9], (size, 3)) / 3,
        lambda size, rng: 0 * rng.random(size) + 1 / 3,
    ],
)
def test_ties_and_constants_raise_no_alarm(source):
    for seed in range(5):
        assert not op.estimate(op.from_shares(source), op.Proportion(draws=3000), rng=seed).alarms


def test_a_checkpoint_goes_on_to_more_draws_or_a_finer_tolerance(tmp_path):
    def run(strategy, **options):
        return op.estimate(op.from_shares(replications), strategy, rng=1, **options)

    path, many = tmp_path / "run.json", op.Proportion(draws=300)
    run(op.Proportion(draws=70), checkpoint=path)
    assert run(many, checkpoint=path) == run(many)
    for atol in 0.01, 0.004:
        estimate = run(op.Proportion(atol=atol), checkpoint=path)["probability"]
        assert np.abs(np.subtract(estimate.interval(), estimate.value)).max() <= atol
        assert estimate.value == run(op.Proportion(draws=estimate.draws))["probability"].value
    with pytest.raises(ValueError, match="does not match"):
        run(op.Proportion(atol=0.01), checkpoint=path)


def test_another_simulator_or_bound_is_refused_on_resuming():
    with pytest.warns(op.UnfinishedWarning):
        begun = op.estimate(op.from_shares(replications), rng=1, max_draws=60)
    shifted = op.from_shares(lambda size, rng: replications(size, rng) + 0.001)
    for other in (
        shifted,
        op.from_shares(replications, bound=0.9),
        op.from_probabilities(replications),
    ):
        with pytest.raises(ValueError, match="does not match"):
            op.resume(begun, other)
    whole = op.estimate(op.from_shares(replications), rng=1)
    assert op.resume(pickle.loads(pickle.dumps(begun)), op.from_shares(replications)) == whole


def test_the_state_does_not_grow_with_the_draws_and_survives_a_json_tool(tmp_path):
    sizes = []
    for draws in 10**4, 10**6:
        result = op.estimate(op.from_shares(replications), op.Proportion(draws=draws), rng=1)
        result.save(path := tmp_path / "run.json")
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.5 * sizes[0]
    document = json.loads(path.read_text(), parse_int=lambda text: int(float(text)))
    path.write_text(json.dumps(document))
    assert op.load(path) == result


def test_assert_probability_reports_the_mean():
    op.assert_probability(op.from_shares(replications), above=0.28, below=0.32)
    with pytest.raises(AssertionError, match=r"it is below: a mean of 0\.\d+ in \d+ draws"):
        op.assert_probability(op.from_shares(replications), above=0.35)


def curve(x, size, rng):
    return rng.beta(57 * special.expit(x), 57 * special.expit(-x), size)


def test_solve_uses_the_shares_variance_and_resumes(tmp_path):
    def search(adapter, **options):
        over = {"x": (-3.0, 3.0)}
        return op.solve(adapter(curve), over, probability=0.3, tolerance=0.1, rng=1, **options)

    solution = search(op.from_shares)
    assert solution.low < special.logit(0.3) < solution.high
    assert solution.draws < 0.2 * search(op.from_probabilities).draws
    with pytest.warns(op.UnfinishedWarning):
        search(op.from_shares, checkpoint=tmp_path / "search.json", max_draws=270)
    resumed = search(op.from_shares, checkpoint=tmp_path / "search.json")
    assert (resumed.low, resumed.high, resumed.value) == (
        solution.low,
        solution.high,
        solution.value,
    )


def test_from_probabilities_points_here_only_if_its_draws_vary_little():
    def notes(source):
        return " ".join(op.estimate(op.from_probabilities(source), rmse=0.2, rng=1).notes)

    assert "from_shares" in notes(replications)
    assert "from_shares" not in notes(lambda size, rng: rng.beta(0.1, 0.2, size))


def test_a_distribution_gives_shares_and_a_simulator_does_not():
    shares = op.from_shares(stats.beta(2, 8))
    mean = op.estimate(shares, op.Proportion(draws=2000), rng=1)["probability"]
    assert mean.value == pytest.approx(0.2, abs=4 * stats.beta(2, 8).std() / 2000**0.5)
    with pytest.raises(TypeError, match="Shares take no `event`"):
        op.estimate(shares, event=lambda x: x > 0.5)
    with pytest.raises(TypeError, match="as it is"):
        op.from_shares(op.from_scipy(stats.bernoulli(0.5)))
