"""Weighted and resampled draws, and traces that are not the posterior."""

import dynesty
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import oddsplug as op
from oddsplug import adapters
from support import Z, assert_close, assert_rate, autoregression

P = stats.norm.sf(1)
ROUGH = op.Probability(rmse=0.02)


def proposal(seed, size=1000):
    t = np.random.default_rng(seed).normal(0, 8, (1, size))
    return t, stats.norm.pdf(t) / stats.norm.pdf(t, 0, 8)


def tree(posterior, **statistics):
    def dataset(arrays):
        return xr.Dataset({name: (("chain", "draw"), each) for name, each in arrays.items()})

    return xr.DataTree.from_dict(
        {"posterior": dataset(posterior), "sample_stats": dataset(statistics)}
    )


def above_one(trace, **options):
    return op.from_trace(trace, event=lambda t: t > 1, **options)


def mcse(simulator):
    return op.estimate(simulator, ROUGH, rng=1).to_dict()["probability/mcse_trace"]


def test_the_estimate_and_its_error_are_those_of_importance_sampling():
    t, w = proposal(1, 20_000)
    p = np.average(t > 1, weights=w)
    error = np.std(w * ((t > 1) - p)) / w.mean() / np.sqrt(t.size) / p
    for weights in (
        w,
        w[0],
        1e300 * w,
        xr.DataArray(w.T, dims=["draw", "chain"]),
        "w",
        "log_weights",
    ):
        trace = tree({"t": t}, w=w, log_weights=stats.norm.logpdf(t) - stats.norm.logpdf(t, 0, 8))
        result = op.estimate(above_one(trace, weights=weights), ROUGH, rng=1)
        assert_close(result["probability"], p)
    assert result.to_dict()["probability/mcse_trace"] == pytest.approx(error, rel=0.05)


def test_a_simulated_pass_with_given_and_posterior_odds():
    t, w = proposal(2, 4000)
    options = {"event": lambda y: y > 1, "given": lambda y: y > -2, "weights": w}
    simulator = op.from_trace({"t": t}, lambda t, rng: rng.normal(t), **options)
    both, kept = w * stats.norm.sf(1 - t), w * stats.norm.sf(-2 - t)
    p = both.sum() / kept.sum()
    assert_close(op.estimate(simulator, ROUGH, rng=1)["probability"], p)
    error = np.std(both - p * kept) / both.mean() / np.sqrt(t.size)
    assert mcse(simulator) == pytest.approx(error, rel=0.25)
    plain = op.from_trace({"t": t}, lambda t, rng: rng.normal(t) > 1, weights=w)
    with pytest.warns(op.OddsplugWarning, match="one outcome"):
        drawn = op.posterior_odds(plain, simulations=50, rng=1)["posterior"]["probability"]
    assert drawn.mean() == pytest.approx(both.sum() / w.sum(), abs=Z * 0.3 / np.sqrt(t.size))


def test_a_checkpoint_knows_its_weights(tmp_path):
    t, w = proposal(1)
    first = op.estimate(above_one({"t": t}, weights=w), rng=1, checkpoint=tmp_path / "run", cores=2)
    assert first == op.estimate(above_one({"t": t}, weights=w), rng=1)
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(above_one({"t": t}, weights=w**0.5), rng=1, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("weights", "complaint"),
    [
        (np.ones(7), "shape"),
        (-np.ones(1000), "logarithms"),
        (np.zeros(1000), "not all 0"),
        (np.full(1000, np.nan), "finite"),
        ("w", "no such"),
        (["a"] * 1000, "numbers"),
    ],
)
def test_bad_weights(weights, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        above_one({"t": proposal(1)[0]}, weights=weights)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_resampled_draws_have_the_error_of_their_weights(dtype):
    t, w = proposal(3)
    picked = np.random.default_rng(1).choice(t[0], (4, 1000), p=w[0] / w.sum()).astype(dtype)
    resampling = np.sqrt((1 - P) / P / 4000)
    expected = np.hypot(mcse(above_one({"t": t}, weights=w)), resampling)
    assert mcse(above_one({"t": picked})) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(
    "levels",
    [np.arange(-3, 4), np.arange(-3.0, 4), np.linspace(-2, 2, 31), np.geomspace(0.1, 9, 30)],
)
def test_ties_of_a_discrete_parameter_are_no_copies(levels):
    z = np.random.default_rng(1).integers(len(levels), size=(4, 1000))
    p = np.mean(levels > 1)
    for trace in {"t": levels[z]}, {"t": levels[z], "root": np.sqrt(z)}:
        assert mcse(above_one(trace)) == pytest.approx(np.sqrt((1 - p) / p / 4000), rel=0.1)


def test_nested_sampling():
    def likelihood(t):
        return stats.norm.logpdf(t[0])

    sampler = dynesty.NestedSampler(
        likelihood,
        lambda u: 20 * u - 10,
        1,
        nlive=300,
        rstate=np.random.default_rng(1),
        bound="single",
    )
    sampler.run_nested(print_progress=False)
    trace = {"t": sampler.results.samples.T}
    result = op.estimate(
        above_one(trace, weights=sampler.results.importance_weights()), ROUGH, rng=1
    )
    low, high = result["probability"].total_interval(0.999)
    assert 0.08 < low < P < high < 0.3
    assert "nested sampling" in repr(result)


def flawed_traces():
    t, w = proposal(1)
    yield tree({"t": t}, log_weights=np.log(w + 1e-300)), 'weights="log_weights"'
    yield {"t": t, "weights": w / w.sum()}, 'weights="weights"'
    yield tree({"t": t}, lp_approx=t), "approximate"


@pytest.mark.parametrize(("trace", "complaint"), list(flawed_traces()))
def test_a_flaw_warns_lasts_and_blocks_a_decision(trace, complaint, tmp_path):
    with pytest.warns(op.TraceErrorWarning, match=complaint):
        simulator = above_one(trace)
    with pytest.warns(op.TraceErrorWarning, match=complaint):
        op.estimate(simulator, op.Threshold(0.01), rng=1).save(tmp_path / "run")
    assert op.load(tmp_path / "run")["threshold"].decision == "undecided"


def test_a_parameter_called_weight_is_no_weight_and_a_constant_is_noted():
    t = autoregression(0, 1)
    assert not above_one({"t": t, "weight": np.exp(t)}).flaws
    with pytest.warns(op.TraceErrorWarning, match="`z` never moved"):
        above_one({"t": t, "z": 0 * t})


def test_a_budget_that_cannot_suffice_is_told_at_the_start():
    mu = 0.05 * autoregression(0, 1)
    tails = stats.norm.sf(6, mu.ravel())
    simulator = adapters.TraceSimulator(
        adapters.Trace({"mu": mu}),
        lambda rows, rng: rng.random(len(rows)) < tails[rows],
        {"mu": mu.ravel()},
        exact=lambda: special.logit(tails)[:, None],
    )
    with pytest.warns(op.UnfinishedWarning, match=f"far too small.*{tails.mean():.2e}, or"):
        assert op.estimate(simulator, rng=1).draws_simulated < 10**5


def reordered_forms():
    """The same weighted draws in shuffled order, each with its weights."""
    rng = np.random.default_rng(1)
    t = rng.normal(0, 3, (3, 1000))
    coords = {"chain": range(3), "draw": range(1000)}
    grid = xr.Dataset({"t": (("chain", "draw"), t)}, coords)
    grid["w"] = np.exp(grid.t**2 / 18 - grid.t**2 / 2)
    stacked = grid.stack(sample=("chain", "draw")).isel(sample=rng.permutation(3000))
    frame = grid.to_dataframe().reset_index().sort_values("t")
    return {
        "stacked, plain": (stacked[["t"]], stacked.w.values),
        "stacked, labelled": (stacked[["t"]], stacked.w[::-1]),
        "stacked, by name": (stacked, "w"),
        "stacked, with a grid": (stacked[["t"]], grid.w),
        "a subset, plain": (stacked[["t"]].isel(sample=slice(2000)), stacked.w.values[:2000]),
        "a subset, labelled": (stacked[["t"]].isel(sample=slice(2000)), stacked.w),
        "a subset, by name": (stacked.isel(sample=slice(2000)), "w"),
        "frame, plain": (frame.drop(columns="w"), frame.w.to_numpy()),
        "frame, Series": (frame.drop(columns="w"), frame.w.sort_index()),
        "frame, by name": (frame, "w"),
        "grid, reversed": (grid[["t"]], grid.w[::-1, ::-1].T),
        "grid, Series": (grid[["t"]], stacked.w.to_series()),
    }


@pytest.mark.parametrize("form", reordered_forms())
def test_weights_follow_their_draws(form):
    trace, weights = reordered_forms()[form]
    simulator = op.from_trace(trace, event=lambda t: t > 1, weights=weights)
    t = np.ravel(trace["t"])
    assert_rate(simulator(10**5, rng=1), np.average(t > 1, weights=np.exp(t**2 / 18 - t**2 / 2)))


def test_weights_with_other_labels_or_a_doubtful_name():
    trace, _ = reordered_forms()["stacked, by name"]
    call = {"event": lambda t: t > 1}
    with pytest.raises(ValueError, match="labels of `weights`"):
        op.from_trace(
            trace[["t"]], weights=trace.w.unstack().assign_coords(chain=[1, 2, 3]), **call
        )
    with pytest.warns(op.OddsplugWarning, match="`loglik` is read as plain weights"):
        op.from_trace(trace.rename(w="loglik"), weights="loglik", **call)
    with pytest.raises(ValueError, match=r"10 \*\* \(lw"):
        op.from_trace(trace.rename(w="log10_weight"), weights="log10_weight", **call)
    assert "natural logarithms" in repr(op.from_trace(trace.rename(w="lw"), weights="lw", **call))
    assert "weights themselves" in repr(op.from_trace(trace, weights="w", **call))
