import datetime

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import oddsplug as op
from support import Z, assert_mean, coin

OLD_ARVIZ = az.__version__.startswith("0.")


def cities(size, rng):
    return pd.DataFrame(
        rng.random((size, 2)) < [0.1, 0.4], columns=pd.Index(["Åre", "b"], name="city")
    )


def test_the_container_holds_posterior_draws_and_estimates():
    result = op.estimate(cities, rng=1)
    idata = op.to_arviz(result, prior="uniform")
    assert type(idata).__name__ == ("InferenceData" if OLD_ARVIZ else "DataTree")
    table = op.summary(result, priors="uniform")
    assert_mean(
        idata["posterior"]["odds"].sel(city="b").values.ravel(),
        table.loc[("odds[b]", "uniform"), "estimate"],
    )
    stored = idata["sequential"]["estimate"].sel(quantity="log_odds")
    assert stored.values.tolist() == result["log_odds"].value.tolist()
    assert "odds[Åre]" in az.summary(idata).index


@pytest.mark.filterwarnings("ignore::Warning:(arviz|matplotlib)")
def test_arviz_plots_it():
    idata = op.to_arviz(op.estimate(cities, op.Odds(r=20), rng=1))
    (az.plot_posterior if OLD_ARVIZ else az.plot_dist)(idata)
    assert len(plt.gcf().axes) == 2


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
@pytest.mark.parametrize(
    "run",
    [
        lambda: op.estimate(cities, rng=2**100),
        lambda: op.estimate(coin(0.0), [op.Odds(r=5), op.Threshold(0.1)], max_draws=500),
        lambda: op.compare(stats.bernoulli(0.2), stats.bernoulli(0.1), rng=1),
        lambda: op.estimate(stats.norm(), event={1: lambda x: x > 0, ("a", None): lambda x: x > 1}),
    ],
)
def test_it_survives_save_load_save(run, tmp_path):
    first = op.to_arviz(run())
    first.to_netcdf(tmp_path / "first.nc")
    az.from_netcdf(tmp_path / "first.nc").to_netcdf(tmp_path / "second.nc")
    second = az.from_netcdf(tmp_path / "second.nc")
    for name in "posterior", "sequential":
        before, after = (xr.Dataset(dict(each[name].data_vars)) for each in (first, second))
        xr.testing.assert_equal(before, after)
        assert np.isfinite(first["posterior"][next(iter(first["posterior"].data_vars))]).all()
    assert second["sequential"].attrs == first["sequential"].attrs


@pytest.mark.parametrize(
    ("labels", "exported"),
    [
        ([datetime.date(2026, 1, 1), datetime.date(2300, 1, 1)], ["2026-01-01", "2300-01-01"]),
        ([pd.Timestamp("2026-01-01"), pd.NaT], ["2026-01-01", "NaT"]),
        ([("a", 1), ("b", 2)], ["('a', 1)", "('b', 2)"]),
    ],
)
def test_awkward_labels(labels, exported, tmp_path):
    def simulator(size, rng):
        columns = pd.Index(labels, name="km/h", tupleize_cols=False)
        return pd.DataFrame(rng.random((size, 2)) < 0.5, columns=columns)

    op.estimate(simulator, rmse=0.3, rng=1).save(tmp_path / "run.json")
    result = op.load(tmp_path / "run.json")
    op.to_arviz(result).to_netcdf(tmp_path / "run.nc")
    assert az.from_netcdf(tmp_path / "run.nc")["posterior"]["km_per_h"].values.tolist() == exported
    for label, text in zip(labels, exported, strict=True):
        assert text in op.plot_comparison(result, event=label).get_xlabel()


def logit_normal_prior():
    with pm.Model() as model:
        pm.Deterministic("p", pm.math.invlogit(pm.Normal("log_odds", -3, 1)))
    return model, -3, 1


def prior_with_data_of_its_own():
    with pm.Model() as model:
        pm.Binomial("earlier", 200, pm.Beta("p", 1, 1), observed=19)
    return model, special.digamma(20) - special.digamma(182), special.polygamma(1, [20, 182]).sum()


@pytest.mark.filterwarnings("ignore::Warning:(arviz|matplotlib|pytensor|pymc)")
@pytest.mark.parametrize(
    "build", [logit_normal_prior, pytest.param(prior_with_data_of_its_own, marks=pytest.mark.full)]
)
def test_a_pymc_prior_is_exported_beside_its_posterior(build):
    model, mean, variance = build()
    result = op.estimate(coin(0.05), op.LogOdds(r=10), rng=1)
    idata = op.to_arviz(result, prior=op.PyMCPrior(model, chains=1))
    before, effective = idata["prior"]["log_odds"].values, 600  # the fewest draws behind it
    assert before.mean() == pytest.approx(mean, abs=Z * np.sqrt(variance / effective))
    assert before.var() == pytest.approx(variance, rel=Z * np.sqrt(2 / effective))
    assert (az.plot_dist_comparison if OLD_ARVIZ else az.plot_prior_posterior)(idata) is not None


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::Warning:(arviz|pytensor|pymc)")
def test_a_flat_pymc_prior_has_a_posterior_and_no_prior_group():
    with pm.Model() as model:
        pm.Deterministic("p", pm.math.invlogit(pm.Flat("log_odds")))
    idata = op.to_arviz(op.estimate(coin(0.05), op.LogOdds(r=10), rng=1), prior=model)
    assert (hasattr(idata, "posterior"), hasattr(idata, "prior")) == (True, False)


def test_more_draws_than_fit_in_memory_are_refused():
    result = op.estimate(lambda size, rng: rng.random(size) < 0.3, rmse=0.3, rng=1)
    with pytest.raises(ValueError, match=r"more than this machine's memory\. Pass draws="):
        op.to_arviz(result, draws=10**12)
