"""From the content of an earlier format version to that of the present one."""

from __future__ import annotations

from typing import Any

Json = dict[str, Any]


def _stream(stream: Json) -> Json:
    history = stream["history"]
    return stream | {"history": history and history | {"dispersion": [0, [0], [[0.0]] * 3]}}


def from_version_1(run: Json) -> Json:
    errors = run["trace_error"] and {
        name: ["nan" if error is None else repr(error) for error in own]
        for name, own in run["trace_error"].items()
    }
    return run | {
        "trace_error": errors and {"errors": errors, "readings": []},
        "simulators": list(map(_stream, run["simulators"])),
    }
