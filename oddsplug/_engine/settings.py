"""The checked arguments that say where and how long a call runs. None changes its estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from oddsplug._engine.files import storage
from oddsplug._util import checks
from oddsplug._util.typing import AnyExecutor


@dataclass(frozen=True)
class Settings:
    max_draws: int
    max_time: float | None
    executor: AnyExecutor | None
    cores: int | None
    checkpoint: Path | None
    progressbar: bool

    @property
    def asks_for_workers(self) -> bool:
        return self.executor is not None or self.cores not in (None, 1)


def checked_settings(
    max_draws: object,
    max_time: object,
    executor: AnyExecutor | None,
    cores: object,
    checkpoint: object,
    progressbar: bool,
) -> Settings:
    if cores is not None and executor is not None:
        raise ValueError("`cores` and `executor` both say where to simulate. Give one of them.")
    unlimited = max_time is None or max_time == math.inf
    return Settings(
        max_draws=checks.draw_budget(max_draws),
        max_time=None if unlimited else checks.positive_number("max_time", max_time),
        executor=executor,
        cores=None if cores is None else checks.whole_number("cores", cores, maximum=4096),
        checkpoint=None if checkpoint is None else storage.as_path(checkpoint),
        progressbar=bool(progressbar),
    )


def checked_batch_size(batch_size: object) -> int | None:
    return None if batch_size is None else checks.whole_number("batch_size", batch_size)
