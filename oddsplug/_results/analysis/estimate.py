"""One strategy's answer: its intervals, and the posteriors on the same draws."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from oddsplug._compat.modules import keep_released_name
from oddsplug._engine.run import Run
from oddsplug._results.analysis.trace_cautions import about_total_interval, undecided
from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.posterior import Posterior, Prior
from oddsplug._stats.bayes.ratio import RatioPosterior
from oddsplug._stats.scales import LOG_ODDS, Scale
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._util import checks
from oddsplug._util.labels import shape_of
from oddsplug._util.notes import Note
from oddsplug._util.public import returned_by
from oddsplug._util.rounding import significant
from oddsplug._util.typing import Array, Booleans, Floats, Integers, Texts
from oddsplug._util.warnings import TraceErrorWarning, warn

__name__ = keep_released_name("oddsplug._analysis.estimate")  # for pickles

_Scalar = TypeVar("_Scalar", float, int, bool, str)
_NUMBERS = ("value", "sd", "rmse_bound")
_PosteriorSoFar = Callable[[], ModelPosterior | None]


def trace_mcse(run: Run, scale: Scale) -> Array:
    errors = run.trace_error.errors if run.trace_error else {}
    name = "odds" if (run.comparison or scale).of_odds else "probability"
    return errors.get(name, np.full(run.events, np.nan))


def _widened(run: Run, ends: Array, centre: Array, prob: float, events: slice) -> Array:
    """The total interval of some events from the simulation's, in log odds. NaN if unknown."""
    if not run.from_trace:
        return ends
    if run.trace_error is None:
        return np.full_like(ends, np.nan)
    scale = "odds" if run.comparison is None or run.comparison.of_odds else "probability"
    return run.trace_error.of_events(events).widened(ends, centre, 1 - prob, scale)


@returned_by("estimate")
class Estimate:
    """One strategy's estimate, with its error.

    A `Result` holds one for each strategy. The attributes are scalars for one event, and arrays of
    the event's shape for many.

    Attributes
    ----------
    value : float
        The estimate. NaN if unfinished.
    sd : float
        Its standard error, on the scale of `value`. NaN if unfinished.
    rmse_bound : float
        The guaranteed bound on the root-mean-square error: relative for odds, probabilities and
        ratios, absolute for their logarithms. NaN wherever no guarantee holds: an unfinished run,
        a strategy without one, or draws that failed the i.i.d. checks.
    draws, successes, failures : int
        The trials that this estimate counted.
    complete : bool
        Whether the strategy reached its stopping point.
    scale : str
        "odds", "log_odds", "probability" or "log_probability". A ratio is on the scale of odds,
        and a risk difference on the scale "difference".
    interval_kind : str
        What `interval` gives: "exact", "melded", "anytime" or "eti", or for shares "gaffke".
    decision : str
        For `Threshold` only: "below", "above" or "undecided".
    level : float
        For `Threshold` only: the probability that it decides about.
    posterior_above : float
        For `Threshold` on a trace, the posterior probability that p is above `level`, which is
        uncertainty about the parameters. It is a share of the stored draws, so 0 and 1 mean only
        that none lay on the other side. If P(event | θ) has to be simulated, it is NaN until
        summary(result, posterior=True) has measured it. NaN for any other estimate.

    See Also
    --------
    summary : All the estimates of a result, as a table.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.2, rng=1)
    >>> odds = result["odds"]
    >>> round(odds.value, 1), odds.rmse_bound, odds.interval_kind
    (0.2, 0.05, 'exact')
    """

    if TYPE_CHECKING:  # so that `typing.get_type_hints` lists no private member
        _posterior_so_far: _PosteriorSoFar | None
    _posterior_so_far = None  # a pickle has none

    def __init__(
        self,
        run: Run,
        place: int,
        events: slice = slice(None),
        flat: bool = False,
        posterior_so_far: _PosteriorSoFar | None = None,
    ) -> None:
        if posterior_so_far is not None:
            self._posterior_so_far = posterior_so_far
        self._run, self._place, self._events = run, place, events
        self._strategy = strategy = run.strategies[place]
        self._counts = counts = run.counts[place][:, events]
        self._shape = counts.shape[1:] if flat else shape_of(run.axes)
        self._shift = run.comparison.shift if run.comparison else 0.0
        self._trusted, self._from_trace = not run.alarms, run.from_trace
        self._intervals: dict[float, Array] = {}
        self._complete = strategy._complete(counts)
        self._successes, self._failures = strategy._totals(counts)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_posterior_so_far"}

    def _shaped(self, values: Array, kind: type[_Scalar]) -> _Scalar | Array:
        return values.reshape(self._shape).copy() if self._shape else kind(values.item())

    @functools.cached_property
    def _point(self) -> Array:
        point = np.full((2, len(self._complete)), np.nan)
        if self._complete.any():
            point[:, self._complete] = self._strategy._point(self._counts[:, self._complete])
        if self._strategy._scale.is_log:
            point[0] += self._shift
        else:
            point *= math.exp(self._shift)
        return point

    @property
    def scale(self) -> str:
        return self._strategy._scale.name

    @property
    def interval_kind(self) -> Texts:
        return self._shaped(np.where(self._complete, self._strategy._interval_kind, "anytime"), str)

    @property
    def value(self) -> Floats:
        return self._shaped(self._point[0], float)

    @property
    def sd(self) -> Floats:
        return self._shaped(self._point[1], float)

    @property
    def rmse_bound(self) -> Floats:
        holds = self._complete & self._trusted
        return self._shaped(np.where(holds, self._strategy._guarantee, np.nan), float)

    @property
    def draws(self) -> Integers:
        return self._shaped(self._successes + self._failures, int)

    @property
    def successes(self) -> Integers:
        return self._shaped(self._successes, int)

    @property
    def failures(self) -> Integers:
        return self._shaped(self._failures, int)

    @property
    def complete(self) -> Booleans:
        return self._shaped(self._complete, bool)

    @property
    def decision(self) -> Texts:
        if (level := self._strategy._level) is None:
            raise AttributeError(f"Only Threshold makes a `decision`, not {self._strategy!r}.")
        if not self._from_trace:
            above = self._strategy._is_above(self._counts, level.probability)
            side = np.where(above, "above", "below")
            return self._shaped(np.where(self._complete, side, "undecided"), str)
        low, high = self._total(level.confidence) - special.logit(level.probability)
        side = np.select([high <= 0, low >= 0], ["below", "above"], "undecided")
        summaries = filter(None, self._run.trace_summaries)
        untrusted = [summary.untrusted[self._events] for summary in summaries]
        return self._shaped(
            np.where(self._complete & ~np.any(untrusted, axis=0), side, "undecided"), str
        )

    @property
    def level(self) -> float:
        if (level := self._strategy._level) is None:
            raise AttributeError(f"Only Threshold has a `level`, not {self._strategy!r}.")
        return level.probability

    @property
    def posterior_above(self) -> Floats:
        level, posterior = self._strategy._level, self._run.posterior
        if posterior is None and self._posterior_so_far is not None:
            posterior = self._posterior_so_far()
        if level is None or posterior is None:
            return self._shaped(np.full(len(self._complete), np.nan), float)
        return self._shaped(posterior.probability_above(level.probability, self._events), float)

    def _ends(self, prob: float) -> Array:
        """The interval in log odds."""
        if checks.fraction("prob", prob) not in self._intervals:
            self._intervals[prob] = self._worked_out(1 - prob)
        return self._intervals[prob]

    def _worked_out(self, alpha: float) -> Array:
        done = self._complete
        ends = np.empty((2, len(done)))
        if done.any():
            ends[:, done] = self._strategy._interval(self._counts[:, done], alpha)
        if not done.all():
            ends[:, ~done] = self._strategy._anytime_interval(self._counts[:, ~done], alpha)
        return ends + self._shift

    def _total(self, prob: float) -> Array:
        if self._strategy._level and self._run.is_exact:  # a decision then goes by `direct`
            (summary,) = filter(None, self._run.trace_summaries)
            alpha = 1 - checks.fraction("prob", prob)
            return summary.of_events(self._events).direct_interval(alpha)
        centre = self._strategy._centre(self._counts) + self._shift
        return _widened(self._run, self._ends(prob), centre, prob, self._events)

    def _on_scale(self, ends: Array) -> tuple[Any, Any]:
        low, high = self._strategy._scale.from_log_odds(ends)
        return self._shaped(low, float), self._shaped(high, float)

    def interval(self, prob: float = 0.95) -> tuple[Floats, Floats]:
        """Give the interval for the simulator's true value. It is Monte Carlo error.

        It is exact for a finished run, and anytime-valid for an unfinished one, for `Threshold` and
        for your own strategies. For `BayesianStopping` it is the equal-tailed credible interval.
        For draws from a trace it is about the stored draws alone: see `total_interval`.

        Parameters
        ----------
        prob : float, default 0.95
            The probability that the interval holds the true value.

        Returns
        -------
        low : float or array
            The lower end, on the scale of `value`.
        high : float or array
            The upper end.
        """
        return self._on_scale(self._ends(prob))

    def total_interval(self, prob: float = 0.95) -> tuple[Floats, Floats]:
        """Give the interval for the model's value: the Monte Carlo error of simulation and trace.

        It is asymptotic, and assumes that the chains have converged. It is wide where few stored
        draws produce the event. With no trace it equals `interval`.

        Parameters
        ----------
        prob : float, default 0.95
            The probability that the interval holds the true value.

        Returns
        -------
        low : float or array
            The lower end, on the scale of `value`.
        high : float or array
            The upper end.

        Warns
        -----
        TraceErrorWarning
            If the chains disagree, or if the trace's error is unknown.
        """
        ends = self._total(prob)
        if cautions := about_total_interval(self._run):
            warn(" ".join(cautions), TraceErrorWarning)
        return self._on_scale(ends)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return (
            self._strategy.name == other._strategy.name
            and self._shape == other._shape
            and np.array_equal(self._counts, other._counts)
            and np.array_equal(self._point, other._point, equal_nan=True)
        )

    def __repr__(self) -> str:
        if self._shape:
            return f"Estimate(shape={self._shape}, complete={self._complete.sum()} events)"
        low, high = map(significant, self._on_scale(self._ends(0.95)))
        numbers = [f"{name}={significant(getattr(self, name))}" for name in _NUMBERS]
        if hasattr(self, "decision"):
            numbers = [f"decision={self.decision!r}"]
        elif not self.complete:
            numbers = ["unfinished"]
        interval = f"95% Monte Carlo interval=({low}, {high})"
        if self.complete and (prior := self._strategy._prior_parameters):
            interval += f", credible under {Beta(*prior)!r}"
        parts = [*numbers, interval, f"draws={self.draws}"]
        if self._from_trace:
            low, high = map(significant, self._on_scale(self._total(0.95)))
            total = f"95% total interval (Monte Carlo error, asymptotic)=({low}, {high})"
            parts[:2] = [parts[0], f"{total}; for the stored draws alone: {parts[1]}"]
        return f"Estimate({', '.join(parts)})"


def estimates_of(run: Run, posterior_so_far: _PosteriorSoFar | None = None) -> dict[str, Estimate]:
    """`posterior_so_far` gives the model's posterior, once that has been simulated."""
    return {
        run.name_of(strategy): Estimate(run, place, posterior_so_far=posterior_so_far)
        for place, strategy in enumerate(run.strategies)
    }


def why_undecided(run: Run) -> Note | None:
    """Why the trace could not settle a threshold that has ended, if it could not."""
    for place, strategy in enumerate(run.strategies):
        if strategy._level and run.from_trace:
            verdict = Estimate(run, place, flat=True)
            if "undecided" in np.asarray(verdict.decision)[verdict._complete]:
                return undecided(run, strategy._level.probability)
    return None


def total_ends_of(estimate: Estimate, prob: float) -> tuple[Array, Array]:
    """Each event's total interval in a flat array, with none of `total_interval`'s warnings."""
    low, high = estimate._on_scale(estimate._total(prob))
    return np.ravel(low), np.ravel(high)


class Quantiles(NamedTuple):
    """Quantiles with and without the trace's error, each as (level, event)."""

    total: Array
    stored: Array


class Posteriors:
    """One prior's posteriors for a result. Estimates with equal counts share theirs."""

    def __init__(self, run: Run, prior: Prior, events: slice = slice(None)) -> None:
        self._run, self._prior, self._events = run, prior, events
        self._known: dict[bytes, Posterior] = {}

    def _counts(self, estimate: Estimate) -> Array:
        """Successes and failures, as (simulator, outcome, event)."""
        if self._run.comparison is None:
            return np.array([[estimate._successes, estimate._failures]])[..., self._events]
        counts = np.array([stream.counts(self._run.events) for stream in self._run.streams])
        return counts[..., self._events]

    def draws(self, estimate: Estimate) -> Array:
        return np.asarray(self._counts(estimate).sum(axis=(0, 1)))

    def of(self, estimate: Estimate) -> Posterior:
        counts, comparison = self._counts(estimate), self._run.comparison
        own = estimate._counts[:, self._events]
        key = (counts if self._run.streams[0].info.limits is None else own).tobytes()
        if key not in self._known and comparison is None:
            self._known[key] = estimate._strategy._posterior(self._prior, own)
        elif key not in self._known and comparison is not None:
            first, second = (self._prior._update(*outcomes) for outcomes in counts)
            self._known[key] = RatioPosterior(first, second, comparison.measure)
        return self._known[key]

    def total_interval(self, estimate: Estimate, ends: Array, prob: float) -> Array:
        """A credible interval, widened by the trace's error."""
        scale = estimate._strategy._scale
        centre = self.of(estimate).quantile(LOG_ODDS, [0.5])
        total = _widened(self._run, scale.to_log_odds(ends), centre, prob, self._events)
        return scale.from_log_odds(total)

    def quantiles(self, estimate: Estimate, levels: Array) -> Quantiles:
        """The posterior's quantiles. The total ones are the ends of the central total intervals."""
        scale, posterior = estimate._strategy._scale, self.of(estimate)
        stored = posterior.quantile(scale, levels[:, None])
        if not self._run.from_trace:
            return Quantiles(stored, stored)
        tails, centre = np.minimum(levels, 1 - levels), posterior.quantile(LOG_ODDS, [0.5])
        ends = posterior.quantile(LOG_ODDS, np.append(tails, 1 - tails)[:, None])
        total = stored.copy()
        for row in np.flatnonzero(tails < 0.5):
            central, prob = ends[[row, row + len(tails)]], 1 - 2 * tails[row]
            both = _widened(self._run, central, centre, prob, self._events)
            total[row] = scale.from_log_odds(both[int(levels[row] > 0.5)])
        return Quantiles(total, stored)
