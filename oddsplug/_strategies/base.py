"""What the loop, the files and the tables ask of any strategy."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from oddsplug._compat.fingerprint import fingerprint
from oddsplug._simulators.fingerprint.hashing import SamplingHasher
from oddsplug._stats.block import Block
from oddsplug._stats.intervals import anytime_interval
from oddsplug._stats.scales import Scale
from oddsplug._util.typing import Array

NEVER = 2**62
_CELLS_AT_ONCE = 2**20
_SETTINGS_TAG = "5:"  # the format version that brought these digests
_MOST_SIMULATED_TRIALS = 10**9
# Each of our own strategies by the name under which a file stores it. Defining one lists it here.
BUILT_IN: dict[str, type[BaseStrategy]] = {}


class Progress(NamedTuple):
    """How far the slowest event has come."""

    share: float | None
    trials_to_go: float | None
    text: str


class Level(NamedTuple):
    """The probability about which a strategy decides, and the confidence of its decision."""

    probability: float
    confidence: float


class BaseStrategy(ABC):
    """A strategy is a set of pure functions of `counts`, an integer array with a column per event.

    The caller owns the loop: it gets counts from `_start`, and passes each block to `_advance`.
    The methods are private because the built-in strategies are public classes.
    """

    name: ClassVar[str]
    _interval_kind: ClassVar[str] = "anytime"

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("oddsplug."):
            BUILT_IN[cls.__name__] = cls

    # Counting

    @abstractmethod
    def _start(self, events: int) -> Array:
        """The counts before the first trial."""

    @abstractmethod
    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        """Read a block. Return the new counts, and the last row at which an event finished."""

    @abstractmethod
    def _slack(self, counts: Array) -> tuple[Array, Array]:
        """While fewer successes and fewer failures than these arrive, `_skip` may count them."""

    @abstractmethod
    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        """Add trials among which no event can have finished."""

    @abstractmethod
    def _complete(self, counts: Array) -> Array:
        """Whether each event has finished."""

    @abstractmethod
    def _totals(self, counts: Array) -> tuple[Array, Array]:
        """The successes and the failures that were counted."""

    def _advance_by_halves(self, counts: Array, block: Block) -> tuple[Array, int]:
        """Read a very large block by halves, skipping each half in which no event can finish."""
        half = block.rows // 2
        counts, early = self._advance(counts, block.part(0, half))
        counts, late = self._advance(counts, block.part(half, block.rows))
        return counts, half + late if late else early

    # Reporting

    @property
    @abstractmethod
    def _scale(self) -> Scale: ...

    @abstractmethod
    def _point(self, counts: Array) -> tuple[Array, Array]:
        """The estimate and its standard error, for finished events."""

    @abstractmethod
    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """The interval in log odds, for finished events."""

    def _anytime_interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """The interval in log odds, for unfinished events."""
        return anytime_interval(*self._totals(counts), alpha)

    def _centre(self, counts: Array) -> Array:
        """A finite guess at the log odds, about which a trace's error widens the interval."""
        successes, failures = self._totals(counts)
        return np.asarray(np.log((successes + 0.5) / (failures + 0.5)))

    @abstractmethod
    def _progress(self, counts: Array) -> Progress: ...

    @property
    def _guarantee(self) -> float:
        """The bound on the RMSE at every p, or NaN if there is none."""
        return math.nan

    @property
    def _level(self) -> Level | None:
        """The level that it decides about, or None if it makes an estimate."""
        return None

    def _promise(self, alone: bool) -> str:
        """What it guarantees, in words. `alone` says that the run has no other strategy."""
        return ""

    def _missed_target(self, counts: Array) -> Array:
        """The events that `_cap` ended short of the accuracy that was asked for."""
        return np.zeros(counts.shape[1], dtype=bool)

    def _floor_note(self, counts: Array) -> str:
        """A note, if an absolute tolerance ended some event before a relative one did."""
        return ""

    # Limits

    @property
    def _least_trials(self) -> int:
        """The fewest trials in which a run can finish."""
        return 1

    @property
    def _most_trials(self) -> int | None:
        """The most trials that a run takes. None if it may wait without end for an outcome."""
        return None

    @property
    def _cap(self) -> int | None:
        """The most trials that the user said they could afford."""
        return None

    @property
    def _legs(self) -> tuple[int, int] | None:
        """The successes that end leg 1 and the failures that end leg 2, if it has legs."""
        return None

    @property
    def _prior_parameters(self) -> tuple[float, float] | None:
        """Those of the beta prior under which its estimate and interval are a posterior's."""
        return None

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        """Whether each event can finish, given the most of each outcome that a run might see."""
        return np.asarray(successes + failures > 0)

    def _check_source(self, bound: float, recorded: bool) -> None:  # noqa: B027
        """Raise if it cannot finish on such a source. A draw stands for 1 / `bound` trials."""

    # Going on from a stored run

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """The strategy under which a stored run goes on when this one is asked for, if any can."""
        if self._is_same_as(stored):
            return self
        return self if tighten and self._outlasts(stored) else None

    def _outlasts(self, other: BaseStrategy) -> bool:
        """Whether it never stops before the other does, and so can go on from its counts."""
        return False

    def _at_rmse(self, rmse: float) -> BaseStrategy | None:
        """The same kind of strategy at another accuracy, if it has a guarantee."""
        return None

    def _at_end_of_record(self, trials: int) -> BaseStrategy:
        """What it becomes once a record has run out after so many trials."""
        return self

    def _for_resuming(self, counts: Array) -> BaseStrategy:
        """What it is when a stored run goes on, perhaps with a longer record."""
        return self

    def _reopened(self, counts: Array, events: Array) -> Array:
        """The counts with these events unfinished again. Only a strategy with a `_level` can."""
        raise NotImplementedError

    # Storing

    def _description(self) -> dict[str, Any]:
        """JSON values that are equal for two strategies that do the same."""
        if BUILT_IN.get(type(self).__name__) is type(self) and self._users_object is self:
            return {"kind": type(self).__name__, **vars(self)}
        settings = SamplingHasher()(_settings_of(self._users_object))
        return {
            "kind": "foreign",
            "name": self.name,
            "quantity": self._scale.name,
            "settings": f"{_SETTINGS_TAG}{settings}",
        }

    @property
    def _users_object(self) -> object:
        """The object that holds the settings of a strategy that is not built in."""
        return self

    def _is_same_as(self, stored: BaseStrategy) -> bool:
        current, other = self._description(), stored._description()
        if current == other:
            return True
        if "settings" not in other or other["settings"].startswith(_SETTINGS_TAG):
            return False
        # Files of format versions 1 to 4 hold the earlier digest.
        return current | {"settings": fingerprint(self._users_object, classes=False)} == other

    def _stored(self, counts: Array) -> dict[str, Any]:
        """What a file holds of the strategy. For a user's own, that is what it reported."""
        stored = self._description()
        if stored["kind"] == "foreign":
            done = counts[:, self._complete(counts)]
            columns = [*self._totals(done), *self._point(done)] if done.size else []
            rows = zip(*(column.tolist() for column in columns), strict=True)
            stored["reports"] = [[s, f, repr(value), repr(sd)] for s, f, value, sd in rows]
        return stored

    @classmethod
    def _restored(cls, **fields: Any) -> BaseStrategy:
        return cls(**fields)

    # Calibration

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        """The counts of finished runs at a known p, or one p for each. Each run is a column."""
        counts, trials = self._start(runs), 0
        while len(going := np.flatnonzero(~self._complete(counts))):
            if trials > _MOST_SIMULATED_TRIALS:
                raise ValueError(f"{self!r} did not stop in {trials:,} draws at p = {np.min(p):g}.")
            rows = max(1, min(16 + trials // 4, _CELLS_AT_ONCE // len(going)))
            block = Block(rng.random((rows, len(going))) < np.broadcast_to(p, runs)[going])
            counts[:, going] = self._advance(counts[:, going], block)[0]
            trials += rows
        return counts


def _settings_of(strategy: object) -> list[object]:
    """A strategy's class and attributes. Its code is checked by where it stops."""
    slots = [getattr(strategy, name, None) for name in getattr(type(strategy), "__slots__", ())]
    values = list(strategy) if isinstance(strategy, tuple) else []
    return [type(strategy).__name__, getattr(strategy, "__dict__", None), slots, values]


def too_extreme(p: float | Array) -> ValueError:
    """For runs that are too long to count. An array of p was drawn from a distribution."""
    if np.ndim(p) == 0:
        return ValueError(
            f"At p = {p:g} a run takes too many draws to count. Use a less extreme p."
        )
    return ValueError(
        f"The distribution gave a p within {np.minimum(p, 1 - p).min():.2g} of 0 or 1, where a run "
        "takes too many draws to count. Use one that keeps further away, such as "
        "scipy.stats.loguniform(1e-9, 0.5), or a strategy with a limit, such as FixedSize."
    )


def smoothed_probability(successes: Array, failures: Array) -> Array:
    """A guess at p that is never 0 or 1."""
    guess: Array = (successes + 0.5) / (successes + failures + 1)
    return guess


def too_many_trials(strategy: BaseStrategy, bound: float) -> ValueError:
    return ValueError(
        f"With a bound of {bound:.3g} or less, {strategy!r} needs more trials than the 9e+15 "
        "that can be counted. Ask for less accuracy. Or multiply the draws and the bound by a "
        "constant, such as 1 / bound, and divide the probability by it."
    )
