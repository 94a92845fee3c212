"""What runs on a worker."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from oddsplug._sampling.batch import Batch, Request, fetch
from oddsplug._sampling.schedule import Cursor
from oddsplug._workers import modules
from oddsplug._workers.blas import one_blas_thread
from oddsplug._workers.copies import Copies, Copy, Shipment, Unpacked
from oddsplug._workers.errors import portable

_OVERRUN = 1.5
_SHIPMENTS_KEPT = 8
_unpacked: OrderedDict[str, Copies] = OrderedDict()
_lock = threading.Lock()


class Reply(NamedTuple):
    batches: list[Batch]
    error: BaseException | None
    seconds: float = 0.0
    signature: tuple[int, object] | None = None
    copied_generator: str | None = None
    differences: tuple[str, ...] = ()
    lacking: tuple[str, ...] = ()  # modules without which nothing could be drawn


def forget_shipments() -> None:
    _unpacked.clear()


@dataclass(frozen=True)
class Task:
    """Simulate from `cursor` up to the request's limit, or for a slice of time.

    `shipment` is the copies for a thread, the recipe for a process that may not have it yet, and
    otherwise None. A worker that gets None and does not know the token replies None.
    """

    token: str
    shipment: Copies | Shipment | None
    key: Hashable
    request: Request
    cursor: Cursor
    planned_seconds: float
    float_errors: Mapping[str, Any]

    def _copies(self) -> Copies | None:
        with _lock:
            if self.token not in _unpacked:
                if not isinstance(self.shipment, Shipment):
                    return None
                _unpacked[self.token] = Unpacked(self.shipment)
                if len(_unpacked) > _SHIPMENTS_KEPT:
                    _unpacked.popitem(last=False)
            _unpacked.move_to_end(self.token)
            return _unpacked[self.token]

    def _drawn(self, copies: Copies, copy: Copy) -> Reply:
        simulator, signature, generators = copy
        batches: list[Batch] = []
        cursor, error, began = self.cursor, None, monotonic()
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

    def _run_on(self, copies: Copies) -> Reply:
        with (
            copies.own(self.key, self.cursor.position) as copy,
            np.errstate(**self.float_errors),
            one_blas_thread(),
        ):
            return self._drawn(copies, copy)

    def run(self) -> Reply | None:
        if isinstance(self.shipment, Copies):
            return self._run_on(self.shipment)
        if (copies := self._copies()) is None:
            return None
        modules.parents.lacking.clear()
        try:
            reply = self._run_on(copies)
        except (Exception, modules.NotSent) as error:
            reply = Reply([], error)
        if modules.parents.lacking:  # even if the simulator caught that and went on
            return Reply([], None, lacking=tuple(modules.parents.lacking))
        return reply._replace(error=reply.error and portable(reply.error))
