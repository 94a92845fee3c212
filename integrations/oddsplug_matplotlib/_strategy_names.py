"""Short names for strategies. A calibration's index has only their `repr`."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import NamedTuple

_SHORT = 26


class _Call(NamedTuple):
    kind: str
    arguments: list[str]
    name: str = ""


def _parsed(text: str) -> _Call:
    try:
        call = ast.parse(text, mode="eval").body
    except SyntaxError:  # a user's own `repr`, or an index that they renamed
        return _Call(text, [])
    if not isinstance(call, ast.Call):
        return _Call(text, [])
    name = ""
    for keyword in call.keywords:
        if keyword.arg == "name" and isinstance(keyword.value, ast.Constant):
            name = str(keyword.value.value)
    arguments = [ast.unparse(argument) for argument in [*call.args, *call.keywords]]
    return _Call(ast.unparse(call.func), arguments, name)


def short_names(texts: Sequence[str]) -> dict[str, str]:
    """Each one's `name=`, or else as much of its `repr` as tells it from the others."""
    calls, names = [_parsed(text) for text in texts], []
    for text, call in zip(texts, calls, strict=True):
        alike = [other.arguments for other in calls if other.kind == call.kind]
        own = [each for each in call.arguments if not all(each in others for others in alike)]
        if call.name:
            names.append(call.name)
        elif len(text) <= _SHORT:
            names.append(text)
        else:
            names.append(f"{call.kind}({', '.join(own)})" if own else call.kind)
    return {
        text: name if names.count(name) == 1 else text
        for text, name in zip(texts, names, strict=True)
    }
