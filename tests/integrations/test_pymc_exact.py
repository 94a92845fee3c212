"""P(event | θ) from PyMC's log-probabilities, against SciPy."""

import functools
import operator
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import oddsplug as op
from pymc_support import ERRORS, eight_schools, trace
from support import Z

MU = np.array([0.5, 1.0, 2.0, 3.0])


def log_odds(dist, level):
    return dist.logsf(level) - dist.logcdf(level)


def posterior(build, simulations=1000, **options):
    with pm.Model() as model:
        event = build(pm.HalfNormal("mu"))
    unfitted = [each.name for each in model.free_RVs[1:]]
    sim = op.from_pymc(model, trace(mu=MU), event=event, resample=unfitted, **options)
    return op.posterior_odds(sim, simulations=simulations, rng=1)["posterior"]


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda mu: pm.Normal("y", mu) > 30, log_odds(stats.norm(MU), 30)),
        (lambda mu: pt.ge(-20, pm.Normal("y", mu)), -log_odds(stats.norm(MU), -20)),
        (lambda mu: pm.Normal("y", mu) > 2 * mu, log_odds(stats.norm(), MU)),
        (lambda mu: pm.StudentT("y", 4, mu=mu) > 1e4, log_odds(stats.t(4, MU), 1e4)),
        (lambda mu: pm.Gamma("y", 2, mu) > 40, log_odds(stats.gamma(2, scale=1 / MU), 40)),
        (lambda mu: pm.Poisson("y", mu) > 22, log_odds(stats.poisson(MU), 22)),
        (lambda mu: pm.Poisson("y", mu) >= 3, log_odds(stats.poisson(MU), 2)),
        (lambda mu: pm.Poisson("y", mu) >= 2.5, log_odds(stats.poisson(MU), 2)),
        (lambda mu: pm.Poisson("y", mu) < 3, -log_odds(stats.poisson(MU), 2)),
        (lambda mu: pt.eq(pm.Poisson("y", mu), 2), special.logit(stats.poisson.pmf(2, MU))),
        (lambda mu: pm.Binomial("y", 9, mu / 4) > 7, log_odds(stats.binom(9, MU / 4), 7)),
        (lambda mu: pm.Bernoulli("y", logit_p=mu), MU),
        (lambda mu: pm.Binomial("y", 90, mu / 9) > 70, log_odds(stats.binom(90, MU / 9), 70)),
        (
            lambda mu: pm.NegativeBinomial("y", n=3, p=mu / 4) > 200,
            log_odds(stats.nbinom(3, MU / 4), 200),
        ),
        (lambda mu: pm.LogNormal("y", mu) > 1e6, log_odds(stats.norm(MU), np.log(1e6))),
        (lambda mu: pm.Exponential("y", mu) > 60, log_odds(stats.expon(scale=1 / MU), 60)),
        (lambda mu: pm.Logistic("y", mu, 1) > 60, MU - 60),
        (lambda mu: pm.Gumbel("y", mu, 1) > 60, log_odds(stats.gumbel_r(MU), 60)),
        (lambda mu: pm.Beta("y", 2, 9 * mu) > 0.9, log_odds(stats.beta(2, 9 * MU), 0.9)),
        (lambda mu: pm.Normal("y", mu) < 30, -log_odds(stats.norm(MU), 30)),
        (lambda mu: pm.HurdleLogNormal("y", mu / 4, observed=1.0) > 0, special.logit(MU / 4)),
        (
            lambda mu: pm.Censored("y", pm.Normal.dist(mu), lower=None, upper=2) >= 2,
            log_odds(stats.norm(MU), 2),
        ),
        (
            lambda mu: pm.Normal("y", mu * np.arange(4))[[3, 1]] > np.array([5, 2]),
            log_odds(stats.norm(np.outer(MU, [3, 1])), [5, 2]),
        ),
        (
            lambda mu: {"a": pm.Normal("y", mu) > 1, "b": pm.Normal("z", -mu) > 2},
            log_odds(stats.norm(np.outer(MU, [1, -1])), [1, 2]),
        ),
    ],
)
def test_the_exact_route(build, expected):
    found = posterior(build)
    assert found.attrs["route"] == "exact"
    assert found["log_odds"].values[0] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda mu: pm.Normal("y", pm.Normal("parent", mu)) > 1, {}),
        (lambda mu: pm.Normal("y", mu) > pm.Normal("level"), {}),
        (lambda mu: pm.Normal("y", mu, shape=2).sum() > 2, {}),
        (lambda mu: pm.Normal("y", pm.Normal("parent", mu), shape=2).max() > 2, {}),
        (lambda mu: pm.MvNormal("y", mu * np.ones(2), np.eye(2) + 1).max() > 2, {}),
        (lambda mu: (pm.Normal("y", mu, shape=2)[[0, 0]] > np.array([1, 2])).any(), {}),
        (lambda mu: pm.MvNormal("y", mu * np.ones(2), np.eye(2))[0] > 1, {}),
        (lambda mu: pm.Normal("y", mu) > 2, {"given": lambda y: y > 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*their noise widens")
def test_the_rest_is_simulated(build, options):
    assert posterior(build, **options).attrs["route"] == "simulated"


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda mu: pm.Wald("y", mu, 2) > 1, stats.invgauss.sf(1, MU / 2, scale=2)),
        (lambda mu: pm.Wald("y", mu / 9, 2) > 5, stats.invgauss.sf(5, MU / 18, scale=2)),
        (  # its draws are floats, and its cdf rises between them
            lambda mu: pm.Truncated("y", pm.Geometric.dist(mu / 4), upper=6) < 3,
            stats.geom.cdf(2, MU / 4) / stats.geom.cdf(6, MU / 4),
        ),
        (lambda mu: pm.DiscreteUniform("y", 1, 10 * mu) <= 1, 1 / (10 * MU)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*saw only one outcome")
def test_a_cdf_that_disagrees_with_the_draws_is_not_used(build, expected):
    found = posterior(build, simulations=20_000)
    if found.attrs["route"] == "exact":  # a later PyMC may have mended it
        assert found["probability"].values[0] == pytest.approx(expected, rel=1e-6, abs=0)
    else:
        error = Z * np.sqrt(expected * (1 - expected) / 20_000) + 1 / 20_000
        assert (abs(found["probability"].values[0] - expected) < error).all()


THIRDS = [0.333333] * 3
CENTRES = np.array([-1.0, 0, 1])


def mixed_tail(level):
    return stats.norm.sf(level, MU[:, None] + CENTRES).mean(axis=1)


def mixture(mu, size):
    return pm.NormalMixture.dist(THIRDS, mu[..., None] + CENTRES, 1, size=size)


@pytest.mark.filterwarnings("ignore:Scan return signature")
@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda mu: pm.NormalMixture("y", THIRDS, mu + CENTRES, 1) > 9, mixed_tail(9)),
        (
            lambda mu: pm.NormalMixture("y", np.float32(THIRDS), mu + CENTRES, 1) > 15,
            mixed_tail(15),
        ),
        (lambda mu: pm.CustomDist("y", mu, dist=mixture) > 9, mixed_tail(9)),
        (
            lambda mu: pm.Truncated("y", pm.Gamma.dist(2, mu), lower=1) > 90,
            stats.gamma.sf(90 * MU, 2) / stats.gamma.sf(MU, 2),
        ),
        (
            lambda mu: pm.TruncatedNormal("y", mu, lower=12, upper=20) > 19,
            stats.truncnorm.sf(19, 12 - MU, 20 - MU, MU),
        ),
        (
            lambda mu: pm.HurdlePoisson("y", 0.6, mu, observed=1) > 30,
            0.6 * stats.poisson.sf(30, MU) / stats.poisson.sf(0, MU),
        ),
        (
            lambda mu: pm.HurdleGamma("y", 0.6, 2, mu, observed=1.0) > 90,
            0.6 * stats.gamma.sf(90 * MU, 2),
        ),
        (lambda mu: pm.ZeroInflatedPoisson("y", 0.6, mu) > 30, 0.6 * stats.poisson.sf(30, MU)),
        (
            lambda mu: pm.Censored("y", pm.Gamma.dist(2, mu), lower=None, upper=99) > 90,
            stats.gamma.sf(90 * MU, 2),
        ),
        (lambda mu: pm.Wald("y", mu, 1.02) > 25, stats.invgauss.sf(25, MU / 1.02, scale=1.02)),
        (lambda mu: pm.Wald("y", mu, 1.02) < 0.05, stats.invgauss.cdf(0.05, MU / 1.02, scale=1.02)),
        (lambda mu: pm.Weibull("y", 1.5, mu) > 35, stats.weibull_min.sf(35, 1.5, scale=MU)),
        (lambda mu: pm.Laplace("y", mu, 1) > 50, stats.laplace.sf(50, MU)),
        (lambda mu: pm.HalfNormal("y", mu) > 12, stats.halfnorm.sf(12, scale=MU)),
    ],
)
@pytest.mark.full
def test_a_far_tail_keeps_its_digits(build, expected):
    found = posterior(build)
    assert found.attrs["route"] == "exact"
    assert found["probability"].values[0] == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_a_tail_whose_digits_cannot_be_had_is_simulated():
    assert posterior(lambda mu: pm.InverseGamma("y", 0.5, mu) > 1e36).attrs["route"] == "simulated"


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize(
    "event",
    [
        lambda k: np.isin(k, range(2, 1500)),
        {level: lambda k, level=level: k == level for level in range(100)},
    ],
)
def test_an_event_with_too_many_formulas_is_simulated(event):
    with pm.Model() as model:
        pm.Poisson("k", pm.HalfNormal("mu"), observed=1)
    found = op.posterior_odds(op.from_pymc(model, trace(mu=MU), event=event), rng=1)["posterior"]
    assert found.attrs["route"] == "simulated"


def tail(level):
    return stats.norm.sf(level, MU)


COUNT = stats.poisson(MU)
ANY_OF_FOUR = -np.expm1(4 * stats.norm.logcdf(9, MU))
SWITCH = {"level": 4}


@pytest.mark.parametrize(
    ("expression", "function", "expected"),
    [
        (lambda y, k: y[0, 1] > 9, lambda y: y[:, 0, 1] > 9, tail(9)),
        (lambda y, k: (y > 9)[1, 1], lambda y: (9 < y)[..., 1, 1], tail(9)),  # noqa: SIM300
        (
            lambda y, k: (y[0, 0] > 9) & (y[0, 0] <= 9.5),
            lambda y: (y[:, 0, 0] > 9) & (y[:, 0, 0] <= 9.5),
            tail(9) - tail(9.5),
        ),
        (lambda y, k: y.max() > 9, lambda y: y.max(axis=(1, 2)) > 9, ANY_OF_FOUR),
        (lambda y, k: (y > 9).any(), lambda y: np.any(y.reshape(len(y), -1) > 9, 1), ANY_OF_FOUR),
        (lambda y, k: y[0].min() > 5, lambda y: (y[:, 0] > 5).all(axis=-1), tail(5) ** 2),
        (
            lambda y, k: abs(y[0, 0]) > 4,
            lambda y: np.abs(y[:, 0, 0]) > 4,
            tail(4) + stats.norm.cdf(-4, MU),
        ),
        (
            lambda y, k: y[0, 0] > np.array([5, 7]),
            lambda y: y[:, 0, :1] > [5, 7],
            np.stack([tail(5), tail(7)], axis=1),
        ),
        (lambda y, k: pt.eq(k, 20), lambda k: k == 20, COUNT.pmf(20)),
        (
            lambda y, k: pt.eq(k, 1) | pt.eq(k, 3),
            lambda k: np.isin(k, [1, 3, 3]),
            COUNT.pmf(1) + COUNT.pmf(3),
        ),
        (
            lambda y, k: (k >= 2) & (k < 4) & ~(y[0, 0] < 7),
            lambda y, k: (k >= 2) & (k < 4) & ~(y[:, 0, 0] < 7),
            (COUNT.pmf(2) + COUNT.pmf(3)) * tail(7),
        ),
    ],
)
@pytest.mark.full
def test_a_function_gets_what_its_expression_gets(expression, function, expected):
    with pm.Model() as model:
        mu = pm.HalfNormal("mu")
        y, k = pm.Normal("y", mu, observed=np.zeros((2, 2))), pm.Poisson("k", mu, observed=1)
    for event in expression(y, k), function:
        found = op.posterior_odds(op.from_pymc(model, trace(mu=MU), event=event))["posterior"]
        assert found.attrs["route"] == "exact"
        assert found["probability"].values[0] == pytest.approx(expected, rel=1e-6, abs=0)


def two_faced(y):
    return y > (3 if isinstance(y, np.ndarray) else 3.001)


def with_a_fallback(y):
    try:
        return np.round(y) > 3
    except TypeError:
        return y > 3


def test_a_function_that_asks_for_the_type_of_its_draws_is_told_the_truth():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.0)
    found = op.posterior_odds(op.from_pymc(model, trace(mu=MU), event=two_faced))["posterior"]
    assert found["probability"].values[0] == pytest.approx(tail(3))


def test_a_stand_in_that_the_function_keeps_acts_as_its_draws():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1e-3, observed=np.zeros(2))
    kept = []

    def event(y):
        kept.append(y[:, 0] + 1)
        return y[:, 0] > 1

    assert "direct" in repr(op.estimate(op.from_pymc(model, trace(mu=MU), event=event), rng=1))
    for values in np.concatenate(kept), pd.concat(map(pd.Series, kept)), np.hstack(kept):
        assert set(np.round(values, 1)) == set(MU + 1)
    for values in kept:
        assert isinstance(values, np.ndarray)
        assert values.mean() == np.mean(pickle.loads(pickle.dumps(values)))
        assert sum(values > 0) == len(values.tolist())


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize("event", [with_a_fallback, lambda y: np.round(y) > 2, lambda y: y**2 > 9])
def test_a_function_that_cannot_be_traced_is_simulated(event):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.0)
    found = op.posterior_odds(op.from_pymc(model, trace(mu=MU), event=event), rng=1)
    assert found["posterior"].attrs["route"] == "simulated"


def test_a_function_is_read_as_it_is_now_and_labels_the_cells_that_it_picks(monkeypatch):
    with pm.Model(coords={"year": [2030, 2031, 2032]}) as model:
        pm.Normal("y", pm.Normal("mu"), observed=np.zeros(3), dims="year")
    simulator = op.from_pymc(model, trace(mu=MU), event=lambda y: y[:, 1:] > SWITCH["level"])
    for level in 4, 5:
        monkeypatch.setitem(SWITCH, "level", level)
        found = op.posterior_odds(simulator)["posterior"]["probability"]
        assert found.sel(year=2032).values[0] == pytest.approx(tail(level))


def test_eight_schools_has_no_floor_and_needs_no_second_pass(monkeypatch):
    model, idata = eight_schools()
    sim = op.from_pymc(model, idata, event=model["y"][0] > 60)
    expected = log_odds(stats.norm(idata.posterior["theta"].values[..., 0], ERRORS[0]), 60)
    assert op.posterior_odds(sim)["posterior"]["log_odds"].values == pytest.approx(expected)
    monkeypatch.setattr(sim, "count", None)
    assert "from exact values" in op.estimate(sim, rng=1).notes[-1]


STEPS = np.arange(33) / 33


@pytest.mark.parametrize(
    ("join", "part", "each"),
    [
        (operator.or_, lambda y, mu, k: y[k] > 7, lambda mu: stats.norm.sf(7 + 0 * STEPS, mu)),
        (operator.and_, lambda y, mu, k: y[k] < k / 33, lambda mu: stats.norm.cdf(STEPS, mu)),
        pytest.param(
            operator.or_,
            lambda y, mu, k: abs(y[k]) > 3 + mu * k / 33,
            lambda mu: stats.norm.sf(3 + mu * STEPS, mu) + stats.norm.cdf(-3 - mu * STEPS, mu),
            marks=pytest.mark.full,
        ),
    ],
)
def test_a_long_chain_of_comparisons_is_one_formula(join, part, each):
    mu = np.random.default_rng(1).normal(0, 0.5, (2, 50))
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=np.zeros(33))
    event = functools.reduce(join, [part(y, model["mu"], k) for k in range(33)])
    simulator = op.from_pymc(model, {"mu": mu}, event=event)
    assert "simulated, as" not in repr(simulator)
    p = each(mu.reshape(-1, 1))
    expected = p.prod(axis=1) if join is operator.and_ else -np.expm1(np.log1p(-p).sum(axis=1))
    assert special.expit(simulator.exact_log_odds()).ravel() == pytest.approx(expected, 1e-6, 0)
