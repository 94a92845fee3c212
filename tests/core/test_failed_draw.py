"""An error's note names the draw, and its code makes the very same call again."""

import asyncio
import contextlib
import copy
import functools
import io
import re
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import oddsplug as op
from support import assert_close

TRACE = {"mu": np.random.default_rng(1).normal(size=(2, 200))}
MANY = op.Proportion(draws=10**6)


def checked(numbers, rate=2e-4):
    if np.any(numbers < rate):
        raise FloatingPointError(float(np.min(numbers)))
    return numbers > 0.5


def by_rng(rng, rate=2e-4):
    return checked(rng.random(rng.integers(1, 4))[0], rate)


def by_seed(seed, rate=2e-4):
    return checked(np.random.default_rng(seed).random(), rate)


def by_a_copy(rng):
    """As `pm.sample` does."""
    return checked(copy.deepcopy(rng).spawn(1)[0].random(), 6e-4)


def batches(size, rng, rate=2e-4):
    return checked(rng.random(size), rate)


def seeded_batches(size, seed):
    return checked(np.random.default_rng(seed).random(size))


async def awaitable(rng):
    return by_rng(rng, 0.01)


def counts(size, seed):
    return seeded_batches(size, seed).sum()


def forward(mu, rng):
    return checked(rng.random(len(mu))) + mu


def code_in(text):
    said = text[text.rindex("The simulator raised in") :].partition("Traceback on the")[0]
    return textwrap.dedent("\n".join(re.findall(r"^    .*", said, re.M)))


def assert_repeats(call, simulator=None):
    """Returns the code."""
    with (
        contextlib.redirect_stderr(io.StringIO()) as printed,
        pytest.raises(FloatingPointError) as first,
    ):
        call()
    code = code_in("\n".join([printed.getvalue(), *getattr(first.value, "__notes__", ())]))
    with pytest.raises(FloatingPointError) as again:
        exec(code, {**globals(), "simulator": simulator, "asyncio": asyncio})
    assert again.value.args == first.value.args
    return code


SIMULATORS = {
    "rng": by_rng,
    "seed": by_seed,
    "a copied generator": by_a_copy,
    "batches": batches,
    "seeded batches": seeded_batches,
    "a wrapper": functools.wraps(by_rng)(lambda rng: rng.random() and by_rng(rng)),
    "async": awaitable,
    "a lambda": lambda rng: by_rng(rng),
    "a first batch in parts": op.from_callable(functools.partial(batches, rate=0.1), event=np.bool),
    "counts": op.from_counts(counts),
    "shares": op.from_shares(by_seed),
    "probabilities": op.from_probabilities(by_seed),
    "probabilities by rng": op.from_probabilities(by_rng),
    "a trace": op.from_trace(TRACE, forward, event=lambda y: y > 1, given=lambda y: y > 0),
}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", SIMULATORS)
def test_the_code_raises_the_same_error(name, seed):
    simulator = SIMULATORS[name]
    assert_repeats(lambda: op.estimate(simulator, MANY, rng=seed), simulator)


def test_the_draw_is_counted_from_0_and_a_seed_is_named():
    seeds = []

    def noting(seed):
        seeds.append(seed)
        return by_seed(seed)

    with pytest.raises(FloatingPointError) as caught:
        op.estimate(noting, MANY, rng=1)
    assert f"draw {len(seeds) - 1:,}, counting from 0" in caught.value.__notes__[0]
    assert code_in(caught.value.__notes__[0]) == f"simulator({seeds[-1]})"


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("function", [by_rng, by_seed, batches])
def test_a_point_of_a_sweep_and_a_side_of_a_comparison(function, paired):
    assert_repeats(lambda: op.sweep(function, {"rate": [0, 4e-4]}, MANY, paired=paired, rng=1))
    sides = (functools.partial(function, rate=rate) for rate in (0, 4e-4))
    assert_repeats(lambda: op.compare(*sides, "risk_difference", draws=10**5, paired=paired, rng=1))


@pytest.mark.slow
def test_workers_name_the_same_call():
    alone = assert_repeats(lambda: op.estimate(by_rng, MANY, rng=1))
    with ThreadPoolExecutor(2) as threads:
        for workers in {"executor": threads}, {"cores": 2}:
            call = functools.partial(op.estimate, by_rng, MANY, rng=1, **workers)
            assert assert_repeats(call) == alone


def test_an_error_at_the_first_call_keeps_its_text(capsys):
    with pytest.raises(ZeroDivisionError, match=r"^division by zero$"):
        op.estimate(lambda: 1 / 0)
    assert re.search(r"draw 0.*cannot be made again", " ".join(capsys.readouterr().err.split()))


def test_an_argument_that_cannot_be_shown_does_not_hide_the_error():
    function = functools.partial(lambda huge, rng: by_rng(rng), 10**5000)
    with pytest.raises(FloatingPointError, match="showing the call raised"):
        op.estimate(function, MANY, rng=1)


def test_the_cure_that_is_advised_works():
    def mended(rng):
        try:
            return by_rng(rng)
        except FloatingPointError:
            return False

    with pytest.raises(FloatingPointError, match=r"first mend the cause.*`resume`") as caught:
        op.estimate(by_rng, op.Proportion(draws=50_000), rng=1)
    assert_close(op.resume(caught.value.partial_result, mended)["probability"], 0.5)
