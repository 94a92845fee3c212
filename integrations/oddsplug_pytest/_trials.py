"""Running a marked test's body as trials, and telling pytest how that ended."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import os
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pytest

import oddsplug as op
from oddsplug_pytest._claim import Claim
from oddsplug_pytest._fixtures import check_it_can_be_repeated, ready_for_a_trial
from oddsplug_pytest._randomness import (
    GENERATOR_NAMES,
    SEED_NAMES,
    check_trials_can_differ,
    derived_seed,
    fresh_parameters,
)

__tracebackhide__ = True  # pytest then shows the test's own frames alone


class ClaimNotShown(pytest.fail.Exception, AssertionError):  # type: ignore[name-defined,misc]
    """It shows no frame of ours, and `xfail(raises=AssertionError)` expects it."""

    __module__ = "builtins"  # so that pytest prints its bare name

    def __init__(self, verdict: str) -> None:
        pytest.fail.Exception.__init__(self, verdict, pytrace=False)


def _check_nothing_returned(value: object) -> None:
    if value is not None:
        pytest.fail(
            f"The test returned a {type(value).__name__}, but only a failed `assert` makes a "
            "failed trial. Write `assert` in place of `return`.",
            pytrace=False,
        )


def _progress_of(generator: np.random.Generator) -> object:
    bits: Any = generator.bit_generator
    return bits.state, bits.seed_seq.n_children_spawned


def _as_an_argument(item: pytest.Function) -> str:
    """Its id would be relative to the root folder, and may end in xdist's "@group"."""
    path = item.path
    with contextlib.suppress(ValueError):  # it is on another drive
        path = Path(os.path.relpath(path, item.config.invocation_params.dir))
    classes = [node.name for node in item.listchain() if isinstance(node, pytest.Class)]
    return "::".join([path.as_posix(), *classes, item.name])


class Trials:
    def __init__(self, item: pytest.Function, marks: list[pytest.Mark]) -> None:
        self._item, self._parameters = item, fresh_parameters(item)
        self._replayed: int | None = item.config.getoption("oddsplug_replay")
        try:
            check_it_can_be_repeated(item)
            check_trials_can_differ(item)
            self._claim = Claim(marks)
            self._claim.check_it_can_pass()
        except (TypeError, ValueError) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        self.have_begun = False
        self._first_failure: tuple[int, AssertionError] | None = None
        self._may_have_used_randomness = not set(self._parameters) <= set(GENERATOR_NAMES)

    def around(self, test: Callable[..., Any]) -> Callable[..., Any]:
        """A function that takes the same fixtures, and runs all the trials."""

        @functools.wraps(test)
        def repeated(**fixtures: Any) -> None:
            for seed in self._seeds():
                with self._trial(seed, fixtures) as arguments:
                    _check_nothing_returned(test(**arguments))
            self._conclude()

        @functools.wraps(test)
        async def repeated_async(**fixtures: Any) -> None:
            for seed in self._seeds():
                with self._trial(seed, fixtures) as arguments:
                    _check_nothing_returned(await test(**arguments))
            self._conclude()

        return repeated_async if inspect.iscoroutinefunction(test) else repeated

    def _seeds(self) -> Iterator[int]:
        self.have_begun = True
        if self._replayed is not None:
            yield self._replayed
            return
        # Unlike the node's id, its name is the same from any folder and on any worker.
        _, _, name = self._item.location
        deadline = monotonic() + self._claim.max_time
        for index in itertools.count():
            yield derived_seed(name, index)
            is_spent = index + 1 >= self._claim.max_draws or monotonic() > deadline
            if self._claim.is_settled or is_spent:
                return

    def _randomness(self, seed: int) -> dict[str, Any]:
        """A second such parameter gets numbers of its own."""
        values: dict[str, Any] = {}
        for place, name in enumerate(self._parameters):
            own = derived_seed(seed, place) if place else seed
            values[name] = np.random.default_rng(own) if name in GENERATOR_NAMES else own
        return values

    @contextlib.contextmanager
    def _trial(self, seed: int, fixtures: dict[str, Any]) -> Iterator[dict[str, Any]]:
        randomness = self._randomness(seed)
        watched = [] if self._may_have_used_randomness else list(randomness.values())
        untouched = list(map(_progress_of, watched))
        try:
            yield ready_for_a_trial(self._item, fixtures) | randomness
        except AssertionError as error:
            if self._replayed is not None:
                raise
            self._claim.count(passed=False)
            self._first_failure = self._first_failure or (seed, error)
        except (Exception, pytest.fail.Exception) as error:
            if self._replayed is None:
                self._record(seed)
                trial = len(self._claim.outcomes) + 1
                error.add_note(f"This ended the test, in trial {trial:,}. {self._replay(seed)}")
            raise
        else:
            self._claim.count(passed=True)
        self._may_have_used_randomness |= list(map(_progress_of, watched)) != untouched

    def _replay(self, seed: int) -> str:
        if not self._parameters:
            return "The test takes no `rng` or `seed`, so that trial cannot be replayed."
        test = shlex.quote(_as_an_argument(self._item))
        return f"To run just that trial:\n    pytest {test} --oddsplug-replay={seed}"

    def _record(self, failing_seed: int | None) -> None:
        """These go into the JUnit report."""
        claim, properties = self._claim, self._item.user_properties
        # A plugin that reruns a test keeps its item.
        properties[:] = [each for each in properties if not each[0].startswith("oddsplug_")]
        properties.append(("oddsplug_trials", len(claim.outcomes)))
        properties.append(("oddsplug_passed", claim.passes))
        if failing_seed is not None and self._parameters:
            properties.append(("oddsplug_failing_seed", failing_seed))

    def _warn_if_unused(self) -> None:
        if self._parameters and not self._may_have_used_randomness:
            text = (
                f"No trial drew from `{self._parameters[0]}`. If the test seeds itself, its trials "
                "are all one and the verdict does not hold. Take all its randomness from there."
            )
            self._item.warn(op.OddsplugWarning(text))
        of_fixtures = sorted({*SEED_NAMES, *GENERATOR_NAMES}.intersection(self._item.fixturenames))
        if of_fixtures and not self._parameters and len(set(self._claim.outcomes)) == 1:
            text = (
                f"Only fixtures take `{of_fixtures[0]}`, and they are set up once for all trials. "
                "If they draw the test's data, its trials are all one and the verdict does not "
                f"hold. Give the test the parameter `{of_fixtures[0]}`, and draw in its body."
            )
            self._item.warn(op.OddsplugWarning(text))

    def _conclude(self) -> None:
        if self._replayed is not None:
            return
        self._record(self._first_failure[0] if self._first_failure else None)
        self._warn_if_unused()
        if (failure := self._claim.failure()) is None:
            return
        side, verdict = failure
        if side == "below" or self._first_failure is None:  # no failed trial is to blame
            raise ClaimNotShown(verdict)
        seed, error = self._first_failure
        error.add_note(f"\n{verdict}\nThis is the first trial that failed. {self._replay(seed)}")
        raise error
