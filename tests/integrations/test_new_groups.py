"""A new group's effect, drawn afresh in each simulation."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
from scipy import special, stats

import oddsplug as op
from support import assert_rate

GROUP = np.repeat(np.arange(111), 4)
RNG = np.random.default_rng(1)
A, S = RNG.normal(-2, 0.5, (4, 500)), RNG.gamma(40, 0.055, (4, 500))
NODES, WEIGHTS = special.roots_hermitenorm(60)
RISKS = special.expit(A[..., None] + S[..., None] * NODES)


def patients(event):
    with pm.Model() as model:
        eta = pm.Normal("a") + pm.HalfNormal("s") * pm.Normal("z", shape=111)[GROUP]
        y = pm.Bernoulli("y", logit_p=eta, observed=np.zeros(444, dtype=int))
    trace = {"a": A, "s": S, "z": RNG.normal(size=(4, 500, 111))}
    return op.from_pymc(model, trace, event=event(y), resample="z")


def averaged(values):
    return values @ WEIGHTS / WEIGHTS.sum()


def test_one_row_draws_one_effect_and_has_a_measured_posterior():
    simulator = patients(lambda y: pm.math.eq(y[0], 1))
    assert simulator.draw_bytes < 200
    row = op.summary(simulator).loc[("probability", "posterior")]
    assert row["interval"] == "eti"
    ends = np.quantile(averaged(RISKS), [0.025, 0.975])
    assert row[["total95_lb", "total95_ub"]].tolist() == pytest.approx(ends, rel=0.04)


@pytest.mark.parametrize(
    ("rows", "chance"),
    [
        ([0, 1], averaged(RISKS**2)),
        ([0, 4], averaged(RISKS) ** 2),
        ([0, 0], averaged(RISKS)),
        ([5, 0, 1, 0], averaged(RISKS**2) * averaged(RISKS)),
    ],
)
def test_rows_of_one_group_share_its_effect(rows, chance):
    simulator = patients(lambda y: y[rows].min() > 0)
    assert simulator.draw_bytes < 500
    assert_rate(simulator(200_000, rng=1), chance.mean())


def test_a_run_that_drew_every_effect_goes_on_so():
    simulator = patients(lambda y: y[0] > 0)
    released = next(iter(simulator.earlier()))
    assert released.draw_bytes > 3000
    with pytest.warns(op.UnfinishedWarning):
        begun = op.estimate(released, rng=1, max_draws=1500)
    finished = op.estimate(released, rng=1)
    assert op.resume(begun, simulator)["odds"].value == finished["odds"].value


def with_pymc(mu):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.0)
        y_new = pm.Normal("y_new", pm.Normal("a_new", model["mu"], 0.33), 0.76)
    return op.from_pymc(model, {"mu": mu}, event=y_new > np.log(4))


def with_numpyro(mu):
    def model():
        mean = numpyro.sample("mu", dist.Normal())
        numpyro.sample("y", dist.Normal(mean), obs=0.0)
        numpyro.sample("y_new", dist.Normal(numpyro.sample("a_new", dist.Normal(mean, 0.33)), 0.76))

    return op.from_numpyro(model, {"mu": mu}, event=lambda y_new: y_new > np.log(4))


@pytest.mark.parametrize("build", [with_pymc, with_numpyro])
def test_a_latent_that_was_added_after_the_fit_is_said_to_be_averaged_over(build):
    mu = RNG.normal(1.46, 0.05, (4, 250))
    simulator = build(mu)
    (note,) = (note for note in simulator.notes if "averages over it" in note)
    assert note.startswith("`a_new` is drawn afresh")
    assert_rate(simulator(50_000, rng=1), stats.norm.sf(np.log(4), mu, np.hypot(0.33, 0.76)).mean())
