"""Runs and sweeps as JSON, in the format that docs/file-format.md describes."""

from __future__ import annotations

import base64
import dataclasses
import itertools
import json
import weakref
import zlib
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from oddsplug._engine.run import Run, RunAtPoint, Saved
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.sampling.dependence import Adjacency, Dispersion, History
from oddsplug._engine.sampling.medians import AroundMedian
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.sampling.stream import ReplayCheck, SimulatorInfo, Stream
from oddsplug._stats.scales import SCALES
from oddsplug._stats.shares.sums import Range
from oddsplug._strategies.selection import restored
from oddsplug._traces.counts import CountsByDraw
from oddsplug._traces.error.total_interval import TraceError, TraceSummary
from oddsplug._traces.posterior.model import ModelPosterior, Sketch
from oddsplug._util.labels import Axis, Label, ShownAs
from oddsplug._util.notes import Note, Severity
from oddsplug._util.pandas import pd
from oddsplug._util.points import Point
from oddsplug._util.typing import Array

Json = dict[str, Any]
_MOST_LISTED_ROWS = 16
# A checkpoint is rewritten often, and most of a sweep's runs have not changed since the last time.
_texts: weakref.WeakKeyDictionary[Run, str] = weakref.WeakKeyDictionary()


# Files keep the names that these fields had when they were first stored.
_STORED_NAMES = {
    "effective_draws": "carriers",
    "rare_outcomes": "surprises",
    "mismatches": "doubts",
}
_FIELD_NAMES = {stored: name for name, stored in _STORED_NAMES.items()}


def _renamed(fields: Mapping[str, Any], names: Mapping[str, str]) -> Json:
    return {names.get(name, name): value for name, value in fields.items()}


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


def _encode_axis(axis: Axis) -> Json:
    stored: Json = {"name": axis.name, "labels": list(map(encode_label, axis.labels))}
    if isinstance(axis, ShownAs):
        stored["shown"] = list(map(_encode_axis, axis.shown))
    return stored


def _decode_axis(stored: Json) -> Axis:
    name, labels = stored["name"], tuple(map(decode_label, stored["labels"]))
    if "shown" in stored:
        return ShownAs(name, labels, tuple(map(_decode_axis, stored["shown"])))
    return Axis(name, labels)


def _encode_fields(fields: Mapping[str, Any]) -> Json:
    """Floats go as text, since JSON has no inf or NaN."""

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return list(map(repr, value.tolist()))
        return {"float": repr(value)} if isinstance(value, float) else value

    return {name: encoded(value) for name, value in _renamed(fields, _STORED_NAMES).items()}


def _decode_fields(stored: Json) -> dict[str, Any]:
    def decoded(value: Any) -> Any:
        if isinstance(value, list):
            return np.array(list(map(float, value)))
        return float(value["float"]) if isinstance(value, dict) else value

    return {name: decoded(value) for name, value in _renamed(stored, _FIELD_NAMES).items()}


def _encode_array(array: Array) -> Json:
    if array.dtype.kind == "i":  # counts, most of them small
        array = array.astype(np.min_scalar_type(array.max(initial=0)))
    packed = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"dtype": array.dtype.str, "shape": array.shape, "data": packed}


def _decode_array(stored: Json) -> Array:
    array = np.frombuffer(zlib.decompress(base64.b64decode(stored["data"])), stored["dtype"])
    return array.reshape(stored["shape"]).astype(np.int64 if array.dtype.kind == "u" else float)


def encode_notes(notes: Iterable[Note]) -> list[Any]:
    return [[note.kind, int(note.severity), str(note)] for note in notes]


def decode_notes(stored: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(Note(kind, Severity(severity), text) for kind, severity, text in stored)


def _encode_counts(counts: CountsByDraw) -> Json:
    counts = counts.up_to_date()
    trials, successes = map(_encode_array, (counts.trials, counts.successes))
    return {"draws": counts.draws, "trials": trials, "successes": successes}


def _decode_counts(stored: Json) -> CountsByDraw:
    trials, successes = map(_decode_array, (stored["trials"], stored["successes"]))
    return CountsByDraw(stored["draws"], trials, successes)


def _encode_posterior(run: Run, posterior: ModelPosterior) -> Json:
    sketch = posterior.draws
    if not isinstance(sketch, Sketch):
        quantities = ["log_odds", *SCALES]
        if run.comparison:
            quantities = [f"log_{run.comparison.measure}", run.comparison.measure]
        level = run.level
        sketch = Sketch.of(posterior, quantities, level and (level.probability, level.confidence))
    return {
        "size": posterior.size,
        "notes": encode_notes(posterior.notes),
        "ranks": _encode_array(sketch.ranks),
        "values": _encode_array(sketch.values),
        "moments": {name: _encode_array(values) for name, values in sketch.moments.items()},
        "order": _encode_array(sketch.order),
    }


def _decode_posterior(stored: Json, run: Run) -> ModelPosterior:
    ranks, values, order = (_decode_array(stored[name]) for name in ("ranks", "values", "order"))
    moments = {name: _decode_array(values) for name, values in stored["moments"].items()}
    sketch, notes = Sketch(ranks, values, moments, order), decode_notes(stored["notes"])
    return ModelPosterior(sketch, stored["size"], run.axes, bool(run.comparison), notes=notes)


def _encode_history(history: History) -> Json:
    return {
        "trials": history.trials,
        "successes": history.successes.tolist(),
        "adjacency": {key: value.tolist() for key, value in history.adjacency._asdict().items()},
        "marks": [[trials, successes.tolist()] for trials, successes in history.marks],
        "dispersion": [np.asarray(part).tolist() for part in history.dispersion],
    }


def _encode_shares(shares: AroundMedian) -> Json:
    history = shares.history and _encode_history(shares.history)
    return {"opening": _encode_array(shares.opening), "history": history, "varies": shares.varies}


def _encode_stream(stream: Stream) -> Json:
    info, history, check = stream.info, stream.up_to_date().history, stream.replay_check
    axes = info.axes and list(map(_encode_axis, info.axes))
    kinds = [
        [note.kind, int(note.severity)] if isinstance(note, Note) else None for note in info.notes
    ]
    return {
        "origin": _renamed(info._asdict(), _STORED_NAMES)
        | {"axes": axes, "opening": list(map(repr, info.opening)), "note_kinds": kinds},
        "cursor": stream.cursor._asdict(),
        "simulated": stream.simulated,
        "by_draw": stream.by_draw and _encode_counts(stream.by_draw),
        "history": history and _encode_history(history),
        "shares": stream.shares and _encode_shares(stream.shares),
        "witness": check
        and _renamed(check._asdict(), _STORED_NAMES) | {"begin": check.begin._asdict()},
    }


def _decode_dispersion(trials: int, successes: Any, log_likelihoods: Any) -> Dispersion:
    return Dispersion(trials, np.array(successes), np.array(log_likelihoods, dtype=float))


def _decode_history(history: Json) -> History:
    return History(
        trials=history["trials"],
        successes=np.array(history["successes"]),
        adjacency=Adjacency(**{k: np.array(v) for k, v in history["adjacency"].items()}),
        marks=tuple((trials, np.array(successes)) for trials, successes in history["marks"]),
        dispersion=_decode_dispersion(*history["dispersion"]),
    )


def _decode_shares(stored: Json) -> AroundMedian:
    history = stored["history"] and _decode_history(stored["history"])
    return AroundMedian(_decode_array(stored["opening"]), history, stored["varies"])


def _decode_stream(stored: Json) -> Stream:
    info, history, check = (
        _renamed(stored["origin"], _FIELD_NAMES),
        stored["history"],
        stored["witness"],
    )
    notes = itertools.zip_longest(info["notes"], info.pop("note_kinds", ()))
    info["notes"] = tuple(
        Note(kind[0], Severity(kind[1]), text) if kind else text for text, kind in notes
    )
    info["opening"] = tuple(map(float, info.get("opening", ())))
    info["mismatches"] = tuple(map(tuple, info.get("mismatches", ())))
    info["largest"] = float(info.get("largest", 0))
    if info.get("limits") is not None:
        info["limits"] = Range(*map(float, info["limits"]))
    if info["axes"] is not None:
        info["axes"] = tuple(map(_decode_axis, info["axes"]))
    return Stream(
        info=SimulatorInfo(**info),
        cursor=Cursor(**stored["cursor"]),
        simulated=stored["simulated"],
        history=history and _decode_history(history),
        shares=_decode_shares(stored["shares"]) if stored.get("shares") else None,
        replay_check=check and _decode_check(check),
        by_draw=_decode_counts(stored["by_draw"]) if stored.get("by_draw") else None,
    )


def _decode_check(stored: Json) -> ReplayCheck:
    fields = _renamed(stored, _FIELD_NAMES)
    return ReplayCheck(Cursor(**fields.pop("begin")), **fields)


def _encode_strategys_counts(counts: Array) -> Any:
    """The sums of shares have hundreds of rows, and more digits than a JSON tool may keep."""
    if len(counts) <= _MOST_LISTED_ROWS:
        return counts.tolist()
    packed = zlib.compress(counts.astype("<i8").tobytes(), 1)
    return {"rows": len(counts), "data": base64.b64encode(packed).decode()}


def _decode_strategys_counts(stored: Any) -> Array:
    if isinstance(stored, list):
        return np.array(stored, dtype=np.int64)
    counts = np.frombuffer(zlib.decompress(base64.b64decode(stored["data"])), "<i8")
    return counts.reshape(stored["rows"], -1).astype(np.int64)


def _encode_run(run: Run) -> Json:
    return {
        "seed": str(run.seed),
        "schedule": run.schedule,
        "paired": run.paired,
        "stop": run.stop,
        "seconds": run.seconds,
        "max_draws": run.max_draws,
        "batch_size": run.batch_size,
        "comparison": run.comparison and run.comparison._asdict(),
        "strategies": [
            {"strategy": strategy._stored(counts), "counts": _encode_strategys_counts(counts)}
            for strategy, counts in zip(run.strategies, run.counts, strict=True)
        ],
        "simulators": list(map(_encode_stream, run.streams)),
        "alarms": dict(run.alarms),
        "posterior": run.posterior and _encode_posterior(run, run.posterior),
        "trace_error": run.trace_error
        and {
            "errors": _encode_fields(run.trace_error.errors),
            "readings": [
                summary and _encode_fields(summary._asdict()) for summary in run.trace_summaries
            ],
        },
    }


def _decode_comparison(
    measure: str, share: float, tilt: float = 0, fixed: bool = False
) -> Comparison:
    return Comparison(measure, share, float(tilt), fixed)


def _decode_run(stored: Json) -> Run:
    strategies, trace_error = stored["strategies"], stored["trace_error"]
    run = Run(
        seed=int(stored["seed"]),
        schedule=stored["schedule"],
        paired=stored.get("paired", False),
        stop=stored["stop"],
        seconds=stored["seconds"],
        max_draws=stored["max_draws"],
        batch_size=stored["batch_size"],
        comparison=stored["comparison"] and _decode_comparison(**stored["comparison"]),
        strategies=tuple(restored(strategy["strategy"]) for strategy in strategies),
        counts=tuple(_decode_strategys_counts(strategy["counts"]) for strategy in strategies),
        streams=tuple(map(_decode_stream, stored["simulators"])),
        alarms=stored["alarms"],
        trace_error=trace_error
        and TraceError(
            _decode_fields(trace_error["errors"]),
            tuple(
                stored_summary and TraceSummary(**_decode_fields(stored_summary))
                for stored_summary in trace_error["readings"]
            ),
        ),
    )
    if stored.get("posterior"):
        return dataclasses.replace(run, posterior=_decode_posterior(stored["posterior"], run))
    return run


def with_whole_floats_as_ints(value: Any) -> Any:
    """Tools write 1.0 as 1, or 1 as 1.0, so a file is read as if it had only 1."""
    if isinstance(value, dict):
        return {key: with_whole_floats_as_ints(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [
            entry if type(entry) is int else with_whole_floats_as_ints(entry) for entry in value
        ]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _text(value: Any) -> str:
    return json.dumps(with_whole_floats_as_ints(value), sort_keys=True, allow_nan=False)


def _run_text(run: Run) -> str:
    if run not in _texts:
        _texts[run] = _text(_encode_run(run))
    return _texts[run]


def _encode_point(point: Point) -> list[Any]:
    """Encode a point as pairs, since a tool may sort the keys of a JSON object."""
    return [[name, encode_label(value)] for name, value in point.items()]


def _decode_point(pairs: list[Any]) -> Point:
    return {name: decode_label(value) for name, value in pairs}


def encode(saved: Saved) -> str:
    """The content of a file, just as `json.dumps(content, sort_keys=True)` would write it."""
    notes = encode_notes(note for note in saved.notes if note.severity < Severity.DETAIL)
    if not saved.points:
        return _text(_encode_run(saved.members[0].run) | {"notes": notes})
    members = (
        f'{{"levels": {json.dumps(list(map(_encode_point, levels)))}, "run": {_run_text(run)}, '
        f'"setting": {json.dumps(_encode_point(setting))}}}'
        for setting, levels, run in saved.members
    )
    points = json.dumps(list(map(_encode_point, saved.points)))
    return (
        f'{{"members": [{", ".join(members)}], "notes": {_text(notes)}, "points": {points}, '
        f'"search": {_text(saved.search)}, "seed": "{saved.seed}"}}'
    )


def decode(kind: str, stored: Json) -> Saved:
    notes = decode_notes(stored.get("notes", ()))
    if kind == "run":
        return Saved.of(_decode_run(stored), notes)
    members = [
        RunAtPoint(
            _decode_point(member["setting"]),
            tuple(map(_decode_point, member["levels"])),
            _decode_run(member["run"]),
        )
        for member in stored["members"]
    ]
    points = list(map(_decode_point, stored["points"]))
    return Saved(int(stored["seed"]), points, members, stored["search"], notes)
