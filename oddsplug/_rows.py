"""All that the plots and the ArviZ export read of the core beyond its public names.

They are views of a report's typed rows, like the table and the text.
"""

from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, SEQUENTIAL, Row, best_of
from oddsplug._results.display.report import Report
from oddsplug._results.reports import give_warnings, report_on
from oddsplug._results.result import prior_of, priors_and_posteriors
from oddsplug._results.solution import level_of
from oddsplug._util.labels import event_names, event_number, shown_axes

__all__ = [
    "DIRECT",
    "POSTERIOR",
    "SEQUENTIAL",
    "Report",
    "Row",
    "best_of",
    "event_names",
    "event_number",
    "give_warnings",
    "level_of",
    "prior_of",
    "priors_and_posteriors",
    "report_on",
    "shown_axes",
]
