"""What a file holds of a strategy."""

from __future__ import annotations

from typing import Any, Self

from oddsplug._compat.fingerprint import is_same_in_an_older_file
from oddsplug._simulators.fingerprint.hashing import SamplingHasher
from oddsplug._strategies.reporting import Reporting
from oddsplug._util.typing import Array

_SETTINGS_TAG = "5:"  # the format version that brought these digests
# Each of our own strategies by the name under which a file stores it. Defining one lists it here.
BUILT_IN: dict[str, type[Any]] = {}


class Storage(Reporting):
    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("oddsplug."):
            BUILT_IN[cls.__name__] = cls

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

    def _is_same_as(self, stored: Storage) -> bool:
        current, other = self._description(), stored._description()
        if current == other:
            return True
        return is_same_in_an_older_file(current, other, self._users_object)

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
    def _restored(cls, **fields: Any) -> Self:
        return cls(**fields)


def _settings_of(strategy: object) -> list[object]:
    """A strategy's class and attributes. Its code is checked by where it stops."""
    slots = [getattr(strategy, name, None) for name in getattr(type(strategy), "__slots__", ())]
    values = list(strategy) if isinstance(strategy, tuple) else []
    return [type(strategy).__name__, getattr(strategy, "__dict__", None), slots, values]
