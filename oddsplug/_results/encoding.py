"""A run as JSON values: format version 3, which docs/long-runs.md describes."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from oddsplug._block import Adjacency
from oddsplug._labels import Axis, Label
from oddsplug._pandas import pd
from oddsplug._results.run import Run
from oddsplug._sampling.assumptions import Dispersion, History
from oddsplug._sampling.blocks import Comparison
from oddsplug._sampling.schedule import Cursor
from oddsplug._sampling.stream import ReplayCheck, SimulatorInfo, Stream
from oddsplug._strategies.selection import restored
from oddsplug._traces.reading import Reading, TraceError

Json = dict[str, Any]


def encode_label(label: Label) -> Any:
    """Numbers that a JSON tool might change go as text."""
    if isinstance(label, datetime):
        return {"time": label.isoformat()}
    if isinstance(label, float) or (isinstance(label, int) and abs(label) > 2**53):
        return {type(label).__name__: repr(label)}
    return label


def decode_label(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((kind, text),) = stored.items()
    return pd.Timestamp(text) if kind == "time" else {"float": float, "int": int}[kind](text)


def _encode_fields(fields: Mapping[str, Any]) -> Json:
    """Floats go as text, since JSON has no inf or NaN."""

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return list(map(repr, value.tolist()))
        return {"float": repr(value)} if isinstance(value, float) else value

    return {name: encoded(value) for name, value in fields.items()}


def _decode_fields(stored: Json) -> dict[str, Any]:
    def decoded(value: Any) -> Any:
        if isinstance(value, list):
            return np.array(list(map(float, value)))
        return float(value["float"]) if isinstance(value, dict) else value

    return {name: decoded(value) for name, value in stored.items()}


def _encode_stream(stream: Stream) -> Json:
    info, cursor, simulated, history, check = stream
    axes = info.axes and [
        {"name": axis.name, "labels": list(map(encode_label, axis.labels))} for axis in info.axes
    ]
    return {
        "origin": info._asdict() | {"axes": axes, "opening": list(map(repr, info.opening))},
        "cursor": cursor._asdict(),
        "simulated": simulated,
        "history": history
        and {
            "trials": history.trials,
            "successes": history.successes.tolist(),
            "adjacency": {
                key: value.tolist() for key, value in history.adjacency._asdict().items()
            },
            "marks": [[trials, successes.tolist()] for trials, successes in history.marks],
            "dispersion": [np.asarray(part).tolist() for part in history.dispersion.folded()[:3]],
        },
        "witness": check and check._asdict() | {"begin": check.begin._asdict()},
    }


def _decode_dispersion(trials: int, successes: Any, log_likelihoods: Any) -> Dispersion:
    return Dispersion(trials, np.array(successes), np.array(log_likelihoods, dtype=float))


def _decode_stream(stored: Json) -> Stream:
    info, history, check = dict(stored["origin"]), stored["history"], stored["witness"]
    info["notes"] = tuple(info["notes"])
    info["opening"] = tuple(map(float, info.get("opening", ())))
    info["largest"] = float(info.get("largest", 0))
    if info["axes"] is not None:
        info["axes"] = tuple(
            Axis(axis["name"], tuple(map(decode_label, axis["labels"]))) for axis in info["axes"]
        )
    return Stream(
        info=SimulatorInfo(**info),
        cursor=Cursor(**stored["cursor"]),
        simulated=stored["simulated"],
        history=history
        and History(
            trials=history["trials"],
            successes=np.array(history["successes"]),
            adjacency=Adjacency(**{k: np.array(v) for k, v in history["adjacency"].items()}),
            marks=tuple((trials, np.array(successes)) for trials, successes in history["marks"]),
            dispersion=_decode_dispersion(*history["dispersion"]),
        ),
        replay_check=check and ReplayCheck(**check | {"begin": Cursor(**check["begin"])}),
    )


def encode(run: Run) -> Json:
    return {
        "seed": str(run.seed),
        "schedule": run.schedule,
        "stop": run.stop,
        "seconds": run.seconds,
        "max_draws": run.max_draws,
        "batch_size": run.batch_size,
        "comparison": run.comparison and run.comparison._asdict(),
        "strategies": [
            {"strategy": strategy._stored(counts), "counts": counts.tolist()}
            for strategy, counts in zip(run.strategies, run.counts, strict=True)
        ],
        "simulators": list(map(_encode_stream, run.streams)),
        "alarms": dict(run.alarms),
        "trace_error": run.trace_error
        and {
            "errors": _encode_fields(run.trace_error.errors),
            "readings": [each and _encode_fields(each._asdict()) for each in run.readings],
        },
    }


def _decode_comparison(measure: str, share: float, tilt: float = 0) -> Comparison:
    return Comparison(measure, share, float(tilt))


def decode(stored: Json) -> Run:
    strategies, trace_error = stored["strategies"], stored["trace_error"]
    return Run(
        seed=int(stored["seed"]),
        schedule=stored["schedule"],
        stop=stored["stop"],
        seconds=stored["seconds"],
        max_draws=stored["max_draws"],
        batch_size=stored["batch_size"],
        comparison=stored["comparison"] and _decode_comparison(**stored["comparison"]),
        strategies=tuple(restored(each["strategy"]) for each in strategies),
        counts=tuple(np.array(each["counts"], dtype=np.int64) for each in strategies),
        streams=tuple(map(_decode_stream, stored["simulators"])),
        alarms=stored["alarms"],
        trace_error=trace_error
        and TraceError(
            _decode_fields(trace_error["errors"]),
            tuple(each and Reading(**_decode_fields(each)) for each in trace_error["readings"]),
        ),
    )
