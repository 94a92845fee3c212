"""Which draws and which events of two simulators are compared with each other."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from oddsplug._results.display.containers import container
from oddsplug._util.labels import numbered_axes
from support import Z, even

MU = even(stats.norm(0, 0.33))
CENTRES = np.array([0, 0.3, 0.6, 1])
SITES = ["a", "b", "c", "d"]


def tail(trace, level=2):
    return op.from_trace(trace, probability=lambda mu: stats.norm.sf(level - mu))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_against_a_fit_in_either_order(sign):
    pair = (tail({"mu": 0.0}), tail({"mu": MU}))[::sign]
    row = op.summary(pair).loc[("risk_difference", "posterior")]
    ends = np.quantile(sign * (stats.norm.sf(2) - stats.norm.sf(2 - MU)), [0.025, 0.975])
    assert [row["ci95_lb"], row["ci95_ub"]] == pytest.approx(ends)
    assert row["p_first_greater"] == pytest.approx(0.5)
    assert op.posterior_odds(pair)["posterior"].sizes == {"chain": 4, "draw": 1000}


@pytest.mark.parametrize("attrs", [{}, {"created_at": "2026-01-01"}])
def test_two_subsets_of_one_fit_are_not_the_same_draws(attrs):
    coords = {"chain": range(4), "draw": range(1000)}
    fit = container({"posterior": xr.Dataset({"mu": (("chain", "draw"), MU)}, coords, attrs)})
    stacked = az.extract(fit, keep_dataset=True)
    first, second = (
        stacked.isel(sample=np.random.default_rng(seed).permutation(4000)[:500]) for seed in (1, 2)
    )
    with pytest.warns(op.OddsplugWarning, match="different draws of one fit"):
        op.posterior_odds((tail(first, 1), tail(second)))
    same = op.posterior_odds((tail(first, 1), tail(first)))["posterior"]
    assert (same["risk_difference"] > 0).all()


def sliced(event):
    with pm.Model(coords={"site": SITES}) as model:
        pm.Normal("y", pm.Normal("mu") + CENTRES, observed=np.zeros(4), dims="site")
    return op.from_pymc(model, {"mu": MU}, event=event)


def test_slices_of_one_shape_pair_by_position():
    pair = sliced(lambda y: y[:, :2] > 1), sliced(lambda y: y[:, 2:] > 1)
    p = stats.norm.sf(1, CENTRES, np.hypot(1, 0.33))
    result = op.compare(*pair, "risk_ratio", rmse=0.1, rng=1)
    assert result["risk_ratio"].value == pytest.approx(p[:2] / p[2:], rel=Z * 0.1)
    table = op.summary(pair, kind="brief")
    assert list(table["risk_ratio"]) == pytest.approx(p[:2] / p[2:], rel=1e-3)
    for answer in result, table:
        assert "paired by position" in repr(answer)
    with pytest.raises(ValueError, match="in one order"):
        op.summary((pair[0], sliced(lambda y: y[:, 1::-1] > 1)))


def test_a_position_serves_wherever_it_is_no_label():
    result = op.estimate(sliced(lambda y: y[:, 1:3] > 1), rmse=0.2, rng=1)
    assert [result.event_number(event) for event in ("b", 0, "1", "c")] == [0, 0, 1, 1]
    curve = op.sweep(lambda k: sliced(lambda y: y[:, k : k + 2] > 1), {"k": [0, 1]}, rng=1)
    assert curve.to_xarray().sizes == {"k": 2, "quantity": 1, "event_dim_0": 2}


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_a_run_that_had_numbers_for_labels_goes_on(tmp_path):
    events = {"high": lambda y: y[:, :2] > 2, "low": lambda y: y[:, 2:] < -1}
    numbered, call = sliced(events), {"rng": 1, "checkpoint": tmp_path / "run.json"}
    numbered.axes = (op.adapters.Axis.of("event", events), *numbered_axes((2,)))
    op.estimate(numbered, max_draws=3000, **call)
    assert op.estimate(sliced(events), **call) == op.estimate(sliced(events), rng=1)


def test_arviz_may_have_other_sample_dims():
    if az.__version__.startswith("0."):
        pytest.skip("ArviZ 0.23 has no such setting.")
    expected = op.summary(tail({"mu": MU}))
    with az.rc_context({"data.sample_dims": ["draw"]}):
        assert op.summary(tail({"mu": MU})).equals(expected)
