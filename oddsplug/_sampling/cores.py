"""This machine's cores, with no executor to set up."""

from __future__ import annotations

import functools
import signal
from concurrent.futures import Executor, ThreadPoolExecutor
from time import monotonic

from oddsplug._sampling.batch import Batch, Request
from oddsplug._sampling.pool import PoolFetcher
from oddsplug._sampling.reader import Fetcher, SerialFetcher
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.simulator import Simulator
from oddsplug._typing import Workers

_SERIAL_SECONDS = 0.02
# A shorter batch is mostly Python, which threads cannot share.
_LEAST_BATCH_SECONDS = 5e-4
_MOST_THREADS = 16
_IDLE_SECONDS = 300


@functools.cache
def _available() -> int:
    import loky

    return min(int(loky.cpu_count()), _MOST_THREADS)


def _leave_ctrl_c_to_the_run() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _processes(cores: int) -> Executor:
    import loky

    executor: Executor = loky.get_reusable_executor(
        cores, timeout=_IDLE_SECONDS, initializer=_leave_ctrl_c_to_the_run
    )
    return executor


class _ThreadsOnceWorthIt(Fetcher):
    def __init__(self, simulator: Simulator, cores: int | None) -> None:
        self._simulator, self._cores = simulator, cores
        self._fetcher: Fetcher = SerialFetcher(simulator)
        self._threads: ThreadPoolExecutor | None = None
        self._seconds = 0.0

    @property
    def reached(self) -> int:
        return self._fetcher.reached

    def fetch(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        began = monotonic()
        fetched = self._fetcher.fetch(request, cursor, settled, deadline)
        seconds = monotonic() - began
        self._seconds += seconds
        worth_it = self._seconds > _SERIAL_SECONDS and seconds > _LEAST_BATCH_SECONDS
        if worth_it and self._threads is None and (cores := self._cores or _available()) > 1:
            self._threads = ThreadPoolExecutor(cores, "oddsplug")
            self._fetcher = PoolFetcher(self._simulator, self._threads)
        return fetched

    def close(self) -> None:
        self._fetcher.close()
        if self._threads is not None:
            self._threads.shutdown()


def fetcher_for(simulator: Simulator, executor: Workers | None, cores: int | None) -> Fetcher:
    if executor is not None:
        return PoolFetcher(simulator, executor)
    if cores == 1 or simulator.source.recorded:
        return SerialFetcher(simulator)
    if simulator.stateless:
        return _ThreadsOnceWorthIt(simulator, cores)
    if cores is None:
        return SerialFetcher(simulator)
    return PoolFetcher(simulator, _processes(cores), with_modules=True)
