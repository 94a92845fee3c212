"""The serial loop against bare Python and NumPy. The work is log odds at an RMSE of 0.05."""

import functools
import subprocess
import sys

import numpy as np
from scipy import stats

import oddsplug as op
from measuring import (
    Row,
    coin,
    coins,
    long_run,
    median_of,
    median_seconds,
    peak_megabytes,
    run,
    seconds,
    tuned_loop,
)
from oddsplug._stats import intervals


def share_of_bare_speed(what, simulator, batches, at_least, **options):
    call, result = long_run(simulator)
    bare = tuned_loop(simulator, result.draws_simulated, batches, **options)
    ours, theirs = median_seconds(call, bare, rounds=5)
    return Row(what, theirs / ours, at_least=at_least, seconds=ours)


def unused_draws(p):
    results = [run(coin(p), seed) for seed in range(300)]
    unused = [100 * (1 - r["log_odds"].draws / r.draws_simulated) for r in results]
    what = f"Draws simulated but unused at p = {p} (%)"
    return Row(what, np.mean(unused), at_most=4, error=stats.sem(unused))


def microseconds_added_to_a_draw():
    def one_draw(rng):
        return rng.random() < 1e-3

    def bare():
        rng, successes = np.random.default_rng(1), 0
        for _ in range(draws):
            successes += one_draw(rng)

    draws = run(one_draw).draws_simulated
    ours, theirs = median_seconds(lambda: run(one_draw), bare)
    added = 1e6 * (ours - theirs) / draws
    return Row("Added to a one-draw callable (µs)", added, at_most=0.3, seconds=ours)


def many_events():
    what = "1,000 events: share of the simulator's own speed"
    yield share_of_bare_speed(what, coins(1000, 0.01), (25, 100, 1000), 0.7, count=len)
    results = [run(coins(events, np.geomspace(0.005, 0.5, events))) for events in (100, 1000)]
    few, many = median_seconds(*(functools.partial(op.summary, r) for r in results), rounds=3)
    yield Row("`summary` of 1,000 events over that of 100", many / few, at_most=10, seconds=many)
    # Intervals are cached, so each is timed once, on a run of its own.
    slowest = max(
        median_of([seconds(run(coin(p), seed)["log_odds"].interval) for seed in range(500, 509)])
        for p in (1e-5, 0.01, 0.5, 0.999)
    )
    yield Row("One exact interval, at the slowest of four p (ms)", 1e3 * slowest, at_most=10)


def uncached(export, *arguments):
    """Intervals are cached, so a repeat would otherwise have less to do than the first call."""
    intervals._two_leg_lower_end.cache_clear()
    export(*arguments)


def exports():
    results = [
        op.estimate(coins(events, 0.5), rmse=0.2, rng=1, progressbar=False)
        for events in (1000, 10_000, 100_000)
    ]
    sides = (functools.partial(uncached, result.to_dict) for result in results[1:])
    fewer, more = median_seconds(*sides, rounds=3)
    yield Row(
        "`to_dict` of 100,000 events over that of 10,000", more / fewer, at_most=12, seconds=more
    )
    op.to_arviz(run(coin(0.5)))  # imports ArviZ
    (export,) = median_seconds(lambda: uncached(op.to_arviz, results[0]), rounds=3)
    yield Row("`to_arviz` of 1,000 events (s)", export, at_most=2)


def counts():
    def counting(p):
        simulator = op.from_counts(lambda size, rng: rng.binomial(size, p))
        return functools.partial(run, simulator, max_draws=None)

    common, rare = median_seconds(counting(1e-6), counting(1e-9), rounds=3)
    yield Row("`from_counts`: time at p = 1e-9 over that at 1e-6", rare / common, seconds=rare)


def long_runs():
    runs = [functools.partial(run, coin(p), max_draws=10**10) for p in (4e-6, 4e-7)]
    draws = [call().draws_simulated for call in runs]
    times = median_seconds(*runs, rounds=5)
    short_time, long_time = (time / count for time, count in zip(times, draws, strict=True))
    short_peak, long_peak = map(peak_megabytes, runs)
    yield Row(
        "Time for a draw, 10⁹ draws over 10⁸", long_time / short_time, at_most=1.1, seconds=times[1]
    )
    yield Row("Peak memory, 10⁹ draws over 10⁸", long_peak / short_peak, at_most=1.05)


def short_run():
    """The README's dice, at the defaults. Their time is nearly all the fixed cost of a run."""

    def high_roll(size, rng):
        return rng.integers(1, 7, (size, 3)).sum(axis=1) >= 17

    draws = op.estimate(high_roll, rng=1).draws_simulated
    ours, numpy = median_seconds(
        lambda: op.estimate(high_roll, rng=1),
        lambda: high_roll(draws, np.random.default_rng(1)).mean(),
        rounds=51,
    )
    yield Row(f"The dice, {draws:,} draws: time over NumPy's", ours / numpy, seconds=ours)
    yield Row("The fixed cost of a run: time added to the same (ms)", 1e3 * (ours - numpy))


def importing():
    def start(code):
        return functools.partial(subprocess.run, [sys.executable, "-c", code], check=True)

    ours, theirs = median_seconds(start("import oddsplug"), start("import numpy, scipy.special"))
    what = "`import oddsplug` over `import numpy, scipy.special`"
    return Row(what, ours / theirs, at_most=2, seconds=ours)


def rows():
    yield importing()
    what = "`rng.random(size) < 1e-5`: share of a bare NumPy loop's speed"
    yield share_of_bare_speed(what, coin(1e-5), (2**14, 2**16, 2**18, 2**20), 0.8)
    yield from short_run()
    for p in (0.5, 0.01, 0.999):
        yield unused_draws(p)
    yield microseconds_added_to_a_draw()
    yield from many_events()
    yield from exports()
    yield from counts()
    yield from long_runs()
