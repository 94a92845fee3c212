"""The objects behind fixtures/pickles-RELEASE.zip, and what is read of each.

To make such a file, run this with that release first on the path, and name the file.
A number after the name is the protocol.
"""

import json
import pickle
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
from scipy import stats

import oddsplug as op
from pinned_views import CALLS, RECORD, ROUGH, TRACE, above, forward, normal


def tail(mu):
    return stats.norm.sf(1, mu)


def high(mu):
    return mu > 0.3


def share(size, rng):
    return rng.beta(2, 8, size)


def successes(size, rng):
    return rng.binomial(size, 0.1)


def single(rng):
    return rng.normal()


ANSWERS = [
    *("plain", "events", "unfinished", "rivals", "decision", "numbers", "difference", "curve"),
    *("level", "exact run", "simulated run", "weighted run", "exact decision", "exact ratio"),
    *("exact curve", "simulated curve", "exact level", "simulated level"),
]
OBJECTS = {name: CALLS[name] for name in ANSWERS} | {
    "estimate": lambda: CALLS["plain"]()["odds"],
    "estimate on a trace": lambda: CALLS["simulated run"]()["odds"],
    "table": lambda: op.summary(CALLS["plain"]()),
    "calibration": lambda: op.calibrate(op.LogOdds(r=9), p=[0.1], replications=50, rng=1),
    "plan": lambda: op.plan(op.Odds(r=9), p=0.1),
    "settings": lambda: [op.Odds(r=9), ROUGH, op.Threshold(0.1), op.FixedSize(9), op.Beta(1, 2)],
    "warning": lambda: op.TraceErrorWarning("text"),
    "function": lambda: op.from_callable(normal, event=above),
    "one draw": lambda: op.from_callable(single, event={"a": above}),
    "counts": lambda: op.from_counts(successes),
    "shares": lambda: op.from_probabilities(share),
    "a share": lambda: op.from_shares(share),
    "shares run": lambda: op.estimate(op.from_shares(share), op.Proportion(draws=200), rng=1),
    "record": lambda: op.from_outcomes(np.tile(RECORD, 2)[np.argsort(TRACE["mu"].ravel()[:800])]),
    "scipy": lambda: op.from_scipy(stats.norm(), event=above),
    "forward model": lambda: op.from_trace(TRACE, forward, event=above),
    "probability": lambda: op.from_trace(TRACE, probability=tail),
    "stored": lambda: op.from_trace(TRACE, event=high),
}


def reading_of(thing):
    """Text that does not depend on how a release lays out or widens its answers."""
    if isinstance(thing, op.adapters.Simulator):
        thing = op.estimate(thing, op.Proportion(draws=300), rng=1)
    if isinstance(thing, op.Solution):
        str(thing)
        return f"{thing.low:.6g} {thing.high:.6g} {reading_of(thing.sweep)}"
    if isinstance(thing, op.Result | op.Sweep):
        str(thing)
        thing = op.summary(thing)
        if "method" in thing.index.names:
            thing = thing.xs("sequential", level="method")
    if isinstance(thing, pd.DataFrame):
        str(thing)
        return thing.iloc[:, :1].to_csv(float_format="%.6g", lineterminator="\n")
    if isinstance(thing, op.Estimate):
        return f"{thing.value:.6g} {thing.total_interval()[0]:.4g}"
    return repr(thing.strategies if isinstance(thing, op.Plan) else thing)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_DEFLATED) as file:
        import released_pickles  # so that the pickles name its functions by this module

        readings = {}
        for name, make in released_pickles.OBJECTS.items():
            try:
                data = pickle.dumps(make(), *map(int, sys.argv[2:]))
            except (AttributeError, TypeError, ValueError, pickle.PicklingError) as error:
                print("This release cannot pickle", name, error)
                continue
            file.writestr(name, data)
            readings[name] = reading_of(pickle.loads(data))
        file.writestr("readings.json", json.dumps(readings))
