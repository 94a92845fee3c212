"""All that the plots and the ArviZ export read of the core beyond its public names.

They are views of a report's typed rows, like the table and the text.
"""

from oddsplug._results.analysis.estimate import Quantiles
from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, SEQUENTIAL, Row, best_of
from oddsplug._results.display.report import Report
from oddsplug._results.reports import give_warnings, report_on
from oddsplug._results.result import prior_of, priors_and_posteriors
from oddsplug._results.solution import Solution, level_of
from oddsplug._stats.scales import SCALES
from oddsplug._traces.posterior.root import LevelInterval
from oddsplug._util.labels import event_names, event_number, shown_axes
from oddsplug._util.notes import Severity

__all__ = [
    "DIRECT",
    "POSTERIOR",
    "SCALES",
    "SEQUENTIAL",
    "LevelInterval",
    "Quantiles",
    "Report",
    "Row",
    "best_of",
    "cautions_of",
    "event_names",
    "event_number",
    "give_warnings",
    "is_alarmed",
    "level_of",
    "prior_of",
    "priors_and_posteriors",
    "report_on",
    "shown_axes",
]


def cautions_of(solution: Solution) -> list[str]:
    """Its own alarms and cautions, as they are printed. Its points have others."""
    return Report([], solution._notes).cautions


def is_alarmed(solution: Solution) -> bool:
    return any(note.severity == Severity.ALARM for note in solution._notes)
