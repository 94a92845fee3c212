import errno
import io
import re
import time

import nbclient
import nbformat
import pytest

import oddsplug as op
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
