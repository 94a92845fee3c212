"""The kit from which every adapter is built. docs/extending.md shows how."""

from oddsplug._bayes.discrete import SampledPrior
from oddsplug._labels import Axis
from oddsplug._simulators.named import by_name
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Stepwise, Vectorised
from oddsplug._traces.error.measuring import shortfall
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.reading.trace import Trace
from oddsplug._typing import Array, Condition, Event, Seed
from oddsplug._warnings import warn

__all__ = [
    "Array",
    "Axis",
    "Condition",
    "Event",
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
