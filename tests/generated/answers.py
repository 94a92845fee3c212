"""The figures that users read, against a question's exact answers.

Each check takes a question and a route. It yields the claims that may fail by chance.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

import oddsplug as op
from generated.questions import pick
from generated.routes import FRAMEWORKS, ON_A_TRACE, asked, event_of, simulator
from generated.stated_errors import (
    ENDS,
    assert_within,
    held_by_credible,
    held_by_direct,
    held_by_estimate,
    quantile_ranges,
)

QUICK = op.Proportion(r=200, draws=100_000)


def generator_for(question, route):
    """Each route gets other draws, so that their misses are independent."""
    return np.random.default_rng([question.seed, *route.encode()])


def is_exact(table):
    return "simulations" not in table.attrs


def estimate(question, route):
    rng = generator_for(question, route)
    model, events = asked(question, route, pick(rng, ["with its event", "waiting"]))
    p = question.probability()
    strategies = [QUICK]
    if 0.005 < p < 0.995:
        strategies += [op.Odds(rmse=0.1), op.LogOdds(rmse=0.1)]
    result = op.estimate(model, strategies, rng=rng, **events)
    truths = {"probability": p, "odds": p / (1 - p), "log_odds": special.logit(p)}
    for name, found in result.items():
        yield from held_by_estimate(found, truths[name])
    if route == "trace" and question.posterior != "point":
        low, high = result["probability"].total_interval()
        yield "total interval", low <= question.probability(question.population) <= high


def record(question, route):
    """A short record, which often has one outcome only."""
    outcomes = simulator(question, route)(12, rng=generator_for(question, route))
    for passes in outcomes, ~outcomes:
        result = op.estimate(op.from_outcomes(passes), op.Proportion())
        assert result["probability"].value == passes.mean()
        assert op.summary(result, kind="brief")["probability"].item() == passes.mean()
    yield from held_by_estimate(result["probability"], 1 - question.probability())


def posterior(question, route):
    table = op.summary(simulator(question, route))
    held_by_direct(table.loc["probability", "direct"], question.probability())
    row = table.loc["probability", "posterior"]
    yield from held_by_credible(row, question.probabilities(), is_exact=is_exact(table))


def far_tail(question, route):
    """Where a formula is used, it has its digits however rare the event is."""
    for p in 1e-5, 1e-14:
        rare = replace(question, condition=None).with_tail(p)
        log_odds = simulator(rare, route).exact_log_odds()
        if log_odds is not None:
            found = special.expit(log_odds).mean()
            np.testing.assert_allclose(found, rare.probability(), 1e-3, err_msg=f"at {rare.level}")
    yield from ()


def contrast(question, route):
    common = question.with_tail(0.5)
    pair = simulator(common, route), simulator(question, route)
    table, first, second = op.summary(pair), common.probabilities(), question.probabilities()
    p, q = common.probability(), question.probability()
    held_by_direct(table.loc["risk_difference", "direct"], p - q)
    held_by_direct(table.loc["risk_ratio", "direct"], p / q)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds_ratios = first / (1 - first) / (second / (1 - second))
        by_draw = {"risk_difference": first - second, "risk_ratio": first / second}
    for name, values in (by_draw | {"odds_ratio": odds_ratios}).items():
        if np.isfinite(values).all() and (values > 0).all():
            row = table.loc[name, "posterior"]
            yield from held_by_credible(row, values, np.log, is_exact(table))


def comparison(question, route):
    common = question.with_tail(0.5)
    pair = simulator(common, route), simulator(question, route)
    result = op.compare(*pair, "risk_ratio", rmse=0.2, rng=generator_for(question, route))
    yield from held_by_estimate(result["risk_ratio"], common.probability() / question.probability())


def curve(question, route):
    """A swept name sets the model's input, whether or not the event takes it too."""
    rng = generator_for(question, route)
    form = "built" if route == "scipy" else pick(rng, ["with its event", "waiting", "built"])
    model, events = asked(question, route, form)
    slope = pick(rng, [0, -0.5]) if events else 0
    if slope:
        event = event_of(question)
        events["event"] = lambda y, x: event(y, question.level + slope * (x - question.x))
    inputs = [question.x - 0.5, question.x + 0.5]
    for point, result in op.sweep(model, {"x": inputs}, QUICK, rng=rng, **events):
        level = question.level + slope * (point["x"] - question.x)
        truth = replace(question, x=point["x"], level=level).probability()
        yield from held_by_estimate(result["probability"], truth)


def level(question, route):
    rng, question = generator_for(question, route), replace(question, condition=None)
    p = pick(rng, [0.3, 0.1])
    levels = question.levels(p)
    first, last = levels.min() - 0.1, levels.max() + 0.1
    root = optimize.brentq(lambda c: question.tail(question.mu, c).mean() - p, first, last)
    spread = abs(question.with_tail(p).level - question.with_tail(0.6).level)
    ends = root - spread * rng.uniform(1, 2), root + spread * rng.uniform(1, 5)
    if question.x > 100:
        ends = 0.0, 2 * question.x
    # A model that is built anew at each level is too slow for the frameworks.
    forms = ["waiting"] if route in FRAMEWORKS else ["waiting", "built"]
    model, events = asked(question, route, pick(rng, forms))
    # With a formula, the default tolerance must do, however wide the range is.
    tolerance = None if route in ("probability", "pymc", "bambi") else spread / 8
    call = {"probability": p, "tolerance": tolerance, "rng": rng, **events}
    found = op.solve(model, {"level": ends}, **call)
    width = found.high - found.low
    assert_within(found.low - width, root, found.high + width, "Thrice the level's interval")
    yield "level's interval", found.low <= root <= found.high
    if route in ON_A_TRACE and question.posterior != "point":
        yield from _held_by_credible_level(op.summary(found, posterior=True), levels, ends, spread)


def _held_by_credible_level(table, levels, ends, spread):
    credible, truth = table[["eti95_lb", "eti95_ub"]].to_numpy()[0], np.quantile(levels, ENDS)
    what = f"The level's credible interval {credible}, for {truth},"
    least, most = quantile_ranges(levels, 0.005)
    too_low, too_high = np.maximum(least - credible, 0), np.maximum(credible - most, 0)
    # An infinite end says that the true one is beyond the range.
    margin = spread / 10 + np.ptp(truth) / 4
    assert credible[0] > -np.inf or least[0] < ends[0] + margin, what
    assert credible[1] < np.inf or most[1] > ends[1] - margin, what
    bounds = table.attrs.get("bounds", "").split()
    is_bound = np.isinf(credible) | np.isin(["eti95_lb", "eti95_ub"], bounds)
    errors = np.where(is_bound, [too_high[0], too_low[1]], too_low + too_high)
    assert np.all(errors <= margin), what
    for error in errors:
        yield "simulated level within a tenth of its interval", error <= np.ptp(truth) / 10
