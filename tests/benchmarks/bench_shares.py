"""Shares and pairs: widths, costs and coverage, beside the t interval and tossing a coin."""

import math

import numpy as np
from scipy import special, stats

import oddsplug as op
from measuring import Row, median_seconds, share_row

RUNS = 400  # as the measures of one run, each of which stops by itself
TIGHT = stats.beta(17.2, 17.2 * 7 / 3)  # a mean of 0.3, and an SD of 0.06


LAWS = {
    "mean 0.3, SD 0.06": TIGHT,
    "mean 0.02, SD 0.01": stats.beta(3.9, 191.1),
    "uniform": stats.uniform(),
    "U-shaped": stats.beta(0.2, 0.3),
    "skewed": stats.beta(0.1, 2),
    "0.001, but 1 once in 500": ([0.001, 1], [0.998, 0.002]),
    "0.2 or 0.7": ([0.2, 0.7], [0.9, 0.1]),
    "a constant": ([0.3], [1.0]),
    "a fair coin": ([0, 1], [0.5, 0.5]),
    "a coin of 0.05": ([0, 1], [0.95, 0.05]),
}


def mean_of(law):
    return np.dot(*law) if isinstance(law, tuple) else law.mean()


def runs_of(law, strategy, runs=RUNS):
    def draws(size, rng):
        if isinstance(law, tuple):
            return rng.choice(law[0], (size, runs), p=law[1])
        return law.rvs((size, runs), random_state=rng)

    return op.estimate(op.from_shares(draws), strategy, rng=1, progressbar=False)


def widths(result, method="sequential"):
    table = op.summary(result, priors=()).xs(method, level="method")
    return (table["ci95_ub"] - table["ci95_lb"]).mean()


def draws_row(what, law, strategy, at_most, per=1):
    (estimate,) = runs_of(law, strategy).values()
    draws = estimate.draws / per
    return Row(what, draws.mean(), at_most=at_most, error=draws.std() / math.sqrt(RUNS))


def coverage_rows():
    for name, law in LAWS.items():
        mean = mean_of(law)
        rules = {
            "150 draws": op.Proportion(draws=150),
            "±0.02": op.Proportion(atol=0.02),
            "20% or ±0.002": op.Proportion(rtol=0.2, atol=0.002),
            "a decision": op.Threshold(1.2 * mean + 0.005),
        }
        for rule, strategy in rules.items():
            table = op.summary(runs_of(law, strategy), priors=())
            holds = (table["ci95_lb"] <= mean + 1e-15) & (mean - 1e-15 <= table["ci95_ub"])
            usual = 100 * holds.xs("t", level="method").mean()
            what = f"Coverage: {name}; {rule}; the t interval has {usual:.0f}"
            yield share_row(what, holds.xs("sequential", level="method"), 95)


def newcombes_width(first, second):
    """Of his method 10 for paired proportions."""
    n, parts = len(first), []
    for outcomes in first, second:
        low, high = stats.binomtest(outcomes.sum(), n).proportion_ci(method="wilson")
        parts.append((outcomes.mean() - low, high - outcomes.mean()))
    excess = n * (first & second).sum() - first.sum() * second.sum()
    phi = max(excess - n / 2, 0) / (n**2 * first.std() * second.std())
    reaches = zip(parts[0], parts[1][::-1], strict=True)
    return sum(math.sqrt(a**2 - 2 * phi * a * b + b**2) for a, b in reaches)


def pair_rows():
    rng = np.random.default_rng(1)
    for correlation in 0.5, 0.9, 0.99:
        ratios = []
        for _ in range(50):
            loads = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 1000)
            first, second = (loads < special.ndtri([0.3, 0.27])).T
            result = op.compare(
                *map(op.from_outcomes, (first, second)), "risk_difference", paired=True
            )
            ratios.append(
                np.ptp(result["risk_difference"].interval()) / newcombes_width(first, second)
            )
        what = f"1,000 yes/no pairs, correlation {correlation}: width over Newcombe's"
        yield Row(what, np.mean(ratios), at_most=1.08)


def solve_rows():
    def curve(x, size, rng):
        return rng.beta(57.3 * special.expit(x), 57.3 * special.expit(-x), size)

    def searches(adapter, count):
        options = {"probability": 0.3, "tolerance": 0.1, "progressbar": False}
        return [
            op.solve(adapter(curve), {"x": (-3.0, 3.0)}, rng=k, **options) for k in range(count)
        ]

    ours, coins = searches(op.from_shares, 200), searches(op.from_probabilities, 30)
    ratio = np.mean([each.draws for each in ours]) / np.mean([each.draws for each in coins])
    yield Row("`solve`: draws over those of `from_probabilities`", ratio, at_most=0.2)
    holds = [each.low <= special.logit(0.3) <= each.high for each in ours]
    yield share_row("`solve`: coverage", holds, 95)


def speed_row():
    def draws(size, rng):
        return rng.beta(17.2, 40.1, size)

    def ours():
        strategy = op.Proportion(draws=10**7)
        return repr(op.estimate(op.from_shares(draws), strategy, rng=1, progressbar=False))

    seconds, plain = median_seconds(ours, lambda: draws(10**7, np.random.default_rng(1)).mean())
    return Row("Ten million shares: time over NumPy's", seconds / plain, at_most=3, seconds=seconds)


def rows():
    yield Row("Width at 150 draws", widths(runs_of(TIGHT, op.Proportion(draws=150))), at_most=0.033)
    many = runs_of(TIGHT, op.Proportion(draws=10_000), runs=20)
    yield Row("Width at 10,000 draws, over t's", widths(many) / widths(many, "t"), at_most=1.06)
    yield draws_row("Draws to ±0.01", TIGHT, op.Proportion(atol=0.01), 600)
    yield draws_row("Draws to 10%", TIGHT, op.Proportion(rtol=0.1), 150)
    yield draws_row("Draws to decide against 0.33", TIGHT, op.Threshold(0.33), 140)
    fine = op.Proportion(atol=0.01)
    what = "A fair coin to ±0.01: draws over those of plain trials"
    yield draws_row(what, LAWS["a fair coin"], fine, 1.3, per=fine.most_draws)
    yield from pair_rows()
    yield from solve_rows()
    yield speed_row()
    yield from coverage_rows()
