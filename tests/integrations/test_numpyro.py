"""NumPyro models against closed forms and `Predictive`."""

import copy
import functools

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, handlers, sample
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.reparam import LocScaleReparam
from scipy import stats

import oddsplug as op
from oddsplug_numpyro._forward import Forward
from support import Z, assert_checkpoint_resumes_on_a_worker, assert_close, assert_rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning"),
    pytest.mark.xdist_group("numpyro"),
]
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
ONE_SIGMA = stats.norm.sf(1)


def fixed(**values):
    return {name: np.stack([np.asarray(value)] * 4)[None] for name, value in values.items()}


def rate_is(sim, p):
    assert_rate(sim(40_000, rng=1), p)


def schools(errors, y=None, spread=5.0):
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(spread))
    with numpyro.plate("school", len(errors)):
        sample("y", dist.Normal(sample("theta", dist.Normal(mu, tau)), errors), obs=y)


decentred = handlers.reparam(schools, {"theta": LocScaleReparam(0)})


@functools.cache
def fit():
    mcmc = MCMC(
        NUTS(decentred),
        num_warmup=500,
        num_samples=2000,
        num_chains=2,
        chain_method="sequential",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(1), ERRORS, EFFECTS)
    return mcmc


def first_high(y):
    return y[:, 0] > 50


@pytest.mark.parametrize("model", [decentred, schools], ids=["as fitted", "centred"])
@pytest.mark.parametrize("args", [(ERRORS, EFFECTS), (ERRORS,)], ids=["observed", "None"])
@pytest.mark.full
def test_a_real_fit(model, args):
    result = op.estimate(op.from_numpyro(model, fit(), event=first_high, args=args), rng=1)
    theta = np.asarray(fit().get_samples()["theta"])
    assert_close(result["probability"], stats.norm.sf(50, theta[:, 0], 15).mean())
    low, high = result["probability"].total_interval(0.9999)
    assert low < 3.829e-3 < high  # the model's, by quadrature
    assert not jax.config.jax_enable_x64


@pytest.mark.full
def test_it_agrees_with_predictive_and_takes_labels_from_the_trace():
    coords, dims = {"school": list("abcdefgh")}, {"y": ["school"], "theta": ["school"]}
    idata = az.from_numpyro(fit(), coords=coords, dims=dims)
    sim = op.from_numpyro(decentred, idata, event=lambda y: y > 10, args=(ERRORS, EFFECTS))
    many = {name: jnp.repeat(own, 10, axis=0) for name, own in fit().get_samples().items()}
    theirs = np.mean(Predictive(decentred, many)(jax.random.key(2), ERRORS)["y"] > 10, axis=0)
    assert sim(40_000, rng=1).mean(axis=0) == pytest.approx(theirs, abs=Z * np.sqrt(0.5 / 40_000))
    odds = op.posterior_odds(sim, simulations=400, rng=1)["posterior"]["probability"]
    assert odds["school"].values.tolist() == coords["school"]


@pytest.mark.full
def test_comparisons_workers_and_checkpoints(tmp_path):
    def model(dose):
        sample("y", dist.Normal(sample("b", dist.Normal()) * dose), obs=0.0)

    b = np.random.default_rng(1).normal(1, 0.1, (4, 500))
    high, low = (op.from_numpyro(model, {"b": b}, event=lambda y: y > 2, args=(d,)) for d in (1, 0))
    ratio = op.compare(high, low, "risk_ratio", rng=1)["risk_ratio"]
    assert_close(ratio, stats.norm.sf(2, b).mean() / stats.norm.sf(2))
    assert_checkpoint_resumes_on_a_worker(low, high, 3000, tmp_path / "run.json")


def test_the_tails_are_those_of_float64():
    tiny = jnp.float32(1e-30)

    def model():
        sample("z", dist.Normal(jnp.float32(0), jnp.float32(1)))
        sample("rare", dist.Bernoulli(tiny))

    dtypes = set()
    sim = op.from_numpyro_prior(model, event=lambda z: dtypes.add(z.dtype) or z > 1)
    assert (dtypes, sim.notes) == ({np.dtype("f8")}, ())
    assert not op.from_numpyro_prior(model, event="rare").notes  # it has no 32-bit draw either
    rate_is(sim, ONE_SIGMA)


@pytest.mark.full
def test_counts():
    def model():
        sample("k", dist.Poisson(np.array([0.01, 3, 40])))

    sim = op.from_numpyro_prior(model, event=lambda k: k > np.array([0, 4, 45]))
    rate_is(sim, stats.poisson.sf([0, 4, 45], [0.01, 3, 40]))
    assert "32 random bits" in repr(sim)


def test_observed_sites_are_redrawn_in_their_shape_and_deterministics_recomputed():
    def model(x, y):
        mean = deterministic("mean", sample("b", dist.Normal()) * x)
        deterministic("any", (sample("y", dist.Normal(mean), obs=y) > 3).any())

    stale = fixed(b=1.0, mean=-99.0, any=False)
    rate_is(
        op.from_numpyro(model, stale, event="any", args=(2.0, np.zeros(3))),
        1 - (1 - ONE_SIGMA) ** 3,
    )
    with pytest.raises(ValueError, match="one row would be repeated"):
        op.from_numpyro(model, stale, event="any", args=(np.ones(1), np.zeros(3)))


@pytest.mark.full
def test_a_recursion_is_simulated_or_refused():
    def model(y=None):
        rho = sample("rho", dist.ImproperUniform(dist.constraints.real, (), ()))

        def step(last, seen):
            level = sample("level", dist.Normal())
            new = sample("y", dist.Normal(rho * last + level), obs=seen)
            return new, None

        scan(step, 0.0, y, length=3)

    trace, event = fixed(rho=2.0, level=[1.0, 0, 0]), lambda y: y[:, 2] > 6
    rate_is(op.from_numpyro(model, trace, event=event), stats.norm.sf(6, 4, 21**0.5))
    with pytest.raises(ValueError, match="inside `scan`"):
        op.from_numpyro(model, trace, event=event, args=(jnp.zeros(3),))
    with pytest.raises(ValueError, match=r"needs `level`"):
        op.from_numpyro(model, fixed(rho=2.0), event=event)


@pytest.mark.parametrize("args", [(ERRORS, EFFECTS), (ERRORS,)], ids=["observed", "None"])
@pytest.mark.parametrize(
    ("model", "stored", "complaint"),
    [
        (schools, {"effect": np.zeros(8)}, "`theta`, which the trace lacks"),
        (schools, {"theta_decentered": np.zeros(8)}, "`theta`, which the trace lacks"),
        (schools, {}, "`theta`, which the trace lacks"),
        (decentred, {"theta": np.zeros(8)}, "`theta_decentered`, which the trace lacks"),
        (schools, {"theta": np.zeros(1)}, r"shape \(1,\) in the trace but \(8,\)"),
    ],
)
def test_a_latent_is_never_silently_drawn_or_broadcast(model, stored, complaint, args):
    with pytest.raises(ValueError, match=complaint):
        op.from_numpyro(model, fixed(mu=0.0, tau=20.0, **stored), event=first_high, args=args)


def test_resample_and_given():
    trace = fixed(mu=25.0, tau=20.0, theta=np.zeros(8))
    options = {"resample": "theta", "args": (ERRORS,), "given": lambda y: y[:, 0] > 25}
    rate_is(op.from_numpyro(schools, trace, event=first_high, **options), 2 * ONE_SIGMA)


def test_a_change_above_a_kept_site():
    call = {"event": first_high, "args": (ERRORS,), "kwargs": {"spread": 50.0}}
    with pytest.raises(ValueError, match=r"above `tau`.*keep=\['tau'\]"):
        op.from_numpyro(decentred, fit(), **call)
    assert not op.from_numpyro(decentred, fit(), keep="tau", **call).notes
    bare = fit().get_samples(group_by_chain=True)
    assert "`tau` depends on the model's arguments" in repr(
        op.from_numpyro(decentred, bare, **call)
    )


def subsampled():
    with numpyro.plate("rows", 10, subsample_size=3):
        sample("y", dist.Normal())


def with_factor():
    numpyro.factor("positive", jnp.where(sample("y", dist.Normal()) > 0, 0, -jnp.inf))


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (subsampled, "subsamples"),
        (with_factor, "factor `positive` affects `y`"),
        (lambda: sample("y", dist.Normal(np.random.normal())), "outside NumPyro"),  # noqa: NPY002
        (lambda: sample("y", dist.Normal(np.random.default_rng().normal())), "outside NumPyro"),
        (lambda: sample("y", dist.Normal(), rng_key=jax.random.key(0)), "one random key"),
        (lambda: handlers.seed(sample, 0)("y", dist.Normal(), obs=None), "one random key"),
        (lambda: sample("y", dist.Normal(), rng_key=jax.random.key(0), obs=0.0), "one random key"),
        (lambda: deterministic("y", jnp.log(sample("z", dist.Normal(2))) > 0), "NaN"),
        (lambda: sample("y", dist.Bernoulli(sample("z", dist.Normal(0.5, 0.2)))), "invalid"),
    ],
)
def test_what_would_be_silently_wrong(model, complaint):
    with pytest.raises(ValueError, match=complaint):
        op.from_numpyro_prior(model, event=lambda y: y > 0)(5000, rng=1)


def test_a_factor_on_kept_sites_is_in_the_trace_already():
    sim = op.from_numpyro(with_factor, {"y": [[0.5, 1.5]]}, event=lambda y: y > 1)
    rate_is(sim, 0.5)
    assert sim.settled


def test_it_compiles_for_two_sizes_and_repeats_no_draw():
    seen = []
    sim = op.from_numpyro_prior(lambda: sample("z", dist.Laplace()), event=lambda z: z > 0)
    forward = sim.source.function.__self__
    assert isinstance(forward, Forward)
    rng = np.random.default_rng(1)
    for size in 1, 50, 777, 5000, 8192, 30_000:
        seen.extend(forward.from_prior(size, rng)["z"])
    assert len(set(seen)) == len(seen)
    assert forward._compiled.func._cache_size() == 2


def test_counts_are_compiled_again_only_for_a_long_run_and_keep_their_draws():
    def model():
        sample("k", dist.Bernoulli(logits=sample("z", dist.Normal()) + np.zeros(3)))

    forward = op.from_numpyro_prior(model, event=lambda k: k > 0).source.function.__self__
    uncut = copy.copy(forward)
    uncut._can_be_cut = False

    def drawn(forward, size):
        return forward.from_prior(size, np.random.default_rng(1))["k"]

    expected = drawn(uncut, 24_500)
    np.testing.assert_array_equal(drawn(forward, 24_500), expected)
    assert forward._compiled.func._cache_size() == 1
    drawn(forward, 500_000)
    assert forward._compiled.func._cache_size() == 2
    np.testing.assert_array_equal(drawn(forward, 24_500), expected)


def test_outside_randomness_shows_beside_sites_that_a_trial_run_does_not_draw():
    rng = np.random.default_rng(1)

    def model():
        first, second = (sample(name, dist.Gamma(2, 1)) for name in "ab")
        count = sample("k", dist.Poisson(first))
        sample("y", dist.Normal((first - second) * (count - 1) * count * rng.normal()))

    with pytest.raises(ValueError, match="outside NumPyro"):
        op.from_numpyro_prior(model, event=lambda y: y > 0)


@pytest.mark.parametrize(
    "simulator",
    [
        lambda size, key: jax.random.normal(key, (size,)),
        lambda size, rng_key=None: dist.Normal().sample(rng_key, (size,)),
    ],
)
def test_a_function_gets_a_fresh_key(simulator):
    first, second = (op.estimate(simulator, event=lambda x: x > 1, rng=1) for _ in range(2))
    assert_close(first["probability"], ONE_SIGMA)
    assert first == second


def shifted():
    sample("y", dist.Normal(sample("mu", dist.Normal(0, 5))), obs=0.0)


@pytest.mark.parametrize("handler", [handlers.do, handlers.substitute])
def test_a_handler_sets_a_parameter(handler):
    model, options = handler(shifted, data={"mu": 2.0}), {"event": lambda y: y > 3}
    rate_is(op.from_numpyro(model, fixed(mu=0.0), **options), ONE_SIGMA)
    rate_is(op.from_numpyro_prior(model, **options), ONE_SIGMA)


@pytest.mark.full
@pytest.mark.parametrize("handler", [handlers.do, handlers.substitute])
def test_a_handler_above_a_kept_site_is_never_silent(handler):
    model = handler(schools, data={"mu": 50.0})
    options = {"event": first_high, "args": (ERRORS, EFFECTS)}
    stored = fixed(mu=0.0, tau=1.0, theta=np.zeros(8))
    assert "`theta` may lie below" in op.from_numpyro(model, stored, **options).notes[0]
    rate_is(op.from_numpyro(model, stored, resample=["theta"], **options), 0.5)

    mcmc = MCMC(NUTS(schools), num_warmup=10, num_samples=10, progress_bar=False)
    mcmc.run(jax.random.key(1), ERRORS, EFFECTS)
    with pytest.raises(ValueError, match=r"changed since the fit.*resample=\['theta'\]"):
        op.from_numpyro(model, mcmc, **options)


def test_conditioning_on_a_fitted_parameter_is_an_error():
    with pytest.raises(ValueError, match=r"`mu` is observed in the model.*handlers\.do"):
        op.from_numpyro(
            handlers.condition(shifted, {"mu": 2.0}), fixed(mu=0.0), event=lambda y: y > 3
        )


X = np.linspace(-1, 1, 30)
COUNTS = np.random.default_rng(1).poisson(np.exp(1 + X))
SHARES = np.random.default_rng(1).beta(8 * np.exp(X), 8)


def poisson_regression():
    a, b = sample("a", dist.Normal(0, 10)), sample("b", dist.Normal(0, 10))
    with numpyro.plate("rows", len(X)):
        sample("y", dist.Poisson(jnp.exp(a + b * X)), obs=COUNTS)


def beta_regression():
    a, b = sample("a", dist.Normal(0, 100)), sample("b", dist.Normal(0, 100))
    mean, precision = jax.nn.sigmoid(a + b * X), sample("phi", dist.HalfNormal(20))
    sample("y", dist.Beta(mean * precision, (1 - mean) * precision), obs=SHARES)


@pytest.mark.full
@pytest.mark.parametrize(("model", "level"), [(poisson_regression, 9), (beta_regression, 0.8)])
def test_a_model_on_global_arrays_with_wide_priors_fitted_in_float32(model, level):
    event = {"event": lambda y: y[:, -1] > level}
    first = op.from_numpyro(model, fixed(a=0.0, b=1.0, phi=9.0), **event)
    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=500, progress_bar=False)
    mcmc.run(jax.random.key(1))
    draws = {name: np.asarray(values, float) for name, values in mcmc.get_samples().items()}
    if model is poisson_regression:
        expected = stats.poisson.sf(level, np.exp(draws["a"] + draws["b"]))
    else:
        mean = stats.logistic.cdf(draws["a"] + draws["b"])
        expected = stats.beta.sf(level, mean * draws["phi"], (1 - mean) * draws["phi"])
    for fit in mcmc, mcmc.get_samples(), mcmc.get_samples(group_by_chain=True):
        rate_is(op.from_numpyro(model, fit, **event), expected.mean())
    rate_is(op.from_trace(mcmc, event=lambda b: b > 1), np.mean(draws["b"] > 1))
    assert first(10, rng=1).shape == (10,)
    assert jax.jit(lambda a: a * X)(1.0).dtype == jnp.float32


def test_the_users_jax_and_ours_may_read_one_array_in_either_order():
    theirs_first, ours_first = np.linspace(0, 1, 5), np.linspace(0, 1, 5)

    def model():
        mu = sample("mu", dist.Normal())
        sample("y", dist.Normal(mu * theirs_first + mu * ours_first), obs=np.zeros(5))

    before = jax.jit(lambda a: a * theirs_first)
    before(1.0)
    simulator = op.from_numpyro(model, fixed(mu=1.0), event=lambda y: y[:, -1] > 3)
    rate_is(simulator, ONE_SIGMA)
    assert jax.jit(lambda a: a * ours_first * theirs_first)(1.0).dtype == jnp.float32
    with pytest.raises(ValueError, match="invalid scale"):
        dist.Normal(0, -1)


def test_a_point_estimate_holds_no_prediction():
    def model():
        mu = sample("mu", dist.Normal())
        sample("y", dist.Normal(mu), obs=0.0)
        sample("y_new", dist.Normal(mu))

    simulator = op.from_numpyro(model, {"mu": 0.0, "y_new": 0.0}, event=lambda y_new: y_new > 1)
    assert "holds only its mode" in repr(simulator)
    rate_is(simulator, ONE_SIGMA)


SHORT = np.array([0.1, 0.1, 0.2])


def in_a_scan(distribution):
    return lambda: scan(lambda *_: (0, sample("k", distribution())), 0, None, length=2)


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (lambda: sample("k", dist.Categorical(SHORT)), "do not sum to 1"),
        *(
            pytest.param(model, fault, marks=pytest.mark.full)
            for model, fault in [
                (in_a_scan(lambda: dist.Categorical(SHORT)), "do not sum to 1"),
                (lambda: sample("k", dist.Multinomial(3, 5 * SHORT).expand([2])), "sum to 1"),
                (lambda: sample("k", dist.Categorical(np.array([-0.2, 0.6, 0.6]))), "negative"),
                (lambda: sample("k", dist.OrderedLogistic(0.0, np.array([1.0, 0]))), "of order"),
                (
                    lambda: sample("k", dist.Mixture(dist.Categorical(SHORT), dist.Normal(SHORT))),
                    "do not sum to 1",
                ),
            ]
        ),
    ],
)
def test_a_vector_that_numpyro_would_refuse_gets_a_warning(model, fault):
    with pytest.warns(op.OddsplugWarning, match=f"`k` has .*{fault}"):
        assert fault in repr(op.from_numpyro_prior(model, event=lambda k: k > 1))


@pytest.mark.full
def test_probabilities_are_checked_across_the_stored_draws_but_not_for_rounding():
    def model():
        sample("k", dist.Categorical(sample("p", dist.Dirichlet(np.ones(500)))), obs=0)

    p = np.random.default_rng(1).dirichlet(np.ones(500), (2, 50)).astype(np.float32)
    assert "sum to 1" not in repr(op.from_numpyro(model, {"p": p}, event=lambda k: k > 1))
    p[1, 20] *= 0.9
    with pytest.warns(op.OddsplugWarning, match="sum to 1"):
        op.from_numpyro(model, {"p": p}, event=lambda k: k > 1)
