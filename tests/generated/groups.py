"""Random questions about the rows of a Bambi model with groups, and the checks of its answers."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import bambi
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import oddsplug as op
from generated.questions import pick
from generated.stated_errors import held_by_estimate

GROUPS = ["a", "b", "c"]
FITTED = pd.DataFrame(
    {"g": GROUPS * 2, "x": [0.5, -1, 0, 1, 0.3, -0.6], "u": 0.4, "v": [-0.9, 0.2] * 3}
).assign(y=[0, 1, 1, 0, 1, 0])
# The family, and P(y > 0.5) from the linear predictor.
LINKS = {
    "identity": ("gaussian", lambda eta: stats.norm.sf(0.5, eta)),
    "log": ("poisson", lambda eta: -np.expm1(-np.exp(eta))),
    "logit": ("bernoulli", special.expit),
    "probit": ("bernoulli", special.ndtr),
    "cloglog": ("bernoulli", lambda eta: -np.expm1(-np.exp(eta))),
}
TRIALS = op.Proportion(draws=20_000)


@functools.cache
def _model(link, offsets):
    family = LINKS[link][0]
    formula = " + ".join(["y ~ x + (1|g)", *(f"offset({name})" for name in offsets)])
    priors = {"sigma": 1.0} if family == "gaussian" else None
    model = bambi.Model(formula, FITTED, family, priors, link, center_predictors=False)
    model.build()
    return model


@dataclass(frozen=True)
class GroupQuestion:
    """What is P(y > 0.5) at a row for each of `groups`? Those not in GROUPS are new."""

    link: str
    offsets: tuple[str, ...]
    intercept: float
    sd: float
    groups: tuple[str, ...]
    chains: tuple[int, ...]
    draws: range
    seed: int

    @classmethod
    def at_random(cls, rng):
        link = pick(rng, LINKS)
        far = {"probit": [-12.0], "cloglog": [6.0]}.get(link, [])
        return cls(
            link=link,
            offsets=pick(rng, [(), ("u",), ("u", "v")]),
            intercept=pick(rng, [-1.5, 0.0, *far]),
            sd=pick(rng, [0.5, 2.0]),
            groups=tuple(pick(rng, [*GROUPS, "new", "other"]) for _ in range(3)),
            chains=pick(rng, [(0, 1), (1,)]),
            draws=pick(rng, [range(200), range(100, 200), range(0, 200, 2)]),
            seed=int(rng.integers(10**6)),
        )

    @functools.cached_property
    def trace(self):
        """Two chains of 200 draws, from which `chains` and `draws` are picked."""
        rng, by_draw = np.random.default_rng(self.seed), ("chain", "draw")
        offsets = rng.normal([-1.2, 0.1, 1.0], 0.1, (2, 200, 3))
        sd = self.sd * rng.lognormal(0, 0.05, (2, 200))
        variables = {
            "Intercept": (by_draw, rng.normal(self.intercept, 0.1, (2, 200))),
            "x": (by_draw, rng.normal(0.5, 0.1, (2, 200))),
            "1|g_sigma": (by_draw, sd),
            "1|g_offset": ((*by_draw, "g__factor_dim"), offsets),
            "1|g": ((*by_draw, "g__factor_dim"), offsets * sd[..., None]),
        }
        whole = xr.Dataset(
            variables, {"chain": [0, 1], "draw": range(200), "g__factor_dim": GROUPS}
        )
        return whole.sel(chain=list(self.chains), draw=list(self.draws))

    @property
    def rows(self):
        return FITTED[: len(self.groups)].assign(g=list(self.groups))

    def probability(self, row):
        trace, chance = self.trace, LINKS[self.link][1]
        eta = trace["Intercept"] + trace["x"] * row["x"] + sum(row[name] for name in self.offsets)
        if row["g"] in GROUPS:
            return chance((eta + trace["1|g"].sel(g__factor_dim=row["g"])).to_numpy()).mean()
        z = np.linspace(-9, 9, 721)
        chances = chance(eta.to_numpy()[..., None] + trace["1|g_sigma"].to_numpy()[..., None] * z)
        return np.average(chances.mean(axis=(0, 1)), weights=stats.norm.pdf(z))

    def simulator(self, rows, trace=None):
        has_new = rows is not None and not rows["g"].isin(GROUPS).all()
        return op.from_pymc(
            _model(self.link, self.offsets),
            self.trace if trace is None else trace,
            event=lambda y: y > 0.5,
            data=rows,
            resample=["1|g"] if has_new else [],
        )


def _held_at(question, rows, simulator):
    truth = np.array([question.probability(row) for _, row in rows.iterrows()])
    result = op.estimate(simulator, TRIALS, rng=question.seed)
    yield from held_by_estimate(result["probability"], truth.clip(0, 1))


def a_row_alone_and_among_others(question, route):
    for rows in question.rows, question.rows[:1]:
        yield from _held_at(question, rows, question.simulator(rows))


def fitted_rows_with_data_and_without(question, route):
    for rows in FITTED, None:
        yield from _held_at(question, FITTED, question.simulator(rows))


def groups_in_another_order(question, route):
    """The right answer, or an error about the labels."""
    reordered = question.trace.sel(g__factor_dim=GROUPS[::-1])
    try:
        simulator = question.simulator(question.rows, reordered)
    except ValueError as error:
        if "labels" not in str(error):
            raise
    else:
        yield from _held_at(question, question.rows, simulator)
