"""Checks that a simulator is the one with which a stored run began.

About a tenth of the counted draws are replayed. If the fingerprint or the first raw draws differ,
more are: up to 40 events, within a quarter of the run or one second. `resume` replays all of a run
that took under a second, and recorded outcomes are always compared in full. A replay of under five
events proves little.
"""

from __future__ import annotations

import dataclasses
import enum
import itertools
from pathlib import Path
from typing import NamedTuple

from oddsplug._compat import identities as older_fingerprints
from oddsplug._engine.replay import Effort, Replay, replayed
from oddsplug._engine.run import Run
from oddsplug._engine.sampling.stream import SimulatorInfo, Stream
from oddsplug._simulators.fingerprint.identity import (
    IDENTITY_VERSION,
    Fingerprints,
    Likeness,
    likeness,
)
from oddsplug._simulators.simulator import Simulator, range_of
from oddsplug._util.notes import Note, Severity
from oddsplug._util.warnings import PendingWarning, pending

_CONVINCING_OUTCOMES = 5


class SimulatorChanged(ValueError):
    """The simulator is not the one with which the run began."""


class _Replayed(enum.IntEnum):
    """What was drawn again and matched, by whether that held many of the rarer outcome."""

    NOTHING = 0
    PART_WITH_FEW = 1
    PART_WITH_MANY = 2
    ALL_WITH_FEW = 3
    ALL_WITH_MANY = 4

    @classmethod
    def of(cls, replay: Replay | None) -> _Replayed:
        if replay is None:
            return cls.NOTHING
        has_many = replay.rare_outcomes >= _CONVINCING_OUTCOMES
        if replay.whole:
            return cls.ALL_WITH_MANY if has_many else cls.ALL_WITH_FEW
        return cls.PART_WITH_MANY if has_many else cls.PART_WITH_FEW


class _Verdict(enum.Enum):
    CONFIRMED = enum.auto()
    CHANGED_HARMLESSLY = enum.auto()
    ONLY_REPLAYED = enum.auto()
    NOT_REPLAYED = enum.auto()
    SAMPLED = enum.auto()
    UNCHECKED = enum.auto()
    DOUBTED = enum.auto()


CONFIRMED, CHANGED_HARMLESSLY, ONLY_REPLAYED, NOT_REPLAYED, SAMPLED, UNCHECKED, DOUBTED = _Verdict
# A row for what the fingerprints show, and a column for each of `_Replayed`.
_VERDICTS = {
    Likeness.SAME: (CONFIRMED, CONFIRMED, CONFIRMED, CONFIRMED, CONFIRMED),
    Likeness.SAME_SAMPLE: (UNCHECKED, UNCHECKED, SAMPLED, CONFIRMED, CONFIRMED),
    Likeness.UNKNOWN: (UNCHECKED, UNCHECKED, CONFIRMED, CONFIRMED, CONFIRMED),
    Likeness.INCOMPARABLE: (DOUBTED, DOUBTED, CONFIRMED, CONFIRMED, CONFIRMED),
    Likeness.OUTDATED: (DOUBTED, DOUBTED, DOUBTED, DOUBTED, ONLY_REPLAYED),
    Likeness.DIFFERENT: (DOUBTED, DOUBTED, DOUBTED, DOUBTED, CHANGED_HARMLESSLY),
}
# A checkpoint is taken up without being asked for, and perhaps much later, so it needs more.
_FOR_A_CHECKPOINT = {
    (Likeness.SAME, _Replayed.NOTHING): NOT_REPLAYED,
    (Likeness.DIFFERENT, _Replayed.ALL_WITH_MANY): DOUBTED,
}
_START_ANEW = (
    "If it has changed, the result is the old model's or mixes two models: start a new run."
)
_NOTES = {
    CHANGED_HARMLESSLY: (
        "The simulator's code or values changed during the run, but it gives every draw as counted."
    ),
    ONLY_REPLAYED: (
        "The simulator's code and values could not be compared with those that an older oddsplug "
        "stored, but it gives every draw as counted."
    ),
    NOT_REPLAYED: (
        "Only the simulator's code and values were checked against the checkpoint, as its "
        "draws do not repeat, and not any file, library or environment variable that it reads."
    ),
    SAMPLED: (
        "Only a sample of the simulator's large data, and of its draws, was compared with those "
        "that the run began with. All the data are compared if a run was unfinished or saved."
    ),
    UNCHECKED: (
        "Some of the simulator's values could not be compared with those that the run began "
        "with, and a replay cannot confirm that the model is the same. Large data are compared "
        f"whole only if the run was unfinished or saved. {_START_ANEW}"
    ),
    DOUBTED: (
        "The simulator's code or values differ, or may differ, from those that the run began "
        f"with, and a replay cannot confirm that the model is the same. {_START_ANEW}"
    ),
}
_EARLIER_FORM = "earlier form"
# The kinds of note that a check can leave on a run.
CONFIRMATION_KINDS = {_EARLIER_FORM, *(verdict.name.lower() for verdict in _NOTES)}


def _compared(
    stored: str, version: int, simulator: Simulator, fingerprints: Fingerprints
) -> Likeness:
    present = fingerprints.like(stored, simulator)
    if version < IDENTITY_VERSION:
        return older_fingerprints.likeness(stored, present, simulator)
    return likeness(stored, present)


class _Check:
    """Checks one simulator by its fingerprint and by a replay. Neither is proof alone."""

    def __init__(
        self,
        run: Run,
        index: int,
        simulator: Simulator,
        checkpoint: Path | None,
        fingerprints: Fingerprints,
    ) -> None:
        self._run, self._index, self._checkpoint = run, index, checkpoint
        self._info, self._identity = run.streams[index].info, fingerprints.of(simulator)
        self._whose = "this run" if checkpoint is None else f"the checkpoint {checkpoint}"
        version = self._info.identity_version
        self._likeness = _compared(self._info.identity, version, simulator, fingerprints)
        if self._likeness is Likeness.SAME_SAMPLE and (whole := self._info.whole_identity):
            self._likeness = _compared(whole, version, simulator, fingerprints)
            if self._likeness is Likeness.DIFFERENT and not self._info.recorded:
                raise SimulatorChanged(
                    f"The simulator does not match {self._whose}: some of the large data that it "
                    "reads have changed. Restore them, or start a new run."
                )
        self._looks_same = self._likeness in (Likeness.SAME, Likeness.SAME_SAMPLE, Likeness.UNKNOWN)
        self.simulator = simulator
        self.cautions: list[PendingWarning] = []
        self.vouches_for_trials_alone = False

    def _replay(self, simulator: Simulator, thorough: bool) -> Replay:
        if self._info.recorded:
            effort = Effort.WHOLE
        elif not thorough:
            effort = Effort.ROUTINE
        elif self._checkpoint and self._likeness not in (Likeness.INCOMPARABLE, Likeness.OUTDATED):
            effort = Effort.THOROUGH
        else:
            effort = Effort.WHOLE_IF_CHEAP
        return replayed(self._run, self._index, simulator, effort)

    def _likeness_after(self, replay: Replay | None) -> Likeness:
        """Other raw draws show a change that the fingerprint has missed."""
        if self._looks_same and replay is not None and not replay.same_raw_draws:
            return Likeness.DIFFERENT
        return self._likeness

    def _sufficient_replay(self, simulator: Simulator) -> Replay:
        """A short one, unless that leaves the question open."""
        replay = self._replay(simulator, thorough=not self._looks_same)
        verdict = _VERDICTS[self._likeness_after(replay)][_Replayed.of(replay)]
        if replay.matches and self._looks_same and verdict not in (CONFIRMED, SAMPLED):
            return self._replay(simulator, thorough=True)
        return replay

    def _matching_replay(self) -> Replay | None:
        """A replay that matches the run. None if the simulator does not repeat its own draws."""
        tried: list[tuple[Simulator, Replay]] = []
        for form in itertools.chain([self.simulator], self.simulator.earlier()):
            tried.append((form, replay := self._sufficient_replay(form)))
            if replay.matches and replay.same_raw_draws:
                break
        if matching := [pair for pair in tried if pair[1].matches]:
            self.simulator, replay = max(matching, key=lambda pair: pair[1].same_raw_draws)
            return replay
        fix = "Pass the simulator, `event` and `given` that the run began with, or start anew."
        if self._likeness is not Likeness.SAME:
            fix += " If an older oddsplug began it, see the manual's page on upgrading."
        if self._info.recorded:
            fix = "Pass the whole record: the outcomes read so far, followed by the new ones."
        elif self._likeness is not Likeness.DIFFERENT:
            again = self._replay(self.simulator, thorough=not self._looks_same)
            if tried[0][1] != again:
                return None
        raise SimulatorChanged(
            f"The simulator does not match {self._whose}: it gives other outcomes for draws that "
            f"were already counted. {fix}"
        )

    def _verdict(self) -> _Verdict:
        if self._looks_same and not self.simulator.source.rewinds:
            return CONFIRMED  # the very iterator that the run was reading
        replay = self._matching_replay() if self._info.reproducible else None
        if self._info.recorded:
            return CONFIRMED  # it has been compared in full
        row, column = self._likeness_after(replay), _Replayed.of(replay)
        verdict = _VERDICTS[row][column]
        if self._checkpoint is None:
            return verdict
        if row is Likeness.DIFFERENT and replay is None:
            raise SimulatorChanged(
                f"The simulator's code or values do not match those of {self._whose}, and it takes "
                "no `rng`, so its draws cannot be compared. If it is the same model, and this is "
                "not a sweep or a search, continue with resume(load(path), simulator). Otherwise "
                "use another path."
            )
        return _FOR_A_CHECKPOINT.get((row, column), verdict)

    def stream(self) -> Stream:
        stream = self._run.streams[self._index]
        if range_of(self.simulator) != self._info.limits:
            raise SimulatorChanged(
                f"The simulator does not match {self._whose}: one gives shares and the other does "
                "not, or their `bound` differs. Pass what the run began with, or start anew."
            )
        if not (stream.cursor.position or stream.trials):
            return Stream.start(self.simulator, self._identity)
        usual_notes = self.simulator.notes
        verdict = self._verdict()
        self.vouches_for_trials_alone = verdict in (CHANGED_HARMLESSLY, ONLY_REPLAYED)
        # The replay may have chosen an earlier form of the simulator, with a note of its own.
        added = [
            Note(_EARLIER_FORM, Severity.CAUTION, text)
            for text in self.simulator.notes
            if text not in usual_notes
        ]
        if verdict is not CONFIRMED:
            severity = Severity.CAUTION if verdict in (UNCHECKED, DOUBTED) else Severity.NOTE
            added.append(Note(verdict.name.lower(), severity, _NOTES[verdict]))
        for note in added:
            if note.severity is Severity.CAUTION:
                self.cautions.append(pending(note.about(self._run.whose(self._index))))
        info = self._info._replace(
            identity=self._identity,
            identity_version=IDENTITY_VERSION,
            notes=tuple(dict.fromkeys([*self._info.notes, *added])),
            whole_identity="",
            stored=SimulatorInfo.of(self.simulator, self._identity).stored,
        )
        return stream._replace(info=info)


class Confirmed(NamedTuple):
    run: Run
    simulators: tuple[Simulator, ...]  # in the forms that began the run
    cautions: list[PendingWarning]
    model_may_differ: bool  # though it gives the same trials


def confirmed(
    run: Run, simulators: tuple[Simulator, ...], checkpoint: Path | None, fingerprints: Fingerprints
) -> Confirmed:
    """Raises `SimulatorChanged` unless these simulators can go on with the run."""
    checks = [_Check(run, *pair, checkpoint, fingerprints) for pair in enumerate(simulators)]
    run = dataclasses.replace(run, streams=tuple(check.stream() for check in checks))
    model_may_differ = any(check.vouches_for_trials_alone for check in checks)
    cautions = [caution for check in checks for caution in check.cautions]
    return Confirmed(run, tuple(check.simulator for check in checks), cautions, model_may_differ)
