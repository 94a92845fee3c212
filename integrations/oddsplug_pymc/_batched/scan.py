"""A scan with a fixed number of steps, unrolled."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug_pymc._batched.values import StepMaker, Unbatchable, Value, with_batch_axis
from oddsplug_pymc._graph.walking import Node


def _at(tracer: StepMaker, series: Value, time: int) -> Value:
    where = (slice(None), time) if series.varies else (time, ...)
    return tracer.derived(lambda array: array[where], series)


def _stacked(tracer: StepMaker, values: list[Value]) -> Value:
    varies = [value.varies for value in values]
    if not any(varies):
        return Value(np.stack([value.sample for value in values]))

    def stack(*arrays: Any) -> Any:
        return np.stack(with_batch_axis(arrays, varies)).swapaxes(0, 1)  # time-major is faster

    return tracer.step(stack, values)


def unrolled(tracer: StepMaker, node: Node, inputs: list[Value]) -> list[Value]:
    info = node.op.info
    if info.as_while or inputs[0].varies:
        raise Unbatchable("a loop of random length, such as rejection sampling")
    steps = int(inputs[0].sample)
    if info.n_mit_mot or not steps:
        raise Unbatchable("an unusual scan")
    remaining = iter(inputs[1:])

    def take(count: int) -> list[Value]:
        return [next(remaining) for _ in range(count)]

    taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    sequences, buffers = take(info.n_seqs), take(len(taps))
    carried, _lengths = take(info.n_untraced_sit_sot), take(info.n_nit_sot)
    fixed = take(info.n_non_seqs)
    if any(
        buffer.shape[0] != steps - min(lags) for buffer, lags in zip(buffers, taps, strict=True)
    ):
        raise Unbatchable("an unusual scan")

    histories = [
        [_at(tracer, buffer, time) for time in range(-min(lags))]
        for buffer, lags in zip(buffers, taps, strict=True)
    ] + [[] for _ in range(info.n_nit_sot)]
    for time in range(steps):
        now = [_at(tracer, sequence, time) for sequence in sequences]
        past = [
            history[lag] for history, lags in zip(histories, taps, strict=False) for lag in lags
        ]
        given = [*now, *past, *carried, *fixed]
        outputs = tracer.run(
            dict(zip(node.op.inner_inputs, given, strict=True)), node.op.inner_outputs
        )
        for history, output in zip(histories, outputs, strict=False):
            history.append(output)
        carried = outputs[len(histories) :]
    return [*(_stacked(tracer, history) for history in histories), *carried]
