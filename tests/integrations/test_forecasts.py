"""Tomorrow, given the series up to today: against closed forms and `Predictive`."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
from numpyro import deterministic, handlers, sample
from numpyro.contrib.control_flow import scan
from numpyro.infer import Predictive
from scipy import stats

import oddsplug as op
from pymc_support import fixed, trace
from support import assert_rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba)"),
    pytest.mark.filterwarnings("ignore:Scan return signature"),
]
PATH = np.linspace(0.3, 6, 20)
ONE_SIGMA = stats.norm.sf(1)
STEP = {"s": np.full((1, 4), 0.3)}


def rate_is(simulator, p):
    assert_rate(simulator(20_000, rng=1), p)


def pymc_series(kind):
    with pm.Model() as model:
        s, start = pm.HalfNormal("s"), pm.Normal.dist(0, 0.3)
        if kind == "AR":
            y = pm.AR("y", [0.5], sigma=s, init_dist=start, observed=PATH)
            pm.Normal("y_next", 0.5 * y[-1] + 3, s)
        elif kind == "covariate":
            y = pm.Normal("y", 0, s, observed=pm.Data("seen", PATH))
            pm.Normal("y_next", y[-1], s, observed=0.0)
        else:
            y = pm.GaussianRandomWalk("y", sigma=s, init_dist=start, observed=PATH)
            pm.Normal("y_next", pm.Deterministic("last", y[-1]), s)
    return model


@pytest.mark.parametrize("kind", ["walk", "AR", "covariate"])
def test_pymc_holds_what_keep_names_and_else_warns(kind):
    model = pymc_series(kind)
    call = {"model": model, "idata": fixed(s=0.3), "event": model["y_next"] > 6.3}
    held = op.from_pymc(**call, keep="y")
    rate_is(held, ONE_SIGMA)
    assert op.posterior_odds(held)["posterior"]["probability"].values == pytest.approx(ONE_SIGMA)
    with pytest.warns(op.OddsplugWarning, match=r"keep=\['y'\].*resample=\['y'\]"):
        assert "no forecast" in repr(op.from_pymc(**call))
    assert op.from_pymc(**call, resample="y")(2000, rng=1).mean() < 0.01


def test_pymc_events_on_the_observations_themselves():
    model = pymc_series("walk")
    rate_is(op.from_pymc(model, fixed(s=0.3), event=model["last"] > 0.3 * 20**0.5), ONE_SIGMA)
    rise = op.from_pymc(
        model, fixed(s=0.3), event=lambda y, y_next: y_next > y[:, -1] + 0.3, keep="y"
    )
    rate_is(rise, ONE_SIGMA)


def test_pymc_noise_written_into_the_event_and_imputed_history():
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        y = pm.Normal("y", pm.Normal("mu"), observed=[1.0, np.nan, 2.0])
    trace, event = fixed(mu=0.0, y_unobserved=[3.0]), pm.Normal.dist(y.sum(), 1) > 7
    with pytest.warns(op.OddsplugWarning, match="keep="):
        op.from_pymc(model, trace, event=event)
    rate_is(op.from_pymc(model, trace, event=event, keep="y"), ONE_SIGMA)


def walk(y=None):
    s = sample("s", dist.HalfNormal())
    path = sample("y", dist.GaussianRandomWalk(s, 20), obs=y)
    sample("y_next", dist.Normal(path[-1], s))


def shocked(y=None):
    s = sample("s", dist.HalfNormal())
    path = sample("y", dist.GaussianRandomWalk(s, 20), obs=y)
    deterministic("y_next", path[-1] + sample("shock", dist.Normal(0, s)))


def autoregression(y):
    s = sample("s", dist.HalfNormal())

    def step(last, seen):
        return (sample("y", dist.Normal(0.5 * last + 3, s), obs=seen),) * 2

    sample("y_next", dist.Normal(0.5 * scan(step, 0.0, y)[0] + 3, s))


def runs_on(start, history=jnp.array(PATH)):  # noqa: B008
    def model():
        s = sample("s", dist.HalfNormal())
        with handlers.condition(data={"y": history}):
            _, path = scan(
                lambda last, _: (sample("y", dist.Normal(last, s / 2)),) * 2, start, None, 24
            )
        deterministic("y_next", path[-1])

    return model


NUMPYRO = {
    "walk": (walk, (PATH,)),
    "shock": (shocked, (PATH,)),
    "condition": (handlers.condition(walk, {"y": PATH}), ()),
    "AR in a scan": (autoregression, (jnp.array(PATH),)),
    "a scan that runs on": (runs_on(0.0), ()),
    "a float32 carry": (runs_on(jnp.zeros((), jnp.float32)), ()),
}


@pytest.mark.full
@pytest.mark.parametrize("name", NUMPYRO)
def test_numpyro_forecasts_as_predictive_does(name):
    model, args = NUMPYRO[name]
    theirs = Predictive(model, {"s": np.full(20_000, 0.3)})(jax.random.key(0), *args)["y_next"]
    assert_rate(np.asarray(theirs) > 6.3, ONE_SIGMA)
    for keep in (), "y":
        event = {"event": lambda y_next: y_next > 6.3, "args": args, "keep": keep}
        rate_is(op.from_numpyro(model, STEP, **event), ONE_SIGMA)


@pytest.mark.full
def test_numpyro_redraws_what_the_event_is_on_or_resample_names():
    def simulator(event, **options):
        return op.from_numpyro(walk, STEP, event=event, args=(PATH,), **options)

    rate_is(simulator(lambda y: y[:, -1] > 0.3 * 20**0.5), ONE_SIGMA)
    rate_is(simulator(lambda y_next: y_next > 0.3 * 21**0.5, resample="y"), ONE_SIGMA)
    with pytest.warns(op.OddsplugWarning, match="keep="):
        simulator(lambda y, y_next: y_next > y[:, -1])
    rate_is(simulator(lambda y, y_next: (y_next > 6.3) & (y[:, -1] == 6), keep="y"), ONE_SIGMA)
    with pytest.raises(ValueError, match="no values to keep"):
        op.from_numpyro(walk, STEP, event=lambda y_next: y_next > 0, keep="y")


@pytest.mark.full
def test_numpyro_counts_in_a_scan_with_an_int32_carry():
    history = jnp.array([0, 1, 0], jnp.int32)

    def model():
        rate = sample("s", dist.HalfNormal()) / 30
        with handlers.condition(data={"n": history}):
            total, _ = scan(
                lambda a, _: (a + sample("n", dist.Poisson(rate)), None), history[0], None, 5
            )
        deterministic("total", total)

    rate_is(op.from_numpyro(model, STEP, event=lambda total: total > 1), -np.expm1(-0.02))


def test_a_fitted_param_that_was_left_out():
    def model():
        sample("y", dist.Normal(sample("s", dist.Normal()), numpyro.param("noise", 1.0)), obs=0.0)

    with pytest.warns(op.OddsplugWarning, match="handlers.substitute"):
        op.from_numpyro(model, STEP, event=lambda y: y > 3.3)
    mended = op.from_numpyro(
        handlers.substitute(model, {"noise": 3.0}), STEP, event=lambda y: y > 3.3
    )
    assert not mended.notes
    rate_is(mended, ONE_SIGMA)


def test_names_that_are_no_identifiers():
    def model():
        sample("a/y", dist.Normal(sample("s", dist.Normal())), obs=0.0)
        sample("unfitted", dist.Normal())

    rate_is(op.from_numpyro(model, STEP, event=lambda **sites: sites["a/y"] > 1.3), ONE_SIGMA)
    with pm.Model() as other:
        pm.Normal("1|g")
    rate_is(op.from_pymc_prior(other, event=lambda **sites: sites["1|g"] > 1), ONE_SIGMA)
    stored = {"1|g": STEP["s"]}
    rate_is(op.from_trace(stored, lambda rng, **v: rng.normal(v["1|g"]) > 1.3), ONE_SIGMA)


@pytest.mark.parametrize("outputs", [(), (3,)])
def test_a_matrix_of_one_column_is_no_stretched_row(outputs):
    def around(x, b, size):
        return pm.Normal.dist(x @ b, size=size)

    with pm.Model() as model:
        x, b = pm.Data("x", np.ones((40, 1))), pm.Normal("b", shape=(1, *outputs))
        y = pm.CustomDist("y", x, b, dist=around, observed=np.zeros((40, *outputs)))
    rate_is(op.from_pymc(model, fixed(b=np.ones((1, *outputs))), event=y.ravel()[0] > 2), ONE_SIGMA)


def test_numpyro_holds_the_history_of_a_forecast_with_no_noise():
    def model(path):
        step = sample("step", dist.Normal())
        path = sample("path", dist.Normal(step * np.arange(1, 21), 1), obs=path)
        deterministic("level", path[-1] + step)
        deterministic("residual", (path - step * np.arange(1, 21)).mean())

    steps = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 0.3, 0.05)
    trace = {"step": np.random.default_rng(1).permutation(steps).reshape(2, -1)}
    adapt = functools.partial(op.from_numpyro, model, trace, args=(np.linspace(0.3, 6, 20),))
    assert_rate(adapt(event=lambda level: level > 6.35)(10**4, rng=1), stats.norm.sf(1))
    note = adapt(event=lambda residual: residual > 0.2).notes[0]
    assert "held at its data" in note
    assert "resample=['path']" in note
    check = adapt(event=lambda residual: residual > 0.2, resample="path")
    assert_rate(check(10**4, rng=1), stats.norm.sf(0.2 * 20**0.5))


def test_pymc_offers_to_hold_the_history_of_a_deterministic():
    with pm.Model() as model:
        drift, start = pm.Normal("drift"), pm.Normal.dist()
        path = pm.GaussianRandomWalk("path", drift, init_dist=start, observed=np.linspace(0, 6, 9))
        level, top = (
            pm.Deterministic("level", path[-1] + 5 * drift),
            pm.Deterministic("top", path.max()),
        )
    draws = trace(drift=[0.1, 0.2, 0.3, 0.4])
    with pytest.warns(op.OddsplugWarning, match=r"keep=\['path'\]"):
        op.from_pymc(model, draws, event=level > 7.7)
    assert_rate(op.from_pymc(model, draws, event=level > 7.7, keep="path")(10**4, rng=1), 0.25)
    assert not op.from_pymc(model, draws, event=top > 7).notes


def test_a_rate_that_overflows_is_named():
    with pm.Model() as model:
        pm.Poisson("claims", pm.math.exp(pm.Normal("a", 0, 20)), observed=3)
    with pytest.raises(ValueError, match="rate of `claims` is too large"):
        op.estimate(op.from_pymc_prior(model, event=lambda claims: claims > 5), rng=1)


HOME, AWAY = np.array([0, 1, 2, 0]), np.array([0, 1, 1, 3])


def football():
    with pm.Model() as model:
        rates = pm.HalfNormal("rates", shape=2)
        pm.Poisson("home", rates[0], observed=HOME)
        pm.Poisson("away", rates[1], observed=AWAY)
    return model


@pytest.mark.parametrize("form", ["logic", "sum", "function", "Deterministic", "unnamed"])
def test_a_rematch_with_a_tie_break_gets_only_a_note(form):
    with football() as model:
        home, away, share = model["home"][0], model["away"][0], model["rates"][0] / 3
        coin = pm.Bernoulli.dist(share) if form == "unnamed" else pm.Bernoulli("coin", share)
        event = (home > away) | (pm.math.eq(home, away) & (coin > 0))
        if form == "Deterministic":
            event = pm.Deterministic("wins", event)
    others = {
        "sum": home + coin > away,
        "function": lambda home, away, coin: home[:, 0] + coin > away[:, 0],
    }
    with warnings.catch_warnings(action="error", category=op.OddsplugWarning):
        simulator = op.from_pymc(model, fixed(rates=[2.0, 1.0]), event=others.get(form, event))
    assert "as in a posterior check" in repr(simulator)
    rate_is(simulator, stats.skellam.sf(0, 2, 1) + stats.skellam.pmf(0, 2, 1) * 2 / 3)


def test_what_builds_on_the_observations_still_gets_a_warning():
    with football() as model:
        home, away, shock = model["home"], model["away"], pm.Normal("shock", model["rates"][0])
        extra_time = pm.Poisson("extra_time", pm.math.eq(home[0], away[0]) * model["rates"][0])
    for event in home[-1] + shock > 3, (home[0] > away[0]) | (extra_time > 0):
        with pytest.warns(op.OddsplugWarning, match="no forecast"):
            op.from_pymc(model, fixed(rates=[2.0, 1.0]), event=event)
