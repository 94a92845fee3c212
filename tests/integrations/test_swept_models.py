"""A swept name sets a `pm.Data`, an argument of a NumPyro model or a column of Bambi's data."""

import copy
import dataclasses
import functools
import pickle

import bambi
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

import oddsplug as op
from pymc_support import trace
from support import assert_close, even

MU = even(stats.norm(0, 0.3), shape=(1, 500))
FINE = op.Proportion(draws=20_000)
GRID = {"dose": [0, 1.5]}


def assert_is_the_curve(curve, truth=lambda dose: stats.norm.sf(1, MU + dose).mean()):
    for point, result in curve:
        assert_close(result["probability"], truth(*point.values()))


def dosed(dose=0.0):
    with pm.Model() as model:
        mean = pm.Normal("mu") + pm.Data("dose", dose)
        pm.Normal("y", mean, observed=pm.Data("seen", np.zeros(np.shape(dose))))
        pm.Deterministic("over", model["y"] > pm.Data("limit", 1.0))
    return model


@pytest.mark.parametrize("dose", [0.0, [0.0, 7.0]])
def test_data_are_set_in_every_cell_and_the_model_is_left_as_it_was(dose):
    model = dosed(dose)
    for event in "over", model["y"] > 1:
        assert_is_the_curve(
            op.sweep(op.from_pymc(model, trace(mu=MU[0]), event=event), GRID, FINE, rng=1)
        )
        assert model["dose"].get_value().tolist() == dose


def test_the_other_data_stay_as_the_adapter_found_them():
    model = dosed()
    simulator = op.from_pymc(model, trace(mu=MU[0]), event="over")
    pm.set_data({"limit": 5.0}, model=model)
    assert_is_the_curve(op.sweep(simulator, GRID, FINE, rng=1))
    assert model["limit"].get_value() == 5


def test_the_prior_and_a_value_from_do_are_set_too():
    curve = op.sweep(op.from_pymc_prior(dosed()), GRID, FINE, event="over", rng=1)
    assert_is_the_curve(curve, lambda dose: stats.norm.sf(1, dose, 2**0.5))
    fixed = op.from_pymc_prior(pm.do(dosed(), {"mu": 0.0}), event="over")
    curve = op.sweep(fixed, {"mu": [0, 2]}, FINE, rng=1)
    assert_is_the_curve(curve, lambda mu: stats.norm.sf(1, mu))


def test_a_level_named_like_data_that_the_event_does_not_need_shares_its_draws():
    waiting = op.from_pymc(dosed(), trace(mu=MU[0]))
    curve = op.sweep(waiting, {"limit": [0, 1, 2]}, FINE, event=lambda y, limit: y > limit, rng=1)
    assert curve.draws_simulated == 20_000


@pytest.mark.parametrize("name", ["limit", "seen"])
def test_data_that_could_change_nothing_are_refused(name):
    simulator = op.from_pymc(dosed(), trace(mu=MU[0]), event=lambda y: y > 1)
    with pytest.raises(TypeError, match=r"pm\.Data that the event depends on"):
        op.sweep(simulator, {name: [1, 2]})


def test_whole_number_data_never_round_a_value():
    model = dosed(np.array([1]))
    with pytest.raises(TypeError, match=r"cannot hold 1\.5.*from floats"):
        op.sweep(op.from_pymc(model, trace(mu=MU[0]), event="over"), GRID)
    assert model["dose"].get_value() == [1]


def test_a_search_for_a_level_named_like_whole_number_data_leaves_those_alone():
    waiting = op.from_pymc(dosed(np.array([0])), trace(mu=MU[0]))
    with pytest.warns(op.OddsplugWarning, match="NOT set, as setting it raised TypeError"):
        found = op.solve(
            waiting,
            {"dose": (-2.0, 2.0)},
            probability=0.5,
            rng=1,
            event=lambda y, dose: y[:, 0] > dose,
        )
    assert found.low <= np.median(MU[0]) <= found.high


def test_data_above_a_kept_variable_need_resample():
    with pm.Model() as model:
        effect = pm.Normal("effect", pm.Normal("mu") + pm.Data("dose", 0.0))
        y = pm.Normal("y", effect, observed=0.0)
    fit = trace(mu=MU[0], effect=MU[0, ::-1])
    with pytest.raises(ValueError, match=r"`dose` changed.*resample=\['effect'\]"):
        op.sweep(op.from_pymc(model, fit, event=y > 1), GRID)
    curve = op.sweep(op.from_pymc(model, fit, event=y > 1, resample="effect"), GRID, FINE, rng=1)
    assert_is_the_curve(curve, lambda dose: stats.norm.sf(1, MU + dose, 2**0.5).mean())


def responses(dose, y=None):
    numpyro.sample(
        "y", dist.Normal(numpyro.sample("mu", dist.Normal()) + jax.numpy.array(dose)), obs=y
    )


@pytest.mark.parametrize("arguments", [{"args": (np.zeros(2, int),)}, {"args": ([0, 0],)}, {}])
def test_an_argument_is_set_whether_or_not_it_was_given(arguments):
    model = op.from_numpyro(responses, {"mu": MU}, event=lambda y: y > 1, **arguments)
    curve = op.sweep(model, GRID, FINE, rng=1)
    assert_is_the_curve(curve)
    assert np.shape(curve.sel(dose=0)["probability"].value) == ((2,) if arguments else ())


def test_a_waiting_model_is_copied_with_its_inputs():
    by_numpyro = op.from_numpyro(responses, {"mu": MU}, args=(0.0,))
    assert op.estimate(by_numpyro, event=lambda y: y > 1, rng=1).complete  # once it has been used
    by_pymc = op.from_pymc(dosed(), trace(mu=MU[0]))
    for model in pickle.loads(pickle.dumps(by_numpyro)), copy.deepcopy(by_pymc):
        assert_is_the_curve(op.sweep(model, GRID, FINE, event=lambda y: y > 1, rng=1))


def test_a_waiting_model_with_the_members_of_the_last_release_still_answers():
    # A real pickle would hold those of one version of PyMC and JAX.
    by_numpyro = op.from_numpyro(responses, {"mu": MU}, args=(0.0,))
    del vars(by_numpyro.build)["_unswept"]
    by_pymc = op.from_pymc(dosed(), trace(mu=MU[0]))
    members = vars(by_pymc.build)
    members["_view"], snapshot, _ = members.pop("_model")
    with_snapshot = pickle.loads(b"coddsplug_pymc._adapter\n_with_snapshot\n.")
    build = functools.partial(with_snapshot, snapshot, by_pymc.build)
    for model in by_numpyro, dataclasses.replace(by_pymc, build=build, inputs=None):
        result = op.estimate(model, FINE, event=lambda y: y > 1, rng=1)
        assert_close(result["probability"], stats.norm.sf(1, MU).mean())


def effects(dose, y=None):
    effect = numpyro.sample("effect", dist.Normal(numpyro.sample("mu", dist.Normal()) + dose))
    numpyro.sample("y", dist.Normal(effect), obs=y)


@pytest.mark.parametrize("arguments", [{"kwargs": {"dose": 0.0}}, {}])
def test_an_argument_above_a_kept_site_is_refused_without_the_mcmc_object(arguments):
    model = op.from_numpyro(effects, {"mu": MU, "effect": MU[:, ::-1]}, **arguments)
    with pytest.raises(ValueError, match=r"changed since the fit.*resample=\['effect'\]"):
        op.sweep(model, GRID, event=lambda y: y > 1)


@pytest.mark.full
def test_an_argument_of_a_real_numpyro_fit():
    fit = MCMC(NUTS(responses), num_warmup=300, num_samples=1000, progress_bar=False)
    fit.run(jax.random.key(1), np.zeros(9), np.zeros(9))
    model = op.from_numpyro(responses, fit, args=(np.zeros(1),))
    curve = op.sweep(model, GRID, FINE, event=lambda y: y > 1, rng=1)
    mu = np.asarray(fit.get_samples()["mu"])
    assert_is_the_curve(curve, lambda dose: stats.norm.sf(1, mu + dose).mean())


@pytest.mark.filterwarnings("ignore::DeprecationWarning:bambi")
@pytest.mark.parametrize("rows", [None, {"dose": [3.0], "age": [0.0]}, {"age": [0.0]}])
def test_a_column_is_set_in_the_fitted_rows_or_in_new_ones(rows):
    fitted = pd.DataFrame(
        {"y": [0, 1, 2, np.nan], "dose": [0.0, 1, 2, 3], "age": [-1.0, 0, 1, 1e9]}
    )
    formula, data = "y ~ offset(dose) + age", rows and pd.DataFrame(rows)
    model = bambi.Model(
        formula, fitted, priors={"sigma": 1.0}, center_predictors=False, dropna=True
    )
    model.build()
    simulator = op.from_pymc(
        model, trace(Intercept=MU[0], age=1e-9 * MU[0]), event=lambda y: y > 1, data=data
    )
    assert_is_the_curve(op.sweep(simulator, GRID, FINE, rng=1))
    assert model.data["dose"].tolist() == [0, 1, 2, 3]
    assert rows is None or data.to_dict("list") == rows
