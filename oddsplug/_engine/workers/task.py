"""What runs on a worker, and how its batches and errors get back."""

from __future__ import annotations

import math
import operator
import pickle
import sys
import threading
import traceback
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import cloudpickle

from oddsplug._engine.sampling.batch import Batch, Request, fetch
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.workers import modules
from oddsplug._engine.workers.caller_state import CaughtWarning
from oddsplug._engine.workers.copies import Copies, Copy, Payload, ProcessCopies
from oddsplug._engine.workers.ending import listener
from oddsplug._engine.workers.turns import Turn
from oddsplug._simulators.simulator import classifier_of
from oddsplug._util.threads import one_blas_thread

_OVERRUN = 1.5
_LISTENING_SECONDS = 0.02  # between two looks at whether the call has ended
_QUICK_TASK_SECONDS = 0.05
_PAYLOADS_KEPT = 8
_received: OrderedDict[str, Copies] = OrderedDict()
_lock = threading.Lock()


def _rebuilt(shipped: bytes, notes: list[str]) -> BaseException:
    kind, args, attributes = pickle.loads(shipped)
    if isinstance(kind, tuple):
        kind = operator.attrgetter(kind[1])(sys.modules[kind[0]])
    error: BaseException = kind.__new__(kind)  # its __init__ may want other arguments
    error.args = args
    vars(error).update(attributes)
    for note in notes:
        error.add_note(note)
    return error


class _ErrorByValue(RuntimeError):
    """Unpickles as the original error, through cloudpickle."""

    shipped: bytes

    def __reduce__(self) -> tuple[object, tuple[bytes, list[str]]]:
        return _rebuilt, (self.shipped, self.__notes__)


def _stand_in(error: BaseException) -> BaseException:
    """The class may be the parent's own, and known to this worker only by value."""
    kind, wrapper = type(error), _ErrorByValue()
    by_name = kind.__module__ in modules.caller.names and "<" not in kind.__qualname__
    named = (kind.__module__, kind.__qualname__) if by_name else kind
    try:
        wrapper.shipped = cloudpickle.dumps((named, error.args, vars(error)))
    except (Exception, modules.NotSent):
        return RuntimeError(f"The simulator raised {error!r}, which cannot be pickled.")
    return wrapper


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, in a form that can be pickled."""
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except (Exception, modules.NotSent):
        error = _stand_in(error)
    error.add_note(f"Traceback on the worker:\n{text}")
    return error


class Reply(NamedTuple):
    batches: list[Batch]
    error: BaseException | None
    seconds: float = 0.0
    signature: tuple[int, object] | None = None
    copied_generator: str | None = None
    differences: tuple[str, ...] = ()
    lacking: tuple[str, ...] = ()  # modules without which nothing could be drawn
    warnings: tuple[CaughtWarning, ...] = ()
    took_turns_with: str = ""  # the class of an object that the threads could not use at once
    threads_interfere: bool = False


@dataclass(frozen=True)
class Task:
    """Simulate from `cursor` up to the request's limit, or for a slice of time.

    `payload` is the copies for a thread, the recipe for a process that may not have it yet, and
    otherwise None. A worker that gets None and does not know the token replies None.
    """

    token: str
    payload: Copies | Payload | None
    key: Hashable
    request: Request
    cursor: Cursor
    planned_seconds: float

    def _copies(self) -> Copies | None:
        with _lock:
            if self.token not in _received:
                if not isinstance(self.payload, Payload):
                    return None
                _received[self.token] = ProcessCopies(self.payload)
                if len(_received) > _PAYLOADS_KEPT:
                    _received.popitem(last=False)
            _received.move_to_end(self.token)
            return _received[self.token]

    def _drawn(self, copies: Copies, copy: Copy) -> Reply:
        simulator, signature, generators, _ = copy
        batches: list[Batch] = []
        cursor, error, began = self.cursor, None, monotonic()
        deadline = began + _OVERRUN * self.planned_seconds
        signs = not (simulator.stateless or simulator.source.counted)
        while copies.wanted and cursor.position < self.request.limit:
            if listener.call_has_ended:
                return Reply([], None)
            pause = min(deadline, monotonic() + _LISTENING_SECONDS)
            try:
                batch, error = fetch(simulator, self.request, cursor, pause)
            except (Exception, SystemExit, KeyboardInterrupt) as caught:
                batch, error = None, caught
            if batch is not None:
                if signs:
                    signature.see(batch.block)
                cursor = batch.end
                batches.append(batch)
            if error is not None or monotonic() > deadline:
                break
        seconds, copied = monotonic() - began, None
        if batches and error is None:
            last = self.request._replace(limit=cursor.position), batches[-1].begin
            copied = generators.drawn_from(lambda: fetch(simulator, *last, math.inf))
        signed = (signature.first_position, signature.value) if signature.value else None
        return Reply(batches, error, seconds, signed, copied, tuple(copies.differences))

    def _drawn_among_threads(self, copies: Copies, copy: Copy) -> Reply | None:
        """None if another thread may have spoilt the draws, and the task must be sent again."""
        with copies.turns.turn(copy.objects) as turn:
            reply = self._drawn(copies, copy)
        if turn.is_spoilt:
            if reply.seconds > _QUICK_TASK_SECONDS:  # the others would wait too long
                return None
            # The same draws leave an object as they did before, which would hide a second clash.
            with copies.turns.alone():
                reply, turn = self._drawn(copies, copy), Turn()
        simulator = copy.simulator
        runs_users_code = not simulator.stateless or classifier_of(simulator).users_functions
        reason = copies.turns.reason
        if runs_users_code and copies.wanted and reply.error is None:
            try:
                if turn.had_company and copy.objects:
                    copies.redrawing.remember(simulator, self.request, reply.batches)
                if reason:
                    copies.redrawing.check_remembered()
                if turn.had_company:
                    copies.redrawing.check(simulator, self.request, reply.batches, reply.seconds)
            except (Exception, SystemExit, KeyboardInterrupt) as error:
                reply = reply._replace(error=error)
        return reply._replace(
            took_turns_with=reason,
            threads_interfere=copies.redrawing.shows_interference,
        )

    def _run_on(self, copies: Copies) -> Reply:
        with (
            copies.own(self.key, self.cursor.position) as copy,
            copies.state.applied() as caught,
            one_blas_thread(),
        ):
            reply = self._drawn_among_threads(copies, copy)
            if reply is None:
                return Reply([], None)  # the task is then sent again
            return reply._replace(warnings=tuple(caught.values()))

    def run(self) -> Reply | None:
        if isinstance(self.payload, Copies):
            return self._run_on(self.payload)
        if listener.call_has_ended or (copies := self._copies()) is None:
            return None
        modules.caller.lacking.clear()
        try:
            with listener.drawing():
                reply = self._run_on(copies)
        except BaseException as error:
            reply = Reply([], error)
        for stream in sys.stdout, sys.stderr:  # a worker of ours ends by being killed
            if stream is not None:
                stream.flush()
        if modules.caller.lacking:  # even if the simulator caught that and went on
            return Reply([], None, lacking=tuple(modules.caller.lacking))
        return reply._replace(error=reply.error and _portable(reply.error))
