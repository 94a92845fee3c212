"""The result of a search."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from oddsplug._compat.added_fields import with_added_fields
from oddsplug._engine.files import storage
from oddsplug._engine.files.encoding import (
    Json,
    decode_label,
    decode_notes,
    encode_label,
    encode_notes,
)
from oddsplug._engine.run import Saved
from oddsplug._results.display.display import Display, Displayed, Grid
from oddsplug._results.display.wording import counted
from oddsplug._results.result import run_of
from oddsplug._results.sweep import Sweep
from oddsplug._traces.posterior.root import LevelInterval as LevelInterval
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.public import returned_by
from oddsplug._util.rounding import format_to_precision, in_words, needs_exponent, percent

_NARROW, _FINEST_SHOWN = 1e-6, 1e-13  # margins, as shares of the root
_NUMBERS = ("value", "sd", "low", "high", "draws", "probability", "confidence")
_WITHOUT_ITS_MODEL = (
    "A saved solution does not hold its model, which the root's credible interval needs. Call "
    "`solve` again, and then summary(solution, posterior=True). After that, `save` keeps the "
    "interval."
)


def _to_precision(value: float, margin: float, exponent: bool) -> str:
    """A root may lie far from 0, so even the narrowest margin has to show in its digits."""
    if not margin < _NARROW * abs(value):
        return format_to_precision(value, margin, exponent)
    decimals = -math.floor(math.log10(max(margin, _FINEST_SHOWN * abs(value))))
    return f"{value:,.{max(decimals, 0)}f}"


class SimulatedInterval:
    """The root's credible interval, which is simulated on first use. A file keeps only `known`."""

    def __init__(
        self, simulate: Callable[[], LevelInterval] | None, known: LevelInterval | None = None
    ) -> None:
        self._simulate, self.known = simulate, known

    @property
    def is_available(self) -> bool:
        return self.known is not None or self._simulate is not None

    def __call__(self) -> LevelInterval:
        if self.known is None:
            if self._simulate is None:
                raise ValueError(_WITHOUT_ITS_MODEL)
            self.known = self._simulate()
        return self.known


def _encode_interval(interval: LevelInterval | None) -> Json | None:
    if interval is None:
        return None
    return {
        "ends": [repr(float(end)) for end in interval[:2]],
        "bounds": [bool(interval.low_is_bound), bool(interval.high_is_bound)],
        "notes": encode_notes(interval.notes),
    }


def _decode_interval(stored: Json | None) -> LevelInterval | None:
    if stored is None:
        return None
    (low, high), (low_is_bound, high_is_bound) = map(float, stored["ends"]), stored["bounds"]
    return LevelInterval(low, high, low_is_bound, high_is_bound, decode_notes(stored["notes"]))


class LevelFindings(NamedTuple):
    """What a search on a trace knows of the root's posterior, or how to simulate that."""

    ends: tuple[float, float] = (-math.inf, math.inf)  # of the range
    credible: LevelInterval | None = None
    simulate: SimulatedInterval | None = None
    is_exact: bool = False
    is_whole: bool = False

    def interval(self, posterior: bool) -> LevelInterval | None:
        """The root's credible interval, if it is exact or `posterior` asks to simulate it."""
        if posterior and self.simulate is not None:
            return self.simulate()
        return self.credible

    def encoded(self) -> Json:
        return {
            "range": [repr(float(end)) for end in self.ends],
            "credible": _encode_interval(self.simulate.known if self.simulate else self.credible),
            "simulated": self.simulate is not None,
            "exact": self.is_exact,
            "whole": self.is_whole,
        }

    @classmethod
    def decoded(cls, stored: Json) -> LevelFindings:
        (first, last), credible = map(float, stored["range"]), _decode_interval(stored["credible"])
        root = cls((first, last), is_exact=stored["exact"], is_whole=stored["whole"])
        if stored["simulated"]:
            return root._replace(simulate=SimulatedInterval(None, credible))
        return root._replace(credible=credible)

    def figure(self, end: float, credible: LevelInterval) -> str:
        """One finite end of the interval."""
        if self.is_whole:
            return f"{int(end):,}"
        low, high = np.clip(credible[:2], *self.ends).tolist()
        return _to_precision(end, (high - low) / 20, needs_exponent([low, high]))

    def text(self, credible: LevelInterval) -> str:
        texts, has_bound = [], False
        ends = (credible.low, credible.low_is_bound), (credible.high, credible.high_is_bound)
        for (end, is_bound), limit in zip(ends, ("at least", "at most"), strict=True):
            if math.isinf(end):
                texts.append(("perhaps " if is_bound else "") + self._beyond_the_range(end))
                continue
            text = self.figure(end, credible)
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


SAFE_CHOICE = "safe choice"  # the kind of the note that names it


def _what_the_intervals_are(has_credible: bool, under_a_legend: bool) -> str:
    """A table's legend has already said which error each one is."""
    averaged = "the value at which the probability, averaged over the posterior, meets the target"
    holds = "if the probability is monotone"
    if has_credible and under_a_legend:
        return f"`estimate` is {averaged}. Both intervals hold {holds}."
    if has_credible:
        return (
            f"Monte Carlo: error in {averaged}. Credible: uncertainty about the parameters. "
            f"Both hold {holds}."
        )
    if under_a_legend:
        return f"The interval holds {holds}."
    return f"The interval is Monte Carlo error, and holds {holds}."


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


class _Details(NamedTuple):
    """What a solution knows beyond its fields.

    Its sweep holds this. Programs export a solution's `vars`, and make copies from those.
    """

    notes: tuple[Note, ...]  # with their severities
    root: LevelFindings
    search: Json  # what a checkpoint holds of the search. A pickle has none


@returned_by("solve")
@dataclass(frozen=True, repr=False)
class Solution(Displayed):
    """The outcome of `solve`: the value of a parameter at which the probability meets a target.

    Attributes
    ----------
    low, high : float or int
        If the probability is monotone on the range, every solution lies between them, with at
        least `confidence`. That holds whenever the search stopped. For a trace it is asymptotic.
    value, sd : float
        The best guess and its standard error, from a local fit. Both are approximate, and both are
        NaN where the draws near the target do not support such a fit. Where P(event | θ) is known,
        they are the root of `direct` and its error from the trace. For a parameter that takes whole
        numbers, `value` lies between two of them.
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
    summary : Add the root's credible interval.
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
        """The user gets the notes as plain text."""
        self._keep(self._details)
        object.__setattr__(self, "notes", tuple(map(str, self.notes)))

    @property
    def _key(self) -> str:
        """Solutions that share a sweep have the same details only if their fields are the same."""
        numbers = [getattr(self, name) for name in _NUMBERS]
        # The repr of a NumPy scalar depends on the print options.
        plain = [each.item() if isinstance(each, np.generic) else each for each in numbers]
        return repr([*plain, *map(str, self.notes)])

    @property
    def _by_key(self) -> dict[str, _Details]:
        if not isinstance(self.sweep, Sweep):  # a program may replace it, to export the rest
            return {}
        by_key: dict[str, _Details] = vars(self.sweep).setdefault("_solution_details", {})
        return by_key

    def _keep(self, details: _Details) -> None:
        self._by_key[self._key] = details

    @property
    def _details(self) -> _Details:
        """Those of the search, or else what a pickle has brought or the fields tell."""
        kept = self._by_key.get(self._key)
        if kept is not None and kept.root != LevelFindings():
            return kept
        notes = vars(self).get("_notes", self.notes if kept is None else kept.notes)
        root = with_added_fields(vars(self).get("_findings", LevelFindings()))
        return _Details(tuple(map(as_note, notes)), root, {})

    @property
    def _notes(self) -> tuple[Note, ...]:
        return self._details.notes

    @property
    def _root(self) -> LevelFindings:
        return self._details.root

    def _with(self, root: LevelFindings, search: Json) -> Solution:
        self._keep(self._details._replace(root=root, search=search))
        return self

    def __eq__(self, other: object) -> bool:
        """Two that lack a best guess can be equal, though NaN is not."""
        if not isinstance(other, Solution):
            return NotImplemented
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return all(mine == theirs or (_is_nan(mine) and _is_nan(theirs)) for mine, theirs in pairs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution as JSON, for `load` to read or for `checkpoint=` to go on from.

        It calls none of your code. So a simulated credible interval is kept only if
        summary(solution, posterior=True) has already measured it.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. Any file there is replaced.
        """
        stored = {name: encode_label(np.asarray(getattr(self, name)).item()) for name in _NUMBERS}
        stored |= {"complete": bool(self.complete), "notes": encode_notes(self._notes)}
        search = self._details.search | {"solution": stored | {"root": self._root.encoded()}}
        storage.write(self.sweep._to_store()._replace(search=search), storage.as_path(path))

    @classmethod
    def _of(cls, saved: Saved) -> Solution:
        search = dict(saved.search or {})
        stored = search.pop("solution")
        solution = cls(
            **{name: decode_label(stored[name]) for name in _NUMBERS},
            complete=stored["complete"],
            sweep=Sweep._of(saved),
            notes=decode_notes(stored["notes"]),
        )
        return solution._with(LevelFindings.decoded(stored["root"]), search)

    def __getstate__(self) -> dict[str, Any]:
        known = self._root.simulate and self._root.simulate.known
        root = self._root._replace(simulate=SimulatedInterval(None, known) if known else None)
        return vars(self) | {"_notes": list(self._notes), "_findings": root}

    def __setstate__(self, state: dict[str, Any]) -> None:
        members = vars(self)
        members.update(state)
        self._keep(self._details)
        for private in "_notes", "_findings":
            members.pop(private, None)

    @property
    def _is_whole(self) -> bool:
        return isinstance(self.low, int)

    @property
    def _may_lie_outside(self) -> bool:
        """Whether the search stopped with an end of the range still standing in for a bound."""
        first, last = self._root.ends
        return not self.complete and (self.low == first or self.high == last)

    def _why_no_credible_interval(self) -> str:
        runs = [run_of(result) for _, result in self.sweep]
        summaries = [summary for run in runs for summary in run.trace_summaries if summary]
        if not any(run.from_trace for run in runs):
            why = "this search has no trace"
        elif summaries and not any(summary.has_posterior for summary in summaries):
            why = (
                "here it has no such spread: the event is on stored variables alone, or the trace "
                "is a single point"
            )
        elif not self.complete and (self.low, self.high) == self._root.ends:
            why = "this search did not narrow the range, and its `notes` say why"
        elif self._root.is_exact:
            why = (
                "that needs a search that ran to its end, the same trace at every point, and a "
                "probability that moves the same way at all the stored draws"
            )
        else:
            return (
                "A pickle or a copy of a solution does not hold its model, which the root's "
                "credible interval needs. Pass the solution that `solve` returned."
            )
        return (
            f"`posterior=True` shows how the root varies over the draws of a trace, but {why}. "
            "Leave it out."
        )

    def _credible(self, posterior: bool) -> LevelInterval | None:
        if (credible := self._root.interval(posterior)) is None and posterior:
            raise ValueError(self._why_no_credible_interval())
        return credible

    def _figures(self, credible: LevelInterval | None) -> dict[float, str]:
        """The text of each number in the answer, so that every view gives the same digits."""
        exponent, margin = needs_exponent([self.low, self.high]), (self.high - self.low) / 20
        texts = {self.value: _to_precision(self.value, 2 * self.sd, exponent)}
        if credible is not None:
            ends = filter(math.isfinite, credible[:2])
            texts |= {end: self._root.figure(end, credible) for end in ends}
        for end in self.low, self.high:
            texts[end] = f"{end:,}" if self._is_whole else _to_precision(end, margin, exponent)
        return texts

    def _display(self, posterior: bool = False, under_a_legend: bool = False) -> Display:
        (name,) = self.sweep.points[0]
        credible = self._credible(posterior)
        figures = self._figures(credible)
        low, high = figures[self.low], figures[self.high]
        verb = "passes" if self._is_whole else "is"
        target = f"The probability {verb} {self.probability:g} ({in_words(self.probability)})"
        answer = f"{target} for {name} between {low} and {high}"
        if self._may_lie_outside:
            answer += ", if the range reaches that target"
        notes = [note for note in self._notes if note.kind != SAFE_CHOICE]
        for choice in (note for note in self._notes if note.kind == SAFE_CHOICE):
            answer, _, rest = str(choice).partition(". ")  # its first sentence leads
            if rest:
                notes.append(Note(choice.kind, choice.severity, rest))
        if any(note.severity == Severity.ALARM for note in self._notes):
            answer = (
                "No valid answer: the search's assumptions fail, so its interval may be far off"
            )
        elif not self.complete:
            answer = f"Unfinished. {answer}"
        columns = [
            ["", name],
            ["best guess", "" if self._is_whole else figures[self.value]],
            [f"{percent(self.confidence)} interval", f"{low} to {high}"],
        ]
        points = counted(len(self.sweep), "point")
        captions = [
            _what_the_intervals_are(credible is not None, under_a_legend),
            f"{counted(self.draws, 'draw')} at {points}, seed {self.sweep.seed}.",
        ]
        if self._root.is_exact:
            captions[1] = f"It comes from `direct` at {points}, and not from draws."
        if credible is not None:
            notes += credible.notes
            columns[2][0] = f"Monte Carlo {percent(self.confidence)}"
            columns.append([f"credible {percent(self.confidence)}", self._root.text(credible)])
        elif (simulate := self._root.simulate) is not None:
            again = "" if simulate.is_available else "solve again and "
            captions.insert(
                1, f"For the root's credible interval, {again}call summary(..., posterior=True)."
            )
        return Display(answer, Grid(columns), captions, notes)


def level_of(solution: Solution) -> LevelFindings:
    """For the plots. As a member it would be public."""
    return solution._root
