"""Which of a test's parameters are fresh for each trial, and the seeds behind them."""

from __future__ import annotations

import hashlib
import inspect

import pytest

SEED_NAMES = ("seed", "random_seed")
GENERATOR_NAMES = ("rng", "random_state")


def fresh_parameters(item: pytest.Function) -> list[str]:
    """As in oddsplug's simulators, a default such as seed="rye" shows a setting of the model."""
    parameters = inspect.signature(item.obj).parameters
    parametrized = item.callspec.params if hasattr(item, "callspec") else {}
    return [
        name
        for name in (*SEED_NAMES, *GENERATOR_NAMES)
        if name in parameters
        and name not in parametrized
        and not isinstance(parameters[name].default, str | float | bool)
    ]


def check_trials_can_differ(item: pytest.Function) -> None:
    if fresh_parameters(item) or not hasattr(item, "callspec"):
        return
    for name in (*SEED_NAMES, *GENERATOR_NAMES):
        if name in item.callspec.params:
            raise TypeError(
                f"`{name}` is parametrized, so every trial would get the same one. Take it out of "
                "`parametrize`, and each trial gets its own. If it is a setting, rename it."
            )


def derived_seed(*parts: object) -> int:
    """It fits a C int, and is never 0, which some code takes for no seed."""
    digest = hashlib.sha256(repr(parts).encode()).digest()
    return 1 + int.from_bytes(digest) % (2**31 - 1)
