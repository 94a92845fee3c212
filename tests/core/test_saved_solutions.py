"""Every kind of solution comes back from its file, and a search goes on from that."""

import functools
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from support import even

TRACE = {"mu": even(stats.norm(0, 0.3), shape=(4, 150))}
ROUGH = {"over": {"c": (0.0, 4.0)}, "probability": 0.1, "tolerance": 0.3}
WHOLE = {"over": {"c": (0, 30)}, "probability": 0.05}


def above(y, c):
    return y > c


def exact():
    return op.from_trace(TRACE, probability=lambda mu, c: stats.norm.sf(c, mu))


def simulated():
    return op.from_trace(TRACE, lambda mu, rng: rng.normal(mu))


def shares(c, size, rng):
    return rng.beta(1, 1 + 4 * c, size)


def reseeding(c, size):
    return np.random.default_rng(0).poisson(5, size) > c


SEARCHES = {
    "plain": (stats.norm, ROUGH | {"event": above}),
    "given": (stats.norm, ROUGH | {"event": above, "given": lambda y: y > 0}),
    "whole numbers": (lambda: stats.poisson(5), WHOLE | {"event": above}),
    "no best guess": (lambda: stats.poisson(0.5), ROUGH | {"event": above}),
    "exact": (exact, ROUGH),
    "exact, whole, no trials": (exact, WHOLE | {"max_draws": 1}),
    "exact, an end out of range": (exact, ROUGH | {"over": {"c": (1.1, 4.0)}}),
    "simulated": (simulated, ROUGH | {"event": above}),
    "shares": (lambda: op.from_shares(shares), ROUGH),
    "unfinished": (stats.norm, ROUGH | {"event": above, "tolerance": 0.01, "max_draws": 2000}),
    "alarmed": (lambda: reseeding, WHOLE),
}


def solved(name, **options):
    make, call = SEARCHES[name]
    with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
        return op.solve(make(), rng=1, **call | options)


once = functools.cache(solved)


def reloaded(solution, folder):
    solution.save(folder / "solution.json")
    return op.load(folder / "solution.json")


@pytest.mark.parametrize("name", SEARCHES)
def test_a_solution_comes_back(name, tmp_path):
    solution = once(name)
    loaded = reloaded(reloaded(solution, tmp_path), tmp_path)
    assert loaded == solution != solution.sweep
    assert list(vars(loaded)) == list(vars(solution))
    assert type(loaded.low) is type(solution.low)
    assert loaded.complete == (name != "unfinished")
    assert ("No valid answer" in repr(loaded)) == (name == "alarmed")
    assert repr(loaded).replace("solve again and ", "").split() == repr(solution).split()
    before, after = op.summary(solution), op.summary(loaded)
    pd.testing.assert_frame_equal(before, after)
    assert before.attrs == after.attrs
    assert pickle.loads(pickle.dumps(loaded)) == solution


@pytest.mark.parametrize("name", ["plain", "whole numbers", "exact", "simulated", "shares"])
def test_its_file_serves_as_a_checkpoint_which_loads_as_a_sweep(name, tmp_path):
    path = tmp_path / "search.json"
    once(name).save(path)
    again = solved(name, checkpoint=path)
    assert (again.low, again.high, again.draws) == (
        once(name).low,
        once(name).high,
        once(name).draws,
    )
    solved(name, checkpoint=tmp_path / "checkpoint.json")
    assert isinstance(op.load(tmp_path / "checkpoint.json"), op.Sweep)


def test_an_unfinished_search_goes_on_from_its_file(tmp_path):
    path, options = tmp_path / "search.json", {"tolerance": 0.05}
    solved("plain", max_draws=2000, **options).save(path)
    solution = solved("plain", checkpoint=path, **options)
    assert solution.complete
    assert solution.low < stats.norm.isf(0.1) < solution.high
    assert isinstance(op.load(path), op.Sweep)


def test_no_other_call_overwrites_it(tmp_path):
    path = tmp_path / "search.json"
    pickle.loads(pickle.dumps(once("plain"))).save(path)
    with pytest.raises(ValueError, match="no steps of a search"):
        solved("plain", checkpoint=path)
    with pytest.raises(ValueError, match="the search of `solve`"):
        op.sweep(stats.norm(), {"c": [1.0]}, event=above, checkpoint=path)
    assert op.load(path) == once("plain")


def test_a_json_tool_does_it_no_harm_and_an_edit_is_refused(tmp_path):
    path = tmp_path / "search.json"
    once("exact").save(path)
    document = json.loads(path.read_bytes())
    path.write_text(json.dumps(document, indent=2))
    assert op.load(path) == once("exact")
    document["sweep"]["search"]["solution"]["low"] = 0
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        op.load(path)


def test_a_simulated_credible_interval_is_kept_once_it_is_measured(tmp_path):
    solution = solved("simulated")
    with pytest.raises(ValueError, match="Call `solve` again"):
        op.summary(reloaded(solution, tmp_path), posterior=True)
    table, loaded = op.summary(solution, posterior=True), reloaded(solution, tmp_path)
    assert repr(op.summary(loaded, posterior=True)) == repr(table)
    assert list(op.summary(loaded)) == ["estimate", "mc95_lb", "mc95_ub"]


def test_a_solution_with_no_credible_interval_says_why():
    stored = op.solve(op.from_trace(TRACE), event=lambda mu, c: mu > c, rng=1, **ROUGH)
    reasons = {
        "has no trace": once("plain"),
        "on stored variables alone": stored,
        "A pickle or a copy": pickle.loads(pickle.dumps(once("simulated"))),
    }
    for reason, solution in reasons.items():
        with pytest.raises(ValueError, match=reason):
            op.summary(solution, posterior=True)


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_an_unfinished_search_does_not_claim_a_root_that_may_not_exist(tmp_path):
    def answer(ends, max_draws):
        call = {"probability": 0.3, "tolerance": 1e-4, "max_draws": max_draws, "rng": 1}
        op.solve(stats.bernoulli, {"p": ends}, **call).save(tmp_path / "root.json")
        return " ".join(str(op.load(tmp_path / "root.json")).split("\n\n")[0].split())

    assert answer((0.301, 0.9), 3000).endswith("if the range reaches that target")
    bracketed = answer((0.0, 1.0), 30_000)
    assert bracketed.startswith("Unfinished.")
    assert "if the range" not in bracketed


def test_the_summary_of_a_solution_says_once_which_error_it_has():
    table = op.summary(op.solve(stats.bernoulli, {"p": (0.0, 1.0)}, probability=0.3, rng=1))
    for shown in str(table), table._repr_html_():
        assert shown.count("Monte Carlo error") == 1
        assert "monotone" in shown
