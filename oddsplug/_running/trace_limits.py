"""Where the trace, and not the simulation, decides when a run should end."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import anytime_interval
from oddsplug._results.run import Run
from oddsplug._sampling.blocks import Streams
from oddsplug._sampling.tally import Tally
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.rule_procedure import RuleProcedure
from oddsplug._strategies.rules import Threshold
from oddsplug._traces.error import TraceMeter
from oddsplug._traces.reading import total_of_one
from oddsplug._typing import Array

_FIRST_LOOK = 256
_NEGLIGIBLE = 0.05
# After so many draws for each stored one, the simulation's bound is far inside the trace's.
_DRAWS_FOR_EACH_STORED = 20


class Futility:
    """Tells when all that is left to wait for are outcomes that no stored draw gives."""

    def __init__(self, run: Run, meter: TraceMeter) -> None:
        possible: list[Any] = []
        self._least_draws = 0
        for index, simulator in enumerate(meter.simulators):
            on_stored_draws = simulator is not None and simulator.settled and simulator.variables
            chances = meter.known(index) if on_stored_draws else None
            possible.append(chances.shares.any(axis=(1, 2)) if chances else np.ones((2, 1), bool))
            stored = chances.shares[0, ..., 0].size if chances else 0
            self._least_draws = max(self._least_draws, _DRAWS_FOR_EACH_STORED * stored)
        (succeeds, fails), (other_succeeds, other_fails) = possible[0], possible[-1]
        if run.comparison and run.comparison.of_odds:
            succeeds, fails = succeeds & other_fails, other_succeeds & fails
        elif run.comparison:
            fails = other_succeeds
        self._futile = [~each.can_finish(succeeds, fails) for each in run.procedures]
        self._any = any(each.any() for each in self._futile)

    def __call__(self, streams: Streams, tally: Tally) -> bool:
        if not self._any or streams[0].cursor.position < self._least_draws:
            return False
        parts = zip(tally.procedures, tally.base, self._futile, strict=True)
        return all((each.complete(counts) | futile).all() for each, counts, futile in parts)


def decides_about_model(run: Run) -> bool:
    return run.from_trace and any(isinstance(each.strategy, Threshold) for each in run.procedures)


def with_next_look(run: Run) -> tuple[Procedure, ...]:
    """A threshold on a trace pauses each time its trials double, for `reopened` to judge it."""

    def pausing(procedure: Procedure, counts: Array) -> Procedure:
        if not run.from_trace or not isinstance(procedure.strategy, Threshold):
            return procedure
        trials = np.add(*procedure.totals(counts))[~procedure.complete(counts)].max(initial=0)
        return RuleProcedure(procedure.strategy, max(1 << int(trials).bit_length(), _FIRST_LOOK))

    return tuple(map(pausing, run.procedures, run.counts))


def _more_would_help(run: Run, threshold: Threshold, successes: Array, failures: Array) -> Array:
    alpha, level = 1 - threshold.confidence, special.logit(threshold.probability)
    own, reading = np.array(anytime_interval(successes, failures, alpha)), run.readings[0]
    if reading is None:
        return np.asarray((own[0] < level) & (level < own[1]))
    total = total_of_one(reading, own, np.log((successes + 0.5) / (failures + 0.5)), alpha)
    lowest, highest = (total_of_one(reading, np.array([end, end]), end, alpha) for end in own)
    within_reach = (lowest[1] < level) | (highest[0] > level)
    own_width, total_width = (np.ptp(special.expit(each), axis=0) for each in (own, total))
    helps = (within_reach & (own_width > _NEGLIGIBLE * total_width)) | reading.needs_longer_pass
    return np.asarray((total[0] < level) & (level < total[1]) & helps & ~reading.unconverged)


def reopened(run: Run) -> Run | None:
    """The measured run, set to go on wherever more trials could settle a threshold."""
    for place, (procedure, counts) in enumerate(zip(run.procedures, run.counts, strict=True)):
        if run.readings and isinstance(procedure.strategy, Threshold):
            going = _more_would_help(run, procedure.strategy, *procedure.totals(counts))
            if going.any():
                again = RuleProcedure.reopened(counts, going)
                changed = (*run.counts[:place], again, *run.counts[place + 1 :])
                return dataclasses.replace(run, counts=changed, trace_error=None)
    return None
