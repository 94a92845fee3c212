"""What a run on a simulated trace says and does when its measuring is stopped or limited."""

import itertools
import math
import time
import warnings

import pytest
from scipy import special, stats

import oddsplug as op
from oddsplug import adapters
from oddsplug._engine import runner, trace_analysis
from oddsplug._traces.posterior import rounds
from support import even

TRACE = {"mu": even(stats.norm(0, 0.3), shape=(4, 250))}


@pytest.fixture
def calls(monkeypatch):
    """The simulator counts its calls here, out of its fingerprint's sight."""
    monkeypatch.setattr(time, "calls", {"made": 0, "stop_at": None}, raising=False)
    monkeypatch.setattr(trace_analysis, "_SECONDS_TO_SEEM_SLOW", math.inf)
    return time.calls


def counted(mu, rng):
    time.calls["made"] += 1
    if time.calls["made"] == time.calls["stop_at"]:
        raise KeyboardInterrupt
    return rng.normal(mu)


def above(level, forward=counted):
    return op.from_trace(TRACE, forward, event=lambda y: y > level)


CALLS = {
    "decision": lambda **call: op.estimate(above(2), op.Threshold(0.04), **call),
    "estimate": lambda **call: op.estimate(above(2), rmse=0.3, **call),
    "comparison": lambda **call: op.compare(above(2), above(1), rmse=0.4, **call),
    "sweep": lambda **call: op.sweep(above, {"level": [1, 2]}, op.Threshold(0.05), **call),
}


@pytest.mark.parametrize("every", [9, pytest.param(1, marks=pytest.mark.full)])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_checkpoint_gives_the_unbroken_answer_wherever_ctrl_c_lands(call, every, calls, tmp_path):
    unbroken = op.summary(call(rng=1))
    for stop_at in range(calls["made"], 0, -every):
        options = {"rng": 1, "checkpoint": tmp_path / f"{stop_at}.json", "progressbar": False}
        calls.update(made=0, stop_at=stop_at)
        try:
            with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
                call(**options)
        except KeyboardInterrupt:
            pass
        assert calls["made"] >= stop_at
        calls["stop_at"] = None
        assert op.summary(call(**options)).equals(unbroken), stop_at


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_a_search_that_its_trace_limits_goes_on_as_if_unbroken(calls, tmp_path):
    def search(**options):
        model, over = op.from_trace(TRACE, counted), {"c": (0.0, 4.0)}
        call = {"probability": 0.1, "tolerance": 0.02, "rng": 1, "progressbar": False}
        found = op.solve(model, over, event=lambda y, c: y > c, **call, **options)
        return found.value, found.low, found.high, found.sweep.points

    unbroken, made = search(), calls["made"]
    for stop_at in made // 2, made - 100, made - 5:
        calls.update(made=0, stop_at=stop_at)
        search(checkpoint=tmp_path / f"{stop_at}.json")
        assert calls["made"] >= stop_at
        calls["stop_at"] = None
        assert search(checkpoint=tmp_path / f"{stop_at}.json") == unbroken


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_a_posterior_that_the_clock_cut_short_says_so(monkeypatch):
    rare = above(3.3, lambda mu, rng: rng.normal(mu))
    for seconds, is_cut_short in (math.inf, False), (0, True):
        monkeypatch.setattr(rounds, "_EXTRA_SECONDS", seconds)
        assert ("clock cut" in " ".join(repr(op.summary(rare)).split())) == is_cut_short


def test_a_decision_that_was_cut_off_says_so_and_resumes(calls):
    unbroken = CALLS["decision"](rng=1)
    calls.update(made=0, stop_at=calls["made"])
    with pytest.warns(op.OddsplugWarning) as caught:
        stopped = CALLS["decision"](rng=1)
    assert any("stopped before the trace's error" in str(each.message) for each in caught)
    assert stopped["threshold"].decision == "undecided"
    assert op.summary(op.resume(stopped, above(2))).equals(op.summary(unbroken))


def test_ctrl_c_in_the_measuring_stops_an_assertion(calls):
    op.assert_probability(above(2), below=0.05)
    calls.update(made=0, stop_at=calls["made"])
    with pytest.raises(KeyboardInterrupt):
        op.assert_probability(above(2), below=0.05)


def test_a_measure_that_the_clock_cut_short_says_how_to_repeat_it(calls, monkeypatch):
    call = {"strategies": op.Proportion(draws=500), "rng": 1}
    fast = op.estimate(above(1.5), **call)
    assert not any("clock" in note for note in fast.notes)

    monkeypatch.setattr(trace_analysis, "monotonic", itertools.count().__next__)  # a slow machine
    slow = op.estimate(above(1.5), **call)
    assert "the clock cut short" in " ".join(repr(slow).split())
    assert slow.to_dict()["probability/mcse_trace"] != fast.to_dict()["probability/mcse_trace"]
    again = op.resume(slow, above(1.5))
    assert op.summary(again).equals(op.summary(fast))
    assert again.notes == fast.notes


def test_a_run_that_waits_in_vain_says_that_the_trace_limits_its_bound(monkeypatch, capsys):
    monkeypatch.setattr(runner, "_UPKEEP_SECONDS", 0)
    monkeypatch.setattr(runner, "_LONGEST_UPKEEP_SECONDS", 0)
    monkeypatch.setattr(runner, "_TICK_SECONDS", 1e-9)  # a turn is then one batch
    monkeypatch.setattr(runner, "_SHORTEST_TURN_SECONDS", 0)
    always = above(-12, lambda mu, rng: rng.normal(mu))
    with pytest.warns(op.UnfinishedWarning):
        result = op.estimate(always, max_draws=100_000, rng=1, progressbar=False)
    printed = " ".join(capsys.readouterr().err.split())
    assert printed.count("limits the bound") == 1
    assert "always happened in 20,000 trials" in printed
    assert "Proportion(atol=1e-3)" in printed
    notes = " ".join(result.notes)
    assert "limits the bound" in notes
    assert "may narrow" not in notes

    assert op.estimate(always, op.Proportion(atol=3e-3), rng=1, progressbar=False).complete
    assert not capsys.readouterr().err


def rare_tail(threshold):
    return op.from_trace(TRACE, probability=lambda mu: stats.norm.sf(threshold, mu))


@pytest.mark.parametrize("strategy", [op.Proportion(draws=1000), op.Threshold(0.05)])
def test_a_finished_run_takes_its_exact_figures_from_the_model_that_resumes_it(strategy):
    """The two thresholds are so near that both models give the same trials."""
    first = op.estimate(rare_tail(1.3), strategy, rng=1)
    resumed = op.resume(first, rare_tail(1.3001))
    assert any("gives every draw as counted" in note for note in resumed.notes)
    brief, exact = op.summary(resumed, kind="brief").iloc[0], stats.norm.sf(1.3001, TRACE["mu"])
    assert brief["probability"] == pytest.approx(exact.mean(), rel=1e-6)
    fresh = op.summary(op.estimate(rare_tail(1.3001), strategy, rng=1), kind="brief").iloc[0]
    assert brief.to_dict() == fresh.to_dict()


def test_exact_figures_that_cannot_be_worked_out_again_stay_with_a_caution():
    mu = TRACE["mu"].ravel()

    def model(threshold, **options):
        def forward(rows, rng):
            return rng.normal(mu[rows]) > threshold

        return adapters.TraceSimulator(adapters.Trace(TRACE), forward, {"mu": mu}, **options)

    exact = model(1.3, exact=lambda: special.logit(stats.norm.sf(1.3, mu))[:, None])
    first = op.estimate(exact, op.Proportion(draws=1000), rng=1)
    resumed = op.resume(first, model(1.3001))
    assert op.summary(resumed, kind="brief").equals(op.summary(first, kind="brief"))
    assert "Caution: `direct` and any posterior are those of" in str(resumed)
    assert "Caution" not in str(op.resume(resumed, exact))


def test_a_simulated_error_stands_for_a_model_that_gives_the_same_trials():
    def model(threshold):
        return op.from_trace(TRACE, lambda mu, rng: rng.normal(mu), event=lambda y: y > threshold)

    first = op.estimate(model(1.3), op.Proportion(draws=1000), rng=1)
    resumed = op.resume(first, model(1.3001), max_time=1e-6)
    assert resumed["probability"].total_interval() == first["probability"].total_interval()


def test_a_posterior_says_so_if_the_model_has_changed_since_the_run():
    threshold = [1.3]
    model = op.from_trace(TRACE, lambda mu, rng: rng.normal(mu), event=lambda y: y > threshold[0])
    same, changed = (op.estimate(model, op.Proportion(draws=1000), rng=1) for _ in range(2))
    assert "changed" not in str(op.summary(same, posterior=True))
    threshold[0] = 1.3001
    assert "changed since the run" in " ".join(str(op.summary(changed, posterior=True)).split())


def test_a_roots_credible_interval_says_so_if_the_model_has_changed_since_the_search():
    shift = [0.0]

    def model(c):
        return op.from_trace(
            TRACE, lambda mu, rng: rng.normal(mu), event=lambda y: y > c + shift[0]
        )

    same, changed = (
        op.solve(model, {"c": (0.0, 3.0)}, probability=0.2, tolerance=0.2, rng=1) for _ in range(2)
    )
    assert "changed" not in str(op.summary(same, posterior=True))
    shift[0] = 1e-9
    assert "changed since the run" in " ".join(str(op.summary(changed, posterior=True)).split())
