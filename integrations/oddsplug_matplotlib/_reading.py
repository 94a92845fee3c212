"""What a plot shows: the rows that `summary` shows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from oddsplug import AssumptionWarning, Result, Solution, Sweep
from oddsplug._rows import (
    DIRECT,
    POSTERIOR,
    SCALES,
    SEQUENTIAL,
    Quantiles,
    Report,
    Row,
    give_warnings,
    report_on,
)
from oddsplug.adapters import Array, warn
from oddsplug_matplotlib import _drawing, _labels


class Plotted(NamedTuple):
    """One quantity's rows by method, at each point. A lone result has one point."""

    report: Report
    quantity: str
    meaning: str
    by_point: list[dict[str, Row]]
    others: list[Row]  # a lone run's other strategies, on this scale, if no quantity was chosen
    prob: float  # of the intervals

    @classmethod
    def of(cls, thing: object, quantity: str | None, prob: float, posterior: Any) -> Plotted:
        report = report_on(thing, posterior, prob)
        meanings = report.findings[0].meanings
        name = _drawing.one_of("quantity", quantity or next(iter(meanings)), meanings)
        methods = (DIRECT,) if posterior is False and report.runs else (DIRECT, POSTERIOR)
        rows = [findings.rows(prob, model_methods=methods) for findings in report.findings]
        if POSTERIOR in methods:
            give_warnings(report, rows)
        else:
            for alarm in next((run.alarms.values() for run in report.runs if run.alarms), ()):
                warn(alarm, AssumptionWarning)
        others = []
        if quantity is None and not report.findings[0].is_pair:
            runs = (row for row in rows[0].rows if row.method == SEQUENTIAL)
            others = [row.on_scale(meanings[name]) for row in runs if row.quantity != name]
        by_point = [point.quantities[name] for point in rows]
        return cls(report, name, meanings[name], by_point, others, prob)

    @property
    def title(self) -> str:
        """The quantity, with its scale."""
        methods = self.by_point[0]
        return methods[SEQUENTIAL].title if SEQUENTIAL in methods else self.quantity

    @property
    def axis(self) -> str:
        """Several strategies share the name of their scale."""
        return self.meaning if self.others else self.title

    @classmethod
    def at_one_point(
        cls, thing: object, quantity: str | None, prob: float, posterior: Any
    ) -> Plotted:
        if isinstance(thing, Sweep | Solution):
            raise TypeError(
                f"Expected the Result of `estimate`, `compare` or `load`, not "
                f"{type(thing).__name__}. Draw that with `plot_sweep`."
            )
        return cls.of(thing, quantity, prob, posterior)

    @property
    def strategies(self) -> list[Row]:
        """Each strategy's row, at the first point."""
        first = self.by_point[0].get(SEQUENTIAL)
        return [] if first is None else [first, *self.others]

    @property
    def sampled(self) -> list[Row]:
        """Those whose trials count. An exact decision goes by `direct`, and makes a token few."""
        is_exact = DIRECT in self.by_point[0] and any(run.is_exact for run in self.report.runs)
        return [row for row in self.strategies if row.decision is None or not is_exact]

    @property
    def uncertainty(self) -> str:
        """What the model's posterior shows, if there is one."""
        posteriors = (each.posterior for each in self.report.findings)
        return next((each.uncertainty for each in posteriors if each is not None), "")

    @property
    def is_alarmed(self) -> bool:
        return any(run.alarms for run in self.report.runs)

    @property
    def references(self) -> dict[str, float]:
        """The values to judge the estimates by, with their labels."""
        if self.meaning.endswith(("ratio", "difference")):
            return {"no difference": 0.0 if _drawing.is_linear(self.meaning) else 1.0}
        level = self.report.level
        if level is None or all(row.decision is None for row in self.strategies):
            return {}
        place = self.on_axis(np.array(level.probability), "probability")
        about = "" if self.meaning == "probability" else "p = "
        label = f"threshold, {about}{level.probability:g}"
        if level.confidence != self.prob:  # the intervals that are drawn are then not the test's
            label += f", tested at {_labels.percent(level.confidence)}"
        return {label: float(place)}

    def on_axis(self, values: Array, meaning: str) -> Array:
        """Values of another scale, on the one that is drawn."""
        if meaning == self.meaning:
            return values
        with np.errstate(all="ignore"):
            return SCALES[self.meaning].from_log_odds(SCALES[meaning].to_log_odds(values))

    def quantiles(
        self, result: Result, row: Row, probabilities: Any, priors: Any, event: Any = None
    ) -> dict[str, Quantiles]:
        """Those of each prior's posterior on one strategy's draws."""
        name = row.quantity
        meaning = self.report.findings[0].meanings[name]
        by_key = result.posterior_quantiles(probabilities, priors, quantity=name, event=event)
        return {
            prior: Quantiles(self.on_axis(total, meaning), self.on_axis(stored, meaning))
            for (_, prior), (total, stored) in by_key.items()
        }
