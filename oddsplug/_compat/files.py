"""Bringing a file of format version 1 up to date."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any

Json = dict[str, Any]


def _floats(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_floats, value))
    return float(value) if type(value) is int else value


def _as_written(run: Json) -> Iterator[Json]:
    """A version 1 run, and what it may have been before a tool such as jq wrote its 1.0 as 1."""
    yield run
    run = copy.deepcopy(run)
    holders = [run, run["comparison"] or {}, run["trace_error"] or {}]
    for holder in holders + [strategy["strategy"] for strategy in run["strategies"]]:
        for key in holder.keys() & {"seconds", "share", "odds", "probability", "sd", "prior"}:
            holder[key] = _floats(holder[key])
    axes = [axis for simulator in run["simulators"] for axis in simulator["origin"]["axes"] or ()]
    choices = [(axis["labels"], _floats(axis["labels"])) for axis in axes]
    for labels in itertools.islice(itertools.product(*choices), 64):
        for axis, axis_labels in zip(axes, labels, strict=True):
            axis["labels"] = axis_labels
        yield run


def _stream_from_version_1(stream: Json) -> Json:
    history = stream["history"]
    return stream | {"history": history and history | {"dispersion": [0, [0], [[0.0]] * 3]}}


def _upgraded(run: Json) -> Json:
    errors = run["trace_error"] and {
        name: ["nan" if error is None else repr(error) for error in stored_field]
        for name, stored_field in run["trace_error"].items()
    }
    return run | {
        "schedule": 1,
        "trace_error": errors and {"errors": errors, "readings": []},
        "simulators": list(map(_stream_from_version_1, run["simulators"])),
    }


def from_version_1(
    written: Json, with_ints: Json, has_its_digest: Callable[[Json], bool]
) -> Json | None:
    """The run in the present format, or None if it has changed since it was written."""
    forms = itertools.chain([written], _as_written(with_ints))
    return next((_upgraded(form) for form in forms if has_its_digest(form)), None)
