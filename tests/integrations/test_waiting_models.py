"""An adapter with no event is prepared once, and works with all that a simulator does."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
from scipy import optimize, stats

import oddsplug as op
import oddsplug_numpyro._adapter
import oddsplug_pymc._adapter
from support import Z

MU = np.random.default_rng(1).normal(0, 0.2, (4, 250))
FIXED = op.Proportion(draws=20_000)


def with_pymc():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=np.zeros(2))
    return op.from_pymc(model, {"mu": MU})


def with_numpyro():
    def model():
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("mu", dist.Normal())).expand([2]), obs=np.zeros(2)
        )

    return op.from_numpyro(model, {"mu": MU})


def with_a_trace():
    return op.from_trace({"mu": MU}, lambda mu, rng: rng.normal(mu[:, None], 1, (len(mu), 2)))


def total_above(y, level):
    return y.sum(axis=1) > level


def chance(level):
    return stats.norm.sf(level, 2 * MU, np.sqrt(2))


def assert_near(found, p, trials=20_000):
    assert found == pytest.approx(p, abs=Z * np.sqrt(np.max(p * (1 - p)) / trials))


ADAPTERS = pytest.mark.parametrize("build", [with_pymc, with_numpyro, with_a_trace])


@pytest.mark.parametrize(
    ("build", "adapter"),
    [(with_pymc, oddsplug_pymc._adapter), (with_numpyro, oddsplug_numpyro._adapter)],
)
def test_a_search_and_a_curve_prepare_the_model_once(build, adapter, monkeypatch):
    calls, assign_roles = [], adapter.assign_roles
    monkeypatch.setattr(adapter, "assign_roles", lambda *a: calls.append(1) or assign_roles(*a))
    model = build()
    found = op.solve(
        model, {"level": (0.0, 6.0)}, probability=0.1, tolerance=0.2, event=total_above, rng=1
    )
    assert found.low < optimize.brentq(lambda x: chance(x).mean() - 0.1, 0, 6) < found.high
    curve = op.sweep(model, {"level": [0, 1, 2]}, FIXED, event=total_above, rng=1)
    assert (len(calls), curve.draws_simulated) == (1, 20_000)


@ADAPTERS
def test_dicts_conditions_workers_checkpoints_and_the_posterior(build, tmp_path):
    events = {"total": total_above, "second": lambda y, level: y[:, 1] > level}
    call = {"event": events, "given": lambda y: y[:, 0] > -9, "rng": 1}
    model, path = build(), tmp_path / "sweep.json"
    curve = op.sweep(model, {"level": [0, 1]}, FIXED, **call)
    with ThreadPoolExecutor(2) as pool, pytest.warns(op.UnfinishedWarning):
        op.sweep(
            model,
            {"level": [0, 1]},
            op.Proportion(rtol=0.05),
            **call,
            executor=pool,
            checkpoint=path,
            max_draws=3300,
        )
    again = op.sweep(build(), {"level": [0, 1]}, op.Proportion(rtol=0.05), **call, checkpoint=path)
    assert again.complete
    table = op.summary(curve, posterior=True, kind="brief")
    chances = np.reshape([[chance(c), stats.norm.sf(c, MU)] for c in (0, 1)], (4, -1))
    assert_near(table["probability"].values, chances.mean(axis=1))
    assert table["eti95_ub"].values == pytest.approx(np.quantile(chances, 0.975, axis=1), rel=0.08)


@pytest.mark.full
@ADAPTERS
def test_processes(build):
    call = build(), {"level": [0, 1]}, FIXED
    serial, parallel = (op.sweep(*call, event=total_above, rng=1, cores=cores) for cores in (1, 2))
    assert op.summary(serial).equals(op.summary(parallel))


@ADAPTERS
def test_the_other_calls(build):
    model, event = build(), lambda y: y.sum(axis=1) > 1
    assert_near(
        op.estimate(model, FIXED, event=event, rng=1)["probability"].value, chance(1).mean()
    )
    low, high = op.compare(model, model, event=event, rng=1)["odds_ratio"].interval(0.9999)
    assert low < 1 < high
    op.assert_probability(model, event=event, below=0.4)
    with pytest.raises(TypeError, match="needs an event"):
        op.summary(model)


@pytest.mark.full
def test_pymc_finds_an_exact_level_with_one_formula():
    events = {
        "first": lambda y, level: y[:, 0] > level,
        "any": lambda y, level: y.max(axis=1) > level,
    }
    model = with_pymc()
    found = op.solve(model, {"level": (0.0, 12.0)}, probability=1e-6, event=events["first"])
    assert "from `direct`" in repr(found)
    assert stats.norm.sf(found.value, MU).mean() == pytest.approx(1e-6, rel=1e-3)
    levels = np.linspace(0, 6, 40)
    table = op.summary(op.sweep(model, {"level": levels}, FIXED, event=events, rng=1), kind="brief")
    tails = stats.norm.sf(levels[:, None], MU.ravel())
    expected = np.transpose([tails.mean(axis=1), (2 * tails - tails**2).mean(axis=1)])
    assert table["probability"].values == pytest.approx(expected.ravel(), rel=1e-6)


def test_the_data_are_those_of_the_call_to_the_adapter():
    with pm.Model(coords={"row": ["a", "b"]}) as model:
        x = pm.Data("x", [0.0, 1.0], dims="row")
        pm.Normal("y", pm.Normal("mu") + x, observed=np.zeros(2), dims="row")
        before = op.from_pymc(model, {"mu": MU})
        pm.set_data({"x": [2.0, 3.0, 4.0]}, coords={"row": list("cde")})
        after = op.from_pymc(model, {"mu": MU})
    for waiting, values in (before, {"a": 0, "b": 1}), (after, {"c": 2, "d": 3, "e": 4}):
        table = op.summary(op.estimate(waiting, FIXED, event=lambda y: y > 2, rng=1), kind="brief")
        expected = {label: stats.norm.sf(2, MU + x).mean() for label, x in values.items()}
        assert table["probability"].to_dict() == pytest.approx(expected)
    assert (x.get_value().tolist(), model.coords["row"]) == ([2, 3, 4], tuple("cde"))


def test_a_prior_waits_too_and_an_unknown_name_points_here():
    with pm.Model() as model:
        pm.Normal("x")
    curve = op.sweep(
        op.from_pymc_prior(model), {"c": [0, 1]}, FIXED, event=lambda x, c: x > c, rng=1
    )
    assert_near(op.summary(curve, kind="brief")["probability"].values, stats.norm.sf([0, 1]))
    with pytest.raises(ValueError, match="leave `event` out of the adapter"):
        op.from_pymc_prior(model, event=lambda x, c: x > c)


def test_a_level_at_a_point_estimate_claims_no_more_digits_than_its_formula_has():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.0)
    waiting, over = op.from_pymc(model, {"mu": np.array(0.0)}), {"c": (-3.0, 2.0)}
    found = op.solve(waiting, over, probability=0.1, event=lambda y, c: y <= c, rng=1)
    assert found.low < stats.norm.ppf(0.1) < found.high < found.low + 1e-5
