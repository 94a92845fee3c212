"""From the content of an earlier format version to that of the present one."""

from __future__ import annotations

from typing import Any

Json = dict[str, Any]


def from_version_1(run: Json) -> Json:
    errors = run["trace_error"] and {
        name: ["nan" if error is None else repr(error) for error in own]
        for name, own in run["trace_error"].items()
    }
    return run | {"trace_error": errors and {"errors": errors, "readings": []}}
