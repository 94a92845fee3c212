"""Checks that a simulator is the one with which a stored run began.

About a tenth of the counted draws are replayed. If the fingerprint or the first raw draws differ,
more are: up to 40 events, within a quarter of the run or one second. `resume` replays all of a run
that took under a second, and recorded outcomes are always compared in full. A replay of under five
events settles no doubt. A fingerprint from format version 2 did not record its blind spots, so it
counts as one that could not look into everything.
"""

from __future__ import annotations

import dataclasses
import enum
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oddsplug._engine.run import Run
from oddsplug._engine.sampling.batch import Batch, Request, fetch
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.sampling.stream import SimulatorInfo, Stream, checksum
from oddsplug._simulators.fingerprint.identity import Fingerprints, Likeness, is_sampled, likeness
from oddsplug._simulators.simulator import Simulator, earlier_identity_of
from oddsplug._stats.block import Block
from oddsplug._util.labels import relabelled
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array
from oddsplug._util.warnings import PendingWarning, pending

_ROUTINE_SHARE = 0.05
_DOUBTED_SHARE = 0.25
_TELLING_OUTCOMES = 40
_CHEAP_SECONDS = 1.0
_CONVINCING_OUTCOMES = 5


class _Effort(enum.Enum):
    """How much of a run to draw again."""

    ROUTINE = enum.auto()
    DOUBTED = enum.auto()
    WHOLE_IF_CHEAP = enum.auto()
    WHOLE = enum.auto()


class _Replay(NamedTuple):
    """What was drawn again. Two replays of a reproducible simulator are equal."""

    matches: bool
    same_raw_draws: bool
    whole: bool
    rare_outcomes: int
    digest: tuple[object, ...]


def _batches(
    run: Run, index: int, simulator: Simulator, cursor: Cursor, end: int
) -> Iterator[Batch]:
    stream = run.streams[index]
    request = Request(run.seed, index, run.schedule_for(simulator, stream.info.draw_bytes), end)
    while cursor.position < end:
        sketch = bool(stream.info.opening) and not cursor.position
        batch, error = fetch(simulator, request._replace(sketch=sketch), cursor, math.inf)
        if error is not None:
            raise error
        if batch is None or relabelled(stream.info.axes or (), batch.axes) is None:
            return
        yield batch
        cursor = batch.end


def _mark(run: Run, index: int, effort: _Effort) -> tuple[int, Array] | None:
    """The trials to replay from the start, and their successes."""
    history = run.streams[index].history
    if history is None:
        return None
    marks = [*history.marks, (history.trials, history.successes)]
    cheap = _CHEAP_SECONDS / max(run.seconds, 1e-9)
    if effort is _Effort.WHOLE or (effort is _Effort.WHOLE_IF_CHEAP and cheap >= 1):
        return marks[-1]
    share = _ROUTINE_SHARE if effort is _Effort.ROUTINE else max(_DOUBTED_SHARE, cheap)
    most = history.trials * share
    chosen = marks[0]
    for trials, successes in marks[1:]:
        if trials > most or np.minimum(chosen[1], chosen[0] - chosen[1]).min() >= _TELLING_OUTCOMES:
            break
        chosen = trials, successes
    return chosen


def _replayed(run: Run, index: int, simulator: Simulator, effort: _Effort) -> _Replay:
    stream = run.streams[index]
    trials, expected = _mark(run, index, effort) or (0, np.zeros(1, dtype=np.int64))
    seen, successes, reached, same_raw = 0, 0 * expected, 0, True
    digest: list[object] = []
    # With no `given`, a trial is a draw, and so the replay can stop within a batch.
    end = trials if stream.trials == stream.cursor.position else stream.cursor.position
    end += bool(stream.cursor.passed)
    for batch in _batches(run, index, simulator, Cursor(), end):
        if batch.sketch is not None:
            opening = stream.info.opening[: len(batch.sketch)]
            same_raw = bool(np.allclose(batch.sketch[: len(opening)], opening, 1e-6, 0))
        part = batch.block.part(0, min(batch.block.rows, trials - seen))
        seen, successes, reached = seen + part.rows, successes + part.successes, batch.end.position
        digest.append(checksum(part))
        if seen >= trials:
            break
    matches = seen == trials and np.array_equal(successes, expected)
    rare_outcomes = int(np.minimum(expected, trials - expected).max())

    check, whole = stream.replay_check, 0 < trials == stream.trials
    # Other draws can have the same count, but not the same checksum.
    if matches and check is not None and simulator.source.rewinds:
        stop = check.begin.position + check.draws
        blocks = [batch.block for batch in _batches(run, index, simulator, check.begin, stop)]
        if len(blocks) > 1:
            blocks = [Block(np.concatenate([block.wins for block in blocks]))]
        digest += map(checksum, blocks)
        matches = bool(blocks) and digest[-1] == check.checksum
        if not whole and stop > reached:
            rare_outcomes += check.rare_outcomes
    return _Replay(matches, same_raw, whole, rare_outcomes, tuple(digest))


class _Verdict(enum.Enum):
    CONFIRMED = enum.auto()
    CHANGED_HARMLESSLY = enum.auto()
    NOT_REPLAYED = enum.auto()
    SAMPLED = enum.auto()
    UNCHECKED = enum.auto()
    DOUBTED = enum.auto()


_START_ANEW = (
    "If it has changed, the result is the old model's or mixes two models: start a new run."
)
_NOTES = {
    _Verdict.CHANGED_HARMLESSLY: (
        "The simulator's code or values changed during the run, but it gives every draw as counted."
    ),
    _Verdict.NOT_REPLAYED: (
        "Only the simulator's code and values were checked against the checkpoint, as its "
        "draws do not repeat, and not any file, library or environment variable that it reads."
    ),
    _Verdict.SAMPLED: (
        "Only a sample of the simulator's large data, and of its draws, was compared with those "
        "that the run began with. All the data are compared if a run was unfinished or saved."
    ),
    _Verdict.UNCHECKED: (
        "Some of the simulator's values could not be compared with those that the run began "
        "with, and a replay cannot confirm that the model is the same. Large data are compared "
        f"whole only if the run was unfinished or saved. {_START_ANEW}"
    ),
    _Verdict.DOUBTED: (
        "The simulator's code or values differ, or may differ, from those that the run began "
        f"with, and a replay cannot confirm that the model is the same. {_START_ANEW}"
    ),
}


class _Check:
    """Checks one simulator by its identity and by a replay. Neither is proof alone."""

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
        present = fingerprints.like(self._info.identity, simulator)
        self._likeness = likeness(
            self._info.identity, present, lambda: earlier_identity_of(simulator)
        )
        self._whose = "this run" if checkpoint is None else f"the checkpoint {checkpoint}"
        self._data_are_unread = is_sampled(self._info.identity)
        if self._likeness is Likeness.UNKNOWN and (whole := self._info.whole_identity):
            self._likeness = likeness(whole, fingerprints.like(whole, simulator), str)
            self._data_are_unread = False
            if self._likeness is Likeness.DIFFERENT and not self._info.recorded:
                raise ValueError(
                    f"The simulator does not match {self._whose}: some of the large data that it "
                    "reads have changed. Restore them, or start a new run."
                )
        self._looks_same = self._likeness in (Likeness.SAME, Likeness.UNKNOWN)
        self.simulator = simulator
        self.cautions: list[PendingWarning] = []

    def _replay(self, simulator: Simulator, doubted: bool) -> _Replay:
        if self._info.recorded:
            effort = _Effort.WHOLE
        elif not doubted:
            effort = _Effort.ROUTINE
        elif self._checkpoint and self._likeness is not Likeness.INCOMPARABLE:
            effort = _Effort.DOUBTED
        else:
            effort = _Effort.WHOLE_IF_CHEAP
        return _replayed(self._run, self._index, simulator, effort)

    def _settles_it(self, found: _Replay) -> bool:
        """Whether a matching replay is enough to confirm the simulator."""
        convincing = found.whole or found.rare_outcomes >= _CONVINCING_OUTCOMES
        return found.same_raw_draws and (self._likeness is Likeness.SAME or convincing)

    def _matching_replay(self) -> _Replay | None:
        """A replay that matches the run. None if the simulator does not repeat its own draws."""
        tried: list[tuple[Simulator, _Replay]] = []
        for form in itertools.chain([self.simulator], self.simulator.earlier()):
            found = self._replay(form, doubted=not self._looks_same)
            if found.matches and self._looks_same and not self._settles_it(found):
                found = self._replay(form, doubted=True)
            tried.append((form, found))
            if found.matches and found.same_raw_draws:
                break
        if matching := [pair for pair in tried if pair[1].matches]:
            self.simulator, found = max(matching, key=lambda pair: pair[1].same_raw_draws)
            return found
        fix = "Pass the simulator, `event` and `given` that the run began with, or start anew."
        if self._likeness is not Likeness.SAME:
            fix += " If an older oddsplug began it, see the manual's page on upgrading."
        if self._info.recorded:
            fix = "Pass the whole record: the outcomes read so far, followed by the new ones."
        elif self._likeness is not Likeness.DIFFERENT:
            again = self._replay(self.simulator, doubted=not self._looks_same)
            if tried[0][1] != again:
                return None
        raise ValueError(
            f"The simulator does not match {self._whose}: it gives other outcomes for draws that "
            f"were already counted. {fix}"
        )

    def _without_replay(self) -> _Verdict:
        if self._likeness is Likeness.SAME:
            return _Verdict.NOT_REPLAYED if self._checkpoint else _Verdict.CONFIRMED
        if self._checkpoint is not None and self._likeness is Likeness.DIFFERENT:
            raise ValueError(
                f"The simulator's code or values do not match those of {self._whose}, and it takes "
                "no `rng`, so its draws cannot be compared. If it is the same model, continue with "
                "resume(load(path), simulator). Otherwise use another path."
            )
        return _Verdict.UNCHECKED if self._looks_same else _Verdict.DOUBTED

    def _verdict(self) -> _Verdict:
        if self._looks_same and not self.simulator.source.rewinds:
            return _Verdict.CONFIRMED  # the very iterator that the run was reading
        found = self._matching_replay() if self._info.reproducible else None
        if found is None:
            return self._without_replay()
        if self._info.recorded:
            return _Verdict.CONFIRMED
        if self._looks_same and self._settles_it(found):
            is_proved = found.whole or not self._data_are_unread
            return _Verdict.CONFIRMED if is_proved else _Verdict.SAMPLED
        convincing = found.rare_outcomes >= _CONVINCING_OUTCOMES
        if self._likeness is Likeness.INCOMPARABLE:
            return _Verdict.CONFIRMED if found.whole or convincing else _Verdict.DOUBTED
        if found.whole and convincing and self._checkpoint is None:
            return _Verdict.CHANGED_HARMLESSLY
        return _Verdict.UNCHECKED if self._looks_same and found.same_raw_draws else _Verdict.DOUBTED

    def stream(self) -> Stream:
        stream = self._run.streams[self._index]
        if not (stream.cursor.position or stream.trials):
            return Stream.start(self.simulator, self._identity)
        usual_notes = self.simulator.notes
        verdict = self._verdict()
        notes = self._info.notes
        for text in self.simulator.notes:  # of an earlier form, if the replay has chosen one
            if text not in usual_notes:
                caution = Note(text, Severity.CAUTION, text)
                notes = tuple(dict.fromkeys([*notes, caution]))
                self.cautions.append(pending(caution.about(self._run.whose(self._index))))
        if verdict is not _Verdict.CONFIRMED:
            is_caution = verdict in (_Verdict.UNCHECKED, _Verdict.DOUBTED)
            severity = Severity.CAUTION if is_caution else Severity.NOTE
            note = Note(verdict.name.lower(), severity, _NOTES[verdict])
            notes = tuple(dict.fromkeys([*notes, note]))
            if is_caution:
                self.cautions.append(pending(note.about(self._run.whose(self._index))))
        stored = SimulatorInfo.of(self.simulator, self._identity).stored  # older files lack it
        info = self._info._replace(
            identity=self._identity, notes=notes, whole_identity="", stored=stored
        )
        return stream._replace(info=info)


def confirmed(
    run: Run, simulators: tuple[Simulator, ...], checkpoint: Path | None, fingerprints: Fingerprints
) -> tuple[Run, tuple[Simulator, ...], list[PendingWarning]]:
    """The run, if these simulators are its own, the forms that began it, and any cautions."""
    checks = [_Check(run, *pair, checkpoint, fingerprints) for pair in enumerate(simulators)]
    run = dataclasses.replace(run, streams=tuple(check.stream() for check in checks))
    cautions = [caution for check in checks for caution in check.cautions]
    return run, tuple(check.simulator for check in checks), cautions
