"""Which variables are kept or simulated, and the mistakes that must not pass in silence."""

import pickle
import tracemalloc

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from pymc_support import eight_schools, fixed, score_tail, trace
from support import assert_close, assert_rate

ONE_SIGMA = stats.norm.sf(1)


def rate_is(sim, p):
    assert_rate(sim(40_000, rng=1), p)


def normal_model():
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 10)
        pm.Normal("y", mu, 1, observed=0.0)
    return model


def test_the_prior_does_not_leak_through_a_length_only_coord():
    with pm.Model() as model:
        model.add_coord("group", length=1)
        mu = pm.Normal("mu", 0, 10, dims="group")
        y = pm.Normal("y", mu, 1, observed=[0.0], dims="group")
    rate_is(op.from_pymc(model, fixed(mu=[3.0]), event=y[0] > 4), ONE_SIGMA)
    rate_is(op.from_pymc(model, fixed(mu=[3.0]), event=(y > mu + 1) & pt.eq(mu, 3)), ONE_SIGMA)


def test_a_variable_below_data_is_kept():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu", pm.Data("centre", 0.0), 10), 1, observed=0.0)
    rate_is(op.from_pymc(model, fixed(mu=3.0), event=y > 4), ONE_SIGMA)


def test_a_fitted_variable_that_the_trace_lacks_is_named():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), pm.HalfNormal("sigma"), observed=0.0)
    with pytest.raises(ValueError, match="`sigma`, which the trace lacks"):
        op.from_pymc(model, fixed(mu=0.0, sd=1.0), event=y > 1)
    rate_is(op.from_pymc(model, trace(mu=[0.0, 1.0]), event=model["mu"] > 0.5), 0.5)


def test_a_flat_variable_in_the_trace():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Flat("mu", shape=2).sum(), observed=0.0)
    rate_is(op.from_pymc(model, fixed(mu=[1.0, 2.0]), event=y > 4), ONE_SIGMA)


def test_deterministics_are_recomputed_after_an_intervention():
    with pm.Model() as model:
        b = pm.Deterministic("b", pm.Normal("a") + 10)
        pm.Normal("y", pm.Deterministic("c", 3 * b), 1, observed=0.0)
    changed, stored = pm.do(model, {"a": -100.0}), fixed(a=0.0, b=10.0, c=30.0)
    rate_is(op.from_pymc(changed, stored, event=changed["y"] < -270), 0.5)
    with pytest.raises(ValueError, match="another model"):
        op.from_pymc(changed, stored, event=model["y"] < -270)


def test_a_variable_made_observed_is_redrawn():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"))
    observed = pm.observe(model, {"y": 0.0})
    rate_is(op.from_pymc(observed, fixed(mu=3.0, y=99.0), event=observed["y"] > 4), ONE_SIGMA)


def test_resample():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu") + pm.Normal("z", 0, 3), 4, observed=0.0)
    stored = fixed(mu=0.0, z=50.0)
    rate_is(op.from_pymc(model, stored, event=y > 5, resample=["z"]), ONE_SIGMA)
    rate_is(op.from_pymc(model, stored, event=y > 5, resample="z"), ONE_SIGMA)
    with pytest.raises(ValueError, match="`zz`"):
        op.from_pymc(model, stored, event=y > 5, resample=["zz"])


def test_a_kept_child_shields_a_resampled_parent():
    model, idata = eight_schools()
    sim = op.from_pymc(model, idata, event=model["y"][0] > 20, resample=["mu"])
    assert "changes nothing" in repr(sim)
    rate_is(sim, score_tail(idata, 20)[..., 0].mean())


def test_a_forecast_is_simulated_but_unrelated_noise_is_not():
    model = normal_model()
    with model:
        ahead, noise = pm.Normal("ahead", model["mu"]), pm.Normal("noise")
    sim = op.from_pymc(model, fixed(mu=3.0), event=ahead > 4)
    assert "kept: mu\n  simulated: ahead\n  event shape: ()" in repr(sim)
    rate_is(sim, ONE_SIGMA)
    with pytest.raises(ValueError, match="`noise`"):
        op.from_pymc(model, fixed(mu=3.0), event=ahead + noise > 4)


def test_the_trace_is_not_read_in_order():
    with pm.Model() as model:
        pm.Bernoulli("y", pm.Beta("p", 1, 1), observed=1)
    sim = op.from_pymc(model, trace(p=np.repeat([0.01, 0.99], 500)), event="y")
    assert_close(op.estimate(sim, rng=1)["odds"], 1)


def regression(with_shape):
    with pm.Model() as model:
        x = pm.Data("x", np.arange(16.0))
        shape = x.shape if with_shape else None
        pm.Normal("y", pm.Normal("slope") * x, observed=np.zeros(16), shape=shape)
    return model


@pytest.mark.parametrize("event", [lambda y: y[:, 0] > 0, "expression"])
def test_new_data_without_shape(event):
    model = regression(with_shape=False)
    pm.set_data({"x": np.arange(18.0)}, model=model)
    event = model["y"][0] > 0 if event == "expression" else event
    with pytest.raises(ValueError, match="shape="):
        op.from_pymc(model, fixed(slope=1.0), event=event)


def test_data_are_frozen_when_the_adapter_is_built():
    model = regression(with_shape=True)
    pm.set_data({"x": np.arange(18.0)}, model=model)
    sim = op.from_pymc(model, fixed(slope=1.0), event=model["y"][-1] > 18)
    before = sim(1000, rng=1)
    pm.set_data({"x": np.full(5, 100.0)}, model=model)
    assert np.array_equal(sim(1000, rng=1), before)
    rate_is(sim, ONE_SIGMA)


def test_a_kept_variable_must_still_match_the_model():
    def model_for(cities):
        with pm.Model(coords={"city": cities}) as model:
            pm.Normal("y", pm.Normal("mu", dims="city"), observed=np.zeros(len(cities)))
        return model

    stored = xr.Dataset(
        {"mu": (("chain", "draw", "city"), np.zeros((1, 4, 2)))}, {"city": ["a", "b"]}
    )
    rate_is(op.from_pymc(model_for(["a", "b"]), stored, event=lambda y: y > 1), ONE_SIGMA)
    for cities, complaint in (["b", "a"], "labels of `mu`"), (["a", "b", "c"], "`mu` has shape"):
        with pytest.raises(ValueError, match=complaint):
            op.from_pymc(model_for(cities), stored, event=lambda y: y > 1)


def test_a_transposed_trace_is_read_by_its_dims():
    with pm.Model(coords={"i": [0, 1], "j": [0, 1]}) as model:
        y = pm.Normal("y", pm.Normal("mu", dims=("i", "j")), observed=np.zeros((2, 2)))
    stored = xr.Dataset(
        {"mu": (("j", "i", "draw", "chain"), np.array([[0.0, 0], [3, 0]])[..., None, None])}
    )
    rate_is(op.from_pymc(model, stored, event=y[0, 1] > 4), ONE_SIGMA)


def test_potentials_and_constraining_transforms():
    with pm.Model() as model:
        x = pm.Normal("x")
        child = pm.Normal("child", x)
        pm.Potential("positive", pt.switch(child > 0, 0, -np.inf))
        cuts = pm.Normal("cuts", shape=2, transform=pm.distributions.transforms.ordered)
        free = pm.Uniform("free", 0, 4)
        y = pm.Normal("y", x + cuts[0], observed=0.0)
    for event, culprit in (child > 1, "positive"), (x > 1, "positive"), (cuts[0] > 1, "ordered"):
        with pytest.raises(ValueError, match=f"{culprit}.*forward simulation ignores"):
            op.from_pymc_prior(model, event=event)
    rate_is(op.from_pymc_prior(model, event=free > 1), 0.75)
    rate_is(op.from_pymc(model, fixed(x=1.0, child=1.0, cuts=[2.0, 3.0]), event=y > 4), ONE_SIGMA)


def test_imputed_entries_keep_their_stored_values():
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        pm.Normal("y", pm.Normal("mu"), observed=np.array([1, np.nan, 2]))
    stored = fixed(mu=3.0, y_unobserved=[50.0])
    rate_is(op.from_pymc(model, stored, event=lambda y: y > 4), [ONE_SIGMA, 1, ONE_SIGMA])
    fresh = op.from_pymc(model, stored, event=model["y"] > 4, resample=["y_unobserved"])
    rate_is(fresh, [ONE_SIGMA] * 3)


def test_an_impossible_event_ends_with_a_bound():
    with pm.Model() as model:
        y = pm.Censored("y", pm.Normal.dist(pm.Normal("mu")), lower=None, upper=1, observed=0.0)
    censored = op.from_pymc(model, fixed(mu=0.0), event=y > 1, resample="y")
    with pytest.warns(op.UnfinishedWarning, match="never happened"):
        result = op.estimate(censored, max_draws=4000)
    assert result["probability"].interval() == pytest.approx((0, 0.00192693), rel=1e-5)


def test_an_event_on_kept_variables_says_so():
    model = normal_model()
    sim = op.from_pymc(model, trace(mu=[-1.0, 1, 2, 3]), event=model["mu"] > 0)
    result = op.estimate(sim, rng=1)
    assert_close(result["odds"], 3)
    assert any("already holds the answer" in note for note in result.notes)


def test_nested_model_names():
    with pm.Model() as model:
        for name in "left", "right":
            with pm.Model(name):
                pm.Normal("y", pm.Normal("mu"), observed=0.0)
        with pm.Model("extra"):
            pm.Normal("z", model["left::mu"], observed=0.0)
    stored = fixed(**{"left::mu": 3.0, "right::mu": 0.0})
    for event in model["left::y"] > 4, lambda left__y: left__y > 4, lambda z: z > 4:
        rate_is(op.from_pymc(model, stored, event=event), ONE_SIGMA)
    with pytest.raises(ValueError, match="could be any of"):
        op.from_pymc(model, stored, event=lambda y: y > 4)


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_pymc_dims():
    import pymc.dims as pmd

    with pm.Model(coords={"city": ["a", "b"], "day": [1, 2, 3]}) as model:
        shift = pmd.Data("shift", np.array([0.0, 1, 2]), dims="day")
        y = pmd.Normal("y", pmd.Normal("mu", dims="city") + shift, 1, dims=("day", "city"))
    stored = xr.Dataset({"mu": (("chain", "draw", "city"), [[[0.0, 1.0]]])}, {"city": ["a", "b"]})
    exact = stats.norm.sf(1, np.add.outer([0, 1, 2], [0, 1]))
    for event in y > 1, lambda y: y > 1:
        sim = op.from_pymc(model, stored, event=event)
        rate_is(sim, exact)
        assert "\n2, b " in repr(op.estimate(sim, rmse=0.5, rng=1))


@pytest.mark.parametrize("as_expression", [True, False])
def test_nan_is_never_a_failure(as_expression):
    model = normal_model()
    with model:
        root = pm.Deterministic("root", pt.sqrt(model["y"]))
    event = root > 2 if as_expression else lambda root: root > 2
    with pytest.raises(ValueError, match="NaN"):
        op.estimate(op.from_pymc(model, fixed(mu=2.0), event=event), rng=1)


def test_nan_in_a_branch_that_is_not_taken_is_fine():
    model = normal_model()
    event = pt.switch(model["y"] > 0, pt.log(model["y"]), -9) > 0
    rate_is(op.from_pymc(model, fixed(mu=0.0), event=event), ONE_SIGMA)


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        (lambda y: y.max() > 1, "collapses"),
        (lambda y: y > y.mean(), "mixes the rows"),
        (lambda why: why > 1, "`why`"),
        ("y", "booleans or 0/1"),
        (False, "pm.math.eq"),
    ],
)
def test_bad_events(event, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.estimate(op.from_pymc(normal_model(), fixed(mu=0.0), event=event), rng=1)


def test_every_form_of_trace_gives_the_same_draws():
    model, idata = eight_schools()
    posterior = idata.posterior
    dataset = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
    tree = xr.DataTree.from_dict({"posterior": dataset})
    forms = [idata, dataset, tree, tree["posterior"], az.extract(idata)]
    first, *others = (op.from_pymc(model, f, event=model["y"] > 9)(500, rng=1) for f in forms)
    assert all(np.array_equal(first, other) for other in others)
    with pytest.raises(TypeError, match="no posterior group"):
        op.from_pymc(model, xr.DataTree.from_dict({"prior": dataset}), event="y")


@pytest.mark.full
def test_labels_follow_the_model_only_where_they_are_certain():
    model, idata = eight_schools()

    def labels(event):
        result = op.estimate(op.from_pymc(model, idata, event=event), op.Odds(r=2), rng=1)
        return [key[5:-9] for key in result.to_dict() if key.endswith("/estimate")]

    y, schools = model["y"], list(model.coords["school"])
    assert labels(y > 9) == labels(lambda y: y > 9) == schools
    assert labels(y[::-1][:2] > 9) == schools[:-3:-1]
    assert labels(lambda y: y[:, ::-1] > 9) == schools[::-1]
    assert labels(lambda y: y + y[:, ::-1] > 9) == labels(y + y[::-1] > 9) == list("01234567")
    assert labels({"any": (y > 9).any(), "first": lambda y: y[:, 0] > 9}) == ["any", "first"]
    assert labels({"any": (y > 9).any(), "each": y[:1] > 9}) == ["any", "each[Choate]"]


def test_given():
    model = normal_model()
    sim = op.from_pymc(model, fixed(mu=0.0), event=model["y"] > 1, given=lambda y: y > 0)
    rate_is(sim, 2 * ONE_SIGMA)
    prior = op.from_pymc_prior(model, event=model["mu"] > 10, given=model["mu"] > 0)
    assert_close(op.estimate(prior, rng=1)["probability"], 2 * ONE_SIGMA)


def test_a_simulator_pickles_and_leaves_the_model_alone():
    model, idata = eight_schools()
    states = [rv.owner.inputs[0].get_value().bit_generator.state for rv in model.observed_RVs]
    sim = op.from_pymc(model, idata, event=model["y"] > 9)
    copy = pickle.loads(cloudpickle.dumps(sim))
    assert np.array_equal(copy(300, rng=1), sim(300, rng=1))
    assert states == [
        rv.owner.inputs[0].get_value().bit_generator.state for rv in model.observed_RVs
    ]


def test_a_checkpoint_knows_its_model(tmp_path):
    def run(level):
        model, idata = eight_schools()
        sim = op.from_pymc(model, idata, event=model["y"] > level)
        return op.estimate(sim, rmse=0.2, rng=1, checkpoint=tmp_path / "run.json")

    assert run(9) == run(9)
    with pytest.raises(ValueError, match="does not match"):
        run(10)


@pytest.mark.full
def test_batches_are_sized_by_a_draws_footprint():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu", shape=10_000), observed=np.zeros(10_000))
    stored = trace(mu=np.zeros((1000, 10_000)))  # 80 MB, which must not be copied
    tracemalloc.start()
    op.estimate(op.from_pymc(model, stored, event=y.max() > 4), op.FixedSize(5000), rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba|bambi|arviz)")
def test_a_real_fit():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu", 0, 10), 1, observed=[2.0, 3, 4])
        idata = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    result = op.estimate(op.from_pymc(model, idata, event=y[0] > 4), rmse=0.1, rng=1)
    assert_close(result["probability"], stats.norm.sf(4, idata.posterior["mu"]).mean())
    assert 0 < op.summary(result).loc[("odds", "sequential"), "mcse_trace"] < 0.1


@pytest.mark.full
@pytest.mark.filterwarnings("ignore")  # Bambi's own, which we cannot mend
def test_bambi_shifts_its_intercept():
    import bambi

    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(10, 1, 30), "g": list("abc") * 10})
    data["y"] = 2 * data["x"] + rng.normal(size=30)
    model = bambi.Model("y ~ x + g", data)
    idata = model.fit(draws=100, tune=100, chains=2, cores=1, random_seed=1, progressbar=False)
    with pytest.raises(ValueError, match="Pass the Bambi model itself"):
        op.from_pymc(model.backend.model, idata, event=lambda y: y[:, 1] > 21)
    means = model.predict(idata, inplace=False).posterior["mu"][..., 1]
    exact = stats.norm.sf(21, means, idata.posterior["sigma"]).mean()
    rate_is(op.from_pymc(model, idata, event=lambda y: y[:, 1] > 21), exact)

    plain = bambi.Model("y ~ x", data, center_predictors=False)
    plain.build()
    stored = fixed(Intercept=0.0, x=2.0, sigma=1.0).assign_attrs(modeling_interface="bambi")
    level = 2 * data["x"][0] + 1
    rate_is(op.from_pymc(plain.backend.model, stored, event=lambda y: y[:, 0] > level), ONE_SIGMA)


@pytest.mark.parametrize("cores", [None, 2])
def test_a_sweep_over_interventions(cores):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") * pm.Data("dose", 1.0), observed=1.0)

    def build(dose):
        changed = pm.do(model, {"dose": dose})
        return op.from_pymc(changed, fixed(mu=1.0), event=changed["y"] > 3)

    curve = op.sweep(build, {"dose": [0.5, 2.0]}, rng=1, cores=cores)
    for dose in 0.5, 2.0:
        estimate = curve.sel(dose=dose)["probability"]
        assert abs(estimate.value - stats.norm.sf(3, dose)) < 4.5 * estimate.sd


def priced(price):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=1.0)
        cost = pm.Normal("cost", price())
    return model, cost > 2


def test_a_forecast_from_a_points_parameter_with_no_data():
    model, event = priced(lambda: pm.Normal("price", 1, 2))
    simulator = op.from_pymc(model, {"mu": 0.5, "price": 1.0}, event=event)
    assert "holds only its mode" in repr(simulator)
    assert_rate(simulator(20_000, rng=1), stats.norm.sf(2, 1, np.hypot(1, 2)))


@pytest.mark.parametrize(
    ("price", "value"),
    [
        (lambda: pm.HalfFlat("price"), 1.0),
        (lambda: pm.Normal("price", pm.Normal("not in the point")), 1.0),
        (
            lambda: pm.Normal("price", [0, 1], transform=pm.distributions.transforms.ordered)[1],
            [0, 1.0],
        ),
    ],
)
def test_a_points_parameter_that_cannot_be_simulated_is_held(price, value):
    model, event = priced(price)
    simulator = op.from_pymc(model, {"mu": 0.5, "price": np.array(value)}, event=event)
    assert "`price` is held at its mode" in repr(simulator)
    assert_rate(simulator(20_000, rng=1), stats.norm.sf(1))
