"""From the content of an earlier format version to that of the present one."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]


def _floats(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_floats, value))
    return float(value) if type(value) is int else value


def as_written(run: Json) -> Iterator[Json]:
    """A version 1 run, and what it may have been before a tool such as jq wrote its 1.0 as 1."""
    yield run
    run = copy.deepcopy(run)
    holders = [run, run["comparison"] or {}, run["trace_error"] or {}]
    for holder in holders + [each["strategy"] for each in run["strategies"]]:
        for key in holder.keys() & {"seconds", "share", "odds", "probability", "sd", "prior"}:
            holder[key] = _floats(holder[key])
    axes = [axis for each in run["simulators"] for axis in each["origin"]["axes"] or ()]
    choices = [(axis["labels"], _floats(axis["labels"])) for axis in axes]
    for labels in itertools.islice(itertools.product(*choices), 64):
        for axis, own in zip(axes, labels, strict=True):
            axis["labels"] = own
        yield run


def _stream(stream: Json) -> Json:
    history = stream["history"]
    return stream | {"history": history and history | {"dispersion": [0, [0], [[0.0]] * 3]}}


def from_version_1(run: Json) -> Json:
    errors = run["trace_error"] and {
        name: ["nan" if error is None else repr(error) for error in own]
        for name, own in run["trace_error"].items()
    }
    return run | {
        "schedule": 1,
        "trace_error": errors and {"errors": errors, "readings": []},
        "simulators": list(map(_stream, run["simulators"])),
    }
