"""How a figure is held to its own stated error.

A miss that chance cannot explain is an AssertionError. Lesser ones are yielded as (claim, held),
and `rates_missed` holds their counts to the rates that the manual states.
"""

import numpy as np
from scipy import special, stats

SURE = 1 - 1e-7  # a confidence at which no question of a long soak should miss
RATES = {
    "interval": 0.95,
    "total interval": 0.93,
    "level's interval": 0.95,
    "simulated end within 15%": 0.9,
    "simulated bound": 0.99,
    "simulated level within a tenth of its interval": 0.9,
}
NEAR, FAR = np.log(1.15), 0.3  # errors of a simulated end, on a log scale
ENDS = np.array([0.025, 0.975])


def rates_missed(outcomes):
    """The claims that failed more often than chance explains."""
    for claim, rate in RATES.items():
        held = [is_held for name, is_held in outcomes if name == claim]
        if held and stats.binom.cdf(sum(held), len(held), rate) < 1e-4:
            yield f"{claim}: {sum(held)} of {len(held)} held, where {rate:.0%} should"


def assert_within(low, truth, high, what):
    assert np.all((low <= truth) & (truth <= high)), f"{what} is {low} to {high}, not {truth}"


def held_by_estimate(estimate, truth):
    low, high = estimate.interval(SURE)
    assert_within(np.ravel(low), truth, np.ravel(high), "the interval")
    assert_within(low, estimate.value, high, "the interval round its own estimate")
    low, high = estimate.interval()
    yield "interval", bool(np.ravel(low)[0] <= np.ravel(truth)[0] <= np.ravel(high)[0])


def held_by_direct(row, truth):
    """Its interval has the trace's error too, so twice its width is far beyond the simulation's."""
    width = row["total95_ub"] - row["total95_lb"] + 1e-6 * abs(truth)
    assert_within(row["estimate"] - 2 * width, truth, row["estimate"] + 2 * width, "`direct`")


def quantile_ranges(values, slack):
    """Each end of the credible interval, at ranks this much lower and higher."""
    lower = np.quantile(values, ENDS - slack, method="lower")
    return lower, np.quantile(values, ENDS + slack, method="higher")


def held_by_credible(row, values, scale=special.logit, is_exact=False):
    """`values` has the quantity at each stored draw. Errors are measured after `scale`."""
    ends = row[["ci95_lb", "ci95_ub"]].to_numpy(float)
    # A simulation cannot tell draws of nearly the same rank apart, however far apart they lie.
    least, most = quantile_ranges(values, 0 if is_exact else 0.005)
    what = f"The credible interval {ends} ({row['interval']}), for {np.quantile(values, ENDS)},"
    with np.errstate(divide="ignore", invalid="ignore"):
        too_low = np.where(ends < least, scale(least) - scale(ends), 0)
        too_high = np.where(ends > most, scale(ends) - scale(most), 0)
    if is_exact:
        assert np.all((ends >= least - 1e-6 * abs(least)) & (ends <= most + 1e-6 * abs(most))), what
    elif row["interval"] == "bound":
        inwards = np.array([too_high[0], too_low[1]])
        assert np.all(inwards <= FAR), f"{what} is no bound"
        yield from (("simulated bound", error <= NEAR) for error in inwards)
    else:
        assert np.all(too_low + too_high <= FAR), f"{what} is far off"
        yield from (("simulated end within 15%", error <= NEAR) for error in too_low + too_high)
