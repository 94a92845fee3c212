"""A model that has changed since its fit."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from pymc_support import fixed
from support import assert_rate


def dose_model():
    with pm.Model() as model:
        effect = pm.Deterministic("effect", pm.Normal("b") * pm.Data("dose", 0.0))
        level = pm.Normal("level", pm.Normal("early", effect, 0.1), 0.1)
        pm.Normal("y", level, 0.1, observed=0.0)
    return model


POSTERIOR = fixed(b=1.0, effect=0.0, early=0.0, level=0.0)
FIT = xr.DataTree.from_dict({"posterior": POSTERIOR, "constant_data": xr.Dataset({"dose": 0.0})})


def high(y):
    return y > 2.5


def with_new_data(model):
    pm.set_data({"dose": 5.0}, model=model)
    return model


@pytest.mark.parametrize(
    "change",
    [
        with_new_data,
        lambda model: pm.do(model, {"dose": 5.0}),
        lambda model: pm.do(model, {"dose": 5.0}, make_interventions_shared=False),
        lambda model: pm.do(model, {"effect": 5.0}),
        lambda model: pm.do(model, {"effect": 5 * model["b"]}),
        lambda model: pm.do(model, {"b": 2.0, "dose": 2.5}),
    ],
)
def test_a_change_above_a_kept_variable_is_an_error_with_two_ways_on(change):
    model = change(dose_model())
    with pytest.raises(
        ValueError, match=r"of `level`.*resample=\['early', 'level'\].*keep=\['level"
    ):
        op.from_pymc(model, FIT, event=high)
    assert op.from_pymc(model, FIT, event=high, resample=["early", "level"])(99, rng=1).all()
    assert not op.from_pymc(model, FIT, event=high, keep="level")(99, rng=1).any()


def test_an_intervention_on_a_parameter_shows_with_no_constant_data():
    with pytest.raises(ValueError, match=r"`early` changed.*`level`"):
        op.from_pymc(pm.do(dose_model(), {"early": 5.0}), POSTERIOR, event=high)


def test_what_could_not_be_checked_is_noted():
    assert not op.from_pymc(dose_model(), FIT, event=high).notes
    sim = op.from_pymc(with_new_data(dose_model()), POSTERIOR.drop_vars("effect"), event=high)
    assert "`dose` as it was in the fit" in repr(op.estimate(sim, op.FixedSize(9)))
    with pytest.raises(ValueError, match=r"`keep` names \['y'\]"):
        op.from_pymc(dose_model(), FIT, event=high, keep=["y"])


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba|arviz)")
def test_a_real_fit_passes_until_its_data_change():
    model = dose_model()
    idata = pm.sample(20, tune=20, chains=1, model=model, random_seed=1, progressbar=False)
    assert not op.from_pymc(model, idata, event=high).notes
    with pytest.raises(ValueError, match="`dose`"):
        op.from_pymc(with_new_data(model), idata, event=high)


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda mean, **options: pm.Normal("y", mean, **options),
        lambda mean, **options: pm.Censored("y", pm.Normal.dist(mean), -9, 9, **options),
        lambda mean, **options: pm.Truncated("y", pm.Laplace.dist(mean, 1), -9, 9, **options),
    ],
)
def test_one_new_row_is_not_stretched_to_the_old_length(likelihood):
    def simulator(shaped):
        with pm.Model() as model:
            x = pm.Data("x", np.zeros(30))
            y = likelihood(
                pm.Normal("b") * x, observed=np.zeros(30), shape=x.shape if shaped else None
            )
            pm.set_data({"x": [1.0]})
        return op.from_pymc(model, fixed(b=0.0), event=(y > 0).any())

    with pytest.raises(ValueError, match="shape="):
        simulator(shaped=False)
    assert_rate(simulator(shaped=True)(10_000, rng=1), 0.5)


@pytest.mark.parametrize("name", ["half", "double", "f", "1|g", "bs(x, df=4)", "a,b"])
def test_any_name(name):
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal(name), observed=0.0)
    sim = op.from_pymc(model, fixed(**{name: 1.0}), event=y > 2)
    assert_rate(sim(10_000, rng=1), stats.norm.sf(1))


@pytest.mark.filterwarnings("ignore::Warning:(pytensor|numba)")
@pytest.mark.parametrize("callback", [False, True])
@pytest.mark.parametrize("inside", ["scan", "dist"])
def test_nan_is_never_a_failure_however_deep(inside, callback):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        if callback:  # this forces the draw-by-draw path
            mu = pm.CustomDist("w", mu, random=lambda mu, rng, size: mu, observed=0.0)
        if inside == "scan":
            z = pm.Normal("z", mu, observed=np.zeros(2))
            event = pytensor.scan(lambda z: pt.log(z) > 0, z, return_updates=False)[1]
        else:
            event = pm.CustomDist(
                "y",
                mu,
                dist=lambda mu, size: pt.switch(pt.log(pm.Normal.dist(mu, size=size)) > 0, 1, 0),
                observed=0,
            )
    with pytest.raises(ValueError, match="gave NaN"):
        op.from_pymc(model, fixed(mu=1.0), event=event, resample=["w"] * callback)(500, rng=1)


@pytest.mark.parametrize("name", ["level", "early"])
def test_a_parameter_that_is_observed_after_the_fit_is_an_error(name):
    model = pm.observe(dose_model(), {name: 5.0})
    with pytest.raises(ValueError, match=rf"`{name}` is observed in the model.*pm\.do"):
        op.from_pymc(model, FIT, event=high)
    assert not op.from_pymc(model, FIT, event=high, resample=name)(99, rng=1).any()
