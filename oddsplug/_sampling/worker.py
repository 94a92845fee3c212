"""What runs on an executor's worker."""

from __future__ import annotations

import contextlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._sampling.batch import Batch, Request, fetch
from oddsplug._sampling.blas import one_blas_thread
from oddsplug._sampling.schedule import Cursor
from oddsplug._sampling.shipping import portable
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import Block, PackedBlock
from oddsplug._typing import Array

_OVERRUN = 1.5
_SIMULATORS_KEPT = 8
_SIGNATURE_CHANGES = 32


class Signature:
    """Where and how a worker's outcomes first changed. Honest workers share one 1 time in 2³²."""

    def __init__(self, first_position: int) -> None:
        self.first_position = first_position
        self._changes: list[tuple[int, bytes]] = []
        self._rows = 0
        self._last: Array | None = None

    @property
    def value(self) -> tuple[tuple[int, bytes], ...] | None:
        full = len(self._changes) >= _SIGNATURE_CHANGES
        return tuple(self._changes[:_SIGNATURE_CHANGES]) if full else None

    def see(self, block: Block) -> None:
        if len(self._changes) >= _SIGNATURE_CHANGES or not block.rows:
            return
        outcomes = block.wins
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


class Copies:
    """A simulator for each thread of one process."""

    def __init__(self, original: Simulator | bytes) -> None:
        self._original = original
        self._own: dict[int, tuple[Simulator, Signature]] = {}
        self._turn = threading.Lock()
        self.wanted, self.refusal = True, ""

    def _copy(self) -> Simulator:
        original = self._original
        if isinstance(original, bytes):
            simulator: Simulator = pickle.loads(original)
            self._original = simulator if simulator.stateless else original
            return simulator
        try:
            return original if self.refusal else original.for_thread()
        except Exception as error:
            self.refusal = repr(error)
            return original

    @contextlib.contextmanager
    def own(self, position: int) -> Iterator[tuple[Simulator, Signature]]:
        """Threads take turns with a simulator that cannot be copied."""
        if (thread := threading.get_ident()) not in self._own:
            with self._turn:
                self._own[thread] = self._copy(), Signature(position)
        shared = self.refusal and self._own[thread][0] is self._original
        with self._turn if shared else contextlib.nullcontext():
            yield self._own[thread]


_unpacked: OrderedDict[str, Copies] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Task:
    """Simulate from `cursor` up to the request's limit, or for a slice of time.

    `shipment` is the simulator's copies for a thread, its pickle for a process that may not have it
    yet, and otherwise None. A worker that gets None and does not know the token replies None.
    """

    token: str
    shipment: Copies | bytes | None
    request: Request
    cursor: Cursor
    planned_seconds: float

    def _copies(self) -> Copies | None:
        if isinstance(self.shipment, Copies):
            return self.shipment
        with _lock:
            if self.token not in _unpacked:
                if self.shipment is None:
                    return None
                _unpacked[self.token] = Copies(self.shipment)
                if len(_unpacked) > _SIMULATORS_KEPT:
                    _unpacked.popitem(last=False)
            _unpacked.move_to_end(self.token)
            return _unpacked[self.token]

    def run(self) -> Reply | None:
        if (copies := self._copies()) is None:
            return None
        batches: list[Batch] = []
        cursor, error = self.cursor, None
        with copies.own(cursor.position) as (simulator, signature), one_blas_thread():
            began = monotonic()
            deadline = began + _OVERRUN * self.planned_seconds
            signs = not (simulator.stateless or simulator.source.counted)
            while copies.wanted and cursor.position < self.request.limit:
                try:
                    batch, error = fetch(simulator, self.request, cursor, deadline)
                except Exception as caught:
                    batch, error = None, caught
                if batch is not None:
                    if signs:
                        signature.see(batch.block)
                    batch.block, cursor = PackedBlock.of(batch.block), batch.end
                    batches.append(batch)
                if error is not None or monotonic() > deadline:
                    break
        if error is not None and not isinstance(self.shipment, Copies):
            error = portable(error)
        signed = (signature.first_position, signature.value) if signature.value else None
        return Reply(batches, error, monotonic() - began, signed)
