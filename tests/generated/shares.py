"""Random questions about shares and pairs, with their checks.

A share is law(u, shift), for one uniform u. So two shifts can be paired, and a grid of u gives
the exact mean.
"""

import functools
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import oddsplug as op
from generated.equivalents import assert_same
from generated.questions import pick
from generated.stated_errors import SURE, assert_within, held_by_estimate

LAWS = {
    "narrow": lambda u, shift: 0.7 + 0.002 * u + shift,
    "even": lambda u, shift: 0.8 * u + shift,
    "skewed": lambda u, shift: 0.5 * u**8 + shift,
    "rare": lambda u, shift: np.where(u > 0.99 - shift, 1, 0.001),
    "two points": lambda u, shift: np.where(u > 0.5, 0.6, 0.1) + shift,
    "yes or no": lambda u, shift: u > 0.8 - shift,
    "constant": lambda u, shift: 0 * u + 0.25 + shift,
}
ROUTES = ("batches", "one at a time", "recorded")
RULES = [op.Proportion(draws=40), op.Proportion(atol=0.04), op.Proportion(rtol=0.3, draws=900)]
_GRID = (np.arange(10**5) + 0.5) / 10**5
_RECORDED = 6000


@dataclass(frozen=True)
class ShareQuestion:
    """`condition` is the least u of a draw that counts."""

    law: str
    shift: float
    condition: float | None
    rule: int
    seed: int

    @classmethod
    def at_random(cls, rng):
        shift, condition = pick(rng, [0.0, 0.03, 0.1]), pick(rng, [None, None, 0.3])
        rule, seed = int(rng.integers(len(RULES))), int(rng.integers(10**6))
        return cls(pick(rng, LAWS), shift, condition, rule, seed)

    def mean(self):
        return float(np.mean(LAWS[self.law](_GRID[(self.condition or 0) < _GRID], self.shift)))


def simulator(question, route, record_seed=None):
    """Its first measure is the share, and its second the uniform."""
    law, least = LAWS[question.law], question.condition

    def batches(size, rng, shift=question.shift):
        u = rng.random(size)
        return {"share": law(u, shift), "u": u}

    def one(rng, shift=question.shift):
        draw = batches(None, rng, shift)
        rng.random(int(100 * shift))  # a policy may use more numbers than another
        return draw

    source = batches if route == "batches" else one
    if route == "recorded":
        source = batches(_RECORDED, np.random.default_rng(record_seed or question.seed))
    return op.from_shares(source, given=least and (lambda draws: draws["u"] > least))


def truths(question):
    return np.array([question.mean(), (1 + (question.condition or 0)) / 2])


def mean_of_shares(question, route):
    model = simulator(question, route)
    result = op.estimate(model, RULES[question.rule], rng=question.seed)
    yield from held_by_estimate(result["probability"], truths(question))
    table = op.summary(result).xs("t", level="method")
    np.testing.assert_array_equal(table["estimate"], result["probability"].value)

    threshold = op.Threshold(1.4 * question.mean() + 0.01, SURE) if question.mean() < 0.3 else None
    if threshold and route != "recorded":
        decided = op.estimate(model, threshold, rng=question.seed, max_draws=10**6)["threshold"]
        assert decided.decision[0] == "below"


def difference_of_shares(question, route):
    other = replace(question, shift=question.shift + 0.02)
    is_paired = question.seed % 3 > 0 or bool(question.condition)
    pair = (
        simulator(other, route, None if is_paired else question.seed + 1),
        simulator(question, route),
    )
    end = {"atol": 0.05} if question.rule else {"draws": 200}
    result = op.compare(*pair, "risk_difference", paired=is_paired, rng=question.seed, **end)
    yield from held_by_estimate(result["risk_difference"], truths(other) - truths(question))
    assert (result["risk_difference"].value[1] == 0) == is_paired


def paired_points(question, route):
    grid, model = {"shift": [0.0, 0.05, 0.1]}, simulator(question, route)
    curve = op.sweep(model, grid, op.Proportion(draws=1300), paired=True, rng=question.seed)
    assert len({result["probability"].value[1] for _, result in curve}) == 1
    at_a_point = curve.sel(shift=0.05)["probability"]
    yield from held_by_estimate(at_a_point, truths(replace(question, shift=0.05)))


def root_of_shares(question, route):
    root = replace(question, shift=0.04, condition=None)
    law, target = LAWS[question.law], root.mean()
    source = {
        "batches": lambda shift, size, rng: law(rng.random(size), shift),
        "one at a time": lambda shift, rng: law(rng.random(), shift),
    }[route]
    solution = op.solve(
        op.from_shares(source),
        {"shift": (0.0, 0.2)},
        probability=target,
        tolerance=0.02,
        rng=root.seed,
    )
    assert_within(solution.low - 0.02, 0.04, solution.high + 0.02, "the root")
    yield "level's interval", solution.low <= 0.04 <= solution.high


def shares_however_run(question, route):
    """Serial, on threads, loaded, and stopped at a budget and taken up again."""
    model, rule = simulator(question, route), RULES[question.rule]
    call = functools.partial(op.estimate, model, rule, rng=question.seed)
    if question.seed % 2:
        pair = model, simulator(replace(question, shift=question.shift + 0.02), route)
        call = functools.partial(op.compare, *pair, "risk_difference", atol=0.05, paired=True)
        call = functools.partial(call, rng=question.seed)
    serial = call()
    if route != "recorded":
        with ThreadPoolExecutor(3) as threads:
            assert_same(serial, call(executor=threads))
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.json")
        with warnings.catch_warnings(action="ignore", category=op.UnfinishedWarning):
            call(checkpoint=checkpoint, max_draws=41 + question.seed % 50)
        assert_same(serial, call(checkpoint=checkpoint))
        assert_same(serial, op.load(checkpoint))
    yield from ()
