"""What pytest loads in every session. It imports nothing heavy until a marked test runs."""

from __future__ import annotations

import re
from collections.abc import Generator

import pytest

from oddsplug_pytest._randomness import fresh_parameters

_CLAIM = pytest.StashKey[pytest.Mark]()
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


def pytest_report_header(config: pytest.Config) -> str | None:
    if config.getoption("oddsplug_replay") is None:
        return None
    return "oddsplug: each test marked `probability` runs one trial, which settles no claim"


def _is_the_projects_own(config: pytest.Config) -> bool:
    """Whether the project has registered a marker of this name for its own ends."""
    others = (line for line in config.getini("markers") if line != _MARKER)
    return any(re.match(r"\s*probability\b", line) for line in others)


def _claim_on(item: pytest.Item) -> pytest.Mark | None:
    """The marker, if it is ours. A bare one may be a label from before the plugin was installed."""
    mark = item.get_closest_marker("probability")
    if mark is None or not isinstance(item, pytest.Function):
        return None
    if mark.kwargs.keys() & {"above", "below"}:
        return mark
    if _is_the_projects_own(item.config):
        return None
    if mark.args or mark.kwargs:
        return mark  # its arguments are wrong, and the test will say so
    text = "The marker `probability` has no `above=` or `below=`, so the test runs just once."
    item.warn(pytest.PytestWarning(text))
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    if (mark := _claim_on(item)) is not None:
        assert isinstance(item, pytest.Function)
        item.stash[_CLAIM] = mark
        # pytest looks for no fixture where there is a value already.
        item.funcargs.update(dict.fromkeys(fresh_parameters(item)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    if (mark := item.stash.get(_CLAIM, None)) is None:
        return (yield)
    from oddsplug_pytest._trials import Trials

    assert isinstance(item, pytest.Function)
    test, trials = item.obj, Trials(item, mark)
    item.obj = trials.around(test)
    try:
        yield
    finally:
        item.obj = test
    if not trials.have_begun:
        pytest.fail(
            "The marker `probability` could not repeat this test, as something other than pytest "
            "calls it. Write it as a plain test function.",
            pytrace=False,
        )
