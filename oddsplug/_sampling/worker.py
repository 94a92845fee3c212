"""What runs on an executor's worker."""

from __future__ import annotations

import dataclasses
import pickle
import threading
import traceback
from collections import OrderedDict
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._sampling.batch import Batch, Request, fetch
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import PackedBlock
from oddsplug._typing import Array

_SLICE_SECONDS = 0.25
_SIMULATORS_KEPT = 8
_SIGNATURE_CHANGES = 32


class Signature:
    """Where and how a worker's outcomes first changed. Honest workers share one 1 time in 2³²."""

    def __init__(self, first_batch: int) -> None:
        self.first_batch = first_batch
        self._changes: list[tuple[int, bytes]] = []
        self._rows = 0
        self._last: Array | None = None

    @property
    def value(self) -> tuple[tuple[int, bytes], ...] | None:
        full = len(self._changes) >= _SIGNATURE_CHANGES
        return tuple(self._changes[:_SIGNATURE_CHANGES]) if full else None

    def see(self, outcomes: Array) -> None:
        if len(self._changes) >= _SIGNATURE_CHANGES or not len(outcomes):
            return
        last = self._last if self._last is not None else outcomes[:1]
        if last.shape[1] != outcomes.shape[1]:
            return  # the coordinator reports a changing shape
        changed = (outcomes != np.concatenate([last, outcomes[:-1]])).any(axis=1)
        for row in np.flatnonzero(changed)[:_SIGNATURE_CHANGES].tolist():
            self._changes.append((self._rows + row, np.packbits(outcomes[row]).tobytes()))
        self._rows += len(outcomes)
        self._last = outcomes[-1:].copy()


class Reply(NamedTuple):
    batches: list[Batch]
    error: BaseException | None
    seconds: float
    signature: tuple[int, object] | None


_simulators: OrderedDict[str, tuple[Simulator, Signature]] = OrderedDict()
_lock = threading.Lock()


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it cannot be pickled."""
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        # The class may be defined in a notebook, and known to this worker only by value.
        error = _ErrorByValue.of(error)
    error.add_note(f"Traceback on the worker:\n{text}")
    return error


class _ErrorByValue(RuntimeError):
    """Unpickles as the original error, through cloudpickle."""

    shipped: bytes

    @classmethod
    def of(cls, error: BaseException) -> BaseException:
        try:
            import cloudpickle

            shipped = cloudpickle.dumps((type(error), error.args, vars(error)))
        except Exception:
            return RuntimeError(f"The simulator raised {error!r}, which cannot be pickled.")
        wrapper = cls()
        wrapper.shipped = shipped
        return wrapper

    def __reduce__(self) -> tuple[object, tuple[bytes, list[str]]]:
        return _rebuild_error, (self.shipped, self.__notes__)


def _rebuild_error(shipped: bytes, notes: list[str]) -> BaseException:
    kind, args, attributes = pickle.loads(shipped)
    error: BaseException = kind.__new__(kind)  # its __init__ may want other arguments
    error.args = args
    vars(error).update(attributes)
    for note in notes:
        error.add_note(note)
    return error


@dataclass(frozen=True)
class Task:
    """Simulate from `cursor` up to the position `stop`, or for a slice of time.

    `shipment` is the simulator itself for a thread, its pickle for a process that may not have it
    yet, and otherwise None. A worker that gets None and does not know the token replies None.
    """

    token: str
    shipment: Simulator | bytes | None
    request: Request
    cursor: Cursor
    stop: int

    def _simulator(self) -> tuple[Simulator, Signature | None] | None:
        if isinstance(self.shipment, Simulator):
            return self.shipment, None
        with _lock:
            if self.token not in _simulators:
                if self.shipment is None:
                    return None
                _simulators[self.token] = pickle.loads(self.shipment), Signature(self.cursor.batch)
                if len(_simulators) > _SIMULATORS_KEPT:
                    _simulators.popitem(last=False)
            _simulators.move_to_end(self.token)
            return _simulators[self.token]

    def run(self) -> Reply | None:
        found = self._simulator()
        if found is None:
            return None
        (simulator, signature), cursor = found, self.cursor
        batches: list[Batch] = []
        began, error = monotonic(), None
        deadline = began + _SLICE_SECONDS
        while error is None and cursor.position < self.stop and monotonic() < deadline:
            try:
                batch, error = fetch(simulator, self.request, cursor, deadline)
            except Exception as caught:
                batch, error = None, caught
            if batch is not None:
                if signature is not None and not simulator.source.counted:
                    signature.see(batch.block.wins)
                batches.append(dataclasses.replace(batch, block=PackedBlock.of(batch.block)))
                cursor = batch.end
        if signature is None:
            return Reply(batches, error, monotonic() - began, None)
        signed = (signature.first_batch, signature.value) if signature.value else None
        return Reply(batches, error and _portable(error), monotonic() - began, signed)
