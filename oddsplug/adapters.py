"""The kit from which every adapter is built. docs/extending.md shows how."""

from oddsplug._simulators.named import by_name
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Stepwise, Vectorised
from oddsplug._simulators.waiting import Inputs
from oddsplug._stats.bayes.discrete import SampledPrior
from oddsplug._traces.error.measuring import shortfall
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.reading.trace import Trace
from oddsplug._util.labels import Axis
from oddsplug._util.typing import Array, Condition, Event, Seed
from oddsplug._util.warnings import warn

__all__ = [
    "Array",
    "Axis",
    "Condition",
    "Event",
    "Inputs",
    "SampledPrior",
    "Seed",
    "Simulator",
    "Stepwise",
    "Trace",
    "TraceSimulator",
    "Vectorised",
    "by_name",
    "shortfall",
    "warn",
]
