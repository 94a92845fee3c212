"""Models from PyMC's other packages, censored lifetimes, inline forecasts and point estimates."""

import re
import types

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.tensor.random.op import RandomVariable
from scipy import stats

import oddsplug as op
from pymc_support import fixed, trace
from support import Z, assert_rate, even

pytestmark = [
    pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba|arviz)"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore:Scan return signature"),
]
PATH, DRIFT = np.linspace(0.3, 6, 20), even(stats.norm(0.3, 0.07), shape=(4, 500))
QUIET = {"chains": 2, "cores": 1, "progressbar": False}


@pytest.fixture
def extras():
    return pytest.importorskip("pymc_extras", reason="It is installed beside PyMC 5 only.")


def direct(simulator):
    return op.summary(simulator, kind="brief").iloc[0]


def sea(extras):
    with pm.Model() as model:
        y = extras.distributions.GenExtreme("y", 3.87, 0.2, pm.Normal("xi"), observed=[4.0, 4.1])
    xi = even(stats.norm(-0.08, 0.04), shape=(4, 500))
    return model, y, xi


@pytest.mark.full
def test_a_cdf_that_is_wrong_beyond_the_upper_end(extras):
    model, y, xi = sea(extras)
    found = direct(op.from_pymc(model, {"xi": xi}, event=y[0] > 5))
    expected = stats.genextreme.sf(5, -xi, 3.87, 0.2).mean()
    assert found["probability"] == pytest.approx(expected, abs=Z * np.sqrt(expected / 4e6))


def test_other_packages_distributions_are_batched(extras):
    model, y, xi = sea(extras)
    simulator = op.from_pymc(model, {"xi": xi}, event=y > 4.3)
    assert "path: batched" in repr(simulator)
    assert op.estimate(simulator, rng=1, cores=2) == op.estimate(simulator, rng=1, cores=1)
    assert_rate(simulator(10**5, rng=1), stats.genextreme.sf(4.3, -xi, 3.87, 0.2).mean())
    with pm.Model() as counts:
        k = extras.distributions.GeneralizedPoisson("k", pm.HalfNormal("mu"), 0.3, observed=[1, 1])
    simulator = op.from_pymc(counts, trace(mu=[1.0, 3.0]), event=pt.eq(k, 0))
    assert "path: batched" in repr(simulator)
    assert_rate(simulator(10**4, rng=1), np.exp([-1, -3]).mean())


def test_a_run_that_began_draw_by_draw_goes_on_so(extras):
    model, y, xi = sea(extras)
    simulator = op.from_pymc(model, {"xi": xi}, event=y[0] > 4)
    as_released = next(iter(simulator.earlier()))
    with pytest.warns(op.UnfinishedWarning):
        begun = op.estimate(as_released, rmse=0.1, rng=1, max_draws=250)
    assert as_released.source.stepwise
    assert op.resume(begun, simulator) == op.estimate(as_released, rmse=0.1, rng=1)


class SharesItsNoise(RandomVariable):
    name, signature, dtype = "shares_its_noise", "()->()", "floatX"

    @classmethod
    def rng_fn(cls, rng, mu, size):
        return np.broadcast_to(mu + rng.normal(), size or ()).copy()


def test_a_sampler_that_cannot_draw_a_batch_is_not_given_one():
    with pm.Model() as model:
        model.register_rv(SharesItsNoise()(pm.Normal("mu")), "y", observed=0.0)
    simulator = op.from_pymc(model, fixed(mu=0.0), event=model["y"] > 1)
    assert "draw-by-draw, for the Python function" in repr(simulator)
    assert_rate(simulator(2000, rng=1), stats.norm.sf(1))


@pytest.mark.full
def test_a_marginalised_latent_and_the_way_to_recover_it(extras):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") + 10 * pm.Bernoulli("on", 0.5), observed=[10.0, 10.0])
    marginalised, event = extras.marginalize(model, ["on"]), lambda y: y[:, 0] > 5
    idata = pm.sample(100, tune=100, model=marginalised, random_seed=1, **QUIET)
    with pytest.warns(op.OddsplugWarning, match=r"`on` was marginalised.*resample=\['on'\]"):
        op.from_pymc(marginalised, idata, event=event)
    assert_rate(op.from_pymc(marginalised, idata, event=event, resample="on")(10**4, rng=1), 0.5)
    extras.recover_marginals(idata, model=marginalised, random_seed=1)
    with pytest.warns(op.TraceErrorWarning, match="never moved"):  # the data leave no doubt
        assert op.from_pymc(model, idata, event=event)(1000, rng=1).mean() > 0.99


def test_mixtures_are_quiet(extras):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.Normal("y", mu + 10 * pm.Bernoulli("on", 0.3, shape=2), observed=[0.0, 10.0])
        pm.NormalMixture("z", [0.7, 0.3], pt.stack([mu, mu + 10]), observed=[0.0, 10.0])
    marginalised = extras.marginalize(model, ["on"])
    for event in lambda y: y > 5, lambda z: z > 5:
        assert_rate(op.from_pymc(marginalised, fixed(mu=0.0), event=event)(10**4, rng=1), 0.3)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.filterwarnings("ignore:.*fork")  # pymc-bart starts a manager process
def test_the_advice_for_bart_on_new_rows():
    import pymc_bart

    rng = np.random.default_rng(1)
    x = np.sort(rng.uniform(0, 6, (60, 1)), axis=0)
    seen = rng.normal(np.sin(x[:, 0]), 0.5)
    with pm.Model() as model:
        f = pymc_bart.BART("f", pm.Data("x", x), seen, m=20)
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=seen, shape=f.shape)
        idata = pm.sample(300, tune=200, random_seed=1, **QUIET)
    in_the_fit = direct(op.from_pymc(model, idata, event=lambda y: y[:, 30] > 0))
    pm.set_data({"x": x[[30, 31]]}, model)
    event = {"event": lambda y: y[:, 0] > 0}
    with pytest.raises(ValueError, match=r"keep=\['f'\]") as caught:
        op.from_pymc(model, idata, **event)
    with pytest.warns(op.OddsplugWarning, match="averages over it"):
        op.from_pymc(model, idata, **event, resample="f")
    names = {"pm": pm, "idata": idata, "model": model}
    exec(re.search(r"trace = .*predictive\['f'\]", str(caught.value))[0], names)
    at_new_row = direct(op.from_pymc(model, names["trace"], **event, keep="f"))
    ends = ["eti95_lb", "eti95_ub"]
    # An end of 600 draws has a standard error of about 0.11 of their SD, a quarter of the width.
    tolerance = Z * 0.11 * np.ptp(in_the_fit[ends]) / 3.92 * 2**0.5
    assert list(at_new_row[ends]) == pytest.approx(list(in_the_fit[ends]), abs=tolerance)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_bart_keeps_its_stored_draws_on_the_fitted_rows():
    import pymc_bart

    x, seen = np.arange(4.0)[:, None], np.array([0.0, 1, 2, 3])
    with pm.Model() as model:
        y = pm.Normal("y", pymc_bart.BART("f", x, seen, m=2), observed=seen)
    stored = seen + DRIFT[..., None]
    found = direct(op.from_pymc(model, {"f": stored}, event=y[1] > 2))
    assert found["probability"] == pytest.approx(stats.norm.sf(2, stored[..., 1]).mean())


def lifetimes(upper):
    with pm.Model() as model:
        rate = pm.HalfNormal("rate")
        pm.Censored("t", pm.Exponential.dist(rate), lower=None, upper=upper, observed=[0.3, 0.5])
    return model


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize("upper", [np.array([np.inf, 0.5]), 0.5])
def test_the_bounds_of_censored_rows_still_apply(upper):
    model, rate = lifetimes(upper), fixed(rate=1.0)
    for event in (model["t"] > 1).any(), model["t"].mean() > 0.45, lambda t: np.cbrt(t) < 1:
        simulator = op.from_pymc(model, rate, event=event)
        for answer in op.summary(simulator), op.estimate(simulator, op.FixedSize(100), rng=1):
            assert re.search(r"bounds.*still apply.*To lift them", " ".join(repr(answer).split()))
    with model:
        life = pm.Exponential("life", model["rate"], shape=2)
    assert_rate(op.from_pymc(model, rate, event=(life > 1).any())(10**4, rng=1), 0.6004)


@pytest.mark.parametrize("is_walk", [True, False])
def test_a_forecast_that_is_written_into_the_event(is_walk):
    with pm.Model() as model:
        d = pm.Normal("d")
        if is_walk:
            path = pm.GaussianRandomWalk("path", d, init_dist=pm.Normal.dist(), observed=PATH)
        else:
            path = pm.Normal("path", d * np.arange(1, 21), observed=PATH)
    for event in (
        path[-1] + d > 6.4,
        lambda path, d: path[:, -1] + d > 6.4,
        lambda path, d: np.cbrt(path[:, -1] + d) > np.cbrt(6.4),
    ):
        (note,) = op.from_pymc(model, {"d": DRIFT}, event=event).notes
        assert re.search(r"`path` is redrawn.*keep=\['path'\]", note)
        held = op.from_pymc(model, {"d": DRIFT}, event=event, keep="path")
        assert direct(held)["probability"] == pytest.approx(0.077, abs=0.001)
    assert not op.from_pymc(model, {"d": DRIFT}, event=path[-1] > 6).notes
    assert not op.from_pymc(model, {"d": DRIFT}, event=path[-1] > d, resample="path").notes


def test_an_observed_scalar_beside_a_parameter_is_said_to_be_redrawn():
    with pm.Model() as model:
        growth = pm.Normal("d")
        held = pm.Normal("held", 10 + growth, observed=11.0)
    simulator = op.from_pymc(model, {"d": DRIFT}, event=held + 2 * growth > 12)
    assert "keep=['held']" in repr(op.estimate(simulator, rng=1))


def test_a_forecast_that_is_written_into_a_numpyro_event():
    def model():
        d = numpyro.sample("d", dist.Normal())
        numpyro.sample("path", dist.Normal(d * np.arange(1, 21)), obs=PATH)

    event = {"event": lambda path, d: path[:, -1] + d > 6.4}
    (note,) = op.from_numpyro(model, {"d": DRIFT}, **event).notes
    assert re.search(r"`path` is redrawn.*keep=\['path'\]", note)
    held = op.from_numpyro(model, {"d": DRIFT}, **event, keep="path")
    assert direct(held)["probability"] == pytest.approx(0.077, abs=0.001)
    assert not op.from_numpyro(model, {"d": DRIFT}, event=lambda path: path[:, 0] > 1).notes


@pytest.mark.full
@pytest.mark.parametrize("goes_on", [False, True])
def test_sample_for_leaves_out_a_forecast_that_cannot_be_fitted(goes_on):
    with pm.Model() as model:
        s = pm.HalfNormal("s")
        y = pm.AR("y", [0.9], sigma=s, init_dist=pm.Normal.dist(), observed=PATH)
        idata = pm.sample(100, tune=200, random_seed=1, **QUIET) if goes_on else None
        ahead = pm.AR("ahead", [0.9], sigma=s, init_dist=pm.DiracDelta.dist(y[-1]), steps=2)
    question = {"event": ahead[1] > 6.3, "keep": "y"}
    longer = op.sample_for(model, **question, idata=idata, rng=1, tune=200, **QUIET)
    assert list(longer["posterior"].data_vars) == ["s"]
    assert [variable.name for variable in model.free_RVs] == ["s", "ahead"]
    expected = stats.norm.sf(6.3, 5.4, longer["posterior"]["s"].values).mean()
    assert_rate(op.from_pymc(model, longer, **question)(10**5, rng=1), expected)


def test_a_point_estimate():
    with pm.Model() as model:
        y = pm.Normal(
            "y", pm.Normal("mu", shape=2), pm.HalfNormal("s"), observed=[[1, 2], [2, 4.0]]
        )
        point = pm.find_MAP(progressbar=False)
    expected = stats.norm.sf(3, point["mu"][1], point["s"])
    for given in point, [point]:
        simulator = op.from_pymc(model, given, event=y[0, 1] > 3)
        assert list(direct(simulator).iloc[[0, 2, 3]]) == pytest.approx([expected] * 3)
        result = op.estimate(simulator, rng=1)
        assert result["odds"].rmse_bound == 0.05
        assert result["odds"].total_interval() == result["odds"].interval()
        assert "point estimate" in result.notes[0]


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_a_point_estimate_holds_no_prediction():
    with pm.Model() as model:
        mu = pm.Normal("mu")
        y = pm.Normal("y", mu, observed=[0.3, np.nan])
        y_new, shifted = pm.Normal("y_new", mu), mu + pm.Normal("noise")
    point = {"mu": 0.1, "y_new": 0.1, "noise": 0.0, "y_unobserved": np.array([0.1])}
    for event in y_new > 1, y[1] > 1, shifted > 1:
        simulator = op.from_pymc(model, point, event=event)
        assert "holds only its mode" in repr(simulator)
        assert_rate(simulator(10**4, rng=1), stats.norm.sf(0.9))
    assert not op.from_pymc(model, point, event=y_new > 1, keep="y_new")(100, rng=1).any()


def test_the_default_transforms_of_pymc_dims_constrain_nothing():
    from pymc import dims

    with pm.Model(coords={"k": range(3)}) as model:
        dims.HalfNormal("s"), dims.Gamma("g", 2, 1), dims.Beta("b", 2, 3), dims.Uniform("u", 1, 3)
        dims.Normal("cut", default_transform=dims.transforms.LogTransform())
    for event, p in (
        (lambda s: s > 1, 2 * stats.norm.sf(1)),
        (lambda g: g > 1, stats.gamma.sf(1, 2)),
        (lambda b: b > 0.5, stats.beta.sf(0.5, 2, 3)),
        (lambda u: u > 2.5, 0.25),
    ):
        assert_rate(op.from_pymc_prior(model, event=event)(10**4, rng=1), p)
    with pytest.raises(ValueError, match="transform of `cut`"):
        op.from_pymc_prior(model, event=lambda cut: cut > 1)


def test_the_advice_for_a_wrapper_round_a_model():
    model = lifetimes(np.inf)
    fitted = types.SimpleNamespace(model=model, idata=fixed(rate=1.0))
    for call in op.estimate, lambda thing: op.from_pymc(thing, fitted.idata, event="t"):
        with pytest.raises(TypeError, match=r"fitted\.model, fitted\.idata"):
            call(fitted)
    inside = op.from_pymc(fitted.model, fitted.idata, event=lambda t: t > 1)
    assert_rate(inside(10**4, rng=1), np.exp(-1))


@pytest.mark.parametrize("data", [False, True])
def test_ordered_labels_compare_in_their_own_order(data):
    import bambi
    import pandas as pd

    order = ["none", "mild", "moderate", "severe", "fatal"]
    rows = pd.DataFrame({"y": pd.Categorical(order * 2, order, ordered=True), "x": np.arange(10.0)})
    model = bambi.Model("y ~ 0 + x", rows, family="cumulative")
    model.build()
    cuts = np.array([-2, -1, 1, 2.0])
    draws = xr.Dataset(
        {"x": (("chain", "draw"), np.zeros((1, 4)))}
        | {"threshold": (("chain", "draw", "threshold_dim"), np.tile(cuts, (1, 4, 1)))},
        {"threshold_dim": range(4)},
    )
    options = {"categories": "labels", "data": rows.head(2) if data else None}
    for event, p in (
        (lambda y: y[:, 0] >= "severe", stats.logistic.sf(1)),
        (lambda y: y[:, :2].max(axis=1) < "moderate", stats.logistic.cdf(-1) ** 2),
        (lambda y: y[:, 0] == "fatal", stats.logistic.sf(2)),
    ):
        assert_rate(op.from_pymc(model, draws, event=event, **options)(10**4, rng=1), p)
    simulator = op.from_pymc(model, draws, event=lambda y: y[:, 0] >= "severe", **options)
    assert op.posterior_odds(simulator)["posterior"].attrs["route"] == "exact"
    with pytest.raises(ValueError, match="none of the labels"):
        op.from_pymc(model, draws, event=lambda y: y > "Severe", **options)
