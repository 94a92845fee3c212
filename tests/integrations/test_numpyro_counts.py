"""NumPyro's counts at every size, against SciPy."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample
from numpyro.contrib.control_flow import scan
from numpyro.distributions import discrete, util
from scipy import stats

import oddsplug as op
from oddsplug_numpyro import _counts
from support import assert_rate

pytestmark = pytest.mark.xdist_group("numpyro")
RATES = np.array([2e5, 1e6, 1e8, 1e13])
SDS = np.array([[-3], [-2], [0], [2], [3]])


TOTALS, SHARES = np.array([10**8, 10**8, 2 * 10**9]), np.array([0.3, 2e-7, 0.9], np.float32)
HUGE, TINY = np.array([10**15, 10**17]), np.array([1e-12, 2e-16])


def levels_of(exact):
    return np.floor(exact.mean() + SDS * exact.std())


def plain():
    sample("k", dist.Poisson(RATES))


def looped():
    scan(lambda *_: (0, sample("k", dist.ZeroInflatedPoisson(0.25, RATES))), 0, None, length=1)


@pytest.mark.full
@pytest.mark.parametrize(("model", "share"), [(plain, 1), (looped, 0.75)])
def test_a_model_with_large_rates(model, share):
    poisson, exact = jax.random.poisson, stats.poisson(RATES)
    levels = levels_of(exact)
    simulator = op.from_numpyro_prior(model, event=lambda k: k.reshape(len(k), 1, -1) > levels)
    assert_rate(simulator(50_000, rng=1), share * exact.sf(levels))
    assert (jax.random.poisson, discrete.binomial) == (poisson, util.binomial)


@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda: dist.Poisson(RATES), stats.poisson(RATES)),
        pytest.param(
            lambda: dist.NegativeBinomial2(RATES, 10 * RATES),
            stats.nbinom(10 * RATES, 10 / 11),
            marks=pytest.mark.full,
        ),
        pytest.param(
            lambda: dist.Binomial(TOTALS.astype(np.int32), SHARES),
            stats.binom(TOTALS, SHARES.astype(float)),
            marks=pytest.mark.full,
        ),
        pytest.param(
            lambda: dist.Binomial(HUGE, TINY), stats.poisson(HUGE * TINY), marks=pytest.mark.full
        ),
    ],
    ids=["Poisson", "negative binomial", "a binomial of 32 bits", "a huge binomial"],
)
def test_what_is_built_on_the_samplers(make, exact):
    with jax.enable_x64(True), _counts.with_large_counts():
        draws = np.asarray(jax.jit(lambda key: make().sample(key, (50_000, 1)))(jax.random.key(1)))
    assert_rate(draws > levels_of(exact), exact.sf(levels_of(exact)))


@pytest.mark.full
def test_ordinary_draws_stay_and_a_rate_beyond_int64_stays_large():
    key, rates = jax.random.key(1), np.repeat([0.5, 40, 3e4, 1e30, np.inf], 200)
    with jax.enable_x64(True):
        theirs = np.asarray(jax.random.poisson(key, rates))
        with _counts.with_large_counts():
            ours = np.asarray(jax.random.poisson(key, rates))
        fine = np.asarray(_counts.FinePoisson(jnp.asarray(rates), validate_args=False).sample(key))
    np.testing.assert_array_equal(ours[:600], theirs[:600])
    assert min(ours[600:].min(), fine[600:].min()) > 1e18


@pytest.mark.parametrize("mean", [10, 10.5, 37.2, 3e4])
@pytest.mark.parametrize("share", [1e-9, 0.5])
def test_the_logistic_covers_the_mass(mean, share):
    count = stats.binom(round(mean / share), share)
    values = np.floor(mean + np.linspace(-30, 30, 2001) * count.std())
    logistic = stats.logistic(count.mean(), _counts._LOGISTIC_SCALE * count.std())
    least = np.minimum(logistic.pdf(values - 0.5), logistic.pdf(values + 0.5))
    assert (count.pmf(values) < _counts._COVER * least).all()


@pytest.mark.full
def test_a_binomial_is_drawn_again_just_where_numpyros_is_biased():
    """That bias takes millions of draws to see, so this checks whose sampler drew each."""
    totals, key = np.array([19, 100, 100, 1000]), jax.random.key(1)
    shares = np.array([0.5, 0.1, 0.8, 0.3])
    with jax.enable_x64(True):
        theirs = np.asarray(dist.Binomial(totals, shares).sample(key, (20_000, 1)))
        with _counts.with_large_counts():
            ours = np.asarray(dist.Binomial(totals, shares).sample(key, (20_000, 1)))
    assert (ours == theirs).all(axis=(0, 1)).tolist() == [True, False, False, True]
    exact = stats.binom(totals, shares)
    assert_rate(ours > levels_of(exact), exact.sf(levels_of(exact)))


@pytest.mark.parametrize(
    ("make", "is_needed"),
    [
        (lambda: _counts.FinePoisson(2.5), False),
        (lambda: _counts.FinePoisson(2e5), True),
        (lambda: dist.Binomial(100, 0.03), False),
        (lambda: dist.Binomial(100, 0.3), True),
    ],
)
def test_known_parameters_get_a_second_sampler_only_if_they_need_it(make, is_needed):
    with jax.enable_x64(True), _counts.with_large_counts():
        graph = jax.make_jaxpr(lambda key: make().sample(key))(jax.random.key(1))
    assert ("name=_with_" in str(graph)) == is_needed


@pytest.mark.filterwarnings("ignore:.*code or values differ")  # it began in another module
def test_a_checkpoint_of_the_biased_sampler_goes_on_with_a_warning(tmp_path):
    def trials():
        sample("k", dist.Binomial(100, 0.5))

    stored = Path(__file__).parents[1] / "fixtures" / "files-541b3a4" / "numpyro-binomial.json"
    simulator = op.from_numpyro_prior(trials, event=lambda k: k > 55)
    with pytest.warns(op.OddsplugWarning, match="goes on with its samplers of counts"):
        result = op.estimate(
            simulator, op.Proportion(atol=0.01), checkpoint=shutil.copy(stored, tmp_path)
        )
    assert result.complete
    assert "biased in the tails" in " ".join(str(result).split())
