"""A sweep as it is stored: a run for each stream, and the points that read it."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oddsplug._block import Adjacency
from oddsplug._points import Point
from oddsplug._results import storage
from oddsplug._results.encoding import decode, decode_label, encode, encode_label
from oddsplug._results.run import Run
from oddsplug._sampling.assumptions import History
from oddsplug._traces.reading import Reading, TraceError


class Member(NamedTuple):
    """One run. With `levels`, the values that only the event takes, it serves a point for each."""

    setting: Point
    levels: tuple[Point, ...]
    run: Run

    def run_at(self, place: int) -> Run:
        """As if it had had only the events of one level."""
        run, (stream,) = self.run, self.run.streams
        if not self.levels or stream.info.axes is None:
            return run
        if stream.info.axes[0].labels != tuple(range(len(self.levels))):
            raise ValueError("`event` must give the same events at each of its parameters' values.")
        width = run.events // len(self.levels)
        own = slice(place * width, (place + 1) * width)
        history = stream.history and History(
            stream.history.trials,
            stream.history.successes[own],
            Adjacency(*(each[own] for each in stream.history.adjacency)),
            tuple((trials, successes[own]) for trials, successes in stream.history.marks),
        )
        info = stream.info._replace(axes=stream.info.axes[1:])
        return dataclasses.replace(
            run,
            counts=tuple(each[:, own] for each in run.counts),
            streams=(stream._replace(info=info, history=history, replay_check=None),),
            trace_error=run.trace_error and _some_events(run.trace_error, own),
        )


def _some_events(error: TraceError, own: slice) -> TraceError:
    def part(reading: Reading) -> Reading:
        fields = reading._asdict()
        fields.update({k: v[own] for k, v in fields.items() if isinstance(v, np.ndarray)})
        return Reading(**fields)

    errors = {name: each[own] for name, each in error.errors.items()}
    return TraceError(errors, tuple(each and part(each) for each in error.readings))


class StoredSweep(NamedTuple):
    """`search` is what `solve` has done so far, as JSON values."""

    seed: int
    points: list[Point]
    members: list[Member]
    search: dict[str, Any] | None = None


def _encoded(point: Point) -> list[Any]:
    """As pairs, since a tool may sort the keys of an object."""
    return [[name, encode_label(value)] for name, value in point.items()]


def _decoded(pairs: list[Any]) -> Point:
    return {name: decode_label(value) for name, value in pairs}


def write(sweep: StoredSweep, path: Path) -> None:
    members = [
        {"setting": _encoded(setting), "levels": list(map(_encoded, levels)), "run": encode(run)}
        for setting, levels, run in sweep.members
    ]
    content = {"seed": str(sweep.seed), "points": list(map(_encoded, sweep.points))}
    storage.write_content("sweep", content | {"members": members, "search": sweep.search}, path)


def decode_sweep(stored: dict[str, Any]) -> StoredSweep:
    members = [
        Member(_decoded(each["setting"]), tuple(map(_decoded, each["levels"])), decode(each["run"]))
        for each in stored["members"]
    ]
    points = list(map(_decoded, stored["points"]))
    return StoredSweep(int(stored["seed"]), points, members, stored["search"])


def read(path: Path) -> StoredSweep:
    sweep: StoredSweep = storage.read_content(path, {"sweep": decode_sweep})
    return sweep
