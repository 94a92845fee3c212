"""Real fits that grow until they are long enough."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import oddsplug as op
from support import Z

pytestmark = pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba|arviz)")
QUICK = {"cores": 1, "chains": 2, "tune": 200, "progressbar": False, "rng": 1}
POSTERIOR = stats.norm(0.5, 0.5**0.5)


@pytest.fixture
def model():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") * pm.Data("dose", 1.0), observed=1.0)
    return model


@pytest.fixture
def rounds(monkeypatch):
    """The traces that pm.sample returned."""
    traces, sample = [], pm.sample
    monkeypatch.setattr(pm, "sample", lambda **k: traces.append(sample(**k)) or traces[-1])
    return traces


def test_it_reaches_the_target_and_keeps_every_draw(model, rounds, capsys):
    doubled = pm.do(model, {"dose": 2.0})
    event = doubled["y"] > 4
    idata = op.sample_for(model, event=event, predict=doubled, mcse=0.05, rng=1, draws=300, cores=1)
    mu = idata.posterior["mu"].values
    assert len(rounds) > 1
    assert np.array_equal(mu, np.hstack([each.posterior["mu"].values for each in rounds]))
    assert idata.sample_stats["draw"].values.tolist() == list(range(mu.shape[1]))
    assert type(idata) is type(rounds[0])
    assert "mu" in az.summary(idata).index
    assert "that is enough" in capsys.readouterr().err

    result = op.estimate(op.from_pymc(doubled, idata, event=event), rng=1)
    assert 0.05 / 1.5**0.5 < op.summary(result)["mcse_trace"].iloc[0] <= 0.05
    exact = stats.norm.sf(4, 1, 3**0.5)
    assert result["probability"].value == pytest.approx(exact, rel=Z * np.hypot(0.05, 0.05))


def test_a_seed_repeats_it_and_a_budget_returns_the_trace_so_far(model):
    traces = []
    for _ in range(2):
        with pytest.warns(op.TraceErrorWarning, match="max_draws"):
            traces.append(
                op.sample_for(model, event=lambda mu: mu > 9, max_draws=500, draws=100, **QUICK)
            )
    assert traces[0].posterior["mu"].shape == (2, 250)
    assert np.array_equal(*(each.posterior["mu"].values for each in traces))
    with pytest.warns(op.TraceErrorWarning, match="max_time"):
        op.sample_for(model, event=lambda y: y > 3, max_time=0.01, draws=100, **QUICK)


@pytest.mark.parametrize("calls", [650, 900, 1300])  # tuning, the first chain and the second
def test_ctrl_c_returns_the_trace_so_far(model, calls):
    seen = iter(range(10**6))

    def callback(**_):
        if next(seen) == calls:
            raise KeyboardInterrupt

    with pytest.warns(op.TraceErrorWarning, match="interrupted"):
        idata = op.sample_for(model, event=lambda mu: mu > 9, draws=100, callback=callback, **QUICK)
    assert idata.posterior.sizes["chain"] == 2
    assert 100 <= idata.posterior.sizes["draw"] < 400


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"event": "z"}, "`z`"), ({"mcse": 0}, "mcse"), ({"rng": 1, "random_seed": 1}, "one of")],
)
def test_a_slip_shows_before_the_fit(model, rounds, options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.sample_for(model, **{"event": model["y"] > 1} | options)
    assert not rounds
