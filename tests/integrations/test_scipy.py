import pickle

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from support import assert_rate

POINTS = np.random.default_rng(0).normal(size=(2, 40))
KERNEL = stats.gaussian_kde(POINTS[0])
PLANE_KERNEL = stats.gaussian_kde(POINTS)


def first_is_larger(x):
    return x[:, 0] > x[:, 1]


CASES = {
    "frozen": (stats.t(4), lambda x: x > 1, stats.t.sf(1, 4)),
    "needs no parameters": (stats.norm, lambda x: x > 1, stats.norm.sf(1)),
    "discrete": (stats.bernoulli(0.3), None, 0.3),
    "table": (stats.rv_discrete(values=([0, 1], [0.7, 0.3])), None, 0.3),
    "array parameters": (stats.norm([0, 1]), first_is_larger, 0.23975),
    "array keyword": (
        stats.norm(loc=[[0], [1]], scale=[1, 1]),
        lambda x: first_is_larger(x[..., 0]),
        0.23975,
    ),
    "new style": (stats.Normal(mu=[0, 1]), first_is_larger, 0.23975),
    "new-style mixture": (
        stats.Mixture([stats.Normal(), stats.Normal(mu=2)]),
        lambda x: x > 1,
        0.5,
    ),
    "multivariate": (stats.multivariate_normal([0, 1]), first_is_larger, 0.23975),
    "multivariate t": (stats.multivariate_t([0, 0], df=3), first_is_larger, 0.5),
    "one-dimensional": (stats.multivariate_normal([0]), lambda x: x > 0, 0.5),
    "dirichlet": (stats.dirichlet([1, 2]), first_is_larger, 0.25),
    "multinomial": (stats.multinomial(1, [0.3, 0.7]), first_is_larger, 0.3),
    "many multinomials": (stats.multinomial([1, 2], [0.3, 0.7]), lambda x: x[:, 1, 0] == 2, 0.09),
    "matrix": (stats.wishart(3, np.eye(2)), lambda x: x[:, 0, 0] > 2, stats.chi2.sf(2, 3)),
    "pair": (stats.normal_inverse_gamma(), lambda x: x[0] > 0, 0.5),
    "poisson binomial": (stats.poisson_binom([0.5, 0.2]), lambda x: x == 2, 0.1),
    "histogram": (stats.rv_histogram(([1, 3], [0, 1, 2]), density=False), lambda x: x > 1, 0.75),
    "kde": (KERNEL, lambda x: x > 1, KERNEL.integrate_box_1d(1, np.inf)),
    "2-d kde": (
        PLANE_KERNEL,
        lambda x: x[:, 1] > 1,
        PLANE_KERNEL.marginal(1).integrate_box_1d(1, np.inf),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("size", "batches"), [(1, 600), (2, 300), (20_000, 1)])
def test_every_kind_at_any_batch_size(name, size, batches):
    dist, event, p = CASES[name]
    sim, rng = op.from_scipy(dist, event=event), np.random.default_rng(1)
    outcomes = np.array([sim(size, rng) for _ in range(batches)])
    assert outcomes.shape == (batches, size)
    assert_rate(outcomes.ravel(), p)


@pytest.mark.parametrize("name", CASES)
def test_only_our_generator_is_used(name):
    dist, event, _ = CASES[name]

    def states():
        return pickle.dumps((np.random.get_state(), getattr(dist, "random_state", None)))  # noqa: NPY002

    before = states()
    first, second = (op.estimate(dist, event=event, rmse=0.2, rng=1) for _ in range(2))
    assert first == second
    assert states() == before


def test_a_checkpoint_tells_distributions_apart(tmp_path):
    def run(df):
        return op.estimate(stats.t(df), event=lambda x: x > 2, rng=1, checkpoint=tmp_path / "run")

    assert run(4) == run(4)
    with pytest.raises(ValueError, match="does not match"):
        run(5)
