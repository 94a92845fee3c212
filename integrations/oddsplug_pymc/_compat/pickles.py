"""What a model that waits for its event holds, in a pickle from 0.5.0."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from oddsplug.adapters import Simulator
from oddsplug_pymc._model.inputs import ModelAtPoint
from oddsplug_pymc._model.snapshot import Snapshot
from oddsplug_pymc._model.view import Alias


def with_snapshot(snapshot: Snapshot, predictive: Any, event: Any, given: Any) -> Simulator:
    """`predictive` has the members that its class had then, so it is built again."""
    old = vars(predictive)
    aliases = {short: Alias(full, False) for short, full in old["_view"].aliases.items()}
    model = ModelAtPoint(replace(old["_view"], aliases=aliases), snapshot)
    simulator: Simulator = type(predictive)(model, old["_trace"], old["_choices"])(event, given)
    return simulator
