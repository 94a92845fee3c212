"""Seeded calls, and every view that users read of their answers.

`fixtures/views.json` holds the shapes and figures. After a change that is meant to move some, run
`python tests/pinned_views.py` and read the diff.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import oddsplug as op

FILE = Path(__file__).parent / "fixtures" / "views.json"
_MOST_FIGURES = 24  # of a column; its shape is kept whole

_rng = np.random.default_rng(0)
TRACE = {"mu": _rng.normal(0, 0.3, (4, 250)), "a": _rng.normal([0, 0.5, 1], 0.2, (4, 250, 3))}
OTHER_TRACE = {"mu": _rng.normal(0.3, 0.2, (2, 300))}
WEIGHTS = _rng.gamma(4, size=(4, 250))
RECORD = _rng.random(400) < 0.2
ROUGH = op.Proportion(atol=0.02)


def normal(size, rng, mean=0.0):
    return rng.normal(mean, 1, size)


def coin(p):
    return lambda size, rng: rng.random(size) < p


def forward(mu, rng):
    return rng.normal(mu)


def above(y, level=1.0):
    return y > level


def simulated(level=1.0, trace=TRACE, **options):
    return op.from_trace(trace, forward, event=lambda y: y > level, **options)


def exact(level=1.0, trace=TRACE, **options):
    return op.from_trace(trace, probability=lambda mu: stats.norm.sf(level, mu), **options)


def wards(event):
    with pm.Model(coords={"ward": list("xyz")}) as model:
        means = pm.Normal("mu") + pm.Normal("a", dims="ward")
        pm.Normal("y", means, observed=np.zeros(3), dims="ward")
    return op.from_pymc(model, TRACE, event=event)


def search(model, **options):
    return op.solve(model, {"level": (0.0, 4.0)}, probability=0.1, rng=1, **options)


def run(simulator, strategies=None, **options):
    accuracy = {} if strategies else {"rmse": 0.1}
    return op.estimate(simulator, strategies, rng=1, **accuracy, **options)


CALLS = {
    "plain": lambda: run(coin(0.1)),
    "one draw a call": lambda: run(lambda rng: rng.random() < 0.3, ROUGH),
    "events": lambda: run(normal, event={"a": above, "b": lambda y: y < 0}),
    "given": lambda: run(normal, event=above, given=lambda y: y > 0),
    "unfinished": lambda: run(coin(0.01), max_draws=1000),
    "rivals": lambda: run(coin(0.2), [op.BayesianStopping(sd=0.2), op.FixedSize(300)]),
    "decision": lambda: run(coin(0.2), op.Threshold(0.25)),
    "record": lambda: run(op.from_outcomes(RECORD), op.Proportion()),
    "counts": lambda: run(op.from_counts(lambda size, rng: rng.binomial(size, 0.01))),
    "numbers": lambda: run(op.from_probabilities(lambda size, rng: rng.beta(2, 8, size))),
    "odds ratio": lambda: op.compare(coin(0.3), coin(0.2), rmse=0.1, rng=1),
    "risk ratio": lambda: op.compare(coin(0.3), coin(0.2), "risk_ratio", rmse=0.1, rng=1),
    "difference": lambda: op.compare(coin(0.3), coin(0.2), "risk_difference", draws=500, rng=1),
    "curve": lambda: op.sweep(normal, {"mean": [0, 1], "level": [0, 1]}, ROUGH, event=above, rng=1),
    "level": lambda: search(normal, event=above, tolerance=0.2),
    "exact model": exact,
    "simulated model": simulated,
    "stored model": lambda: op.from_trace(TRACE, event=lambda mu: mu > 0.3),
    "weighted model": lambda: simulated(weights=WEIGHTS),
    "model with a condition": lambda: simulated(given=lambda y: y > 0),
    "rare model": lambda: simulated(4.0),
    "point estimate": lambda: simulated(trace=[{"mu": 0.2}]),
    "exact pair": lambda: (exact(), exact(1.5)),
    "simulated pair": lambda: (simulated(), simulated(1.5)),
    "separate fits": lambda: (exact(), simulated(trace=OTHER_TRACE)),
    "exact run": lambda: run(exact()),
    "simulated run": lambda: run(simulated()),
    "weighted run": lambda: run(exact(weights=WEIGHTS)),
    "exact decision": lambda: run(exact(), op.Threshold(0.25)),
    "simulated decision": lambda: run(simulated(), op.Threshold(0.25)),
    "ratio on a trace": lambda: op.compare(simulated(), simulated(1.5), rmse=0.1, rng=1),
    "exact ratio": lambda: op.compare(exact(), exact(1.5), "risk_ratio", rmse=0.1, rng=1),
    "exact curve": lambda: op.sweep(lambda level: exact(level), {"level": [0, 1]}, ROUGH, rng=1),
    "simulated curve": lambda: op.sweep(
        op.from_trace(TRACE, forward), {"level": [0, 1]}, ROUGH, event=above, rng=1
    ),
    "exact level": lambda: search(lambda level: exact(level)),
    "simulated level": lambda: search(op.from_trace(TRACE, forward), event=above, tolerance=0.2),
    "pymc model": lambda: wards(lambda y: y > 2),
    "pymc run": lambda: run(wards(lambda y: y.sum(axis=1) > 3), ROUGH),
}


def _of_array(values):
    values = np.asarray(values)
    flat = values.ravel()
    sample = flat[:: -(-len(flat) // _MOST_FIGURES) or 1]
    if values.dtype.kind != "f":
        return {"shape": f"{values.shape}", "values": " | ".join(map(str, sample))}
    return {"shape": f"{values.shape}", "figures": " ".join(f"{x:.9g}" for x in sample)}


def _of_table(table):
    columns = {str(name): _of_array(table[name].to_numpy()) for name in table}
    return {"rows": f"{list(table.index.names)} {list(table.index)}", **columns}


def _of_dataset(dataset):
    arrays = {name: _of_array(dataset[name]) for name in dataset.data_vars}
    return {"dims": str(sorted(dataset.sizes.items())), **arrays}


def _of_groups(container, names):
    return {name: _of_dataset(container[name]) for name in names if hasattr(container, name)}


def _of_result(result):
    views = {"to_dict": _of_table(pd.DataFrame([result.to_dict()]))}
    views["to_xarray"] = _of_dataset(result.to_xarray())
    if isinstance(result, op.Result):
        for name, found in result.items():
            views[name] = _of_array([found.interval(0.9), found.total_interval(0.9)])
        exported = op.to_arviz(result, draws=40)
        views["to_arviz"] = _of_groups(exported, ["posterior", "prior"])
    return views


def _tables(answer, **options):
    return {kind: _of_table(op.summary(answer, kind=kind, **options)) for kind in ("all", "brief")}


def views_of(name, folder):
    with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
        answer = CALLS[name]()
        views = _tables(answer)
        if isinstance(answer, op.Solution):
            views["fields"] = _of_array([answer.value, answer.sd, answer.low, answer.high])
            if answer.sweep.sel(**answer.sweep.points[0]).from_trace:
                views["posterior"] = _tables(answer, posterior=True)
        elif isinstance(answer, op.Result | op.Sweep):
            views |= _of_result(answer)
            answer.save(folder / "saved.json")
            views["loaded"] = _tables(op.load(folder / "saved.json"))
            if "mcse_trace" in answer.to_xarray():
                views["posterior"] = _tables(answer, posterior=True)
        elif name not in ("stored model", "point estimate"):
            draws = op.posterior_odds(answer, simulations=50, rng=1)
            views["posterior_odds"] = _of_groups(draws, ["posterior", "simulation"])
            views["its summary"] = _tables(draws)
    return _flat(views)


def _flat(views, prefix=""):
    flat = {}
    for key, value in views.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}/")
        else:
            flat[prefix + key] = value
    return flat


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        pinned = {name: views_of(name, Path(scratch)) for name in CALLS}
    FILE.write_text(json.dumps(pinned, indent=0) + "\n")
