"""Builders whose points share a value, which would give every point the last one's answer."""

import os
import types

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from support import assert_close

MEANS = {"mu": [0, 1, 2]}


SHARED = None


def by_dict():
    config = {}

    def build(mu):
        config["mu"] = mu
        return lambda size, rng: rng.normal(config["mu"], 1, size) > 2

    return build


class Model:
    mu, builds = 0, 0

    def run(self, rng):
        return rng.normal(self.mu) > 2


def by_attribute(owner):
    model = Model()

    def build(mu):
        (model if owner is None else owner).mu = mu
        return model.run

    return build


def by_global(mu):
    global SHARED
    SHARED = mu
    return lambda size: np.random.default_rng().normal(SHARED, 1, size) > 2


def by_list():
    means = []
    return lambda mu: means.append(mu) or (lambda size, rng: rng.normal(means[-1], 1, size) > 2)


def by_environment(mu):
    os.environ["ODDS_MU"] = str(mu)
    return lambda size, rng: rng.normal(float(os.environ["ODDS_MU"]), 1, size) > 2


@pytest.mark.filterwarnings("ignore:.*takes no `rng`")
@pytest.mark.parametrize(
    ("build", "name"),
    [
        (by_dict(), r"`config\['mu'\]`"),
        (by_attribute(None), "`Model.mu`"),
        (by_attribute(Model), "`Model.mu`"),
        (by_global, "`SHARED`"),
        (by_list(), "a value"),
        (by_environment, "ODDS_MU"),
    ],
)
def test_points_that_share_a_value(build, name, monkeypatch):
    monkeypatch.setenv("ODDS_MU", "")
    with pytest.raises(ValueError, match=f"share.*{name}.*last point's model"):
        op.sweep(build, MEANS, rng=1)
    with pytest.raises(ValueError, match=f"share.*{name}"):
        op.solve(build, {"mu": (0.0, 3.0)}, probability=0.2, rng=1)


def test_a_shared_value_that_a_probe_cannot_see_is_named():
    config = {}

    def build(p):
        config["p"] = p
        return lambda size, rng: rng.random(size) < config["p"]

    with pytest.warns(op.OddsplugWarning, match=r"share `config\['p'\]`"):
        op.sweep(build, {"p": [1e-9, 1e-8]}, rng=1)


def test_the_advice_a_cache_and_a_count_of_builds_all_work():
    config, cache, log = {"sd": 1}, {}, types.SimpleNamespace(builds=0)

    def build(mu):
        own, log.builds = dict(config, mu=mu), log.builds + 1
        cache.setdefault(mu, stats.norm(mu).ppf(0.5))
        return lambda size, rng: log and rng.normal(cache[own["mu"]], own["sd"], size) > 2

    for point, result in op.sweep(build, MEANS, rng=1):
        assert_close(result["probability"], stats.norm.sf(2 - point["mu"]))
