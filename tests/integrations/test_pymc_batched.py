"""The batched path against PyMC's compiled function, on random expression graphs."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import oddsplug as op
from oddsplug_pymc._batched import program, rules, tracer
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import one_draw
from pymc_support import trace
from support import assert_rate

ROWS = 40
UNARY = [
    pt.exp,
    pt.abs,
    pt.sigmoid,
    pt.tanh,
    pt.floor,
    pt.sign,
    lambda x: pt.log(1 + pt.exp(x)),
    lambda x: pt.log(pt.sigmoid(x)),
    lambda x: pt.log(pt.abs(x) + 1),
    lambda x: pt.exp(x) - 1,
    lambda x: x**2,
    lambda x: x > 0,
    lambda x: pt.clip(x, -2, 5),
    lambda x: pt.clip(x, -99, 99).astype("int64") % 3,
]
ALONG_AN_AXIS = [
    lambda x: x.sum(axis=-1),
    lambda x: x.mean(axis=0),
    lambda x: x.max(axis=0),
    lambda x: x.min(axis=-1),
    lambda x: x.argmax(axis=-1),
    lambda x: x.any(axis=0),
    lambda x: (x > 0).prod(axis=0),
    lambda x: pt.cumsum(x * np.int64(1), axis=-1),
    lambda x: pt.sort(x * 1.0, axis=0),
    lambda x: pm.math.logsumexp(x * 1.0, axis=-1, keepdims=False),
    lambda x: pm.math.softmax(x * 1.0, axis=-1),
    lambda x: x[1],
    lambda x: x[::-1],
    lambda x: x[..., [2, 0, 0]],
    lambda x: x.T,
    lambda x: x[0].set(x[2]),
]
BINARY = [
    pt.maximum,
    pt.ge,
    pt.eq,
    pt.mul,
    pt.add,
    lambda a, b: pt.add(a, b, np.int64(1)),  # with a 0, PyMC's own rewrites stop a sum at True
    lambda a, b: pt.mul(a, b, np.int8(3)),
    lambda a, b: a * np.int64(1) - b,
    lambda a, b: a / (pt.abs(b * 1.0) + 1),
    lambda a, b: pt.switch(a > 1, b, a),
    lambda a, b: (a > 0) ^ (b > 0),
    lambda a, b: pt.logaddexp(a * 1.0, b * 1.0),
]


def random_case(seed):
    rng = np.random.default_rng(seed)
    stored = [
        rng.normal(size=(ROWS, 3, 3)),
        rng.normal(size=(ROWS, 3)) + rng.choice([-800, -40, 0, 40, 750], (ROWS, 1)),
        rng.integers(-4, 5, (ROWS, 3)),
        rng.integers(-20, 20, (ROWS, 3, 3), dtype=np.int8),
        rng.random((ROWS, 3)) < 0.5,
    ]
    inputs = [pt.tensor(dtype=str(each.dtype), shape=each.shape[1:]) for each in stored]
    pool = list(inputs)
    while len(pool) < len(inputs) + 6:
        last, other = pool[rng.integers(-3, 0)], pool[rng.integers(len(pool))]
        kind = [UNARY, BINARY, ALONG_AN_AXIS][rng.integers(3 if last.ndim else 2)]
        function = kind[rng.integers(len(kind))]
        try:
            pool.append(function(last, other) if kind is BINARY else function(last))
        except (TypeError, ValueError, NotImplementedError):  # as for the sign of a boolean
            continue
    return inputs, stored, pool[-1]


def compare(seed, mode):
    """Whether the graph was batched. If so, it must agree with PyMC at every stored draw."""
    inputs, stored, output = random_case(seed)
    with warnings.catch_warnings(action="ignore"):
        function = pm.compile(inputs, output, mode=mode, on_unused_input="ignore")
        try:
            expected = np.array([function(*row).copy() for row in zip(*stored, strict=True)])
        except (OverflowError, TypeError):  # PyTensor's own, on an int8 or a negated boolean
            return False
    forward = Forward(one_draw([output], inputs), stored, ROWS)
    if not isinstance(forward._kernel, program.Program):
        return False
    found, has_nan = forward._kernel(np.arange(ROWS), None)
    fine = ~np.broadcast_to(has_nan, ROWS)  # such a draw is an error in a run
    tolerance = 1e-3 if output.dtype in ("float16", "float32") else 1e-6
    np.testing.assert_allclose(found[fine], expected[fine], tolerance, tolerance, err_msg=str(seed))
    return True


@pytest.mark.full
@pytest.mark.parametrize("first", [0, 40, 80])
def test_random_graphs(first):
    python = Mode(linker="py", optimizer="fast_run").excluding("fusion", "BlasOpt")
    assert sum(compare(seed, python) for seed in range(first, first + 40)) >= 34


@pytest.mark.full
def test_random_graphs_on_the_default_backend():
    assert sum(compare(seed, None) for seed in range(200, 206)) >= 4


def test_a_rule_that_is_wrong_beyond_the_trial_rows_is_not_used(monkeypatch):
    monkeypatch.setitem(rules._UNNAMED, "Tanh", lambda x: np.where(x == 1, 0, np.tanh(x)))
    with pm.Model() as model:
        y = pm.Normal("y", pt.tanh(pm.Normal("mu")), 1e-6, observed=0.0)
    sim = op.from_pymc(model, trace(mu=[0.0, 1, 0, 0, 0]), event=y > 0.5)
    assert "draw-by-draw" in repr(sim)
    assert_rate(sim(2000, rng=1), 0.2)


def latent_process():
    with pm.Model() as model:
        kernel = pm.gp.cov.ExpQuad(1, ls=pm.HalfNormal("ls"))
        process = pm.gp.Latent(cov_func=kernel)
        f = process.prior("f", X=np.arange(4.0)[:, None])
        pm.Normal("y", f, observed=np.zeros(4))
        process.conditional("ahead", np.array([[3.5], [5.0]]))
    rotated = np.random.default_rng(1).normal(size=(5, 4))
    return model, trace(ls=np.linspace(0.5, 1.5, 5), f_rotated_=rotated)


@pytest.mark.parametrize("limit", [program.TABLE_BYTES, 0])
def test_a_system_is_solved_once_for_each_stored_draw_if_it_fits(limit, monkeypatch):
    monkeypatch.setattr(program, "TABLE_BYTES", limit)
    model, stored = latent_process()
    sims = [op.from_pymc(model, stored, event=model[name] > 0.5) for name in ("y", "ahead")]
    solved, perform = [], tracer._perform
    monkeypatch.setattr(tracer, "_perform", lambda *step: solved.append(step) or perform(*step))
    outcomes = sims[1](4000, rng=1)
    assert bool(solved) == (not limit)
    assert ("loops over the rows" in repr(sims[1])) == (not limit)

    x, new, chances = np.arange(4.0), np.array([3.5, 5.0]), []
    for ls, rotated in zip(stored["ls"].values[0], stored["f_rotated_"].values[0], strict=True):
        own, cross = (np.exp(-0.5 * (each[:, None] - x) ** 2 / ls**2) for each in (x, new))
        mean = cross @ np.linalg.solve(own, np.linalg.cholesky(own) @ rotated)
        variance = 1 - np.sum(cross * np.linalg.solve(own, cross.T).T, axis=1)
        chances.append(stats.norm.sf(0.5, mean, np.sqrt(variance)))
    assert_rate(outcomes, np.mean(chances, axis=0))


def test_car_is_drawn_as_pymc_draws_it_and_says_what_that_is():
    adjacency = np.array([[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0.0]])
    with pm.Model() as model:
        tau = pm.HalfNormal("tau")
        y = pm.CAR("y", np.zeros(4), adjacency, alpha=0.7, tau=tau, observed=np.zeros(4))
    with pytest.warns(op.OddsplugWarning, match="MvNormal"):
        sim = op.from_pymc(model, trace(tau=[0.5]), event=y > 1)
    assert "path: batched\n" in repr(sim)
    inverse = np.linalg.inv(0.5 * (np.diag(adjacency.sum(axis=0)) - 0.7 * adjacency))
    exact = stats.norm.sf(1, 0, np.sqrt(np.diag(inverse @ inverse)))
    assert_rate(sim(40_000, rng=1), exact)
    theirs = pm.CAR.dist(np.zeros(4), adjacency, alpha=0.7, tau=0.5, size=10_000)
    assert_rate(pm.draw(theirs, random_seed=1, mode="FAST_COMPILE") > 1, exact)


COUNTS = {
    "binomial": (lambda n: pm.Binomial.dist(n, 0.3), stats.binom(10, 0.3)),
    "beta-binomial": (
        lambda n: pm.BetaBinomial.dist(n=n, alpha=2, beta=5),
        stats.betabinom(10, 2, 5),
    ),
    "multinomial": (lambda n: pm.Multinomial.dist(n, [0.3, 0.7])[0], stats.binom(10, 0.3)),
    "hypergeometric": (
        lambda n: pm.HyperGeometric.dist(N=4 * n, k=n, n=n),
        stats.hypergeom(40, 10, 10),
    ),
    "discrete uniform": (lambda n: pm.DiscreteUniform.dist(n - 10, n), stats.randint(0, 11)),
    "truncated": (
        lambda n: pm.Truncated.dist(pm.Binomial.dist(n, 0.3), upper=10),
        stats.binom(10, 0.3),
    ),
}


def above_two(name, n):
    with pm.Model() as model:
        k = pm.Deterministic("k", COUNTS[name][0](pm.Data("n", n)))
    return op.from_pymc_prior(model, event=k > 2)


@pytest.mark.filterwarnings("ignore:Scan return signature")  # from PyMC 5's own Truncated
@pytest.mark.parametrize("name", COUNTS)
def test_a_count_may_be_a_whole_float(name):
    assert_rate(above_two(name, 10.0)(20_000, rng=1), COUNTS[name][1].sf(2))


@pytest.mark.parametrize("n", [10.5, np.inf])
@pytest.mark.parametrize("name", ["binomial", "multinomial"])
def test_a_count_is_never_rounded(name, n):
    with pytest.raises(ValueError, match=f"{name} distribution got {n} where it needs a whole"):
        above_two(name, n)


@pytest.mark.full
def test_float_counts_on_the_draw_by_draw_path():
    def simulator(n):
        with pm.Model() as model:
            p = pm.CustomDist("p", random=lambda rng=None, size=None: rng.random(size))
            k = pm.Binomial("k", pm.Data("n", n), p)
        return op.from_pymc_prior(model, event=k > 2)

    whole = simulator(10.0)
    assert "draw-by-draw" in repr(whole)
    assert_rate(whole(2000, rng=1), 8 / 11)
    with pytest.raises(ValueError, match="needs a whole number"):
        simulator(10.5)


@pytest.mark.parametrize("shape", [(2,), (50,), (3, 4)])
@pytest.mark.parametrize("dtype", ["float64", "int64", "bool"])
def test_the_extremes_of_each_draw_are_numpys(shape, dtype):
    stored = np.random.default_rng(1).integers(-9, 9, (ROWS, *shape)).astype(dtype)
    if dtype == "float64":
        stored[5].flat[1] = np.nan
    x = pt.tensor("x", dtype=dtype, shape=shape)
    forward = Forward(one_draw([x.max(), x.min(), x.T.max()], [x]), [stored], ROWS)
    drawn, flat = forward.at(np.arange(ROWS), np.random.default_rng(1)), stored.reshape(ROWS, -1)
    assert forward.path == "batched"
    for actual, extreme in zip(drawn.values(), (np.max, np.min, np.max), strict=True):
        np.testing.assert_array_equal(actual, extreme(flat, axis=1), strict=True)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("dtype", ["float64", "float32", "int64"])
def test_the_running_sums_of_a_large_batch_are_numpys_to_the_bit(axis, dtype):
    stored = np.random.default_rng(1).normal(0, 9, (1500, 3, 20)).astype(dtype)
    x = pt.tensor("x", dtype=dtype, shape=(3, 20))
    forward = Forward(one_draw([x.cumsum(axis), x], [x]), [stored], len(stored))
    drawn = forward.at(np.arange(len(stored)), np.random.default_rng(1))
    assert forward.path == "batched"
    np.testing.assert_array_equal(drawn[0], stored.cumsum(axis + 1), strict=True)
    np.testing.assert_array_equal(drawn[1], stored)
