"""Real fits that grow until they are long enough."""

import arviz as az
import bambi
import numpy as np
import pandas as pd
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


@pytest.mark.full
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


@pytest.mark.full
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


@pytest.mark.full
@pytest.mark.parametrize("calls", [620, 800, 1100])  # tuning, the first chain and the second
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
    [
        ({"event": "z"}, "`z`"),
        ({"mcse": 0}, "mcse"),
        ({"rng": 1, "random_seed": 1}, "one of"),
        ({"target_acept": 0.9}, "`target_accept`"),
        ({"data": 1}, "Bambi"),
    ],
)
def test_a_slip_shows_before_the_fit(model, rounds, options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.sample_for(model, **{"event": model["y"] > 1} | options)
    assert not rounds


@pytest.mark.full
def test_the_tuning_is_carried_over(rounds):
    with pm.Model() as model:  # scales that an untuned sampler could not cross
        wide, narrow = pm.Normal("wide", 0, 1000), pm.LogNormal("narrow", 0, 0.001)
        pm.Dirichlet("shares", np.ones(3))
    options = QUICK | {"tune": 400, "draws": 200, "target_accept": 0.9}
    idata = op.sample_for(model, event=(wide > 1000) & (narrow > 1), mcse=0.06, **options)
    tuned = [each.sample_stats.attrs["tuning_steps"] for each in rounds]
    assert len(tuned) > 2
    assert sum(tuned) <= 1.5 * 400
    last = rounds[-1].sample_stats
    assert last["tree_depth"].mean() < 4
    assert 0.8 < last["acceptance_rate"].mean() < 0.98
    p = stats.norm.sf(1)
    assert (idata.posterior["wide"] > 1000).mean() == pytest.approx(p, rel=Z * 0.06)


def test_it_goes_on_from_a_trace(model, rounds):
    old = pm.sample(model=model, draws=200, random_seed=1, cores=1, chains=2, progressbar=False)
    before, call = old.posterior["mu"].values.copy(), {"event": model["y"] > 2, "cores": 1}
    assert op.sample_for(model, idata=old, mcse=0.5, **call) is old
    longer = op.sample_for(model, idata=old, mcse=0.04, rng=1, progressbar=False, **call)
    assert np.array_equal(longer.posterior["mu"].values[:, :200], before)
    assert longer.posterior.sizes["draw"] > 200 == old.posterior.sizes["draw"]
    assert sum(each.sample_stats.attrs["tuning_steps"] for each in rounds[1:]) <= 500
    pm.set_data({"dose": 2.0}, model)
    with pytest.raises(ValueError, match=r"other values of .'dose'"):
        op.sample_for(model, idata=old, **call)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore")
def test_bambi_with_new_rows_and_from_a_trace(rounds):
    rows = pd.DataFrame({"x": np.arange(30.0), "g": list("abc") * 10})
    rows["y"] = np.random.default_rng(1).normal(rows["x"] / 10)
    model, new = bambi.Model("y ~ x + (1|g)", rows), pd.DataFrame({"x": [60.0], "g": ["a"]})
    call = {"event": lambda y: y[:, 0] > 6, "data": new, "draws": 150} | QUICK
    idata = op.sample_for(model, mcse=0.04, **call)
    assert not any("offset" in name for name in idata.posterior)
    assert [each.sample_stats.attrs["tuning_steps"] for each in rounds[:2]] == [200, 50]
    longer = op.sample_for(model, mcse=0.03, idata=idata, **call)
    result = op.estimate(op.from_pymc(model, longer, event=call["event"], data=new), rng=1)
    assert longer.posterior.sizes["draw"] > idata.posterior.sizes["draw"]
    assert result.to_dict()["odds/mcse_trace"] < 0.03 * 1.2


@pytest.mark.full
def test_it_stops_when_more_draws_cannot_help(model):
    with pytest.warns(op.TraceErrorWarning, match="far beyond"):
        idata = op.sample_for(
            model, event=model["y"] > 2, mcse=0.001, max_draws=10**5, draws=200, **QUICK
        )
    assert idata.posterior.sizes["draw"] <= 800
    with pm.Model() as modes:
        x = pm.NormalMixture("x", [0.5, 0.5], [-30, 30])
    starts = {"initvals": [{"x": -30.0}, {"x": 30.0}], "draws": 200}
    with pytest.warns(op.TraceErrorWarning, match="R-hat"):
        assert op.sample_for(modes, event=x > 0, **starts, **QUICK).posterior.sizes["draw"] <= 800


def test_a_variable_that_never_moved():
    with pm.Model() as model:
        mu = pm.Normal("mu", 12 * pm.Bernoulli("z", 0.4))
        y = pm.Normal("y", mu, 6, observed=6.0)
    with pytest.warns(op.TraceErrorWarning, match="`z` never moved"):
        idata = op.sample_for(model, event=y > 10, **QUICK)
    with pytest.warns(op.TraceErrorWarning), pytest.raises(AssertionError, match="never moved"):
        op.assert_probability(op.from_pymc(model, idata, event=y > 10), below=0.2)
    assert not op.from_pymc(model, idata, event=y > 10, keep="z").flaws


@pytest.mark.full
def test_a_variational_fit_is_told_from_mcmc(model):
    idata = pm.fit(200, model=model, progressbar=False, random_seed=1).sample(200)
    with pytest.warns(op.TraceErrorWarning, match="approximate"):
        op.from_pymc(model, idata, event=model["y"] > 2)
    with pytest.raises(ValueError, match="cannot go on"):
        op.sample_for(model, event=model["y"] > 2, idata=idata)


@pytest.mark.skipif(pm.__version__.startswith("5."), reason="PyMC 6 brought `backend`.")
def test_later_rounds_keep_the_backend(monkeypatch):
    with pm.Model() as model:
        mu = pm.Normal("mu")
    calls, nuts = [], pm.NUTS
    monkeypatch.setattr(pm, "NUTS", lambda *a, **k: calls.append(k) or nuts(*a, **k))
    options = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "progressbar": False}
    op.sample_for(model, event=mu > 0, mcse=0.1, rng=1, backend="c", **options)
    later = [each["compile_kwargs"]["mode"] for each in calls[1:]]  # PyMC makes the first
    assert later
    assert all("VM" in type(mode.linker).__name__ for mode in later)
