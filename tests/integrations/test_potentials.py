"""A `Potential` or a `factor` that the simulation leaves out is named in the answer."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest

import oddsplug as op

pytestmark = [
    pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba)"),
    pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning"),
]
HOME, AWAY = np.array([0, 1, 2, 0]), np.array([0, 1, 1, 3])
TRACE = dict(
    zip(["rate", "rho"], np.random.default_rng(1).gamma(50, 0.02, (2, 2, 200)), strict=True)
)


def from_pymc(**options):
    with pm.Model() as model:
        rate, rho = pm.HalfNormal("rate"), pm.Normal("rho")
        pm.Poisson("home", rate, observed=HOME)
        pm.Poisson("away", rate, observed=AWAY)
        pm.Potential("ties", rho * (HOME == AWAY).sum())
        pm.Potential("blanks", -rate * (HOME + AWAY == 0))
    return op.from_pymc(model, TRACE, **options)


def from_numpyro(**options):
    def model():
        rate, rho = numpyro.sample("rate", dist.HalfNormal()), numpyro.sample("rho", dist.Normal())
        numpyro.sample("home", dist.Poisson(rate), obs=HOME)
        numpyro.sample("away", dist.Poisson(rate), obs=AWAY)
        numpyro.factor("ties", rho * (HOME == AWAY).sum())
        numpyro.factor("blanks", -rate * (HOME + AWAY == 0))

    return op.from_numpyro(model, TRACE, **options)


def names_both(answer):
    return "`ties`, `blanks`" in " ".join(str(answer).split())


@pytest.mark.parametrize("adapt", [from_pymc, pytest.param(from_numpyro, marks=pytest.mark.full)])
def test_every_printed_answer_names_the_terms(adapt, tmp_path):
    tie = adapt(event=lambda home, away: home[:, 0] == away[:, 0])
    result = op.estimate(tie, rmse=0.3, rng=1)
    result.save(tmp_path / "tie.json")
    levels = {"level": [1, 2]}
    sweep = op.sweep(adapt(), levels, event=lambda home, level: home[:, 0] > level, rng=1)
    for answer in tie, result, op.load(tmp_path / "tie.json"), sweep:
        assert names_both(answer)
    for answer in result, sweep:
        assert names_both(op.summary(answer))


def test_so_does_the_exact_route():
    simulator = from_pymc(event=lambda home: home[:, 0] > 2)
    assert op.posterior_odds(simulator)["posterior"].attrs["route"] == "exact"
    assert names_both(op.summary(simulator))


@pytest.mark.parametrize("adapt", [from_pymc, from_numpyro])
def test_the_stored_draws_have_the_terms_already(adapt):
    assert not names_both(adapt(event=lambda rho: rho > 1))
