"""What pytest loads in every session. It imports nothing heavy until a marked test runs.

Any version of pytest may load it, so it uses no hook wrapper and no stash.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import pytest

from oddsplug_pytest._randomness import fresh_parameters

if TYPE_CHECKING:
    from oddsplug_pytest._trials import Trials

_running: dict[pytest.Item, Trials] = {}
_MARKER = (
    "probability(above=None, below=None, confidence=0.99, max_draws=1000, max_time=None): run the "
    "test's body as trials, until its chance of passing is shown to be above or below a level."
)


def seed(text: str) -> int:
    """argparse shows this function's name if it raises."""
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("oddsplug").addoption(
        "--oddsplug-replay",
        type=seed,
        metavar="SEED",
        help="Run each test that is marked `probability` once, as the trial with this seed.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", _MARKER)
    config.pluginmanager.register(_CheckOfRepeats(), "oddsplug-check")


def pytest_report_header(config: pytest.Config) -> str | None:
    if config.getoption("oddsplug_replay") is None:
        return None
    return "oddsplug: each test marked `probability` runs one trial, which settles no claim"


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    if _is_the_projects_own(config):
        terminalreporter.write_line(
            "oddsplug: this project registers its own marker `probability`, so no test ran as "
            "trials. To use oddsplug's, remove that entry from `markers`."
        )


def _is_the_projects_own(config: pytest.Config) -> bool:
    """Whether the project has registered a marker of this name for its own ends."""
    others = (line for line in config.getini("markers") if line != _MARKER)
    return any(re.match(r"\s*probability\b", line) for line in others)


def _claim_on(item: pytest.Item) -> list[pytest.Mark]:
    """The markers of the test, or else of its class or module. Those of a case come last.

    Markers that name no level may be labels, from before the plugin was installed.
    """
    marks: list[pytest.Mark] = []
    if item.get_closest_marker("probability") is None or _is_the_projects_own(item.config):
        return []
    for node in reversed(item.listchain()):
        marks = [mark for mark in node.own_markers if mark.name == "probability"] + marks
        if any(mark.kwargs.keys() & {"above", "below"} for mark in marks):
            return marks
    return []


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    if not isinstance(item, pytest.Function) or item.get_closest_marker("probability") is None:
        return
    if _claim_on(item):
        # pytest looks for no fixture where there is a value already.
        item.funcargs.update(dict.fromkeys(fresh_parameters(item)))
    elif not _is_the_projects_own(item.config):
        text = (
            "The marker `probability` has no `above=` or `below=`, so the test runs just once. "
            "Write it as in @pytest.mark.probability(above=0.9)."
        )
        item.warn(pytest.PytestUnknownMarkWarning(text))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """pytest, unittest or a plugin for async tests then calls `item.obj` once, as for any test."""
    if not isinstance(item, pytest.Function) or not (marks := _claim_on(item)):
        return
    from oddsplug_pytest._trials import Trials

    test, trials = item.obj, Trials(item, marks)

    def restore() -> None:
        item.obj = test
        del _running[item]

    item.obj, _running[item] = trials.around(test), trials
    item.addfinalizer(restore)


class _CheckOfRepeats:
    @pytest.hookimpl(trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> None:
        if item in _running and not _running[item].have_begun:
            pytest.fail(
                "The marker `probability` could not repeat this test, as something other than "
                "pytest calls it. Write it as a plain test function.",
                pytrace=False,
            )
