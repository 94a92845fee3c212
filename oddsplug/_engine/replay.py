"""Drawing some of a stored run again, to see whether a simulator gives the same outcomes."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oddsplug._engine.run import Run
from oddsplug._engine.sampling.batch import Batch, Request, fetch
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.sampling.stream import checksum
from oddsplug._simulators.simulator import Simulator
from oddsplug._util.labels import relabelled
from oddsplug._util.typing import Array

_ROUTINE_SHARE = 0.05
_THOROUGH_SHARE = 0.25
_TELLING_OUTCOMES = 40
_CHEAP_SECONDS = 1.0


class Effort(enum.Enum):
    """How much of a run to draw again."""

    ROUTINE = enum.auto()
    THOROUGH = enum.auto()
    WHOLE_IF_CHEAP = enum.auto()
    WHOLE = enum.auto()


class Replay(NamedTuple):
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


def _mark(run: Run, index: int, effort: Effort) -> tuple[int, Array] | None:
    """The trials to replay from the start, and their successes."""
    history = run.streams[index].history
    if history is None:
        return None
    marks = [*history.marks, (history.trials, history.successes)]
    cheap = _CHEAP_SECONDS / max(run.seconds, 1e-9)
    if effort is Effort.WHOLE or (effort is Effort.WHOLE_IF_CHEAP and cheap >= 1):
        return marks[-1]
    share = _ROUTINE_SHARE if effort is Effort.ROUTINE else max(_THOROUGH_SHARE, cheap)
    most = history.trials * share
    chosen = marks[0]
    for trials, successes in marks[1:]:
        if trials > most or np.minimum(chosen[1], chosen[0] - chosen[1]).min() >= _TELLING_OUTCOMES:
            break
        chosen = trials, successes
    return chosen


def replayed(run: Run, index: int, simulator: Simulator, effort: Effort) -> Replay:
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
            blocks = [blocks[0].followed_by(blocks[1:])]
        digest += map(checksum, blocks)
        matches = bool(blocks) and digest[-1] == check.checksum
        if not whole and stop > reached:
            rare_outcomes += check.rare_outcomes
    return Replay(matches, same_raw, whole, rare_outcomes, tuple(digest))
