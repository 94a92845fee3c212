"""The result of a search."""

from __future__ import annotations

from dataclasses import dataclass

from oddsplug._constructors import returned_by
from oddsplug._notes import Note, Weight, as_note
from oddsplug._report.display import Display, Displayed, Grid
from oddsplug._results.sweep import Sweep
from oddsplug._rounding import format_to_precision, in_words, needs_exponent, percent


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
        NaN where the draws near the target do not support such a fit.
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
    plot_sweep : Draw the search.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> found = op.solve(stats.bernoulli, {"p": (0.0, 1.0)}, probability=0.3, rng=1)
    >>> found.low < 0.3 < found.high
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
        # The user gets plain text, and the weights stay here.
        vars(self).update(_notes=list(map(as_note, self.notes)), notes=tuple(map(str, self.notes)))

    @property
    def _notes(self) -> list[Note]:
        return list(vars(self)["_notes"])

    def _display(self) -> Display:
        (name,) = self.sweep.points[0]
        margin = (self.high - self.low) / 2
        exponent = needs_exponent([self.low, self.high])
        low, high = (
            f"{end:,}" if isinstance(end, int) else format_to_precision(end, margin / 10, exponent)
            for end in (self.low, self.high)
        )
        target = f"The probability is {self.probability:g} ({in_words(self.probability)})"
        answer = f"{target} for {name} between {low} and {high}"
        if any(note.weight == Weight.ALARM for note in self._notes):
            answer = (
                "No valid answer: the search's assumptions fail, so its interval may be far off"
            )
        elif not self.complete:
            answer = f"Unfinished. {answer}"
        columns = [
            ["", name],
            ["best guess", format_to_precision(self.value, 2 * self.sd, exponent)],
            [f"{percent(self.confidence)} interval", f"{low} to {high}"],
        ]
        captions = [
            "The interval is Monte Carlo error, and holds if the probability is monotone.",
            f"{self.draws:,} draws at {len(self.sweep)} points, seed {self.sweep.seed}.",
        ]
        return Display(answer, Grid(columns), captions, self._notes)
