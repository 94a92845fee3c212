"""A user's own sampler may give its cells the same noise, which no marginal shows."""

import numpy as np
import pymc as pm
import pytest
from pytensor.tensor.random.op import RandomVariable
from scipy import special, stats

import oddsplug as op
from pymc_support import fixed
from support import assert_rate

AT_ZERO = fixed(mu=0.0)


def shocked(mu, rng, size):
    return rng.normal(mu + (5 if rng.random() < 0.02 else 0), 1, size)


def two_passes(mu, rng, size):
    return rng.normal(mu, 0.6, size) + rng.normal(0, 0.8, size)


def simulator_of(sampler, kind="CustomDist"):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        if kind == "CustomDist":
            y = pm.CustomDist("y", mu, random=sampler, observed=0.0)
        else:
            y = pm.Simulator("y", lambda rng, mu, size: sampler(mu, rng, size), mu, observed=0.0)
    return op.from_pymc(model, AT_ZERO, event=y > 2)


@pytest.mark.filterwarnings("ignore:.*RandomVariable:DeprecationWarning")  # from pm.Simulator
@pytest.mark.parametrize("kind", ["CustomDist", "Simulator"])
def test_each_trial_gets_its_own_shock(kind):
    simulator = simulator_of(shocked, kind)
    assert "draw-by-draw" in repr(simulator)
    assert_rate(simulator(20_000, rng=1), 0.98 * stats.norm.sf(2) + 0.02 * stats.norm.sf(-3))


def begun_in_batches(simulator, path):
    *_, as_released = simulator.earlier()
    assert not as_released.source.stepwise
    with pytest.warns(op.UnfinishedWarning):
        op.estimate(as_released, rng=1, max_draws=3000, checkpoint=path)
    return as_released


def test_a_run_that_began_in_batches_goes_on_so(tmp_path):
    simulator, path = simulator_of(two_passes), tmp_path / "run.json"
    as_released = begun_in_batches(simulator, path)
    assert op.estimate(simulator, checkpoint=path) == op.estimate(as_released, rng=1)


def test_a_run_whose_batches_shared_a_shock_is_refused(tmp_path, monkeypatch):
    simulator, path = simulator_of(shocked), tmp_path / "run.json"
    with monkeypatch.context() as unchecked:
        unchecked.setattr("oddsplug_pymc._compat.drawing._rows_share_noise", lambda forward: False)
        begun_in_batches(simulator, path)
    with pytest.raises(ValueError, match=r"0\.4\.0.*same random numbers"):
        op.estimate(simulator, checkpoint=path)


def common_noise(mu, size):
    return pm.Normal.dist(mu, 0.6, size=size) + pm.Normal.dist(0, 0.8)


def own_noise(mu, size):
    return pm.Normal.dist(mu, 0.6, size=size) + pm.Normal.dist(0, 0.8, size=size)


def normal_logcdf(value, mu):
    return pm.logcdf(pm.Normal.dist(mu), value)


TOGETHER = stats.multivariate_normal(cov=[[1, 0.64], [0.64, 1]]).cdf([-1, -1])


@pytest.mark.filterwarnings("ignore:.*their noise widens")
@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize(
    ("dist", "route", "p"),
    [(common_noise, "simulated", TOGETHER), (own_noise, "exact", stats.norm.sf(1) ** 2)],
)
def test_cells_are_multiplied_only_if_the_graph_shows_them_independent(dist, route, p, is_censored):
    with pm.Model() as model:
        options = {"dist": dist, "logcdf": normal_logcdf}
        if is_censored:
            base = pm.CustomDist.dist(pm.Normal("mu"), **options)
            y = pm.Censored("y", base, lower=-9, upper=9, observed=np.zeros(2))
        else:
            y = pm.CustomDist("y", pm.Normal("mu"), **options, observed=np.zeros(2))
    simulator = op.from_pymc(model, AT_ZERO, event=y.min() > 1)
    found = op.posterior_odds(simulator, simulations=10**5, rng=1)["posterior"]
    assert found.attrs["route"] == route
    assert found["probability"].values == pytest.approx(p, abs=4.5 * np.sqrt(p / 10**5))


class OwnNormalRV(RandomVariable):
    name, signature, dtype = "own_normal", "()->()", "floatX"

    @classmethod
    def rng_fn(cls, rng, mu, size):
        return rng.normal(mu, 1, size)


class OwnNormal(pm.Continuous):
    rv_op = OwnNormalRV()
    logcdf = normal_logcdf

    @classmethod
    def dist(cls, mu, **options):
        return super().dist([mu], **options)


def own_normal_model():
    mu = np.random.default_rng(1).normal(0, 0.5, (2, 100))
    with pm.Model() as model:
        y = OwnNormal("y", pm.Normal("mu"), observed=np.zeros(3))
    return model, y, mu


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_formula_that_is_set_aside_keeps_its_rows_and_columns():
    model, _, mu = own_normal_model()
    waiting, levels = op.from_pymc(model, {"mu": mu}), [1.0, 2.0]
    curve = op.sweep(waiting, {"c": levels}, event=lambda y, c: y.max(axis=1) > c, rng=1)
    assert "eti95_lb" in op.summary(curve, kind="brief")
    table = op.summary(curve, posterior=True)
    for level in levels:
        p = np.mean(1 - stats.norm.cdf(level, mu) ** 3)
        error = np.sqrt(p * (1 - p) / table.attrs["simulations"])
        direct = table.loc[(level, "probability", "direct"), "estimate"]
        assert direct == pytest.approx(p, abs=4.5 * error)

    no_formula = op.estimate(waiting, event=lambda y: y.sum(axis=1) > 1, rmse=0.3, rng=1)
    assert "eti95_lb" not in op.summary(no_formula, kind="brief")


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_saved_run_keeps_the_row_direct_of_a_formula_that_is_set_aside(tmp_path):
    model, y, mu = own_normal_model()
    levels, path = [1.0, 2.0], tmp_path / "run.json"
    p = [np.mean(1 - stats.norm.cdf(level, mu) ** 3) for level in levels]

    def direct_once_loaded(outcome):
        outcome.save(path)
        with pytest.warns(op.OddsplugWarning, match="does not hold its simulator"):
            table = op.summary(op.load(path), posterior=True)
        assert "simulations" not in table.attrs
        return table.xs("direct", level="method")

    waiting = op.from_pymc(model, {"mu": mu})
    curve = op.sweep(waiting, {"c": levels}, event=lambda y, c: y.max(axis=1) > c, rng=1)
    found = direct_once_loaded(curve).xs("probability", level="quantity")
    assert found["estimate"].to_numpy() == pytest.approx(p, rel=4.5 * 0.1)  # the default `rtol`

    pair = [op.from_pymc(model, {"mu": mu}, event=event) for event in (y.max() > 1, y[0] > 1)]
    found = direct_once_loaded(op.estimate(pair[0], rmse=0.05, rng=1))
    assert found.loc["probability", "estimate"] == pytest.approx(p[0], rel=4.5 * 0.05)

    found = direct_once_loaded(op.compare(*pair, measure="risk_ratio", rmse=0.05, rng=1))
    ratio = p[0] / stats.norm.sf(1, mu).mean()
    assert found.loc["risk_ratio", "estimate"] == pytest.approx(ratio, rel=4.5 * 0.05)


@pytest.mark.full
def test_a_sampler_with_no_formula_gains_no_columns():
    with pm.Model() as model:
        y = pm.CustomDist("y", pm.Normal("mu"), random=two_passes, observed=np.zeros(3))
    trace = {"mu": np.random.default_rng(1).normal(0, 0.1, (2, 200))}
    result = op.estimate(op.from_pymc(model, trace, event=y.max() > 1), rmse=0.3, rng=1)
    assert list(op.summary(result, kind="brief")) == ["probability", "odds", "mc95_lb", "mc95_ub"]


@pytest.mark.full
def test_a_formula_that_assumes_independence_is_given_on_request_with_a_warning():
    model, y, mu = own_normal_model()
    with pytest.warns(op.OddsplugWarning, match="draws its cells independently"):
        found = op.from_pymc(model, {"mu": mu}, event=y.max() > 1).exact_log_odds()
    expected = special.logit(1 - stats.norm.cdf(1, mu) ** 3)
    assert found == pytest.approx(expected.reshape(-1, 1), abs=1e-6)  # a millionth of the odds


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*draws its cells independently")
def test_a_formula_that_shared_noise_makes_wrong_is_not_given():
    with pm.Model() as model:
        options = {"dist": common_noise, "logcdf": normal_logcdf}
        y = pm.CustomDist("y", pm.Normal("mu"), **options, observed=np.zeros(2))
    assert op.from_pymc(model, AT_ZERO, event=y.min() > 1).exact_log_odds() is None


@pytest.mark.full
def test_a_formula_that_is_too_long_for_a_run_is_given_on_request():
    mu, levels = np.random.default_rng(1).normal(0, 0.5, (2, 100)), np.arange(33) / 33
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=0.0)
    events = {f"{level:.2f}": y > level * model["mu"] + 1 for level in levels}
    simulator = op.from_pymc(model, {"mu": mu}, event=events)
    assert "more than 32 formulas" in repr(simulator)
    expected = special.logit(stats.norm.sf(1, mu.reshape(-1, 1) * (1 - levels)))
    assert simulator.exact_log_odds() == pytest.approx(expected)


@pytest.mark.full
def test_one_event_with_no_formula_among_many_gains_no_columns():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=np.zeros(2))
    events = {f"level {k}": y[0] > k / 36 * model["mu"] for k in range(36)}
    events["level 34"] = y.sum() > 0
    trace = {"mu": np.random.default_rng(1).normal(0, 0.1, (2, 200))}
    result = op.estimate(op.from_pymc(model, trace, event=events), rmse=0.3, rng=1)
    assert "eti95_lb" not in op.summary(result, kind="brief")
