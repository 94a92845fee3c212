"""Going on with a run that began under the defaults of an earlier release."""

from __future__ import annotations

from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.guaranteed import Probability
from oddsplug._strategies.proportion import Proportion


def was_the_default(stored: BaseStrategy, wanted: BaseStrategy) -> bool:
    """`Probability` once stood where `Proportion` does now."""
    return isinstance(stored, Probability) and wanted == Proportion(r=stored.r)
