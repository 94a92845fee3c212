"""Each kind of model against a closed form, on the path that it takes and draw by draw."""

import warnings
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import collect_default_updates
from scipy import special, stats

import oddsplug as op
from oddsplug_pymc._batched.program import Program
from oddsplug_pymc._drawing.draw_by_draw import DrawByDraw
from oddsplug_pymc._graph.one_draw import one_draw
from pymc_support import trace
from support import Z, assert_rate

MU = np.array([0.2, 0.9, 0.5, 1.6])  # the stored draws of `mu`
norm = stats.norm
CASES = {}


@dataclass
class Case:
    build: object
    batched: bool


def case(batched=True):
    """The function builds on `mu`, and returns an event and its probability at each of MU."""

    def register(build):
        CASES[build.__name__] = Case(build, batched)
        return build

    return register


@case()
def noise_that_ignores_the_posterior(mu):
    return mu + pm.Normal("y") > 1, norm.sf(1 - MU)


@case()
def regression(mu):
    x = pm.Data("x", np.arange(6.0).reshape(3, 2))
    mean = x @ pt.stack([mu, 1 - mu])
    return pm.Normal("y", mean, 2, shape=mean.shape)[2] > 5, norm.sf(5, 5 - MU, 2)


@case()
def logistic(mu):
    return pm.Bernoulli("y", logit_p=mu * np.ones(3)).sum() > 2, special.expit(MU) ** 3


@case()
def mixture(mu):
    parts = [pm.Normal.dist(mu), pm.Exponential.dist(1)]
    y = pm.Mixture("y", [0.3, 0.7], parts, shape=3)
    return (y[:2] > 1).all(), (0.3 * norm.sf(1, MU) + 0.7 * np.exp(-1)) ** 2


@case()
def normal_mixture(mu):
    y = pm.NormalMixture("y", pt.stack([mu / 2, 1 - mu / 2]), [0, 3], shape=2)
    return y[1] > 1, MU / 2 * norm.sf(1) + (1 - MU / 2) * norm.sf(1, 3)


@case()
def multivariate_mixture(mu):
    parts = [pm.MvNormal.dist(pt.stack([mu, 0]), np.eye(2)), pm.MvNormal.dist([2, 2], np.eye(2))]
    y = pm.Mixture("y", [0.5, 0.5], parts, shape=(3, 2))
    return (y[0] > 1).all(), (norm.sf(1, MU) * norm.sf(1) + norm.sf(-1) ** 2) / 2


@case()
def zero_inflated(mu):
    return pt.eq(pm.ZeroInflatedPoisson("y", 0.6, mu), 0), 0.4 + 0.6 * np.exp(-MU)


@case()
def a_fixed_parameter_for_scipys_sampler(mu):
    y = pm.NegativeBinomial("y", mu=mu, alpha=2, shape=3)
    return y.max() > 1, 1 - stats.nbinom.cdf(1, 2, 2 / (2 + MU)) ** 3


@case()
def hurdle_poisson(mu):
    y = pm.HurdlePoisson("y", 0.6, mu + 1)
    return y > 1, 0.6 * stats.poisson.sf(1, MU + 1) / stats.poisson.sf(0, MU + 1)


@case()
def hurdle_lognormal(mu):
    return pm.HurdleLogNormal("y", 0.6, mu, 1) > 1, 0.6 * norm.sf(0, MU)


@case()
def censored(mu):
    return pm.Censored("y", pm.Normal.dist(mu), lower=None, upper=1) >= 1, norm.sf(1, MU)


@case()
def truncated_normal(mu):
    return pm.Truncated("y", pm.Normal.dist(mu), lower=0) > 1, norm.sf(1, MU) / norm.sf(0, MU)


@case()
def truncated_by_inverse_cdf(mu):
    return pm.Truncated("y", pm.Exponential.dist(mu), lower=1, shape=2)[1] > 2, np.exp(-MU)


@case()
def truncated_by_rejection(mu):
    y = pm.Truncated("y", pm.Binomial.dist(5, mu / 2), lower=1)
    return y > 2, stats.binom.sf(2, 5, MU / 2) / stats.binom.sf(0, 5, MU / 2)


@case()
def multivariate_normal(mu):
    y = pm.MvNormal("y", pt.zeros(2), pt.stack([[2.0, mu], [mu, 2.0]]), shape=(3, 2))
    return (y[1] > 0).all(), 0.25 + np.arcsin(MU / 2) / (2 * np.pi)


@case()
def multivariate_t(mu):
    y = pm.MvStudentT("y", nu=4, mu=pt.stack([mu, 0]), scale=np.eye(2))
    return y[0] > 1, stats.t.sf(1 - MU, 4)


@case()
def dirichlet_multinomial(mu):
    y = pm.DirichletMultinomial("y", 4, pt.stack([mu, 1, 1]))
    return y[0] > 1, stats.betabinom.sf(1, 4, MU, 2)


@case()
def lkj(mu):
    sd = pm.Exponential.dist(1 / mu, shape=3)
    _, corr, sds = pm.LKJCholeskyCov("chol", n=3, eta=2, sd_dist=sd)
    return (corr[0, 1] > 0.2) & (sds[2] > 1), stats.beta.sf(0.6, 2.5, 2.5) * np.exp(-1 / MU)


@case()
def zero_sum(mu):
    return pm.ZeroSumNormal("y", sigma=mu, shape=4)[3] > 0.5, norm.sf(0.5, 0, MU * 0.75**0.5)


@case(batched=False)
def stick_breaking(mu):
    return pm.StickBreakingWeights("y", mu, K=3)[0] > 0.5, 0.5**MU


@case()
def ordinal(mu):
    y = pm.OrderedLogistic("y", mu, cutpoints=np.array([0.0, 1.0]), compute_p=False)
    return y > 1, special.expit(MU - 1)


@case()
def random_index(mu):
    table = pt.stack([pt.stack([mu, 0.0]), pt.stack([2.0, -mu])])
    z = pm.Categorical("z", pt.stack([mu / 2, 1 - mu / 2]), shape=3)
    exact = MU / 2 * norm.sf(-MU) + (1 - MU / 2) * norm.sf(0)
    return pm.Normal("y", table[:, z])[0, 2] > 0, exact


@case(batched=False)
def random_length(mu):
    claims = pm.Normal("claims", mu, shape=30)[: pm.Binomial("count", 1, 0.5) + 1]
    return claims.sum() > 1, (norm.sf(1, MU) + norm.sf(1, 2 * MU, 2**0.5)) / 2


@case()
def random_walk(mu):
    y = pm.GaussianRandomWalk("y", mu / 10, 1, init_dist=pm.Normal.dist(), steps=8)
    return y[-1] > 2, norm.sf(2, 0.8 * MU, 3)


@case()
def autoregression(mu):
    rho = pt.stack([mu / 2, 0.2])
    y = pm.AR("y", rho, 1, init_dist=pm.DiracDelta.dist(1.0, shape=2), ar_order=2, shape=(3, 4))
    return y[1, 3] > 1, norm.sf(1, MU / 2 * (MU / 2 + 0.2) + 0.2, np.hypot(MU / 2, 1))


@case()
def garch(mu):
    y = pm.GARCH11("y", omega=1.0, alpha_1=0.0, beta_1=0.5, initial_vol=mu, steps=2)
    return y[2] > 1, norm.sf(1, 0, np.sqrt(1.5 + MU**2 / 4))


@case()
def euler_maruyama(mu):
    start = pm.DiracDelta.dist(0.0)
    y = pm.EulerMaruyama("y", 0.25, lambda x, m: (m, 1.0), (mu,), init_dist=start, steps=4)
    return y[-1] > 1, norm.sf(1, MU)


@case()
def scan_in_a_custom_dist(mu):
    def walk(mu, size):
        def step(push, last, mu):
            new = pm.Normal.dist(last + push * mu)
            return new, collect_default_updates([new])

        return pytensor.scan(step, pt.arange(4.0), pt.zeros((), "float64"), mu)[0]

    return pm.CustomDist("y", mu, dist=walk)[-1] > 4, norm.sf(4, 6 * MU, 2)


@case()
def custom_dist(mu):
    y = pm.CustomDist("y", mu, dist=lambda mu, size: pt.exp(pm.Normal.dist(mu, size=size)))
    return y > 1, norm.sf(0, MU)


@case(batched=False)
def custom_random_that_ignores_size(mu):
    y = pm.CustomDist("y", mu, random=lambda mu, rng=None, size=None: mu + rng.normal())
    return y > 1, norm.sf(1, MU)


@case(batched=False)
def simulator_that_ignores_size(mu):
    y = pm.Simulator("y", lambda rng, mu, size: mu + rng.normal(size=2), mu, observed=np.zeros(2))
    return (y > 1).all(), norm.sf(1, MU) ** 2


@case()
def gaussian_process(mu):
    kernel = pm.gp.cov.ExpQuad(1, ls=mu)
    f = pm.gp.Latent(cov_func=kernel).prior("f", X=np.array([[0.0], [1.0]]))
    return (f > 0).all(), 0.25 + np.arcsin(np.exp(-0.5 / MU**2)) / (2 * np.pi)


@case()
def ranks_and_writes(mu):
    y = pm.Exponential("y", pt.ones(3)[1].set(mu))
    first = pt.eq(pt.argmax(-y), 1) & (pt.sort(y)[0] <= pt.zeros(2)[[0, 0]].inc(y[1] / 2)[0])
    return first & (pm.math.softmax(-y, axis=0)[1] > 1 / 3), MU / (MU + 2)


@case()
def one_cell_read_twice(mu):
    return (pm.Normal("y", mu, shape=5)[[3, 3]] > 1).all(), norm.sf(1, MU)


@case()
def cells_of_one_variable_read_apart(mu):
    y = pm.Normal("y", mu, shape=5)
    return (y[3] > 1) & (y[2:4][1] > 1), norm.sf(1, MU)


@case()
def cells_that_share_a_parent(mu):
    y = pm.Normal("y", pm.Normal("row", mu, shape=(3, 1)), shape=(3, 4))
    return y[1, 1:3].sum() > 1, norm.sf(1, 2 * MU, np.sqrt(6))


@case()
def hurdle_negative_binomial(mu):
    y = pm.HurdleNegativeBinomial("y", 0.6, mu=mu, alpha=2, shape=3)
    counts = stats.nbinom(2, 2 / (2 + MU))
    return y[1] > 1, 0.6 * counts.sf(1) / counts.sf(0)


@case()
def multinomial(mu):
    y = pm.Multinomial("y", [3, 5], pt.stack([mu / 2, 1 - mu / 2]))
    return y[1, 0] > 2, stats.binom.sf(2, 5, MU / 2)


@case()
def sparse_dirichlet(mu):
    y = pm.Dirichlet("y", pt.stack([0.001, mu / 1000, 0.002]))
    return y[1] > 0.5, stats.beta.sf(0.5, MU / 1000, 0.003)


@case()
def matrix_normal(mu):
    rows, columns = pt.eye(2) * mu, np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    y = pm.MatrixNormal("y", np.zeros((2, 3)), rowcov=rows, colcov=columns)
    return y[1, :2].sum() > 1, norm.sf(1, 0, np.sqrt(3 * MU))


@case()
def some_cells_of_a_multivariate_normal(mu):
    y = pm.MvNormal("y", mu * np.arange(3), pt.eye(3) + mu)
    return y[[2, 0]].sum() > 1, norm.sf(1, 2 * MU, np.sqrt(2 + 4 * MU))


@case()
def below_a_multivariate_walk(mu):
    start = pm.MvNormal.dist(np.zeros(2), np.eye(2))
    walk = pm.MvGaussianRandomWalk(
        "w", mu * np.ones(2), cov=np.eye(2), init_dist=start, shape=(4, 2)
    )
    y = pm.Normal("y", walk, observed=np.zeros((4, 2)))
    return y[3, 1] > 2, norm.sf(2, 3 * MU, np.sqrt(5))


@case()
def total_size_with_no_minibatch(mu):
    return pm.Normal("y", mu, observed=np.zeros(3), total_size=30)[0] > 1, norm.sf(1, MU)


@case()
def overflow_in_softplus(mu):
    c = pm.Normal("c", 750 + mu, 10)
    return pt.log(1 + pt.exp(c)) > 770, norm.sf(20, MU, 10)


@case()
def underflow_in_logsumexp(mu):
    a = pm.Normal("a", mu - 800, shape=2)
    first = np.linspace(-9, 2, 22_001)[:-1, None] + 0.00025
    below = norm.pdf(first, MU) * norm.cdf(np.log(np.exp(2) - np.exp(first)), MU)
    return pm.math.logsumexp(a) > -798, 1 - 0.0005 * below.sum(axis=0)


@case()
def overflow_inside_a_scan(mu):
    c = pm.Normal("c", 750 + mu, 10, shape=2)
    soft = pytensor.scan(lambda x: pt.log(1 + pt.exp(x)), c, return_updates=False)
    return soft[1] > 770, norm.sf(20, MU, 10)


@case()
def running_count_of_booleans(mu):
    y = pm.Normal("y", mu, shape=5)
    return pt.cumsum(y > 0)[-1] >= 4, stats.binom.sf(3, 5, norm.sf(0, MU))


@case()
def sum_of_booleans_and_an_integer(mu):
    y = pm.Normal("y", mu, shape=2)
    return pt.add(y[0] > 1, y[1] > 1, np.int64(0)) >= 2, norm.sf(1, MU) ** 2


@case()
def high_power(mu):
    return pm.Normal("y", mu) ** 7 > 1, norm.sf(1, MU)


def build(name):
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own, while it builds some distributions
        event, exact = CASES[name].build(pm.HalfNormal("mu"))
    unfitted = [variable.name for variable in model.free_RVs[1:]]
    return op.from_pymc(model, trace(mu=MU), event=event, resample=unfitted), exact


def assert_independent_rows(outcomes):
    """Noise that a batch shares shows as batch means that vary too much."""
    batches, rows = outcomes.shape
    p = outcomes.mean()
    statistic = ((outcomes.mean(axis=1) - p) ** 2).sum() * rows / (p * (1 - p))
    assert abs(statistic - (batches - 1)) < Z * np.sqrt(2 * (batches - 1))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.full
def test_closed_form_and_independent_rows(name):
    sim, exact = build(name)
    assert ("path: batched" if CASES[name].batched else "path: draw-by-draw") in repr(sim)
    rng, rows = np.random.default_rng(1), 400 if CASES[name].batched else 40
    outcomes = np.array([sim(rows, rng) for _ in range(200)])
    assert_rate(outcomes.ravel(), exact.mean())
    assert_independent_rows(outcomes)


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].batched])
def test_both_paths_agree_at_each_stored_draw(name):
    sim, exact = build(name)
    forward, rng = sim._forward.__self__, np.random.default_rng(2)
    for kernel, repeats in (forward._kernel, 20_000), (DrawByDraw(forward.graph, [MU]), 1000):
        outcomes = kernel(np.tile(np.arange(4), repeats), rng)[0]
        assert_rate(outcomes.reshape(repeats, 4), exact)


@pytest.mark.parametrize(
    "index",
    [
        2,
        -1,
        np.s_[1:, ::-2],
        np.s_[:, 3],
        np.s_[[0, 2], [1, 3]],
        np.s_[[[0], [2]], [1, 3]],
        np.eye(3, 4, dtype=bool),
        np.s_[None, 1, 2],
    ],
    ids=str,
)
def test_an_index_picks_the_right_parameters(index):
    offsets, stored = np.arange(4.0), np.arange(6.0).reshape(2, 3, 1) * 10
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("a", shape=(3, 1)) + offsets, 1e-9, observed=np.zeros((3, 4)))
    graph = one_draw([y[index]], [model["a"]])
    found = Program(graph.rewritten(), [stored])(np.arange(2), np.random.default_rng(1))[0]
    assert found == pytest.approx(np.stack([each[index] for each in stored + offsets]), abs=1e-6)


def test_only_the_cells_that_are_read_are_drawn():
    with pm.Model() as model:
        mean = pm.Normal("mu") * np.arange(10_000)
        y = pm.Normal("y", mean, observed=np.zeros(10_000))
    assert op.from_pymc(model, trace(mu=MU), event=y[7] > 1).draw_bytes < 100


def test_a_callback_can_spawn_generators_of_its_own():
    def spawning(mu, rng=None, size=None):
        return mu + sum(child.normal() for child in rng.spawn(2))

    with pm.Model() as model:
        y = pm.CustomDist("y", pm.Normal("mu"), random=spawning, observed=0.0)
    outcomes = op.from_pymc(model, trace(mu=MU), event=y > 1)(3000, rng=1)
    assert_rate(outcomes, norm.sf(1, MU, np.sqrt(2)).mean())
