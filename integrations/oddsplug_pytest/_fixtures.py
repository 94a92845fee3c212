"""pytest's own fixtures that would carry one trial into the next, or hide a failed one."""

from __future__ import annotations

import contextlib
import inspect
import types
import unittest
from typing import Any

import pytest


def _plain_block(*_: object, **__: object) -> contextlib.nullcontext[None]:
    return contextlib.nullcontext()


def check_it_can_be_repeated(item: pytest.Function) -> None:
    if isinstance(item.instance, unittest.TestCase) and inspect.iscoroutinefunction(item.obj):
        raise TypeError(
            "The marker `probability` cannot repeat an async method of a unittest class. Write "
            "it as a plain test function."
        )


def ready_for_a_trial(item: pytest.Function, fixtures: dict[str, Any]) -> dict[str, Any]:
    """What was captured so far is dropped, and a subtest that fails will fail the trial."""
    for fixture in item.funcargs.values():
        if isinstance(fixture, pytest.LogCaptureFixture | pytest.WarningsRecorder):
            fixture.clear()
        elif isinstance(fixture, pytest.CaptureFixture):
            fixture.readouterr()
    if isinstance(item.instance, unittest.TestCase):
        vars(item.instance)["subTest"] = _plain_block
    if hasattr(fixtures.get("subtests"), "test"):
        return fixtures | {"subtests": types.SimpleNamespace(test=_plain_block)}
    return fixtures
