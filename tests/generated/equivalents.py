"""Programs that mean the same thing must give the same answer."""

import contextlib
import itertools
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd

import oddsplug as op
from generated import routes
from generated.answers import QUICK, generator_for
from generated.questions import pick
from generated.routes import FRAMEWORKS, ROUTES, asked, event_of, given_of, simulator
from generated.stated_errors import held_by_credible, held_by_estimate

MOST_INTERRUPTIONS = 12  # a run with more calls is interrupted at a sample of them


def assert_same(first, second):
    """On a busy machine, a result may say that the clock cut its trace's error short."""
    if any("the clock cut" in note for note in (*first.notes, *second.notes)):
        return
    assert first == second, f"{first.to_dict()} is not {second.to_dict()}"
    pd.testing.assert_frame_equal(op.summary(first), op.summary(second))


def alone_and_in_a_dict(question, route):
    events = {"common": event_of(question.with_tail(0.5)), "asked": event_of(question)}
    many = ROUTES[route](question, event=events, given=given_of(question))
    together, alone = (
        op.estimate(model, op.Proportion(draws=2000), rng=question.seed)["probability"]
        for model in (many, simulator(question, route))
    )
    assert together.value[1] == alone.value
    yield from ()


def alone_and_in_a_sweep(question, route):
    model, events = asked(question, route, "waiting")
    grid = {"x": [question.x + 0.3, question.x], "level": [question.level, question.level + 1]}
    point = {"x": question.x, "level": question.level}
    whole, one = (
        op.sweep(model, over, QUICK, rng=question.seed, **events).sel(**point)["probability"]
        for over in (grid, point)
    )
    assert (whole.successes, whole.failures) == (one.successes, one.failures)
    yield from held_by_estimate(one, question.probability())


def thinned_and_reordered(question, route):
    """The stored draws in another order give the same answer, and half of them give theirs."""
    count, rng = question.mu.size, generator_for(question, route)
    reordered, thinned = replace(question), replace(question, draws=question.draws // 2)
    vars(reordered)["population"] = rng.permutation(question.population[:count])
    vars(thinned)["population"] = question.population[:count:2]
    for changed in reordered, thinned:
        model = simulator(changed, route)
        result = op.estimate(model, QUICK, rng=rng)
        yield from held_by_estimate(result["probability"], changed.probability())
        if model.exact_log_odds() is not None:
            row = op.summary(model).loc["probability", "posterior"]
            yield from held_by_credible(row, changed.probabilities(), is_exact=True)


def live_and_loaded(question, route):
    live = op.estimate(simulator(question, route), QUICK, rng=question.seed)
    with tempfile.TemporaryDirectory() as folder:
        live.save(Path(folder, "run.json"))
        loaded = op.load(Path(folder, "run.json"))
    assert_same(live, loaded)
    # Only the advice on how to get a posterior depends on having the simulator.
    texts = [
        [line for line in str(r).splitlines() if "summary(" not in line] for r in (live, loaded)
    ]
    assert texts[0] == texts[1]
    yield from ()


def serial_and_on_threads(question, route):
    model = simulator(question, route)
    # Small batches give threads more chances to meet, but the frameworks are slow at them.
    size = 500 if route in FRAMEWORKS else 20
    call = {"strategies": op.Proportion(draws=3000), "rng": question.seed, "batch_size": size}
    serial = op.estimate(model, **call)
    with ThreadPoolExecutor(4) as threads, frequent_switches(), warnings.catch_warnings():
        if route == "environment":  # an alarm will do, where an object cannot be copied
            warnings.simplefilter("ignore", op.AssumptionWarning)
        threaded = op.estimate(model, executor=threads, **call)
    if not threaded.alarms:
        assert_same(serial, threaded)
    yield from ()


@contextlib.contextmanager
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


@contextlib.contextmanager
def ctrl_c_at(call):
    """Interrupt this call of the forward model. A count inside it would change its fingerprint."""
    calls = itertools.count()

    def watch(frame, event, _):
        code = frame.f_code
        is_forward_model = code.co_name == "simulate" and code.co_filename == routes.__file__
        if event == "call" and is_forward_model and next(calls) == call:
            raise KeyboardInterrupt

    usual = sys.gettrace()
    sys.settrace(watch)
    try:
        with contextlib.suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore"):
            yield calls
    finally:
        sys.settrace(usual)


def unbroken_and_interrupted(question, route):
    rng, model = generator_for(question, route), simulator(question, route)
    strategy = pick(
        rng, [op.Proportion(r=50, draws=5000), op.Threshold(question.probability() / 2)]
    )
    call = {"strategies": strategy, "rng": question.seed, "progressbar": False}
    with ctrl_c_at(None) as calls:
        unbroken = op.estimate(model, **call)
    with tempfile.TemporaryDirectory() as folder:
        for interrupted in rng.permutation(next(calls))[:MOST_INTERRUPTIONS]:
            checkpoint = Path(folder, f"{interrupted}.json")
            with ctrl_c_at(interrupted):
                op.estimate(model, checkpoint=checkpoint, **call)
            assert_same(op.estimate(model, checkpoint=checkpoint, **call), unbroken)
    yield from ()
