"""Stored draws from any sampler."""

import functools
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import oddsplug as op
from support import (
    Z,
    assert_checkpoint_resumes_on_a_worker,
    assert_close,
    assert_rate,
    autoregression,
)

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
MU = np.random.default_rng(1).normal(size=(4, 500))
DRAWS = xr.Dataset({"mu": (("chain", "draw"), MU)}, {"chain": range(4), "draw": range(500)})
TAIL = stats.norm.sf(2, MU).mean()


def forward(mu, rng):
    return rng.normal(mu)


def high(y):
    return y > 2


def tree(**groups):
    return xr.DataTree.from_dict(groups)


@pytest.mark.parametrize(
    "trace",
    [
        DRAWS,
        DRAWS["mu"],
        DRAWS.transpose(),
        DRAWS.stack(sample=("chain", "draw")),
        DRAWS.to_dataframe(),
        {"mu": MU.tolist()},
        {"mu": DRAWS["mu"].T},
        tree(posterior=DRAWS),
        tree(posterior=DRAWS)["posterior"],
        tree(predictions=DRAWS),
    ],
)
def test_every_form_gives_the_same_draws(trace):
    found, plain = (op.from_trace(each, forward, event=high) for each in (trace, {"mu": MU}))
    assert np.array_equal(found(2000, rng=1), plain(2000, rng=1))


@pytest.mark.parametrize(
    "simulate",
    [
        forward,
        lambda size, rng, mu: mu + rng.normal(size=size),
        lambda rng, mu, /, sd=1: rng.normal(mu, sd),
        functools.partial(lambda mu, sd, rng: rng.normal(mu, sd), sd=1),
    ],
)
def test_parameters_are_filled_by_name(simulate):
    assert_rate(op.from_trace(DRAWS, simulate, event=high)(50_000, rng=1), TAIL)


@pytest.mark.slow
def test_eight_schools_agrees_with_from_pymc():
    from pymc_support import eight_schools, score_tail

    model, idata = eight_schools()
    by_hand = op.from_trace(
        idata, lambda theta, rng: rng.normal(theta[:, 0], 15), event=lambda y: y > 60
    )
    ours, theirs = (
        op.estimate(sim, rng=1)
        for sim in (by_hand, op.from_pymc(model, idata, event=model["y"][0] > 60))
    )
    assert_close(ours["probability"], score_tail(idata, 60)[..., 0].mean())
    assert_close(ours["odds"], theirs["odds"].value)
    errors = [op.summary(result)["mcse_trace"].iloc[0] for result in (ours, theirs)]
    assert errors[0] == pytest.approx(errors[1], rel=Z / np.sqrt(60) / 2)


def test_an_event_reads_the_predictive_groups_by_name():
    y = DRAWS.rename(mu="y") + np.random.default_rng(2).normal(size=MU.shape)
    trace = tree(posterior=DRAWS, posterior_predictive=y, predictions=(y > 1).rename(y="big"))
    paired = op.from_trace(trace, event=lambda y, mu: y > mu + 1, given=lambda mu: mu > 0)
    assert_rate(paired(50_000, rng=1), (y["y"].values > MU + 1)[MU > 0].mean())
    result = op.estimate(op.from_trace(trace, event="big"), rng=1)
    big = 1.0 * (y > 1)
    assert_close(result["probability"], float(big["y"].mean()))
    exact = float(az.mcse(big, method="mean")["y"] / big["y"].mean())
    found = op.summary(result).loc[("probability", "sequential"), "mcse_trace"]
    assert found == pytest.approx(exact)


def test_labels_follow_the_trace_only_where_they_are_certain():
    posterior = az.load_arviz_data("centered_eight").posterior

    def labels(*arguments, **options):
        result = op.estimate(op.from_trace(posterior, *arguments, **options), op.Odds(r=2), rng=1)
        return [key[5:-9] for key in result.to_dict() if key.endswith("/estimate")]

    schools, numbers = list(posterior["school"].values), list("01234567")
    assert labels(event=lambda theta: theta > 4) == schools
    assert labels(lambda theta, rng: rng.normal(theta), event=high) == schools
    assert labels(lambda theta: {"y": 2 * theta}, event=lambda d: d["y"] > 4) == schools
    assert labels(lambda theta, rng: rng.normal(theta[:, ::-1]), event=high) == numbers
    assert labels(lambda theta, rng: rng.normal(theta), event=lambda y: y[:, ::-1] > 2) == numbers


def test_posterior_odds():
    out = op.posterior_odds(op.from_trace(DRAWS, forward, event=lambda y: y > 0), rng=1)
    exact = stats.norm.sf(0, MU)
    assert np.abs(out["posterior"]["probability"].values - exact).max() < 5.5 * 0.5 / 2000**0.5


def test_comparisons_executors_and_checkpoints(tmp_path):
    first, second = (op.from_trace(DRAWS + shift, forward, event=high) for shift in (0.5, 0))
    ratio = op.compare(first, second, "risk_ratio", rng=1)["risk_ratio"]
    assert_close(ratio, stats.norm.sf(1.5, MU).mean() / TAIL)
    sim = op.from_trace(DRAWS, lambda mu, rng: rng.normal(mu), event=lambda y: y > 2)
    assert_checkpoint_resumes_on_a_worker(sim, first, 2000, tmp_path / "run.json")


def test_a_forward_model_without_rng_is_noted():
    sim = op.from_trace(DRAWS, lambda mu: np.random.normal(mu) > 9)  # noqa: NPY002
    assert "cannot reproduce" in repr(op.estimate(sim, op.FixedSize(100)))


@pytest.mark.parametrize(
    ("trace", "simulate", "complaint"),
    [
        (DRAWS, lambda sigma, rng: sigma, r"`sigma`, which the trace lacks.*\['mu'\]"),
        (tree(posterior=DRAWS, predictions=DRAWS), forward, "twice: in posterior and predictions"),
        ({"mu": MU[0]}, forward, "no chain axis"),
        ({"mu": MU.T}, forward, "more chains than draws"),
        ({"mu": MU, "sigma": MU[:, :9]}, forward, "`sigma` has shape"),
        (xr.Dataset({"mu": ("draw", MU[0])}), forward, "no chain axis"),
        ({"mu": np.where(MU > 2, np.nan, MU)}, forward, "`mu` holds NaN"),
        ({"mu": np.ma.masked_greater(MU, 2)}, forward, "`mu` holds NaN"),
        (DRAWS, lambda mu: np.where(mu > 0, np.nan, mu), "NaN"),
        (DRAWS, lambda mu, rng: rng.normal(mu.mean()), "one row for each draw"),
        (DRAWS, lambda mu, rng: mu + rng.normal(), "the rows share it"),
        (DRAWS, lambda mu, rng, size: rng.normal(mu.mean(), 1, size), "mixes the rows"),
        (DRAWS, lambda mu, rng, size: rng.normal(mu[0], 1, size), "mixes the rows"),
        (DRAWS, lambda mu, rng: {"y": rng.gamma(np.exp(mu - mu.max()))}, "mixes the rows"),
        ({"a": MU.reshape(4, 50, 10)}, lambda a: a[:, 0] + a[:, 1:].sum(), "mixes the rows"),
        (DRAWS, lambda rng, size: rng.normal(size=size), "reads no stored variable"),
        (DRAWS.rename(mu="size"), lambda size: size, "fills itself"),
        (MU, forward, "no posterior group"),
        (
            tree(posterior=DRAWS, predictions=DRAWS.rename(mu="y").isel(draw=slice(0, 9))),
            lambda mu, y: mu + y,
            "cannot be paired",
        ),
    ],
)
def test_bad_input(trace, simulate, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.estimate(op.from_trace(trace, simulate, event=high), rng=1)


def noise_by_groups(mu, rng):
    y, high = np.empty(len(mu)), mu > np.sort(MU, axis=None)[1000]
    y[high], y[~high] = rng.normal(mu[high]), rng.normal(mu[~high])
    return y


def many_rejections(mu, rng):
    return rng.normal(rng.poisson(np.exp(mu)[:, None], (len(mu), 3000)).mean(axis=1))


def softmax_with_one_offset(mu, rng):
    weights = np.exp(np.stack([mu, 0 * mu]) - mu.max())
    return rng.normal(weights[0] / weights.sum(axis=0))


def one_solver_for_all(mu, rng):
    solved = integrate.solve_ivp(lambda _, x: x * (1 - x) * np.exp(mu), (0, 3), 0.1 + 0 * mu)
    return rng.normal(solved.y[:, -1])


@pytest.mark.parametrize(
    "simulate", [noise_by_groups, many_rejections, softmax_with_one_offset, one_solver_for_all]
)
def test_rows_that_only_share_the_work_are_not_refused(simulate):
    for shift in range(30):
        simulator = op.from_trace({"mu": np.roll(MU, shift)}, simulate, event=high)
        assert simulator(5, rng=1).shape == (5,)


def test_a_probability_that_mixes_the_draws_is_refused_however_small():
    rng = np.random.default_rng(1)
    trace = {"mu": rng.normal(0, 0.1, (4, 1000)), "sd": rng.normal(1, 0.03, (4, 1000))}
    with pytest.raises(ValueError, match="mixes the stored draws"):
        op.from_trace(trace, probability=lambda mu, sd: stats.norm.sf(8, mu, sd.mean()))
    right = op.from_trace(trace, probability=lambda mu, sd: stats.norm.sf(8, mu, sd))
    assert right.exact_log_odds().max() < -20


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_notes_and_attributes_are_plain_values(tmp_path):
    simulator = op.from_trace({"mu": np.arange(50.0)[None]}, event=lambda mu: mu > 47)
    simulator.notes += ("My own.",)
    assert {type(note) for note in simulator.notes} == {str}
    table = op.summary(op.estimate(simulator, rng=1), posterior=True)
    assert "Too few posterior draws" in repr(table.iloc[:1])
    table.to_xarray().assign_attrs(table.attrs).to_netcdf(tmp_path / "table.nc")


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_summary_shows_what_an_event_saw_if_it_never_happened():
    trace = {"mu": np.linspace(0.4, 0.6, 50)[None]}
    scaled = op.from_trace(trace, lambda mu, rng: rng.normal(mu, 0.01), event=lambda y: y > 800)
    assert "the values ranged from 0.3" in " ".join(repr(op.summary(scaled)).split())


def test_work_that_would_take_days_is_refused():
    simulator = op.from_trace({"mu": np.zeros((1, 4))}, lambda mu, rng: rng.normal(mu) > 0)
    with pytest.raises(ValueError, match="would take many hours"):
        op.posterior_odds(simulator, simulations=10**12)
    with pytest.raises(ValueError, match="would take many hours"):
        op.calibrate(op.LogOdds(rmse=0.2), p=0.1, replications=10**11)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda mu, rng: np.random.default_rng(1).normal(mu) > 0,
        lambda mu: np.random.RandomState(1).normal(mu),
    ],
)
def test_a_forward_model_with_a_fixed_seed_gets_a_caution_that_stays(simulate):
    with pytest.warns(op.OddsplugWarning, match="every batch the same noise"):
        model = op.from_trace({"mu": 0.3 * autoregression(0, 1)}, simulate, event=lambda y: y > 0)
    with warnings.catch_warnings(action="ignore"):
        assert "the same noise" in op.summary(op.estimate(model, rmse=0.3)).attrs["doubts"]


def test_a_row_number_or_an_infinity_is_no_noise():
    def numbered(mu):
        return {"number": np.arange(len(mu)), "y": np.where(mu > -9, np.inf, mu)}

    model = op.from_trace({"mu": autoregression(0, 1)}, numbered, event=lambda d: d["y"] > 0)
    assert model(9, rng=1).all()


@pytest.mark.parametrize(
    "simulate",
    [
        lambda mu, rng: np.tanh(np.outer(mu, np.arange(9.0)) @ np.arange(9.0)),
        lambda mu: np.random.default_rng(np.abs(1e9 * mu).astype(int)).normal(mu),
        lambda mu: np.random.default_rng().normal(mu),
    ],
    ids=["no noise", "a seed from the rows", "no seed"],
)
def test_one_that_only_ignores_its_generator_is_not(simulate):
    model = op.from_trace({"mu": 0.3 * autoregression(0, 1)}, simulate, event=lambda y: y > 0)
    assert model(10, rng=1).shape == (10,)
