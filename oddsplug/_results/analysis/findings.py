"""What was found at one point, and the one way from that to rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oddsplug._engine.run import Run
from oddsplug._results.analysis.direct import direct_row
from oddsplug._results.analysis.estimate import Estimate, Posteriors, trace_mcse
from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, SEQUENTIAL, USUAL, Row, Rows
from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.posterior import Prior, credible_interval
from oddsplug._traces.error.total_interval import TraceError
from oddsplug._traces.posterior.arrays import CONTRASTS, SCALES
from oddsplug._traces.posterior.model import PARAMETERS, ModelPosterior
from oddsplug._traces.probabilities import DrawProbabilities, Totals
from oddsplug._util.labels import Axes, shape_of, unused
from oddsplug._util.points import Point


def _usual_row(name: str, meaning: str, flat: Estimate, prob: float) -> Row | None:
    figures = flat._strategy._usual_figures(flat._counts, 1 - prob)
    return figures and Row(name, meaning, USUAL, *figures, "t", flat.draws)


def _sequential_row(name: str, meaning: str, flat: Estimate, prob: float) -> Row:
    run, scale = flat._run, flat._strategy._scale
    return Row(
        name,
        meaning,
        SEQUENTIAL,
        np.asarray(flat.value),
        np.asarray(flat.sd),
        np.array(flat.interval(prob)),
        flat.interval_kind,
        flat.draws,
        total=scale.from_log_odds(flat._total(prob)) if run.from_trace else None,
        mcse_trace=trace_mcse(run, scale)[flat._events],
        rmse_bound=flat.rmse_bound,
        counts=np.array([flat.successes, flat.failures]),
        complete=np.asarray(flat.complete),
        prior=repr(Beta(*prior)) if (prior := flat._strategy._prior_parameters) else "",
        decision=np.asarray(flat.decision) if flat._strategy._level else None,
        usual=_usual_row(name, meaning, flat, prob),
    )


def _row_under_prior(
    sequential: Row, method: str, posteriors: Posteriors, flat: Estimate, prob: float, kind: str
) -> Row:
    posterior, scale = posteriors.of(flat), flat._strategy._scale
    mean, sd = posterior.moments(scale)
    ends = np.array(credible_interval(posterior, scale, prob, kind))
    return Row(
        sequential.quantity,
        sequential.meaning,
        method,
        mean,
        sd,
        ends,
        kind,
        posteriors.draws(flat),
        total=posteriors.total_interval(flat, ends, prob) if flat._run.from_trace else None,
        mcse_trace=sequential.mcse_trace,
    )


def _posterior_row(
    posterior: ModelPosterior, name: str, meaning: str, prob: float, kind: str, events: slice
) -> Row:
    credible = posterior.credible(meaning, prob, kind, events)
    return Row(
        name,
        meaning,
        POSTERIOR,
        credible.mean,
        credible.sd,
        credible.ends,
        np.where(credible.is_bound.any(axis=0), "bound", kind),
        posterior.size,
        total=credible.ends,
        is_bound=credible.is_bound,
        simulations_needed=credible.simulations_needed,
        median=credible.median,
        order=posterior.order(events) if posterior.is_pair else None,
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """Plain data about a run, about simulators with no run, or about a posterior alone.

    `totals` has each simulator's counts for `direct`, or None where P(event | θ) is known.
    """

    axes: Axes
    is_pair: bool
    point: Point = field(default_factory=dict)
    run: Run | None = None
    trace_error: TraceError | None = None
    posterior: ModelPosterior | None = None
    totals: tuple[Totals | None, ...] = ()
    simulations_for_totals: int = 0  # apart from any run
    # Whether `direct` only sharpens a sweep's curve. The full table then has no such row.
    direct_is_for_the_curve: bool = False

    @classmethod
    def of_run(cls, run: Run, point: Point, posterior: ModelPosterior | None = None) -> Findings:
        error = None if run.alarms else run.trace_error
        return cls(run.axes, run.compares, point, run, error, posterior or run.posterior)

    def with_direct(
        self, probabilities: Sequence[DrawProbabilities], error: TraceError
    ) -> Findings:
        """With the row `direct` from each simulator's P(event | θ), whose `error` that is."""
        return replace(
            self,
            trace_error=error,
            totals=tuple(map(Totals.of, probabilities)),
            simulations_for_totals=sum(each.simulations for each in probabilities),
        )

    @property
    def events(self) -> int:
        return math.prod(shape_of(self.axes))

    @property
    def simulations(self) -> int:
        """How many were made at the stored draws, apart from any run."""
        if self.posterior is None:
            return self.simulations_for_totals
        return self.posterior.simulations if self.posterior.simulations_are_counted else 0

    @property
    def meanings(self) -> dict[str, str]:
        """Each quantity's scale or, for a pair, its measure."""
        if (run := self.run) is None:
            return {name: name for name in (CONTRASTS if self.is_pair else SCALES)}
        names = map(run.name_of, run.strategies)
        pairs = zip(names, run.strategies, strict=True)
        return {name: name if self.is_pair else strategy._scale.name for name, strategy in pairs}

    def _of_model(self, name: str, meaning: str, prob: float, events: slice) -> Row | None:
        error = self.trace_error and self.trace_error.of_events(events)
        totals = [each and each.of_events(events) for each in self.totals]
        return direct_row(error, name, meaning, prob, totals)

    def _effective_draws(self, stored: int) -> float:
        """How many independent draws the trace is worth in its tails."""
        summaries = self.trace_error.trace_summaries if self.trace_error else ()
        shares = [summary.unvisited for summary in summaries if summary is not None]
        return 1 / max([1 / stored, *shares])

    def rows(
        self,
        prob: float = 0.95,
        kind: str = "eti",
        priors: Mapping[str, Prior] | None = None,
        model_methods: tuple[str, ...] = (DIRECT, POSTERIOR),
        events: slice = slice(None),
    ) -> Rows:
        """The model's own rows come first. `events` may pick some only if there are no priors.

        The t interval of shares is a row of its own only where priors are asked for too.
        """
        rows: list[Row | None] = []
        run, posterior = self.run, self.posterior
        has_shares = run is not None and run.streams[0].info.limits is not None
        taken = (*model_methods, USUAL) if has_shares else model_methods
        by_prior = {
            unused(label, taken): Posteriors(run, prior)
            for label, prior in (priors or {}).items()
            if run is not None
        }
        for place, (name, meaning) in enumerate(self.meanings.items()):
            if DIRECT in model_methods:
                rows.append(self._of_model(name, meaning, prob, events))
            if POSTERIOR in model_methods and posterior is not None:
                row = _posterior_row(posterior, name, meaning, prob, kind, events)
                if run is not None and run.level is not None:
                    row = replace(
                        row,
                        probability_above=posterior.probability_above(
                            run.level.probability, events
                        ),
                        effective_draws=self._effective_draws(int(row.draws)),
                    )
                rows.append(row)
            if run is not None:
                flat = Estimate(run, place, events, flat=True)
                rows.append(sequential := _sequential_row(name, meaning, flat, prob))
                if priors is not None:
                    rows.append(sequential.usual)
                for method, posteriors in by_prior.items():
                    rows.append(_row_under_prior(sequential, method, posteriors, flat, prob, kind))
        summaries = self.trace_error.trace_summaries if self.trace_error else ()
        return Rows(
            self.point,
            self.axes,
            events,
            prob,
            tuple(row for row in rows if row is not None),
            uncertainty=posterior.uncertainty if posterior else PARAMETERS,
            is_simulated=any(self.totals),
            is_point={summary.stored for summary in summaries if summary} == {1},
        )
