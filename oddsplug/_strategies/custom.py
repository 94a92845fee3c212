"""Strategies that users write themselves."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._stats.block import Block
from oddsplug._stats.scales import SCALES
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.stopping import StoppingRule
from oddsplug._util import checks
from oddsplug._util.typing import Array

_LEAST_BOUND = 1e-5


@runtime_checkable
class Strategy(Protocol):
    """The protocol for a strategy of your own: when to stop, and what to report.

    Both methods are pure, elementwise functions of two integer arrays. The run stops for an event
    at the first trial after which `should_stop` is true, whatever the batch size. The estimate
    gets the anytime-valid interval, which holds under any stopping rule, and no `rmse_bound`.

    See Also
    --------
    estimate : It takes one among its `strategies`.

    Examples
    --------
    >>> import oddsplug as op
    >>> class TenSuccesses:
    ...     name, quantity = "rough", "probability"
    ...     def should_stop(self, successes, failures):
    ...         return successes >= 10
    ...     def report(self, successes, failures):
    ...         p = successes / (successes + failures)
    ...         return p, p * ((1 - p) / successes) ** 0.5
    >>> op.estimate(lambda rng: rng.random() < 0.1, TenSuccesses(), rng=1)["rough"].successes
    10
    """

    @property
    def name(self) -> str:
        """The key in the result."""

    @property
    def quantity(self) -> str:
        """The scale: "odds", "log_odds", "probability" or "log_probability"."""

    def should_stop(self, successes: Array, failures: Array) -> ArrayLike:
        """Say whether these counts are enough.

        Parameters
        ----------
        successes, failures : array of int
            The counts of each outcome.

        Returns
        -------
        array of bool
            True where the run should stop.
        """

    def report(self, successes: Array, failures: Array) -> tuple[ArrayLike, ArrayLike]:
        """Work out the estimate from the final counts.

        Parameters
        ----------
        successes, failures : array of int
            The counts of each outcome.

        Returns
        -------
        value : array of float
            The estimate.
        sd : array of float
            Its standard error.
        """


class _UsersRule(StoppingRule):
    def __init__(self, name: str, quantity: str) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"The `name` of a strategy must be some text, not {name!r}.")
        vars(self).update(name=name, quantity=checks.one_of("quantity", quantity, tuple(SCALES)))

    def _may_stop(self, counts: Array, block: Block) -> Array:
        """Mark every event as able to stop, since nothing is known of a user's rule."""
        return ~self._complete(counts)


class CustomRule(_UsersRule):
    """Any object that follows the `Strategy` protocol."""

    def __init__(self, rule: Strategy) -> None:
        super().__init__(rule.name, rule.quantity)
        self._rule = rule

    def __repr__(self) -> str:
        return repr(self._rule)

    def should_stop(self, successes: Array, failures: Array) -> Array:
        stop = np.asarray(self._rule.should_stop(successes, failures))
        if stop.dtype != bool or stop.shape != successes.shape:
            raise TypeError(
                f"`should_stop` of the strategy {self.name!r} must return one boolean for each "
                f"pair of counts, shape {successes.shape}, but gave {stop.dtype} of shape "
                f"{stop.shape}. Write it with elementwise NumPy operations."
            )
        return stop

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        value, sd = self._rule.report(successes, failures)
        return np.asarray(value), np.asarray(sd)

    def _check_source(self, bound: float, recorded: bool) -> None:
        if bound < _LEAST_BOUND:
            raise ValueError(
                f"A strategy of your own looks at every trial, and with bound={bound:.3g} they are "
                "far too many. Use a built-in strategy."
            )

    @property
    def _users_object(self) -> object:
        return self._rule


class StoredRule(_UsersRule):
    """A user's strategy as read from a file: what it reported, without its code."""

    def __init__(self, name: str, quantity: str, settings: str, reports: list[Any]) -> None:
        super().__init__(name, quantity)
        self._settings = settings
        self._reports = {(s, f): (float(value), float(sd)) for s, f, value, sd in reports}

    def __repr__(self) -> str:
        return f"Strategy(name={self.name!r}, quantity={self.quantity!r})"

    def _code_is_missing(self) -> ValueError:
        return ValueError(
            f"The code of your strategy {self.name!r} is not stored in a file. Continue "
            "with estimate(simulator, strategies, checkpoint=path), which supplies it."
        )

    def should_stop(self, successes: Array, failures: Array) -> Array:
        raise self._code_is_missing()

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        keys = zip(successes.tolist(), failures.tolist(), strict=True)
        value, sd = np.array([self._reports[key] for key in keys]).T
        return value, sd

    def _for_resuming(self, counts: Array) -> BaseStrategy:
        if not self._complete(counts).all():
            raise self._code_is_missing()
        return self

    def _description(self) -> dict[str, Any]:
        described = {"name": self.name, "quantity": self.quantity, "settings": self._settings}
        return {"kind": "foreign", **described}
