"""`sweep` against sinter, and its cost as the grid grows."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pymatching
import sinter
import stim

import oddsplug as op
from bench_workers import cluster
from measuring import Row, median_seconds

ERRORS = 423  # what the default strategy waits for
GRID = {"distance": [3, 5, 7], "noise": np.geomspace(0.006, 0.08, 6).tolist()}


def memory_circuit(distance, noise):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=distance,
        rounds=3 * distance,
        after_clifford_depolarization=noise,
        before_measure_flip_probability=noise,
    )


def decoded(distance, noise):
    circuit = memory_circuit(distance, noise)
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model)

    def logical_errors(shots, seed):
        sampler = circuit.compile_detector_sampler(seed=seed)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        guesses = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        return np.count_nonzero(guesses != flips)

    return op.from_counts(logical_errors, size="shots")


def with_sinter():
    tasks = [
        sinter.Task(circuit=memory_circuit(d, p)) for d in GRID["distance"] for p in GRID["noise"]
    ]
    sinter.collect(
        num_workers=2, tasks=tasks, decoders=["pymatching"], max_errors=ERRORS, max_shots=10**9
    )


def with_sweep(**where):
    op.sweep(decoded, GRID, op.Proportion(r=ERRORS), progressbar=False, **where)


def against_sinter():
    with cluster() as client:
        op.sweep(decoded, {"distance": 3, "noise": [0.05, 0.08]}, executor=client)  # to import
        sides = (
            functools.partial(with_sweep, **each) for each in ({"cores": 2}, {"executor": client})
        )
        theirs, ours, dask = median_seconds(with_sinter, *sides, rounds=3)
    yield Row(
        "`cores=2` over `sinter.collect` on two workers", ours / theirs, at_most=1.1, seconds=ours
    )
    yield Row("The same on a Dask `LocalCluster`", dask / theirs, seconds=dask)


def cheap(k, size, rng):
    return rng.random(size) < 0.3


def many_points(points, checkpointed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sweep.json") if checkpointed else None
        op.sweep(cheap, {"k": range(points)}, cores=2, checkpoint=path, progressbar=False)


def very_many_points():
    curves = {}

    def brief_sweep(points):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            options = {"max_time": 1, "checkpoint": Path(folder, "s.json"), "progressbar": False}
            curves[points] = op.sweep(cheap, {"k": range(points)}, **options)

    def table(points):
        op.summary(curves[points])

    sides = [functools.partial(work, n) for work in (brief_sweep, table) for n in (1000, 10_000)]
    times = median_seconds(*sides, rounds=3)
    for name, (few, many) in ("`max_time=1`", times[:2]), ("`summary`", times[2:]):
        yield Row(f"{name}: 10,000 points over 1,000", many / few, at_most=10, seconds=many)


def rows():
    yield from against_sinter()
    for checkpointed in False, True:
        sides = (functools.partial(many_points, points, checkpointed) for points in (100, 1000))
        few, many = median_seconds(*sides, rounds=3)
        name = "1,000 cheap points over 100"
        if checkpointed:
            name += ", with a checkpoint"
        yield Row(name, many / few, at_most=12, seconds=many)
        if not checkpointed:
            name = "Each cheap point beyond the first 100 (ms)"
            yield Row(name, (many - few) / 0.9, at_most=6, seconds=many)
    yield from very_many_points()
