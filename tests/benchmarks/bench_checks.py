"""What the fingerprint and the checks cost, for simulators that hold large data."""

import dataclasses
import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import oddsplug as op
from measuring import Row, median_seconds
from oddsplug._simulators.fingerprint.hashing import Hasher

LEVELS = {"level": np.linspace(0.1, 0.9, 10)}
ROUGH = op.Proportion(draws=1000)


@dataclasses.dataclass
class Item:
    weight: float


def objects(count):
    return [Item(0.5) for _ in range(count)]


def array(count):
    return np.full(count, 0.5)


def frame(count):
    return pd.DataFrame({"x": array(count), "name": np.arange(count).astype(str)})


DATA = {
    "200,000 objects": (objects, 200_000),
    "An array of 800 MB": (array, 10**8),
    "A frame of a million rows": (frame, 10**6),
}


def build(data, level):
    return lambda size, rng: rng.integers(len(data), size=size) > level * len(data)


def run(data, **options):
    op.estimate(build(data, 0.5), ROUGH, rng=1, progressbar=False, **options)


def sweep(data, **options):
    op.sweep(functools.partial(build, data), LEVELS, ROUGH, rng=1, progressbar=False, **options)


def with_checkpoint(call, data):
    with tempfile.TemporaryDirectory() as folder:
        call(data, checkpoint=Path(folder, "run.json"))


def rows():
    for name, (make, count) in DATA.items():
        large, small = make(count), make(10)
        for call, what in (run, "a run"), (sweep, "a sweep of 10 points"):
            plain, least, stored, least_stored, once = median_seconds(
                functools.partial(call, large),
                functools.partial(call, small),
                functools.partial(with_checkpoint, call, large),
                functools.partial(with_checkpoint, call, small),
                lambda large=large: Hasher()(large),
                rounds=3,
            )
            added = 1e3 * (plain - least)
            yield Row(f"{name}, {what}: time added (ms)", added, at_most=50, seconds=plain)
            readings = (stored - least_stored) / once
            yield Row(
                "The same with a checkpoint, in readings of the data",
                readings,
                at_most=1.5,
                seconds=stored,
            )
