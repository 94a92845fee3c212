"""The cost of `calibrate`, the efficiency of `compare`, and the false alarms of the checks."""

import functools
import warnings

import numpy as np

import oddsplug as op
from measuring import LOG_ODDS, Row, coin, coins, median_seconds, peak_megabytes, run, share_row

REPLICATIONS = 10**6
PAIRS = [(0.002, 0.001), (0.1, 0.05), (0.1, 0.001), (0.5, 0.4), (0.9, 0.8), (0.99, 0.98)]


def draw_legs(p):
    rng = np.random.default_rng(1)
    rng.negative_binomial(LOG_ODDS.r, p, REPLICATIONS)
    rng.negative_binomial(LOG_ODDS.r, 1 - p, REPLICATIONS)


def calibration(p, replications=REPLICATIONS):
    return functools.partial(op.calibrate, LOG_ODDS, p=p, replications=replications, rng=1)


def calibration_cost():
    times = [
        median_seconds(calibration(p), functools.partial(draw_legs, p), rounds=5)
        for p in (1e-9, 1e-4, 0.01, 0.5, 0.999)
    ]
    ours, numpy = max(times, key=lambda pair: pair[0] / pair[1])
    what = "`calibrate`, 10⁶ runs, over NumPy's draws: worst of five p"
    yield Row(what, ours / numpy, at_most=3, seconds=ours)
    small, large = (peak_megabytes(calibration(0.01, runs)) for runs in (10**6, 10**7))
    yield Row("`calibrate`: peak memory, 10⁷ runs over 10⁶", large / small, at_most=1.05)


def comparison_efficiency(measure, first, second, runs=200):
    """The Cramér-Rao bound for the log ratio at the mean draws, over the mean squared `sd`."""
    results = [
        op.compare(coin(first), coin(second), measure, rng=seed, progressbar=False)
        for seed in range(runs)
    ]
    p, draws = np.array([first, second]), np.mean([r.draws_by_simulator for r in results], axis=0)
    per_draw = 1 / (p * (1 - p)) if measure == "odds_ratio" else (1 - p) / p
    return (per_draw / draws).sum() / np.mean([r[f"log_{measure}"].sd ** 2 for r in results])


def alarms(simulators, runs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", op.AssumptionWarning)
        bounds = (
            run(simulators[k % len(simulators)], k)["log_odds"].rmse_bound for k in range(runs)
        )
        return [bool(np.isnan(bound).any()) for bound in bounds]


def rows():
    yield from calibration_cost()
    for measure in "odds_ratio", "risk_ratio":
        for pair in PAIRS:
            yield Row(
                f"`{measure}` at p = {pair}: efficiency", comparison_efficiency(measure, *pair)
            )
    shared = [lambda size, rng: rng.normal(rng.normal(0, 0.3), 1, size) > 2]
    yield share_row("A parameter shared by a batch: alarms", alarms(shared, 1000), at_least=90)
    raw = op.from_callable(
        lambda size, seed: np.random.default_rng(seed).poisson(0.1, size) / 3, event=lambda x: x > 0
    )
    counts = op.from_counts(lambda size, rng: rng.binomial(size, 0.01))
    simulators = [coin(0.5), coin(0.05), coin(0.99), coins(100, 0.3), raw, counts]
    yield Row("False alarms in 10,000 runs", sum(alarms(simulators, 10_000)), at_most=9)
