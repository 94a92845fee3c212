"""The simulator that picks a stored draw for each trial."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.events import Trials
from oddsplug._simulators.fingerprint.identity import identity_of
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._simulators.sources import (
    Drawn,
    Restart,
    Stepwise,
    Vectorised,
    as_drawn,
    draw_one_by_one,
    draws_that_fit,
    random_words,
)
from oddsplug._stats.block import Block
from oddsplug._traces.counts import CountsByDraw, chunks_in_turn, count_at
from oddsplug._traces.reading import diagnostics
from oddsplug._traces.reading.exact_check import Exact, agrees_with_draws, cautions_about_formula
from oddsplug._traces.reading.flaws import flaws_of
from oddsplug._traces.reading.trace import Trace
from oddsplug._traces.reading.weights import (
    Origin,
    are_same_weights,
    checked_weights,
    duplicates,
    how_weights_are_read,
    is_nested,
)
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array
from oddsplug._util.warnings import TraceErrorWarning, warn

Forward: TypeAlias = Callable[[Array, np.random.Generator], Any]
Step: TypeAlias = Callable[[int, np.random.Generator], Any]
_UNMEASURED_ROWS, _ROWS_DESCRIBED = 1000, 100
_NESTED = (
    "The weights rise and fall as those of nested sampling do, so the draws are taken to be "
    "independent, with an allowance for the error in their weights."
)
_COPIES = "Some stored draws are copies of others, as after resampling, and count as one."
_POINT = (
    "These are the odds at one point estimate, so they ignore the uncertainty about the "
    "parameters. To allow for that, pass a trace."
)
_DETERMINISTIC = (
    "The event depends on stored variables alone, so the trace already holds the answer, and its "
    "error is the trace's."
)


@dataclass(frozen=True)
class _PickRows:
    """`ends` holds the cumulative shares of weighted draws."""

    forward: Forward
    stored: int
    ends: Array | None

    def rows(self, size: int, rng: np.random.Generator) -> Array:
        if self.ends is None:
            return rng.integers(self.stored, size=size)
        return self.ends.searchsorted(rng.random(size), "right")

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        return self.forward(self.rows(size, rng), rng)


@dataclass
class _BatchesFromTrace(Vectorised):
    function: _PickRows

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        rows = self.function.rows(size, rng)
        compact = rows.astype(np.min_scalar_type(self.function.stored))  # workers send these
        return as_drawn(self.function.forward(rows, rng), size)._replace(rows=compact)


@dataclass(frozen=True)
class _PickRow:
    step: Step
    stored: int
    ends: Array | None

    def __call__(
        self, rng: np.random.Generator, picked: list[int] | None = None
    ) -> Callable[[], Any]:
        """`picked` gains the stored draw of each call."""
        step, stored, ends, word = self.step, self.stored, self.ends, random_words(rng)
        keep = (picked if picked is not None else []).append

        def draw() -> Any:
            if ends is None:
                row = word() * stored >> 64  # uniform to 1 in 2⁶⁴, at a tenth of the usual cost
            else:
                row = int(ends.searchsorted(rng.random(), "right"))
            keep(row)
            return step(row, rng)

        return draw


@dataclass
class _SingleDrawsFromTrace(Stepwise):
    bind: _PickRow

    def draw(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart | None = None
    ) -> Drawn:
        picked: list[int] = []
        drawn = draw_one_by_one(self.bind(rng, picked), size, deadline, restart)
        return drawn._replace(rows=np.array(picked[: drawn.size], dtype=np.int64))


def _ends(weights: Array) -> Array:
    total = weights.cumsum()
    return np.asarray(total / total[-1])


class TraceSimulator(Simulator):
    """A simulator whose trial picks a stored draw, with replacement, and simulates from it.

    Its results carry the trace's own error, and `posterior_odds` takes it. Those come from
    `forward`, so any other `source` that you give it must have the same distribution.

    Parameters
    ----------
    trace : Trace
        The stored draws.
    forward : callable
        `forward(rows, rng)` gives one raw draw for each of these stored draws, batch axis first.
        The stored draws are numbered as `Trace.rows` has them.
    variables : dict of arrays
        The rows of each stored variable that `forward` reads, by name. Also an attribute.
    settled : bool
        Whether a stored draw decides the event, with nothing left to chance. Also an attribute.
    step : callable, optional
        For a model that is slow or makes one draw at a time: `step(row, rng)` gives one draw. A
        run then uses this, so that it can stop between two draws.
    exact : callable, optional
        `exact()` gives the log odds of P(event | θ), with a row for each stored draw and a column
        for each event. They are checked against some draws. If they are not known it gives None,
        or a text that says why, which the printed simulator shows. With `given`, offer them only if
        that is as likely at every stored draw: only a clear difference gets a warning.
    seeded : bool
        Whether the draws depend on `rng` alone.
    group : str
        The group whose chains and draws are numbered.
    weights : array or str, optional
        As for `from_trace`.
    free : list of str
        The variables that the sampler should have moved. One that stood still is a flaw.
    **options
        As for `Simulator`. The default `model` is `forward`.

    Attributes
    ----------
    coords : dict
        The labels of `chain` and `draw`.
    shape : tuple of int
        Their lengths.
    divergences : int
        As the trace's `sample_stats` has them.
    flaws : tuple of str
        Any signs that the stored draws are not the posterior. Each has been given as a warning.

    See Also
    --------
    oddsplug.from_trace : The adapter for a NumPy forward model.

    Examples
    --------
    >>> import numpy as np
    >>> from oddsplug import adapters
    >>> trace = adapters.Trace({"rate": np.random.default_rng(1).gamma(5, size=(2, 100))})
    >>> rates = trace.rows(trace.draws()["rate"])
    >>> def forward(rows, rng):
    ...     return rng.poisson(rates[rows])
    >>> busy = adapters.TraceSimulator(trace, forward, {"rate": rates}, event=lambda n: n > 9)
    >>> busy(5, rng=1).shape
    (5,)
    """

    def __init__(
        self,
        trace: Trace,
        forward: Forward,
        variables: Mapping[str, Array],
        *,
        settled: bool = False,
        step: Step | None = None,
        exact: Callable[[], Array | str | None] | None = None,
        seeded: bool = True,
        group: str = "posterior",
        weights: Any = None,
        free: Collection[str] = (),
        **options: Any,
    ) -> None:
        draws = trace.draws(group)
        self.coords = {dim: draws[dim].to_numpy() for dim in ("chain", "draw")}
        self.shape = chains, length = draws.sizes["chain"], draws.sizes["draw"]
        self.variables, self.settled, self._forward = dict(variables), settled, forward
        stats = trace.groups.get("sample_stats")
        self.divergences = int(stats["diverging"].sum()) if stats and "diverging" in stats else 0
        self._exact, self._weights = exact, checked_weights(trace, weights, group, self.shape)
        # What `exact` last gave, and what was left of that once the draws had checked it.
        self._checked: tuple[Array | None, Exact] | None = None
        self._sets_a_formula_aside = False  # only stored fingerprints need it, and in this place
        self._mixings: list[diagnostics.Mixing] = []  # one, once it is known; copies share it
        self._nested = self._weights is not None and is_nested(self._weights, self.shape)
        # Copies of a draw share its parameters, though each may have a prediction of its own.
        alike = "posterior" in trace.groups and all(
            trace.draws().sizes[dim] == draws.sizes[dim] for dim in self.coords
        )
        # Pickles and fingerprints hold this name for the duplicates.
        self._families = duplicates(trace.draws() if alike else draws)
        self._origin = Origin.of(trace.draws() if alike else draws)
        self.flaws: tuple[str, ...] = ()
        if variables and not self._is_point:
            self.flaws = tuple(flaws_of(trace, free, weights is not None))
        for flaw in self.flaws:
            warn(flaw, TraceErrorWarning)
        ends = None if self._weights is None else _ends(self._weights)
        source = (
            _BatchesFromTrace(_PickRows(forward, chains * length, ends), seeded)
            if step is None
            else _SingleDrawsFromTrace(_PickRow(step, chains * length, ends), seeded)
        )
        options.setdefault("model", forward)
        super().__init__(source, **options)
        kind = "draws" if ends is None else "weighted draws"
        self.name += f" ({chains} × {length} {kind})"
        self._notes += tuple(self._notes_on_draws(weights))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_checked": None}

    def _lines(self) -> list[str]:
        if self.settled or (exact := self._checked_exact()).log_odds is not None:
            return super()._lines()
        return [*super()._lines(), f"P(event | θ): simulated, as {exact.reason}"]

    @property
    def _is_point(self) -> bool:
        """Whether it holds one set of values, which is then no sample and has no error."""
        return self.shape == (1, 1)

    def _notes_on_draws(self, weights: Any) -> Iterator[Note]:
        if self._is_point and self.variables:
            yield Note("point estimate", Severity.CAUTION, _POINT)
        if weights is not None:
            yield Note("weights", Severity.DETAIL, how_weights_are_read(weights))
        if self._nested:
            yield Note("nested", Severity.NOTE, _NESTED)
        if self._families is not None:
            yield Note("copies", Severity.NOTE, _COPIES)
        if self.settled and self.variables:
            yield Note("settled", Severity.DETAIL, _DETERMINISTIC)

    @property
    def _stored_arrays(self) -> list[Array]:
        weights = [] if self._weights is None else [self._weights]
        return [*self.variables.values(), *weights]

    def _is_laid_out_like(self, other: TraceSimulator) -> bool:
        """Whether their series can be added draw by draw. For separate fits that does no harm."""
        same_copies = np.array_equal(np.asarray(self._families), np.asarray(other._families))
        return (self.shape, self._nested) == (other.shape, other._nested) and same_copies

    def _has_the_draws_of(self, other: TraceSimulator) -> bool:
        return self.shape == other.shape and self._origin.has_the_draws_of(other._origin)

    def _shares_its_fit_with(self, other: TraceSimulator) -> bool:
        """Whether the two have the very same draws and weights, as the points of a search must."""
        same_weights = np.array_equal(np.asarray(self._weights), np.asarray(other._weights))
        return same_weights and self._has_the_draws_of(other)

    def _pairs_in_order_with(self, other: TraceSimulator) -> bool:
        """Whether the two have one posterior, to within the rounding of their weights."""
        return self._has_the_draws_of(other) and are_same_weights(self._weights, other._weights)

    def identity(self) -> str:
        return identity_of(definition_of(self), self._stored_arrays)

    def r_hat(self) -> tuple[float, str]:
        """Find the highest R-hat among the stored variables that the event reads.

        Returns
        -------
        r_hat : float
            The highest, or 1 if none is higher.
        variable : str
            The variable that has it.
        """
        mixing = diagnostics.mixing(self.variables, self.shape)
        return mixing.r_hat, mixing.variable

    def exact_log_odds(self) -> Array | None:
        """Give the log odds of P(event | θ), if the adapter knows them.

        Returns
        -------
        array or None
            What `exact` returns.
        """
        exact = Exact.of(None if self._exact is None else self._exact())
        if exact.formula is None or (log_odds := exact.formula()) is None:
            return exact.log_odds
        by_draw = log_odds.reshape(math.prod(self.shape), -1)
        return log_odds if agrees_with_draws(self, by_draw) else None

    def _in_rows(self, log_odds: Array) -> Array:
        """The same log odds, as (stored draw, event)."""
        stored = math.prod(self.shape)
        if not log_odds.size or log_odds.size % stored:
            raise ValueError(
                f"The exact log odds have shape {log_odds.shape}. Give a row for each of the "
                f"{stored:,} stored draws, and a column for each event."
            )
        return log_odds.reshape(stored, -1)

    def _exact_of_override(self) -> Exact:
        """Raises unless the override gives numbers for each stored draw, or no formula."""
        exact = Exact.of(self.exact_log_odds())
        if exact.log_odds is None:
            return exact
        log_odds = np.asarray(exact.log_odds, dtype=float)
        self._in_rows(log_odds)
        return exact._replace(log_odds=log_odds)

    def _offered_exact(self) -> Exact:
        """What an adapter's override of `exact_log_odds` gives, or else what `exact` does."""
        if getattr(self.exact_log_odds, "__func__", None) is not TraceSimulator.exact_log_odds:
            try:
                return self._exact_of_override()
            except Exception as error:  # a run needs no formula
                warn(f"The override of `exact_log_odds` is not used, as it led to {error!r}.")
        return Exact.of(None if self._exact is None else self._exact())

    def _if_the_draws_agree(self, offered: Any) -> Exact:
        log_odds = np.asanyarray(offered)
        by_draw = self._in_rows(log_odds)
        if not agrees_with_draws(self, by_draw):
            return Exact(None, "its formula disagrees with the model's draws")
        cautions = cautions_about_formula(self, log_odds)
        for caution in cautions:
            if caution not in self._formula_cautions:
                warn(caution)
        return Exact(by_draw, cautions=cautions)

    def _checked_exact(self) -> Exact:
        """It has log odds, as (stored draw, event), only once some draws have agreed with them."""
        exact = self._offered_exact()
        if exact.log_odds is None:
            self._checked = None, exact
        elif self._checked is None or self._checked[0] is not exact.log_odds:
            self._checked = exact.log_odds, self._if_the_draws_agree(exact.log_odds)
        return self._checked[1]

    @property
    def _formula_cautions(self) -> tuple[Note, ...]:
        """From the last check. They are not among the notes, which fingerprints read."""
        return () if self._checked is None else self._checked[1].cautions

    @property
    def _has_unused_formula(self) -> bool:
        """As of the last time that `exact` was asked, so that this calls no code of the user's."""
        return self._checked is not None and self._checked[1].formula is not None

    def _trials_at(self, rows: Array, rng: np.random.Generator) -> Trials:
        return self.classify(raw.as_arrays(self._forward(rows, rng)), len(rows))

    @property
    def _picks_its_own_draws(self) -> bool:
        """Not if an adapter has replaced `source` by one that cannot say which draws it picked."""
        return isinstance(self.source, _BatchesFromTrace | _SingleDrawsFromTrace)

    def _with_more_trials(
        self, counts: CountsByDraw, size: int, rng: np.random.Generator, deadline: float
    ) -> CountsByDraw:
        """Go on as a run would, for `size` draws or until the deadline."""
        source = self.source
        if not self._picks_its_own_draws:
            ends = None if self._weights is None else _ends(self._weights)
            source = _BatchesFromTrace(_PickRows(self._forward, math.prod(self.shape), ends))
        drawn = source.draw(size, rng, deadline)
        if drawn.error is not None:
            raise drawn.error
        assert drawn.rows is not None
        outcomes, kept, _ = self.classify(drawn.draws, drawn.size)
        picked = drawn.rows if kept is None else drawn.rows[kept]
        return counts.after(drawn.size, picked, Block(outcomes.copy()))

    def _describe_draws(self) -> str:
        """What the user's functions see of a few draws. Empty if there are no such functions."""
        if not self._classifier.users_functions:
            return ""
        rng = np.random.default_rng(0)
        rows = rng.integers(math.prod(self.shape), size=_ROWS_DESCRIBED)
        draws = raw.as_arrays(self._forward(rows, rng))
        return f"{len(rows)} draws, {self._classifier.described(draws)}"

    def count(self, rows: Array, repeats: int, rng: np.random.Generator) -> Array:
        """Simulate several times from each of these stored draws.

        Parameters
        ----------
        rows : array of int
            The stored draws, numbered as `Trace.rows` has them.
        repeats : int
            The simulations for each.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        array
            The successes and the failures, as (outcome, stored draw, event).
        """
        at_once = draws_that_fit(self.draw_bytes) if self.draw_bytes else _UNMEASURED_ROWS
        chunks = chunks_in_turn(len(rows), repeats, at_once, rng)
        return np.asarray(count_at([self._trials_at], rows, chunks)[0])


def trace_of(simulator: object) -> TraceSimulator | None:
    """The simulator itself, if it picks among stored draws."""
    return simulator if isinstance(simulator, TraceSimulator) else None
