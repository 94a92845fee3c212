"""P(event | θ) from PyMC's log-probabilities, against SciPy."""

import numpy as np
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
        (lambda mu: pm.Normal("y", mu, shape=2).max() > 2, {}),
        (lambda mu: pm.MvNormal("y", mu * np.ones(2), np.eye(2))[0] > 1, {}),
        (lambda mu: pm.Normal("y", mu) > 2, {"given": lambda y: y > 1}),
    ],
)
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


def test_eight_schools_has_no_floor_and_needs_no_second_pass(monkeypatch):
    model, idata = eight_schools()
    sim = op.from_pymc(model, idata, event=model["y"][0] > 60)
    expected = log_odds(stats.norm(idata.posterior["theta"].values[..., 0], ERRORS[0]), 60)
    assert op.posterior_odds(sim)["posterior"]["log_odds"].values == pytest.approx(expected)
    monkeypatch.setattr(sim, "count", None)
    assert "from exact values" in op.estimate(sim, rng=1).notes[-1]
