"""Real Bambi fits, against `Model.predict`."""

import contextlib
import functools
import warnings

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from oddsplug.adapters import Trace
from oddsplug_pymc import _bambi
from pymc_support import build_or_skip
from support import Z, assert_rate

pytestmark = pytest.mark.filterwarnings(
    "ignore:For backward compatibility, 'str' dtypes",  # from pandas, as Bambi makes a model
    "ignore:The intercept is omitted in ordinal families",
    "ignore::oddsplug.TraceErrorWarning",  # the fits are short
)
ROWS, COPIES = 24, 100
rng = np.random.default_rng(1)
DATA = pd.DataFrame({"x": rng.normal(10, 1, ROWS), "g": list("abc") * 8, "h": list("uuvv") * 6})
DATA["y"] = 2 * DATA["x"] - 20 + np.tile([-1, 0, 1], 8) + rng.normal(size=ROWS)
DATA["t"] = np.minimum(rng.exponential(2.5, ROWS), 2)
DATA["status"] = np.where(DATA["t"] == 2, "right", "none")
DATA["n"], DATA["k"] = rng.integers(5, 9, ROWS), rng.integers(0, 5, ROWS)
DATA["grade"] = pd.Categorical(rng.permutation(DATA["g"]), ordered=True)
NEW = pd.DataFrame({"x": [9.0, 11], "g": ["c", "a"], "h": ["u", "v"], "n": [20, 3], "k": [0, 0]})

# The formula, the options of the model, the response's name in an event, and a level.
MODELS = {
    "groups": ("y ~ x + (1|g)", {}, "y", 0.5),
    "slopes": ("y ~ x + (0 + h|g)", {}, "y", 0.5),
    "spline": ("y ~ bs(x, df=4)", {}, "y", 0.5),
    "hsgp": ("y ~ hsgp(x, m=5, c=1.5)", {}, "y", 0.5),
    "distributional": (bambi.Formula("y ~ x", "sigma ~ x"), {}, "y", 0.5),
    "censored": ("censored(t, status) ~ x", {"family": "exponential"}, "t", 3),
    "binomial": ("p(k, n) ~ x", {"family": "binomial"}, "k", 2),
    "categorical": ("grade ~ x + h", {"family": "categorical"}, "grade", 0),
    "ordinal": ("grade ~ x", {"family": "cumulative"}, "grade", 0),
}


@contextlib.contextmanager
def fitting():
    """Any trace will do, so compile nothing, and let the sampler's own warnings pass."""
    with (
        warnings.catch_warnings(action="ignore"),
        pytensor.config.change_flags(mode="FAST_COMPILE"),
    ):
        yield


@functools.cache
def fitted(name):
    formula, options = MODELS[name][:2]
    model = bambi.Model(formula, DATA, **options)
    quick = {"draws": 50, "tune": 50, "chains": 2, "cores": 1, "max_treedepth": 3}
    build_or_skip(model)
    with fitting():
        return model, model.fit(**quick, random_seed=1, progressbar=False)


def predicted(model, idata, data):
    """Many predictions from each stored draw."""
    posterior = Trace(idata).draws()
    repeated = posterior.isel(draw=np.tile(np.arange(50), COPIES)).assign_coords(
        draw=range(50 * COPIES)
    )
    many = (
        type(idata).from_dict({"posterior": repeated})
        if isinstance(idata, xr.DataTree)
        else type(idata)(posterior=repeated)
    )
    with warnings.catch_warnings(action="ignore"):  # Bambi's own
        model.predict(many, kind="response", data=data, random_seed=1)
    (response,) = Trace(many).draws("posterior_predictive").values()
    return Trace.rows(response)


def above(name, level):
    return eval(f"lambda {name}: {name} > {level}")


@pytest.mark.full
@pytest.mark.parametrize("data", [None, NEW], ids=["fitted rows", "new rows"])
@pytest.mark.parametrize("name", MODELS)
def test_the_response_is_that_of_predict(name, data):
    (model, idata), (response, level) = fitted(name), MODELS[name][2:]
    sim = op.from_pymc(model, idata, event=above(response, level), data=data)
    assert "path: batched" in repr(sim)
    ours, theirs = sim(100 * COPIES, rng=1).mean(axis=0), predicted(model, idata, data) > level
    pooled = (ours + theirs.mean(axis=0)) / 2
    assert (
        abs(ours - theirs.mean(axis=0)) <= Z * np.sqrt(2 * pooled * (1 - pooled) / len(theirs))
    ).all()


@pytest.mark.full
@pytest.mark.parametrize("data", [None, NEW], ids=["fitted rows", "new rows"])
def test_events_see_the_variables_of_the_users_trace(data):
    model, idata = fitted("groups")
    stored, variables = Trace(idata).draws(), model.backend.model
    level = float(stored["Intercept"].quantile(0.8))
    for event in variables["Intercept"] > level, lambda Intercept: Intercept > level:
        assert_rate(op.from_pymc(model, idata, event=event, data=data)(9000, rng=1), 0.2)
    sim = op.from_pymc(model, idata, event=variables["1|g"] > 0, data=data)
    assert_rate(sim(9000, rng=1), (stored["1|g"] > 0).mean(["chain", "draw"]).values)
    means = model.predict(idata, data=data, inplace=False).posterior["mu"][..., 1]
    sim = op.from_pymc(model, idata, event=variables["mu"][1] > 1, data=data)
    assert_rate(sim(9000, rng=1), float((means > 1).mean()))
    assert "mu" not in idata.posterior


@pytest.mark.full
@pytest.mark.parametrize("data", [None, NEW], ids=["fitted rows", "new rows"])
@pytest.mark.parametrize("name", ["groups", "slopes"])
def test_a_trace_that_has_lost_its_attributes_and_dims(name, data):
    model, idata = fitted(name)
    bare = {key: values.to_numpy() for key, values in Trace(idata).draws().items()}
    whole, lost = (
        op.from_pymc(model, each, event=above("y", 0), data=data) for each in (idata, bare)
    )
    assert np.array_equal(whole(500, rng=1), lost(500, rng=1))
    with pytest.raises(ValueError, match="Pass the Bambi model itself"):
        op.from_pymc(model.backend.model, bare, event=above("y", 0))


@pytest.mark.full
def test_a_new_group():
    model, idata = fitted("groups")
    with pytest.raises(ValueError, match=r"not seen.*resample"):
        op.from_pymc(model, idata, event=above("y", 0), data=NEW.assign(g="z"))
    stored = Trace(idata).draws()
    mean = stored["Intercept"] + stored["x"] * DATA["x"][0]
    exact = stats.norm.sf(0, mean, np.hypot(stored["sigma"], stored["1|g_sigma"])).mean()
    sim = op.from_pymc(model, idata, event=lambda y: y[:, 0] > 0, resample=["1|g_offset"])
    assert_rate(sim(40_000, rng=1), exact)


@pytest.mark.full
def test_sample_for_and_the_exact_route():
    model, _ = fitted("groups")
    event = model.backend.model["y"][0] > 0
    options = {"draws": 100, "tune": 50, "chains": 2, "cores": 1, "progressbar": False}
    idata = op.sample_for(model, event=event, mcse=0.2, rng=1, max_draws=1000, **options)
    for data in None, NEW:
        result = op.estimate(op.from_pymc(model, idata, event=event, data=data), rng=1)
        assert "exact values" in result.notes[-1]


@functools.cache
def of_labels(formula, family):
    rows = pd.DataFrame({"stars": pd.Categorical(np.repeat([1, 2, 3], [20, 60, 120]))})
    rows["dx"] = np.repeat(["sick", "well"], [60, 140])
    model = bambi.Model(formula, rows, family=family)
    return model, model.fit(
        draws=100, tune=100, chains=2, cores=1, random_seed=1, progressbar=False
    )


def share(fit, event, **options):
    return op.from_pymc(*fit, event=event, **options)(4000, rng=1).mean()


@pytest.mark.full
def test_numeric_labels():
    fit, first = of_labels("stars ~ 1", "categorical"), lambda stars: stars[:, 0] == 1
    assert share(fit, first, categories="labels") == pytest.approx(0.1, abs=0.03)
    assert share(fit, first, categories="codes") == pytest.approx(0.3, abs=0.04)
    with pytest.warns(op.OddsplugWarning, match='0 for 1, 1 for 2, 2 for 3.*categories="labels"'):
        simulator = op.from_pymc(*fit, event=first)
    assert "0 for 1" in repr(op.estimate(simulator, rmse=0.3, rng=1))
    with pytest.raises(ValueError, match="as a function"):
        share(fit, fit[0].backend.model["stars"][0] > 1, categories="labels")


@pytest.mark.full
@pytest.mark.parametrize("formula", ["dx['sick'] ~ 1", "dx ~ 1"])
def test_text_labels(formula):
    fit, sick = of_labels(formula, "bernoulli"), lambda dx: dx[:, 0] == "sick"
    for data in None, pd.DataFrame({"stars": [1, 2]}):
        assert share(fit, sick, categories="labels", data=data) == pytest.approx(0.3, abs=0.04)
    assert share(fit, lambda dx: dx == "well", categories="labels") == pytest.approx(0.7, abs=0.04)
    with pytest.raises(TypeError, match='categories="labels"'):
        share(fit, sick)


def tail_of(simulator):
    return op.summary(simulator, kind="brief")["probability"].item()


@pytest.mark.full
def test_a_fit_that_bambi_has_not_shifted():
    plain = bambi.Model("y ~ x", DATA)
    plain.build()
    with fitting():
        point = pm.find_MAP(model=plain.backend.model, progressbar=False)
    expected, event = stats.norm.sf(2, point["mu"][0], point["sigma"]), lambda y: y[:, 0] > 2
    draws = {name: np.array([[values] * 4]) for name, values in point.items()}
    for trace in point, [point], draws:
        assert tail_of(op.from_pymc(plain, trace, event=event)) == pytest.approx(expected)

    del draws["mu"]
    with pytest.raises(ValueError, match=r"How was this trace fitted.*inference_library"):
        op.from_pymc(plain, draws, event=event)
    signed = Trace(draws).draws().assign_attrs(inference_library="pymc")
    assert tail_of(op.from_pymc(plain, signed, event=event)) == pytest.approx(expected)

    draws["Intercept"] = draws["Intercept"] - draws["x"] * DATA["x"].mean()
    as_bambi_gives_it = op.from_pymc(plain, draws, event=event)
    assert tail_of(as_bambi_gives_it) == pytest.approx(expected)
    assert "read as Bambi's own" in repr(as_bambi_gives_it)


def chance_in_first_row(draws, intercept_at):
    """That y > 2 under y ~ x, if the stored intercept is the mean at this x."""
    mean = draws["Intercept"] + draws["x"] * (DATA["x"][0] - intercept_at)
    return stats.norm.sf(2, mean, draws["sigma"]).mean()


def first_rows_chances(model, trace):
    """Without `data` and with it."""
    return [
        tail_of(op.from_pymc(model, trace, event=lambda y: y[:, 0] > 2, data=data))
        for data in (None, DATA.head(1))
    ]


@pytest.mark.full
def test_a_variational_fit_before_and_after_predict():
    model = bambi.Model("y ~ x", DATA)
    with fitting():
        steps = {"n": 400, "obj_optimizer": pm.adam(learning_rate=0.05), "progressbar": False}
        idata = model.fit(inference_method="vi", random_seed=1, **steps).sample(50, random_seed=1)
    expected = chance_in_first_row(Trace(idata).draws(), DATA["x"].mean())
    assert first_rows_chances(model, idata) == pytest.approx([expected] * 2)
    with fitting():
        model.predict(idata)
    assert first_rows_chances(model, idata) == pytest.approx([expected] * 2)
    draws = Trace(idata).draws()
    with pytest.raises(ValueError, match="How was this trace fitted"):
        first_rows_chances(model, draws.drop_attrs())

    by_hand = draws["Intercept"] - draws["x"] * DATA["x"].mean()
    mended = draws.assign(Intercept=by_hand, mu=by_hand + draws["x"] * xr.DataArray(DATA["x"]))
    assert first_rows_chances(model, mended) == pytest.approx([expected] * 2)


@pytest.mark.full
def test_the_draws_of_prior_predictive():
    model = bambi.Model("y ~ x", DATA)
    model.build()
    with fitting():
        prior = model.prior_predictive(200, random_seed=1)["prior"]
    draws = Trace(prior).draws()
    expected = chance_in_first_row(draws, DATA["x"].mean())
    assert first_rows_chances(model, prior) == pytest.approx([expected] * 2)
    unproved = draws.drop_vars("mu")
    with pytest.raises(ValueError, match=r"from `prior_predictive`\?.*inference_library"):
        first_rows_chances(model, unproved)
    unproved.attrs = {"inference_library": "pymc"}
    assert first_rows_chances(model, unproved) == pytest.approx([expected] * 2)

    # A Laplace fit has the same attributes, and a shifted intercept.
    fit = (0.1 * unproved + xr.Dataset({"Intercept": -20, "x": 2, "sigma": 1})).drop_attrs()
    found = first_rows_chances(model, fit.assign_attrs(draws.attrs))
    assert found == pytest.approx([chance_in_first_row(fit, 0)] * 2)


@pytest.mark.full
def test_the_prior_needs_no_proof_if_the_predictors_are_centred():
    model = bambi.Model("y ~ center(x)", DATA)
    model.build()
    with fitting():
        draws = Trace(model.prior_predictive(50, random_seed=1)).draws("prior")
    expected = stats.norm.sf(2, draws["mu"][..., 0], draws["sigma"]).mean()
    assert first_rows_chances(model, draws.drop_vars("mu")) == pytest.approx([expected] * 2)


@pytest.mark.full
def test_the_prior_of_a_model_with_groups():
    model = bambi.Model("y ~ x + (1|g)", DATA)
    model.build()
    with fitting():
        draws = Trace(model.prior_predictive(50, random_seed=1)).draws("prior")
    expected = stats.norm.sf(2, draws["mu"][..., 0], draws["sigma"]).mean()
    for trace in draws, draws.drop_attrs():
        assert first_rows_chances(model, trace) == pytest.approx([expected] * 2)


@pytest.mark.parametrize("call", ["log(n)", "scale(n)", "center(n)", "I(n * 2)", "binary(n)"])
def test_a_transformed_response_goes_by_its_columns_name_with_a_warning(call):
    model = bambi.Model(f"{call} ~ x", DATA, extra_namespace={"log": np.log})
    model.build()
    waiting = op.from_pymc_prior(model)
    in_full = op.estimate(waiting, op.FixedSize(50), event=lambda **t: t[call] > 0.5, rng=1)
    with pytest.warns(op.OddsplugWarning, match="`n` stands for the response"):
        short = op.estimate(waiting, op.FixedSize(50), event=lambda n: n > 0.5, rng=1)
    (first,), (second,) = in_full.values(), short.values()
    assert np.array_equal(first.successes, second.successes)


def test_a_call_from_a_module_does_not_go_by_its_columns_name():
    model = bambi.Model("np.log10(n) ~ x", DATA)
    model.build()
    with pytest.raises(ValueError, match=r"names `n`.*on its own scale"):
        op.from_pymc_prior(model, event=lambda n: n > 2.5)


def test_a_version_that_lacks_what_we_use(monkeypatch):
    model, idata = fitted("groups")
    monkeypatch.delattr(bambi.families.Family, "posterior_predictive")
    with pytest.raises(TypeError, match=r"lacks `posterior_predictive`.*from_trace"):
        op.from_pymc(model, idata, event=lambda y: y > 0)
    stored = model.predict(idata, kind="response_params", inplace=False)
    advised = op.from_trace(
        stored, lambda mu, sigma, rng: rng.normal(mu, sigma[:, None]), event=lambda y: y[:, 0] > 0
    )
    mu, sigma = (stored["posterior"][name].values for name in ("mu", "sigma"))
    assert_rate(advised(10**4, rng=1), stats.norm.sf(0, mu[..., 0], sigma).mean())


PATIENTS = pd.DataFrame({"x": [9.0, 11, 10], "g": ["new", "new", "other"], "h": list("uvu")})


@pytest.mark.parametrize("resample", ["1|g", "1|g_offset"])
def test_a_new_group_is_averaged_over_and_its_rows_share_one_effect(resample):
    model, idata = fitted("groups")
    draws = Trace(idata).draws()
    a, b, tau, sigma = (Trace.rows(draws[k]) for k in ("Intercept", "x", "1|g_sigma", "sigma"))
    events = {
        "one row": lambda y: y[:, 0] > 0.5,
        "one group": lambda y: y[:, 1] - y[:, 0] > 6,
        "two groups": lambda y: y[:, 2] - y[:, 0] > 4,
        "its mean": lambda mu: mu[:, 0] > -1,
    }
    chances = [
        stats.norm.sf(0.5, a + 9 * b, np.hypot(tau, sigma)),
        stats.norm.sf(6, 2 * b, np.sqrt(2) * sigma),
        stats.norm.sf(4, b, np.sqrt(2) * np.hypot(tau, sigma)),
        stats.norm.sf(-1, a + 9 * b, tau),
    ]
    simulator = op.from_pymc(model, idata, data=PATIENTS, resample=resample, event=events)
    for outcomes, chance in zip(simulator(100_000, rng=1).T, chances, strict=True):
        assert_rate(outcomes, chance.mean())
    assert any("averages over it" in note for note in simulator.notes)


@pytest.mark.full
def test_a_new_groups_slope_follows_its_predictor():
    model, idata = fitted("slopes")
    draws = Trace(idata).draws()
    a, b, tau, sigma = (Trace.rows(draws[k]) for k in ("Intercept", "x", "h|g_sigma", "sigma"))
    simulator = op.from_pymc(model, idata, data=PATIENTS, resample="h|g", event=lambda y: y > 0.5)
    outcomes = simulator(100_000, rng=1)
    for row, x in enumerate([9, 11]):
        chances = stats.norm.sf(0.5, a + x * b, np.hypot(tau[:, row], sigma))
        assert_rate(outcomes[:, row], chances.mean())


@pytest.mark.parametrize("family", ["bernoulli", "gamma"])
def test_a_new_groups_effect_is_on_the_scale_of_the_link(family):
    data = DATA.assign(r=(DATA["y"] > 0) * 1 if family == "bernoulli" else DATA["t"])
    link = {"bernoulli": "logit", "gamma": "log"}[family]
    model = bambi.Model("r ~ x + (1|g)", data, family=family, link=link)
    model.build()
    values = {"Intercept": -3.0, "x": 0.2, "1|g_sigma": 1.5, "alpha": 3.0}
    posterior = xr.Dataset(
        {name: (("chain", "draw"), np.full((2, 2), value)) for name, value in values.items()}
        | {"1|g": (("chain", "draw", "g__factor_dim"), np.full((2, 2, 3), 5.0))},
        {"chain": [0, 1], "draw": [0, 1], "g__factor_dim": list("abc")},
        {"modeling_interface": "bambi"},
    )
    event = {"event": lambda r: r[:, 0] > 0.5}
    simulator = op.from_pymc(model, posterior, data=PATIENTS, resample="1|g", **event)
    eta = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000, -3 + 0.2 * 9, 1.5)
    chances = stats.logistic.cdf(eta)
    if family == "gamma":
        chances = stats.gamma.sf(0.5, 3, scale=np.exp(eta) / 3)
    assert_rate(simulator(100_000, rng=1), chances.mean())


def test_an_unseen_group_is_refused_with_the_call_that_works():
    model, idata = fitted("groups")
    with pytest.raises(ValueError, match=r"add resample=\['1\|g'\]"):
        op.from_pymc(model, idata, data=PATIENTS, event=lambda y: y > 0)
    with pytest.raises(ValueError, match="only the effects of groups"):
        op.from_pymc(model, idata, data=PATIENTS, resample="sigma", event=lambda y: y > 0)


@pytest.mark.full
def test_a_curve_for_a_new_group():
    model, idata = fitted("groups")
    draws = Trace(idata).draws()
    waiting = op.from_pymc(model, idata, data=PATIENTS, resample="1|g")
    curve = op.sweep(
        waiting, {"c": [-2, 0]}, op.Proportion(draws=20_000), event=lambda y, c: y[:, 0] > c, rng=1
    )
    mean, sd = draws["Intercept"] + 9 * draws["x"], np.hypot(draws["sigma"], draws["1|g_sigma"])
    for point, result in curve:
        expected = stats.norm.sf(point["c"], mean, sd).mean()
        assert result["probability"].value == pytest.approx(expected, abs=Z * 0.5 / 20_000**0.5)


@pytest.mark.parametrize(
    ("formula", "family", "columns"),
    [
        ("y ~ 1", "gaussian", []),
        ("y ~ I(x * COPIES) + offset(t) + (n|g:h)", "gaussian", ["x", "g", "h", "t", "n"]),
        (bambi.Formula("y ~ hsgp(x, by=g, m=5, c=2)", "sigma ~ t"), "gaussian", ["x", "g", "t"]),
        ("p(k, n) ~ x", "binomial", ["x", "n"]),
        ("p(k, 9) ~ x", "binomial", ["x"]),
        ("censored(t, status) ~ x", "exponential", ["x"]),
    ],
)
def test_the_columns_that_are_inputs(formula, family, columns):
    model = bambi.Model(formula, DATA, family=family, extra_namespace={"COPIES": COPIES})
    assert _bambi.input_columns(model) == columns
