"""Functions that hold an object of ours, behind fixtures/files-541b3a4/holds-*.json.

To make those files, run this in their folder with that release first on the path.
"""

import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm

import oddsplug as op

TRACE = {"mu": np.random.default_rng(1).normal(0, 0.3, (4, 300))}
SETTINGS = op.Odds(r=200)


def pymc_model():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=0.0)
    return model


def numpyro_model():
    numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal())))


def printed_sweep():
    """One that 0.5.0 pickled. Printing it fills caches."""
    with zipfile.ZipFile(Path(__file__).parent / "fixtures" / "pickles-541b3a4.zip") as file:
        sweep = pickle.loads(file.read("simulated curve"))
    str(sweep)
    return sweep


HELD = {
    "sweep": printed_sweep,
    "pymc-simulator": lambda: op.from_pymc(pymc_model(), TRACE, event=lambda y: y > 1),
    "pymc-model": lambda: op.from_pymc(pymc_model(), TRACE),
    "numpyro-model": lambda: op.from_numpyro(numpyro_model, TRACE),
}


def seeded(held, p=0.2):
    def coin(size, rng):
        assert held is not None
        return rng.random(size) < p

    return coin


def unseeded(held, p=0.2):
    """It takes no `rng`, so only its fingerprint can tell it from another."""
    coin, own = seeded(held, p), np.random.default_rng(2)
    return lambda size: coin(size, own)


def search(**options):
    """Its forward model and its event both take `c`, which 0.5.0 gave to the event alone."""
    held = HELD["pymc-model"]()

    def forward(mu, rng, c=0.0):
        return rng.normal(mu + 0.2 * c)

    def above(y, c):
        assert held is not None
        return y > c

    model = op.from_trace(TRACE, forward)
    return op.solve(
        model, {"c": (0.0, 3.0)}, probability=0.2, tolerance=0.3, event=above, rng=1, **options
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    search(max_draws=600, checkpoint="holds-search.json")
    for name, make in HELD.items():
        for holder in seeded, unseeded:
            path = f"holds-{name}-{holder.__name__}.json"
            op.estimate(holder(make()), SETTINGS, rng=1, max_draws=500, checkpoint=path)
