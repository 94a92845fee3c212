"""The checks on users' draws, events and forward models. Other packages use only these names."""

from oddsplug._simulators.guards.comparable import Mismatch, NeverEqual, mismatches
from oddsplug._simulators.guards.forward_models import check_rows, is_deterministic
from oddsplug._simulators.guards.functions import GAPS_LEFT_TO_THE_EVENT, CheckedFunction
from oddsplug._simulators.guards.missing import has_missing, without_gaps
from oddsplug._simulators.guards.outcomes import join_events, read_outcomes

__all__ = [
    "GAPS_LEFT_TO_THE_EVENT",
    "CheckedFunction",
    "Mismatch",
    "NeverEqual",
    "check_rows",
    "has_missing",
    "is_deterministic",
    "join_events",
    "mismatches",
    "read_outcomes",
    "without_gaps",
]
