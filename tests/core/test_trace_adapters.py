"""What an adapter may change in a `TraceSimulator`, and how one counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import oddsplug as op
from oddsplug import adapters

MU = np.random.default_rng(1).normal(0, 0.3, (4, 250))


def simulator(**options):
    return op.from_trace({"mu": MU}, lambda mu, rng: rng.normal(mu), **options)


class Gaussian(adapters.TraceSimulator):
    def __init__(self, threshold, claimed):
        mu, self.claimed = MU.ravel(), claimed
        super().__init__(
            adapters.Trace({"mu": MU}),
            lambda rows, rng: rng.normal(mu[rows]),
            {"mu": mu},
            event=lambda y: y > threshold,
        )

    def exact_log_odds(self):
        scores = MU.ravel() - self.claimed
        return (stats.norm.logcdf(scores) - stats.norm.logsf(scores))[:, None]


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_an_override_of_exact_log_odds_counts_if_the_draws_agree():
    direct = op.summary(Gaussian(7, claimed=7)).loc[("probability", "direct"), "estimate"]
    assert direct == pytest.approx(stats.norm.sf(7, MU).mean())
    assert "disagrees with the model's draws" in repr(Gaussian(1, claimed=2))


@pytest.mark.parametrize("kind", [float, object])
def test_an_override_may_give_a_table(kind):
    class InATable(Gaussian):
        def exact_log_odds(self):
            return pd.DataFrame(super().exact_log_odds(), dtype=kind)

    direct = op.summary(InATable(1, claimed=1)).loc[("probability", "direct"), "estimate"]
    assert direct == pytest.approx(stats.norm.sf(1, MU).mean())


def test_a_run_goes_on_without_an_override_that_raises():
    class WithoutFormula(Gaussian):
        def exact_log_odds(self):
            raise NotImplementedError("no formula")

    with pytest.warns(op.OddsplugWarning, match="not used, as it led to NotImplementedError"):
        result = op.estimate(WithoutFormula(1, claimed=1), rng=1)
    plain = op.estimate(simulator(event=lambda y: y > 1), rng=1)
    assert result["odds"].value == plain["odds"].value


@pytest.mark.parametrize("answer", [0.5, np.zeros(3), {"y": 0}, NotImplemented])
def test_a_run_goes_on_without_an_override_that_gives_no_log_odds(answer):
    class Unusable(Gaussian):
        def exact_log_odds(self):
            return answer

    with pytest.warns(op.OddsplugWarning, match="`exact_log_odds` is not used"):
        assert op.estimate(Unusable(1, claimed=1), rng=1).complete


def test_a_warning_names_the_draw_at_which_a_formula_is_nan():
    class WithNan(Gaussian):
        def exact_log_odds(self):
            log_odds = super().exact_log_odds()
            log_odds[7] = np.nan
            return log_odds

    with pytest.warns(op.OddsplugWarning, match="NaN at stored draw 7"):
        repr(WithNan(1, claimed=1))


def with_formula(forward, exact, **options):
    return adapters.TraceSimulator(
        adapters.Trace({"mu": MU}), forward, {"mu": MU.ravel()}, exact=exact, **options
    )


def test_a_formula_with_too_few_rows_gets_a_clear_error():
    short = with_formula(lambda rows, rng: rng.random(len(rows)) < 0.5, lambda: [0.0] * 3)
    with pytest.raises(ValueError, match="a row for each of the 1,000 stored draws"):
        op.estimate(short, rng=1)


def conditional(threshold):
    mu, tail = MU.ravel(), stats.norm.sf
    return with_formula(
        lambda rows, rng: rng.normal(mu[rows]),
        lambda: special.logit(tail(threshold, mu) / tail(0, mu)),
        event=lambda y: y > threshold,
        given=lambda y: y > 0,
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: op.summary(conditional(1)),
        lambda: op.estimate(conditional(1), op.Threshold(0.324), rng=1),
        lambda: op.summary(op.posterior_odds(conditional(1), rng=1)),
        lambda: op.summary(op.posterior_odds(op.estimate(conditional(1), rmse=0.3, rng=1))),
        lambda: op.compare(conditional(1), conditional(2), "risk_ratio", rmse=0.2, rng=1),
        lambda: op.sweep(conditional, {"threshold": [1, 2]}, rng=1),
        lambda: op.solve(conditional, {"threshold": (0.5, 3.0)}, probability=0.1, rng=1),
    ],
)
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_formula_has_a_caution_if_given_favours_some_stored_draws(call):
    with pytest.warns(op.OddsplugWarning, match="`direct` is the plain mean"):
        answer = call()
    assert "`direct` is the plain mean" in " ".join(str(answer).split())


def test_a_caution_about_its_formula_is_not_among_a_simulators_notes():
    """Those are in the fingerprint of any function that holds the simulator."""
    model = conditional(1)
    with pytest.warns(op.OddsplugWarning, match="plain mean"):
        repr(model)
    assert model.notes == ()


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_transposed_formula_that_the_draws_cannot_refute_has_a_caution():
    mu = MU.ravel()
    model = with_formula(
        lambda rows, rng: rng.normal(mu[rows])[:, None] > [6, 7],
        lambda: special.logit([stats.norm.sf(6, mu), stats.norm.sf(7, mu)]),
    )
    with pytest.warns(op.OddsplugWarning, match=r"shape \(2, 1000\).*transpose"):
        op.summary(model)


@pytest.mark.parametrize("rate", [0.9, 0.5, 0.01])
def test_a_formula_stands_if_given_is_as_likely_at_every_stored_draw(rate):
    mu = MU.ravel()
    model = with_formula(
        lambda rows, rng: {"y": rng.normal(mu[rows]), "u": rng.random(len(rows))},
        lambda: special.logit(stats.norm.sf(1, mu)),
        event=lambda draws: draws["y"] > 1,
        given=lambda draws: draws["u"] < rate,
    )
    table = op.summary(model)
    assert table.loc[("probability", "direct"), "estimate"] == pytest.approx(
        stats.norm.sf(1, mu).mean()
    )
    assert "plain mean" not in " ".join(str(table).split())


def test_a_run_says_so_if_its_trials_contradict_a_formula_that_passed_the_check():
    model = Gaussian(4, claimed=3.8)
    assert "simulated" not in repr(model)
    with pytest.warns(op.OddsplugWarning, match="trials contradict the simulator's formula"):
        result = op.estimate(model, op.Proportion(draws=5_000_000), rng=1)
    assert sum("contradict" in note for note in result.notes) == 1
    low, high = result["probability"].interval(0.999)
    assert low < stats.norm.sf(4, MU).mean() < high


def test_a_wrapped_source_keeps_the_traces_error():
    plain, wrapped = simulator(event=lambda y: y > 1), simulator(event=lambda y: y > 1)
    inner = wrapped.source.function
    wrapped.source = adapters.Vectorised(lambda size, rng: inner(size, rng))
    # With 200 trials at each stored draw, their noise moves the trace's error by about 3%.
    many = op.Proportion(draws=200_000)
    expected, share = (op.estimate(each, many, rng=1)["probability"] for each in (plain, wrapped))
    assert share.interval() == expected.interval()
    width = np.ptp(share.total_interval())
    assert width == pytest.approx(np.ptp(expected.total_interval()), rel=0.12)
    assert width > 2 * np.ptp(share.interval())


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_a_source_of_another_model_has_no_total_interval():
    other = simulator(event=lambda y: y > 1)
    other.source = adapters.Vectorised(lambda size, rng: rng.normal(2, size=size))
    result = op.estimate(other, rng=1)
    assert np.isnan(result["odds"].total_interval()).all()
    assert "own error is unknown" in " ".join(result.notes)


@pytest.mark.parametrize("repeats", [1, 7, 1500])
@pytest.mark.parametrize("given", [None, lambda x: x % 3 > 0])
def test_counts_go_to_their_own_stored_draws(repeats, given):
    numbers = np.arange(MU.size)
    counter = adapters.TraceSimulator(
        adapters.Trace({"mu": MU}),
        lambda rows, rng: numbers[rows],
        {"mu": MU.ravel()},
        event=lambda x: x % 2 == 1,
        given=given,
    )
    rows = np.array([3, 5, 5, 0, 8, 1, 6])
    kept = repeats * (np.ones(len(rows)) if given is None else given(rows))
    counts = counter.count(rows, repeats, np.random.default_rng(0))
    assert counts[..., 0].tolist() == (kept * [rows % 2, 1 - rows % 2]).tolist()
