"""What is printed: the brief answer, the card, the brief table, and the notes in each."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import oddsplug as op
from oddsplug._util.rounding import format_to_precision, in_words
from support import coin, even

MU = even(stats.norm(0, 0.3), shape=(4, 500))
FIXTURES = Path(__file__).parents[1] / "fixtures"


def known(levels=2.0, mu=MU):
    return op.from_trace(
        {"mu": mu}, probability=lambda mu: stats.norm.sf(np.add.outer(-mu, levels))
    )


def simulated(level=1):
    return op.from_trace({"mu": MU}, lambda mu, rng: rng.normal(mu) > level)


def curve(points):
    over = {"level": np.linspace(0, 2, points)}
    return op.sweep(stats.norm(), over, event=lambda x, level: x > level, rng=1)


def reseeding(size):
    return np.random.default_rng(0).random(size) < 0.3


KINDS = {
    "finished": lambda: op.estimate(coin(0.0014), rng=1),
    "cut short": lambda: op.estimate(coin(0.01), rng=1, max_draws=3000),
    "alarmed": lambda: op.estimate(reseeding, rng=1),
    "never seen": lambda: op.estimate(coin(0), op.Proportion(atol=0.01), rng=1),
    "always seen": lambda: op.estimate(coin(1), op.Proportion(atol=0.01), rng=1),
    "a decision": lambda: op.estimate(coin(0.015), op.Threshold(0.02, confidence=0.8), rng=1),
    "decisions": lambda: op.estimate(coin([0.01, 0.3]), [op.Threshold(0.1), op.Odds(r=30)], rng=1),
    "a comparison": lambda: op.compare(coin(0.02), coin(0.01), rng=1),
    "a difference": lambda: op.compare(coin(0.7), coin(0.5), "risk_difference", draws=60, rng=1),
    "a comparison on a trace": lambda: op.compare(known(1), known(2), "risk_ratio", rng=1),
    "log odds alone": lambda: op.estimate(coin(0.8), op.LogOdds(rmse=0.1), rng=1),
    "exact": lambda: op.estimate(known(), rng=1),
    "simulated": lambda: op.estimate(simulated(), rng=1),
    "weighted": lambda: op.estimate(
        op.from_trace({"mu": MU}, event=lambda mu: mu > 0, weights=np.exp(MU)), rng=1
    ),
    "importance": lambda: op.estimate(
        op.from_probabilities(lambda size, rng: 1e-9 * rng.random(size), bound=1e-9), rng=1
    ),
    "ten events": lambda: op.estimate(known(np.linspace(0, 2, 10)), rng=1),
    "long labels": lambda: op.estimate(
        stats.norm(),
        event={"very " * 20 + k: lambda x, k=k: x > len(k) for k in ("a", "bc")},
        rng=1,
    ),
    "a sweep": lambda: curve(5),
    "a solution": lambda: op.solve(stats.bernoulli, {"p": (0.0, 1.0)}, probability=0.3, rng=1),
}


def made(kind):
    with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
        return KINDS[kind]()


def words(thing):
    return " ".join(repr(thing).split())


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_prints_briefly(kind):
    thing = made(kind)
    lines = repr(thing).splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) <= 13 + len(getattr(thing, "labels", ()))
    assert not re.search(r"\bnan\b", repr(thing), re.IGNORECASE)
    assert "Monte Carlo" in repr(thing) or "allows for" in repr(thing)
    assert all(isinstance(note, str) for note in thing.notes)
    assert repr(pickle.loads(pickle.dumps(thing))).splitlines()[0] == lines[0]


SCRIPT = "<script>alert(1)</script>"


def test_a_users_text_stays_text_in_every_card():
    def pair(size, rng):
        return {SCRIPT: rng.random(size) < 0.3, "other": rng.random(size) < 0.4}

    many = op.estimate(pair, rmse=0.3, rng=1)
    named = op.estimate(stats.bernoulli(0.3), op.FixedSize(50, name="<script>"), rng=1)
    swept = op.sweep(lambda label: stats.bernoulli(0.3), {"label": [SCRIPT]}, rng=1)
    for thing in many, named, swept, op.summary(many), op.summary(swept, kind="brief"):
        assert "&lt;script&gt;" in thing._repr_html_()
        assert "<script" not in thing._repr_html_()


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("version*/*.json")), ids=lambda p: p.stem)
def test_every_released_file_prints_with_its_notes(path):
    loaded = op.load(path)
    assert max(map(len, repr(loaded).splitlines())) <= 80
    assert loaded.complete or "unfinished" in repr(loaded).lower()


@pytest.mark.parametrize(
    ("kind", "opening"),
    [
        ("finished", r"Probability 0\.001\d\d, or about 1 in \d\d0; odds 0\.001\d\d$"),
        ("cut short", "Unfinished. Probability between"),
        ("alarmed", "No valid answer"),
        ("never seen", r"Probability below 0\.00038, or less than 1 in 2,600"),
        ("always seen", r"Probability above 0\.9996"),
        ("a decision", r"Decision: the probability is below 0\.02, at 80% confidence"),
        ("log odds alone", r"Probability 0\.[78]\d+, or about [78]\d in 100"),
        ("ten events", "Probability of 10 events: from about 1 in 36 to 50 in 100"),
    ],
)
def test_the_answer_comes_first(kind, opening):
    assert re.match(opening, repr(made(kind)).splitlines()[0])


def test_a_decision_shows_the_interval_that_made_it():
    result = made("a decision")
    assert "80% interval" in repr(result)
    assert float(re.search(r"probability +\S+ to (\S+)", repr(result))[1]) <= 0.02
    assert result["threshold"].interval()[1] > 0.02


def test_the_guarantee_is_stated_only_where_it_holds():
    for kind in "finished", "exact", "ten events", "a comparison":
        assert "RMSE" in repr(made(kind))
    for kind in "cut short", "alarmed", "never seen", "a difference":
        assert "RMSE" not in repr(made(kind))


def test_the_posterior_stands_beside_the_answer_or_one_line_says_how_to_get_it():
    assert "the unknown parameters" in repr(made("exact"))
    result = made("simulated")
    assert "posterior=True" in repr(result)
    assert "the unknown parameters" in repr(op.summary(result, posterior=True))


def test_a_row_for_each_event_and_both_ends_of_a_long_table():
    assert len(re.findall(r"^\d+ ", repr(op.summary(known(np.zeros(44)))), re.M)) == 44
    rows = repr(curve(201)).splitlines()
    assert [rows[3].split()[0], rows[18], rows[33].split()[0]] == ["0", "(171 more)", "2"]


def test_the_brief_table():
    g = stats.norm.sf(np.add.outer(-MU, [0, 2]))
    for thing in known([0, 2]), op.estimate(known([0, 2]), rng=1):
        table = op.summary(thing, kind="brief", ci_prob=0.9)
        assert list(table) == ["probability", "odds", "mc90_lb", "mc90_ub", "eti90_lb", "eti90_ub"]
        assert table["probability"].values == pytest.approx(g.mean(axis=(0, 1)))
        assert table["eti90_ub"].values == pytest.approx(np.quantile(g, 0.95, axis=(0, 1)))
    assert "hdi95_lb" in op.summary(known(), kind="brief", ci_kind="hdi")
    pair = op.summary((known(1), known(2)), kind="brief")
    assert list(pair)[:4] == ["risk_difference", "risk_ratio", "odds_ratio", "mc95_lb"]
    swept = op.summary(curve(3), kind="brief")
    assert (swept.index.name, list(swept.index)) == ("level", [0, 1, 2])
    with pytest.raises(ValueError, match="`kind` must be"):
        op.summary(known(), kind="short")


def test_one_line_never_contradicts_itself():
    table = op.summary(op.estimate(coin([0.8, 0.6]), rmse=0.2, rng=1), kind="brief")
    assert table["odds"].values == pytest.approx(np.exp(special.logit(table["probability"].values)))


def test_a_doubt_about_the_fit_stays_in_every_view():
    apart = known(mu=MU + np.arange(4)[:, None])
    with pytest.warns(op.TraceErrorWarning, match="chains disagree"):
        views = [op.summary(apart), op.summary(apart, kind="brief")]
    views += [views[0].loc["odds"], views[1].round(2), op.estimate(apart, rng=1)]
    for view in views:
        assert "chains disagree" in words(view)
        assert "chains disagree" in re.sub(
            "<details.*?</details>", "", view._repr_html_(), flags=re.S
        )


def test_routine_notes_stay_out_of_the_way_even_after_a_save(tmp_path):
    result = made("weighted")
    result.save(tmp_path / "run.json")
    for view in result, op.load(tmp_path / "run.json"):
        assert any("is read as the weights" in note for note in view.notes)
        assert "is read as" not in words(view)
    assert "is read as the weights" in words(op.load(FIXTURES / "version4/weights-finished.json"))


def test_the_full_table_obeys_rounding_and_display_options():
    result = made("finished")
    table, value = op.summary(result), result["odds"].value
    assert repr(table).startswith(repr(result))
    assert repr(round(value, 6)) in repr(table.round(6))
    with pd.option_context("display.float_format", "{:.8f}".format):
        assert f"{value:.8f}" in repr(table)
    with pd.option_context("display.max_rows", 2, "display.max_columns", 4):
        assert "..." in repr(table)


def test_the_card_has_a_bar_for_each_row_and_folds_the_full_table():
    card = made("ten events")._repr_html_()
    assert card.count('aria-label="interval"') == 10
    assert "mcse_trace" in re.search("<details.*?</details>", card, re.S)[0]
    assert "<svg" not in curve(40)._repr_html_()


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (0.0013712, 1.3e-4, "0.00137"),
        (0.0013712, 1.3e-3, "0.0014"),
        (0.500012, 3e-5, "0.50001"),
        (0.99997, 0.002, "0.99997"),
        (1234.5, 200, "1,230"),
    ],
)
def test_digits_are_earned(value, margin, text):
    assert format_to_precision(value, margin, exponent=False) == text


def test_a_probability_in_words():
    found = list(map(in_words, [1.2e-9, 0.00137, 0.82, 0.999]))
    assert found == ["1 in 830 million", "1 in 730", "82 in 100", "all but 1 in 1,000"]


def diverged(level):
    mu = even(stats.norm(), shape=(4, 500))
    dims = ("chain", "draw")
    groups = {"posterior": {"mu": (dims, mu)}, "sample_stats": {"diverging": (dims, mu > 3)}}
    trace = xr.DataTree.from_dict({name: xr.Dataset(own) for name, own in groups.items()})
    return op.from_trace(trace, probability=lambda mu: stats.norm.sf(level, mu))


def test_a_solution_shows_the_doubts_about_its_fit():
    found = op.solve(diverged, {"level": (-1.0, 3.0)}, probability=0.2, tolerance=0.3, rng=1)
    assert found.complete
    for view in str(found), found._repr_html_():
        assert view.count("divergences") == 1


def test_a_plot_of_a_sweep_warns_once():
    curve = op.sweep(diverged, {"level": [0, 1, 2]}, op.Proportion(atol=0.1), rng=1)
    with pytest.warns(op.TraceErrorWarning, match="divergences") as caught:
        op.plot_sweep(curve, posterior=True)
    assert len(caught) == 1
