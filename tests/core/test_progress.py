import errno
import io
import math
import re
import time
import types

import nbclient
import nbformat
import pytest

import oddsplug as op
from oddsplug._engine import cost, runner
from support import coin

LINE = r"\d+/402 events in [\d,]+ draws, about \d:\d\d:\d\d left"
pytestmark = [pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning"), pytest.mark.slow]


def slow(rng):
    time.sleep(0.01)
    return rng.random() < 0.5


def test_quiet_when_short_or_switched_off(capsys):
    op.estimate(coin(0.5))
    op.estimate(slow, max_time=1.2, progressbar=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("terminal", [True, False])
def test_events_seen_and_time_left(terminal, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    op.estimate(slow, max_time=1.5, rng=1)
    out, shown = capsys.readouterr()
    assert re.search(LINE, shown)
    assert (out, "━" in shown) == ("", terminal)


@pytest.mark.parametrize(
    "strategy", [op.FixedSize(999), op.Threshold(0.47, 0.9999), op.BayesianStopping(sd=0.01)]
)
def test_other_strategies_show_progress(strategy, capsys):
    op.estimate(slow, strategy, max_time=1.2, rng=1)
    assert re.search(r"events in [\d,]+ draws, about", capsys.readouterr().err)


@pytest.mark.filterwarnings("ignore::Warning:(jupyter|zmq|nbclient)")
@pytest.mark.slow
@pytest.mark.full
def test_in_jupyter():
    code = (
        "import time, oddsplug as op\n"
        "op.estimate(lambda rng: time.sleep(0.01) or rng.random() < 0.5, max_time=1.5, rng=1)"
    )
    shown = []

    class Recording(nbclient.NotebookClient):
        def process_message(self, msg, cell, cell_index):
            if msg["msg_type"].endswith("display_data"):
                shown.append(msg["content"]["data"]["text/html"])
            return super().process_message(msg, cell, cell_index)

    Recording(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])).execute()
    assert re.fullmatch(f"<progress value=.*></progress> {LINE}", shown[0])
    assert shown[-1] == ""


@pytest.mark.parametrize("terminal", [True, False])
def test_a_full_disk_under_stderr_does_not_end_the_run(terminal, monkeypatch, tmp_path):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setattr("sys.stderr", Full())
    for _ in range(2):
        assert op.estimate(slow, op.FixedSize(110), checkpoint=tmp_path / "run.json").complete


CALLS = {
    "Proportion\\(draws=30\\)": lambda f, **k: op.estimate(f, max_draws=900, **k),
    "pass draws=15": lambda f, **k: op.compare(f, f, max_draws=2000, **k),
    "Proportion\\(draws=15\\)": lambda f, **k: op.sweep(f, {"x": [0.0, 1.0]}, max_draws=900, **k),
    "max_draws=30": lambda f, **k: op.solve(
        f, {"x": (0.0, 1.0)}, probability=0.3, max_draws=900, **k
    ),
}


@pytest.mark.full
@pytest.mark.parametrize("advice", CALLS)
@pytest.mark.parametrize(("seconds", "pause"), [(20, 0), (0.01, 0), (0.01, 10_000)])
@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_a_call_that_will_take_hours_says_so_once(advice, seconds, pause, monkeypatch, capsys):
    """The notice reads a clock on which each draw takes so many seconds, with one pause."""
    look, seen = cost.CostNotice.look, {0}

    def on_our_clock(notice, experiment, work, deadline):
        seen.add(work.draws)
        time = seconds * work.draws + pause * (len(seen) > 3)
        text = look(notice, experiment, work._replace(time=time), deadline)
        notice.due = math.inf if text else 0
        return text

    monkeypatch.setattr(cost.CostNotice, "look", on_our_clock)
    for setting in "_TICK_SECONDS", "_SHORTEST_TURN_SECONDS":
        monkeypatch.setattr(runner, setting, 1e-5)
    CALLS[advice](lambda rng, x=0.0: rng.random() < 0.1 + x / 2, rng=1, progressbar=False)
    notices = re.findall("hours.*", capsys.readouterr().err)
    assert len(notices) == (seconds > 1)
    assert all(re.search(advice, notice) for notice in notices)


@pytest.mark.parametrize(("batch", "warns"), [(50, False), (20_000, True)])
def test_small_and_quick_batches_forecast_nothing(batch, warns):
    """As at the start of a large sweep, where a batch of any size takes a millisecond."""
    experiment = types.SimpleNamespace(draws_left=lambda: 1e12, cheaper_call=str)
    notice = cost.CostNotice()
    looks = [cost.Work(second, 1000 * second * batch, 1000 * second) for second in range(5)]
    assert any(notice.look(experiment, work, math.inf) for work in looks) == warns
