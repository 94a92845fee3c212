"""The result of a search."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oddsplug._results.display.display import Display, Displayed, Grid
from oddsplug._results.sweep import Sweep
from oddsplug._traces.posterior.root import LevelInterval as LevelInterval
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.public import returned_by
from oddsplug._util.rounding import format_to_precision, in_words, needs_exponent, percent

_NARROW, _FINEST_SHOWN = 1e-6, 1e-13  # margins, as shares of the root


def _to_precision(value: float, margin: float, exponent: bool) -> str:
    """A root may lie far from 0, so even the narrowest margin has to show in its digits."""
    if not margin < _NARROW * abs(value):
        return format_to_precision(value, margin, exponent)
    decimals = -math.floor(math.log10(max(margin, _FINEST_SHOWN * abs(value))))
    return f"{value:,.{max(decimals, 0)}f}"


class LevelFindings(NamedTuple):
    """What a search on a trace knows of the root's posterior, or how to simulate that."""

    ends: tuple[float, float] = (-math.inf, math.inf)  # of the range
    credible: LevelInterval | None = None
    simulate: Callable[[], LevelInterval] | None = None
    is_exact: bool = False
    is_whole: bool = False

    def interval(self, posterior: bool) -> LevelInterval | None:
        """The root's credible interval, if it is exact or `posterior` asks to simulate it."""
        if self.credible is not None or not posterior:
            return self.credible
        if self.simulate is None:
            raise ValueError(
                "`posterior=True` shows how the level varies over the draws of one trace, and this "
                "solution has no such model, or has lost it in a pickle. Leave it out."
            )
        return self.simulate()

    def text(self, credible: LevelInterval) -> str:
        low, high = np.clip(credible[:2], *self.ends).tolist()
        margin, exponent = (high - low) / 20, needs_exponent([low, high])
        texts, has_bound = [], False
        ends = (credible.low, credible.low_is_bound), (credible.high, credible.high_is_bound)
        for (end, is_bound), limit in zip(ends, ("at least", "at most"), strict=True):
            if math.isinf(end):
                texts.append(("perhaps " if is_bound else "") + self._beyond_the_range(end))
                continue
            text = f"{int(end):,}" if self.is_whole else _to_precision(end, margin, exponent)
            if is_bound and math.isinf(credible.high - credible.low):
                text = f"{limit} {text}"
            elif is_bound:
                has_bound = True
            texts.append(text)
        return ("within " if has_bound else "") + " to ".join(texts)

    def _beyond_the_range(self, end: float) -> str:
        first, last = self.ends
        if end > 0:
            return f"over {last:.10g}"
        # A whole root is the first past the target, which may be the start of the range itself.
        return f"{first:.10g} or under" if self.is_whole else f"under {first:.10g}"


class _Unlisted:
    """A solution's private members. As slots they stay out of `vars`, which programs export."""

    __slots__ = ("_notes", "_root")
    _notes: tuple[Note, ...]
    _root: LevelFindings


@returned_by("solve")
@dataclass(frozen=True, repr=False)
class Solution(Displayed, _Unlisted):
    """The outcome of `solve`: the value of a parameter at which the probability meets a target.

    Attributes
    ----------
    low, high : float or int
        If the probability is monotone on the range, every solution lies between them, with at
        least `confidence`. That holds whenever the search stopped. For a trace it is asymptotic.
    value, sd : float
        The best guess and its standard error, from a local fit. Both are approximate, and both are
        NaN where the draws near the target do not support such a fit. Where P(event | θ) is known,
        they are the root of `direct` and its error from the trace.
    complete : bool
        Whether `low` and `high` are as near to each other as was asked.
    draws : int
        The draws made, at all points together.
    sweep : Sweep
        The points that were visited.
    probability, confidence : float
        As they were asked for.
    notes : tuple of str
        What you should know about the numbers, such as which end is the safe choice.

    See Also
    --------
    summary : Add the level's credible interval.
    plot_sweep : Draw the search.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> solution = op.solve(stats.bernoulli, {"p": (0.0, 1.0)}, probability=0.3, rng=1)
    >>> solution.low < 0.3 < solution.high
    True
    """

    value: float
    sd: float
    low: float
    high: float
    complete: bool
    draws: int
    sweep: Sweep
    probability: float
    confidence: float
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        self._keep(self.notes, LevelFindings())

    def _keep(self, notes: Sequence[str], root: LevelFindings) -> None:
        """The user gets the notes as plain text, and their severities stay here."""
        object.__setattr__(self, "_notes", tuple(map(as_note, notes)))
        object.__setattr__(self, "notes", tuple(map(str, notes)))
        object.__setattr__(self, "_root", root)

    def _with(self, root: LevelFindings) -> Solution:
        self._keep(self._notes, root)
        return self

    def __getstate__(self) -> dict[str, Any]:
        root = self._root._replace(simulate=None)
        return vars(self) | {"_notes": list(self._notes), "_findings": root}

    def __setstate__(self, state: dict[str, Any]) -> None:
        members = vars(self)
        members.update(state)
        self._keep(members.pop("_notes", self.notes), members.pop("_findings", LevelFindings()))

    def _display(self, posterior: bool = False) -> Display:
        (name,) = self.sweep.points[0]
        margin = (self.high - self.low) / 2
        exponent = needs_exponent([self.low, self.high])
        low, high = (
            f"{end:,}" if isinstance(end, int) else _to_precision(end, margin / 10, exponent)
            for end in (self.low, self.high)
        )
        target = f"The probability is {self.probability:g} ({in_words(self.probability)})"
        answer = f"{target} for {name} between {low} and {high}"
        if any(note.severity == Severity.ALARM for note in self._notes):
            answer = (
                "No valid answer: the search's assumptions fail, so its interval may be far off"
            )
        elif not self.complete:
            answer = f"Unfinished. {answer}"
        columns = [
            ["", name],
            ["best guess", _to_precision(self.value, 2 * self.sd, exponent)],
            [f"{percent(self.confidence)} interval", f"{low} to {high}"],
        ]
        captions = [
            "The interval is Monte Carlo error, and holds if the probability is monotone.",
            f"{self.draws:,} draws at {len(self.sweep)} points, seed {self.sweep.seed}.",
        ]
        if self._root.is_exact:
            captions[1] = f"It comes from `direct` at {len(self.sweep)} points, and not from draws."
        notes = list(self._notes)
        if (credible := self._root.interval(posterior)) is not None:
            notes += credible.notes
            columns[2][0] = f"Monte Carlo {percent(self.confidence)}"
            columns.append([f"credible {percent(self.confidence)}", self._root.text(credible)])
            captions[0] = (
                "Monte Carlo: error in the level at which the probability, averaged over the "
                "posterior, meets the target. Credible: uncertainty about the parameters. Both "
                "hold if the probability is monotone."
            )
        elif self._root.simulate is not None:
            captions.insert(
                1, "For the level's credible interval, call summary(..., posterior=True)."
            )
        return Display(answer, Grid(columns), captions, notes)


def level_of(solution: Solution) -> LevelFindings:
    """For the plots. As a member it would be public."""
    return solution._root
