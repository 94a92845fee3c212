"""Repeated-sampling properties of strategies and posteriors, at known probabilities."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from oddsplug._api.planning.drawn_p import TRIALS_TRIED, DrawnP
from oddsplug._results.display.table import as_table, index_in_row_order
from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.posterior import Prior, credible_interval
from oddsplug._stats.bayes.priors import named_priors
from oddsplug._stats.bayes.quadrature import DensityPrior
from oddsplug._stats.legs import ratio_tail
from oddsplug._stats.scales import Scale
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.custom import CustomRule
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.legs import LegCounts
from oddsplug._strategies.selection import Strategies, as_strategies
from oddsplug._util import checks
from oddsplug._util.checks import probabilities
from oddsplug._util.pandas import pd
from oddsplug._util.typing import Array, Seed
from oddsplug._util.warnings import warn

_RUNS_AT_ONCE = 2**15


class Method(Protocol):
    @property
    def widths_wanted(self) -> int:
        """How many runs' intervals to work out in full, for their mean width."""

    def judge(self, counts: Array) -> tuple[Array, Array]:
        """Each run's estimate, and whether its interval holds the truth."""

    def interval(self, counts: Array) -> tuple[Array, Array]: ...


def _largest_accepted_ratio(r1: int, r2: int, log_odds: float, tail: float) -> float:
    """A value just above the largest N₂/N₁ whose upper tail at this p is `tail` or more."""
    from scipy import optimize  # slow to import

    centre = math.log(r2 / r1) + log_odds
    reach = (10 - 2 * math.log(tail)) / math.sqrt(min(r1, r2))

    def excess(log_ratio: float) -> float:
        return ratio_tail(r1, r2, 1.0, math.exp(log_ratio), log_odds, tail * 1e-9) - tail

    # The tail is a step function, so this finds the step. The margin puts the answer beyond it.
    return math.exp(optimize.bisect(excess, centre - reach, centre + reach, xtol=1e-12) + 4e-12)


@dataclass
class TwoLegMethod:
    """Judges two-leg runs. An interval holds p just if N₂/N₁ lies between two fixed ratios."""

    strategy: Guaranteed
    p: float
    alpha: float
    widths_wanted = 32  # widths vary little, and each costs milliseconds

    @functools.cached_property
    def _ratios(self) -> tuple[float, float]:
        (r1, r2), log_odds = self.strategy._legs, float(special.logit(self.p))
        return (
            _largest_accepted_ratio(r1, r2, log_odds, self.alpha / 2),
            _largest_accepted_ratio(r2, r1, -log_odds, self.alpha / 2),
        )

    def judge(self, counts: Array) -> tuple[Array, Array]:
        n1, n2 = LegCounts(*counts.astype(float)).lengths
        covered = (n2 < self._ratios[0] * n1) & (n1 < self._ratios[1] * n2)
        return self.strategy._value(n1, n2), covered

    def interval(self, counts: Array) -> tuple[Array, Array]:
        low, high = self.strategy._interval(counts, self.alpha)
        return self.strategy._scale.from_log_odds(low), self.strategy._scale.from_log_odds(high)


@dataclass
class OneLegMethod(TwoLegMethod):
    widths_wanted = 1000

    @functools.cached_property
    def _lengths(self) -> tuple[int, int]:
        """The shortest run whose interval reaches down to p, and the longest that reaches up."""
        r, log_odds = self.strategy._legs[0], special.logit(self.p)

        def first_length_below(end: int) -> int:
            def is_below(length: int) -> bool:
                counts = np.array(LegCounts(*np.array([[r], [length - r], [0], [0]])))
                too_far = length > 100 * (r - math.log(self.alpha)) / self.p
                return too_far or bool(self.strategy._interval(counts, self.alpha)[end] < log_odds)

            return bisect.bisect_left(range(2**62), True, lo=r, key=is_below)

        return first_length_below(0), first_length_below(1) - 1

    def judge(self, counts: Array) -> tuple[Array, Array]:
        n, unused = LegCounts(*counts).lengths
        covered = (n >= self._lengths[0]) & (n <= self._lengths[1])
        return self.strategy._value(n, unused), covered


def _distinct(successes: Array, failures: Array) -> tuple[Array, Array]:
    """One column for each distinct pair of counts, and the column of each run."""
    _, first, run = np.unique(successes + 1j * failures, return_index=True, return_inverse=True)
    return first, run


@dataclass
class TwoLegMethodAtManyP:
    """Each run has its own p. Its interval holds that just if neither tail there is too small."""

    strategy: Guaranteed
    p: Array
    alpha: float
    widths_wanted = 32

    def judge(self, counts: Array) -> tuple[Array, Array]:
        (r1, r2), (n1, n2) = self.strategy._legs, LegCounts(*counts).lengths
        runs = zip(n1.tolist(), n2.tolist(), special.logit(self.p), strict=True)
        tails = [min(ratio_tail(r1, r2, a, b, x), ratio_tail(r2, r1, b, a, -x)) for a, b, x in runs]
        return self.strategy._value(1.0 * n1, 1.0 * n2), np.array(tails) >= self.alpha / 2

    def interval(self, counts: Array) -> tuple[Array, Array]:
        low, high = self.strategy._interval(counts, self.alpha)
        return self.strategy._scale.from_log_odds(low), self.strategy._scale.from_log_odds(high)


@dataclass
class RuleMethod:
    strategy: BaseStrategy
    p: float | Array
    alpha: float
    widths_wanted = 1000

    def judge(self, counts: Array) -> tuple[Array, Array]:
        first, run = _distinct(*self.strategy._totals(counts))
        low, high = self.interval(counts[:, first])
        truth = self.strategy._scale.of(np.array(self.p))
        return self._value(counts[:, first])[run], (low[run] <= truth) & (truth <= high[run])

    def _value(self, counts: Array) -> Array:
        return self.strategy._point(counts)[0]

    def interval(self, counts: Array) -> tuple[Array, Array]:
        low, high = self.strategy._interval(counts, self.alpha)
        return self.strategy._scale.from_log_odds(low), self.strategy._scale.from_log_odds(high)


@dataclass
class PosteriorMethod:
    """The posterior mean and the equal-tailed interval."""

    strategy: BaseStrategy
    p: float | Array
    alpha: float
    prior: Prior
    widths_wanted = 200

    def judge(self, counts: Array) -> tuple[Array, Array]:
        successes, failures = self.strategy._totals(counts)
        first, run = _distinct(successes, failures)
        parts = 1 if isinstance(self.prior, Beta) else math.ceil(len(first) / 100)
        judged = [self._judge(successes[k], failures[k]) for k in np.array_split(first, parts)]
        value, low, high = np.hstack(judged)[:, run]
        if isinstance(self.prior, Beta):  # its distribution function is the quicker way
            each, back = (first, run) if np.ndim(self.p) == 0 else (slice(None), slice(None))
            cdf = special.betainc(
                successes[each] + self.prior.a, failures[each] + self.prior.b, self.p
            )
            return value, np.abs(cdf[back] - 0.5) <= (1 - self.alpha) / 2
        truth = self.strategy._scale.of(np.array(self.p))
        return value, (low <= truth) & (truth <= high)

    def _judge(self, successes: Array, failures: Array) -> Array:
        """The posterior mean and, unless the prior is a beta, the ends of the interval."""
        posterior, scale = self.prior._update(successes, failures), self.strategy._scale
        mean = posterior.moments(scale)[0]
        if isinstance(self.prior, Beta):
            return np.array([mean, mean, mean])
        return np.array([mean, *credible_interval(posterior, scale, 1 - self.alpha, "eti")])

    def interval(self, counts: Array) -> tuple[Array, Array]:
        posterior = self.prior._update(*self.strategy._totals(counts))
        return credible_interval(posterior, self.strategy._scale, 1 - self.alpha, "eti")


def sequential_method(strategy: Any, p: Any, alpha: float) -> Method:
    if strategy._legs is None or (np.ndim(p) and not strategy._legs[1]):
        return RuleMethod(strategy, p, alpha)
    if np.ndim(p):
        return TwoLegMethodAtManyP(strategy, p, alpha)
    return (TwoLegMethod if strategy._legs[1] else OneLegMethod)(strategy, p, alpha)


class _RunningSums:
    """Running sums for one method, at one p or over a distribution of it."""

    def __init__(self, scale: Scale, mean_draws: float) -> None:
        self._scale, self._draws_unit = scale, mean_draws
        # Products of (1, error, squared error, draws / mean - 1), summed over the runs.
        self._products = np.zeros((4, 4))
        self._covered = self._infinite = 0
        self._infinite_error = 0.0
        self._widths = np.empty(0)

    def add(self, method: Method, p: float | Array, counts: Array, draws: Array) -> None:
        values, covered = method.judge(counts)
        truth = np.broadcast_to(self._scale.of(np.array(p)), len(values))
        unit = np.ones(len(values)) if self._scale.is_log else truth
        terms = np.ones((4, len(values)))
        terms[1] = (values - truth) / unit
        infinite = np.isinf(values)
        with np.errstate(invalid="ignore"):
            self._infinite_error += float(terms[1, infinite].sum())
            terms[1, infinite] = 0
            terms[2], terms[3] = terms[1] ** 2, draws / self._draws_unit - 1
            self._products += np.einsum("in,jn->ij", terms, terms)
            if not len(self._widths):
                low, high = method.interval(counts[:, : method.widths_wanted])
                self._widths = (high - low) / unit[: method.widths_wanted]
        self._covered += int(np.count_nonzero(covered))
        self._infinite += int(np.count_nonzero(infinite))

    def row(self, p: float) -> dict[str, float]:
        """`p` is NaN if it varied, and the efficiency then is too."""
        runs = self._products[0, 0]
        _, bias, mse, excess = means = self._products[0] / runs
        covariance = (self._products / runs - np.outer(means, means)) / (runs - 1)
        _, bias_mcse, mse_mcse, excess_mcse = np.sqrt(np.maximum(covariance.diagonal(), 0))
        draws, coverage = self._draws_unit * (1 + excess), self._covered / runs
        slope = float(self._scale.error_per_unit_p(np.array(p)))
        with np.errstate(invalid="ignore", divide="ignore"):
            efficiency = slope**2 * p * (1 - p) / (mse * draws)
            gradient = np.array([0, 0, 1 / mse, 1 / (1 + excess)])
            row = {
                "bias": bias,
                "bias_mcse": bias_mcse,
                "rmse": math.sqrt(mse),
                "rmse_mcse": mse_mcse / (2 * np.sqrt(mse)),
                "coverage": coverage,
                "coverage_mcse": math.sqrt(coverage * (1 - coverage) / runs),
                "width": self._widths.mean(),
                "width_mcse": self._widths.std(ddof=1) / math.sqrt(len(self._widths)),
                "draws": draws,
                "draws_mcse": self._draws_unit * excess_mcse,
                "efficiency": efficiency,
                "efficiency_mcse": efficiency * np.sqrt(abs(gradient @ covariance @ gradient)),
                "infinite": self._infinite / runs,
            }
        if self._infinite:
            row |= {"bias": self._infinite_error, "rmse": math.inf, "efficiency": 0.0}
            row |= dict.fromkeys(("bias_mcse", "rmse_mcse", "efficiency_mcse"), math.nan)
        return {name: float(value) for name, value in row.items()}


def _score(
    strategy: BaseStrategy,
    priors: dict[str, Prior],
    cell: float | DrawnP,
    alpha: float,
    replications: int,
    rng: np.random.Generator,
) -> dict[str, dict[str, float]]:
    sums: dict[str, _RunningSums] = {}
    methods: dict[str, Method] = {}
    for done in range(0, replications, _RUNS_AT_ONCE):
        runs = min(_RUNS_AT_ONCE, replications - done)
        p = cell.draw(runs, rng) if isinstance(cell, DrawnP) else cell
        if isinstance(cell, DrawnP) or not methods:
            methods = {"sequential": sequential_method(strategy, p, alpha)}
            methods |= {
                name: PosteriorMethod(strategy, p, alpha, prior) for name, prior in priors.items()
            }
        counts = strategy._simulate_counts(p, runs, rng)
        draws = np.add(*strategy._totals(counts))
        for name, method in methods.items():
            sums.setdefault(name, _RunningSums(strategy._scale, draws.mean())).add(
                method, p, counts, draws
            )
    rows = {
        name: each.row(math.nan if isinstance(cell, DrawnP) else cell)
        for name, each in sums.items()
    }
    if isinstance(cell, DrawnP):
        for name, row in rows.items():
            for column in cell.infinite_means(strategy, is_posterior=name in priors):
                row[column], row[f"{column}_mcse"] = math.inf, math.nan
    return rows


def _warn_of_infinite_cost(strategies: dict[str, BaseStrategy], drawn: DrawnP) -> None:
    cause = f"Under {drawn.name}, p comes so near to 0 or 1 that the mean cost of"
    fix = "For a finite one, keep p away from there, as Beta(a, b) does with a and b above 1."
    if endless := [
        label for label, strategy in strategies.items() if not drawn.has_finite_cost(strategy)
    ]:
        warn(f"{cause} {', '.join(endless)} is infinite, though each run ends. {fix}")
    for label, strategy in strategies.items():
        if isinstance(strategy, CustomRule) and drawn.may_have_infinite_cost(strategy):
            warn(
                f"{cause} {label} may be infinite, as it goes on after {TRIALS_TRIED:,} like "
                f"outcomes. Its `draws` are only the mean of these replications. {fix}"
            )


def calibrate(
    strategies: Strategies,
    *,
    p: Any,
    priors: Any = (),
    replications: float = 10_000,
    ci_prob: float = 0.95,
    rng: Seed = None,
) -> pd.DataFrame:
    """Measure by simulation how strategies and posteriors behave at known probabilities.

    Parameters
    ----------
    strategies : strategy or list of strategies
        The ones to measure.
    p : float, array of floats, Beta, or SciPy distribution on (0, 1)
        The true probabilities. From a distribution, each replication draws its own. A posterior
        under that prior then covers exactly as labelled.
    priors : prior, list or dict of priors, optional
        As for `summary`, but not PyMC models. Each adds the posterior mean and equal-tailed
        interval on each strategy's draws.
    replications : int, default 10_000
        The runs for each strategy and p.
    ci_prob : float, default 0.95
        The probability of the intervals whose coverage is measured.
    rng : int or numpy.random.Generator, optional
        The seed: anything that `numpy.random.default_rng` takes.

    Returns
    -------
    pandas.DataFrame
        Indexed by (strategy, method, p). The columns `bias`, `rmse`, `coverage`, `width`, `draws`
        and `efficiency` each have their Monte Carlo error beside them, as `bias_mcse` and so on.
        `infinite` is the share of infinite estimates, and `rmse_bound` the guarantee, if any.
        Bias, RMSE and width are relative for odds and probability. Efficiency is Wolfowitz's bound
        over the mean squared error; a biased method can exceed 1. For a distribution, the index has
        its name for p, the efficiency is NaN, and a mean that does not exist is inf.

    Warns
    -----
    OddsplugWarning
        If the distribution makes a strategy's mean cost infinite. Its `draws` are then inf.

    See Also
    --------
    plot_calibration : Draw one column of the table.
    theory.variance : The exact figure for a guaranteed strategy.

    Examples
    --------
    >>> import oddsplug as op
    >>> table = op.calibrate(op.LogOdds(rmse=0.2), p=[1e-6, 0.5], rng=1)
    >>> table["rmse"].round(1).tolist()
    [0.2, 0.2]
    """
    chosen = {repr(strategy): strategy for strategy in as_strategies(strategies)}
    drawn = DrawnP(p) if DrawnP.is_one(p) else None
    grid = (
        {drawn.name: drawn} if drawn else {cell: cell for cell in probabilities(p).ravel().tolist()}
    )
    runs = checks.whole_number("replications", replications, minimum=2)
    alpha, named = 1 - checks.fraction("ci_prob", ci_prob), named_priors(priors)
    if not grid:
        raise ValueError("`p` is empty. Give at least one probability.")
    if any(strategy._level for strategy in chosen.values()):
        raise TypeError("Threshold makes a decision and no estimate, so it cannot be calibrated.")
    if not all(isinstance(prior, Beta | DensityPrior) for prior in named.values()):
        raise TypeError(
            "A PyMC prior would need a fit for every replication. Write it as a SciPy distribution."
        )
    cases = len(chosen) * len(grid)
    checks.within_reach("replications", runs, cases, "strategies and values of p", most=2e10)
    if drawn is not None:
        _warn_of_infinite_cost(chosen, drawn)
    generator, rows = np.random.default_rng(rng), []
    for label, strategy in chosen.items():
        scores = {
            key: _score(strategy, named, cell, alpha, runs, generator) for key, cell in grid.items()
        }
        for method in ("sequential", *named):
            bound = strategy._guarantee if method == "sequential" else math.nan
            rows += [
                {
                    "strategy": label,
                    "method": method,
                    "p": cell,
                    **cell_scores[method],
                    "rmse_bound": bound,
                }
                for cell, cell_scores in scores.items()
            ]
    table = as_table(index_in_row_order(pd.DataFrame(rows), ["strategy", "method", "p"]))
    table.attrs["ci_prob"] = ci_prob
    return table
