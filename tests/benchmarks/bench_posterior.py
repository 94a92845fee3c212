"""The ends of a simulated posterior, beside the true ones and those of nested NumPy."""

import time
import warnings

import numpy as np
from scipy import special

import oddsplug as op
from measuring import Row, median_seconds

DRAWS, ENDS = 4000, [0.025, 0.975]
WITHIN = np.log(1.15)
DUE_OUTCOMES = 6  # expected at an end in 2,000 simulations, from which it must be a figure
CENTRES = (0.5, 0.05, 3e-3, 1e-4)


def two_modes(rng, share, gap):
    return rng.normal(0, 0.25, DRAWS) + gap * (rng.random(DRAWS) < share)


# Each gives log odds, which are then shifted to the wanted mean probability.
SHAPES = {
    "narrow": lambda rng: rng.normal(0, 0.1, DRAWS),
    "normal": lambda rng: rng.normal(0, 0.5, DRAWS),
    "wide": lambda rng: rng.normal(0, 1.5, DRAWS),
    "skewed to the left": lambda rng: np.log(rng.gamma(2, size=DRAWS)),
    "skewed to the right": lambda rng: rng.gamma(2, 0.4, DRAWS),
    "heavy tails": lambda rng: 0.3 * rng.standard_t(3, DRAWS),
    "flat": lambda rng: rng.uniform(-1, 1, DRAWS),
    "two modes": lambda rng: two_modes(rng, 0.5, 2),
    "a small second mode": lambda rng: two_modes(rng, 0.08, 2.5),
    "a spike at zero": lambda rng: np.where(
        rng.random(DRAWS) < 0.3, -np.inf, rng.normal(0, 0.5, DRAWS)
    ),
}


def tosses(g, rng):
    return rng.random(g.shape) < g


def with_mean(log_odds, p):
    shifts = np.linspace(-20, 10, 601)
    means = special.expit(log_odds[:, None] + shifts).mean(axis=0)
    return special.expit(log_odds + np.interp(min(p, 0.9 * means[-1]), means, shifts))


def ends_of(g):
    """Our ends in log odds, which of them are figures, and the simulations at each draw."""
    simulator = op.from_trace({"g": g.reshape(4, -1)}, tosses)
    table = op.summary(simulator)
    ends = table.loc[("log_odds", "posterior"), ["total95_lb", "total95_ub"]].to_numpy(float)
    (line,) = (line for line in repr(table).splitlines() if line.startswith("posterior mean"))
    is_bound = "below" in line or "within" in line
    is_figure = [not (is_bound or word in line) for word in ("up to", "from")]
    return ends, np.array(is_figure), table.attrs["simulations"] // DRAWS


def accuracy():
    rng, ours, nested, figures, due, held = np.random.default_rng(1), [], [], [], [], []
    for name, shape in SHAPES.items():
        for p in CENTRES:
            g = with_mean(shape(rng), p)
            true = np.quantile(g, ENDS)
            ends, is_figure, repeats = ends_of(g)
            plain = np.quantile(rng.binomial(repeats, g) / repeats, ENDS)
            texts = [
                " to ".join(f"{end:.2g}" for end in each)
                for each in (true, special.expit(ends), plain)
            ]
            kinds = ", ".join("figure" if flag else "bound" for flag in is_figure)
            print(
                f"| {name}, p = {p:g}: true {texts[0]} | {texts[1]} ({kinds}) "
                f"| NumPy: {texts[2]} | {repeats:,} simulations a draw |"
            )
            with np.errstate(invalid="ignore"):
                ours += list(np.abs(ends - special.logit(true)))
                nested += list(np.abs(special.logit(plain) - special.logit(true)))
            figures += list(is_figure)
            due += list(2000 * np.minimum(true, 1 - true) >= DUE_OUTCOMES)
            held += [ends[0] <= special.logit(true[0]), ends[1] >= special.logit(true[1])]
    ours, nested, figures, due, held = map(np.array, (ours, nested, figures, due, held))
    yield Row(f"Limits that are resolved, of {len(figures)}", figures.sum())
    yield Row(
        "Resolved limits within 15% in odds (%)",
        100 * np.mean(ours[figures] <= WITHIN),
        at_least=90,
    )
    hits = figures & (ours <= WITHIN)
    yield Row(
        "The same, with a bound as a miss where a figure was due (%)",
        100 * hits[figures | due].mean(),
        at_least=90,
    )
    yield Row("Bounds that hold (%)", 100 * held[~figures].mean(), at_least=99)
    yield Row("Median error of a figure, in log odds", np.median(ours[figures]))
    yield Row("The same for nested NumPy", np.median(nested[figures]))
    by_shape = np.where(figures, ours - np.minimum(nested, 99), np.nan).reshape(len(SHAPES), -1)
    yield Row(
        "Our median excess over NumPy's error, in the worst shape",
        np.nanmedian(by_shape, axis=1).max(),
        at_most=0.02,
    )


def normal_tails():
    trace = {"theta": np.random.default_rng(2).normal(0, 0.33, (4, 1000))}
    for level in 1.732, 2.45, 3.254:
        simulator = op.from_trace(trace, lambda theta, rng, level=level: rng.normal(theta) > level)
        began = time.perf_counter()
        table = op.summary(simulator)
        is_measured = table.loc[("probability", "posterior"), "interval"] == "eti"
        took = time.perf_counter() - began
        yield Row(f"y > {level}: both ends are figures", is_measured, at_least=1, seconds=took)


def many_rows():
    rng = np.random.default_rng(3)
    offsets = rng.normal(0, 0.5, 1000)
    trace = {"theta": rng.normal(0, 0.5, (4, 1000))}
    simulator = op.from_trace(trace, lambda theta, rng: rng.normal(theta[:, None] + offsets) > 0)
    posteriors = []
    simulation, fits = median_seconds(
        lambda: posteriors.append(op.posterior_odds(simulator, simulations=50, rng=1)),
        lambda: op.summary(posteriors[-1]),
        rounds=3,
    )
    yield Row(
        "1,000 rows: time of the fits over that of the simulation",
        fits / simulation,
        at_most=1,
        seconds=fits,
    )


def rows():
    with warnings.catch_warnings(action="ignore"):
        yield from accuracy()
        yield from normal_tails()
        yield from many_rows()
