"""Strategies as JSON values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oddsplug._bayes.beta import Beta
from oddsplug._identity.earlier import fingerprint
from oddsplug._strategies.guaranteed import LogOdds, LogProbability, Odds, Probability
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.proportion import Proportion, Visit
from oddsplug._strategies.rules import BayesianStopping, FixedSize, Threshold
from oddsplug._typing import Array

_KINDS = (
    Odds,
    LogOdds,
    Probability,
    LogProbability,
    Proportion,
    Visit,
    BayesianStopping,
    FixedSize,
    Threshold,
)
_BUILT_IN: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}


@dataclass(frozen=True)
class ForeignStrategy:
    """Stands in for a user's strategy, whose code is not stored, with what it reported."""

    name: str
    quantity: str
    settings: str = field(repr=False)
    reports: dict[tuple[int, int], tuple[float, float]] = field(repr=False)

    def should_stop(self, successes: Array, failures: Array) -> Array:
        raise ValueError(f"The code of the strategy {self.name!r} was not stored.")

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        keys = zip(successes.tolist(), failures.tolist(), strict=True)
        value, sd = np.array([self.reports[key] for key in keys]).T
        return value, sd


def describe_strategy(strategy: Any) -> dict[str, Any]:
    """Equal for two strategies that do the same."""
    kind = type(strategy).__name__
    if _BUILT_IN.get(kind) is type(strategy):
        fields = {k: [v.a, v.b] if isinstance(v, Beta) else v for k, v in vars(strategy).items()}
        return {"kind": kind, **fields}
    settings = (
        strategy.settings
        if isinstance(strategy, ForeignStrategy)
        else fingerprint(strategy, classes=False)
    )
    return {
        "kind": "foreign",
        "name": strategy.name,
        "quantity": getattr(strategy, "quantity", strategy.name),
        "settings": settings,
    }


def encode_strategy(procedure: Procedure, counts: Array) -> dict[str, Any]:
    stored = describe_strategy(procedure.strategy)
    if stored["kind"] == "foreign":
        done = counts[:, procedure.complete(counts)]
        columns = [*procedure.totals(done), *procedure.point(done)] if done.size else []
        rows = zip(*(column.tolist() for column in columns), strict=True)
        stored["reports"] = [[s, f, repr(value), repr(sd)] for s, f, value, sd in rows]
    return stored


def decode_strategy(stored: dict[str, Any]) -> object:
    fields = dict(stored)
    kind = fields.pop("kind")
    if kind == "foreign":
        reports = {(s, f): (float(value), float(sd)) for s, f, value, sd in fields.pop("reports")}
        return ForeignStrategy(**fields, reports=reports)
    if "prior" in fields:
        fields["prior"] = Beta(*fields["prior"])
    return getattr(_BUILT_IN[kind], "_restored", _BUILT_IN[kind])(**fields)
