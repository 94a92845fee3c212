"""Finding a builder whose calls change the model of a point that it built earlier.

All points are built before any runs, so they would all get the last one's model. Signs of that are
cheap to look for. Only on seeing one are a few points built again, and their draws compared.
"""

from __future__ import annotations

import contextlib
import os
import types
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import (
    BRIEF_SECONDS,
    THOROUGH_SECONDS,
    Probe,
    probe,
    probe_like,
    spread,
)
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.runner import Runner
from oddsplug._simulators.fingerprint.hashing import PLAIN, SamplingHasher
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._util.users_code import closure_of, is_users, is_users_function
from oddsplug._util.warnings import warn

_POINTS_REBUILT = 4
_LONGEST_PATH, _BYTES_READ = 4096, 2**16


class _NamingHasher(SamplingHasher):
    """Also notes each number, text and array that it meets, under a name such as `config['mu']`."""

    def __init__(self) -> None:
        super().__init__()
        self.values: dict[tuple[int, str], str] = {}
        self.paths: set[str] = set()
        self._labels: dict[int, str] = {}

    def _members(self, value: Any) -> dict[str, Any]:
        label = self._labels.get(id(value))
        if type(value) is types.FunctionType and is_users_function(value):
            home = value.__globals__
            read = {name: home[name] for name in value.__code__.co_names if name in home}
            return read | closure_of(value)
        if type(value) is dict and label and len(value) < self.most_objects:
            return {f"{label}[{key!r}]": member for key, member in value.items()}
        kind = value if isinstance(value, type) else type(value)
        if isinstance(value, types.ModuleType) and is_users(value.__name__):
            return {f"{value.__name__}.{name}": member for name, member in vars(value).items()}
        if is_users(kind.__module__):
            members = getattr(value, "__dict__", {}).items()
            return {f"{label or kind.__name__}.{name}": member for name, member in members}
        return {}

    def _parts(self, value: Any) -> Iterable[Any]:
        if isinstance(value, PurePath):
            self.paths.add(str(value))
        for name, member in self._members(value).items():
            if type(member) in PLAIN or isinstance(member, np.ndarray | np.generic):
                self.values[id(value), name] = SamplingHasher()(member)
            else:
                self._labels.setdefault(id(member), name)
        return super()._parts(value)

    def existing_paths(self) -> list[str]:
        named = (text for text in self.texts | self.paths if 1 < len(text) < _LONGEST_PATH)
        return [path for path in named if os.path.exists(path)]


def _looked_through(simulator: Simulator) -> _NamingHasher:
    hasher = _NamingHasher()
    hasher(definition_of(simulator))
    return hasher


def _named_values(simulator: Simulator) -> dict[tuple[int, str], object]:
    """What a simulator can read, by its holder and name, with the files and variables it names."""
    hasher = _looked_through(simulator)
    values: dict[tuple[int, str], object] = dict(hasher.values.items())
    for name in hasher.texts.intersection(os.environ):
        values[0, f"os.environ[{name!r}]"] = os.environ[name]
    for path in filter(os.path.isfile, hasher.existing_paths()):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            values[0, os.path.basename(path)] = file.read(_BYTES_READ)
    return values


class SharingCheck:
    """Watches the points that one builder makes. Tell it of each with `add`."""

    def __init__(self, model: SweptModel, runner: Runner) -> None:
        self._model, self._runner = model, runner
        self._is_open = model.builds
        self._identities: dict[ActiveRun, str] = {}
        self._fingerprints = Fingerprints(whole=False)
        self._first_probe: Probe | None = None

    def add(self, active: ActiveRun) -> None:
        (simulator,) = active.simulators
        if not self._is_open or simulator.source.recorded:
            return
        if not self._identities and not self._runner.settings.asks_for_workers:
            hasher = _looked_through(simulator)
            if simulator.source.seeded and (hasher.unseen or hasher.existing_paths()):
                # A fingerprint cannot follow what it reads, but its draws will show a change.
                with contextlib.suppress(Exception):  # the run reports it, with its draws so far
                    self._first_probe = probe(simulator, BRIEF_SECONDS)
        self._identities[active] = self._fingerprints.of(simulator)

    def _present_identities(self) -> dict[ActiveRun, str]:
        self._fingerprints = Fingerprints(whole=False)
        return {active: self._fingerprints.of(active.simulators[0]) for active in self._identities}

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Raise if a build within this changes the model of a point that was built before it."""
        if not self._is_open:
            yield
            return
        # Running may have changed them too, which is no fault of a build.
        self._identities = self._present_identities()
        environment = dict(os.environ)
        yield
        suspect = self._suspect(environment) if len(self._identities) > 1 else None
        if suspect is not None:
            self._is_open = False  # one look is enough
            with self._runner.at(suspect.points):
                self._examine(suspect)

    def _suspect(self, environment: dict[str, str]) -> ActiveRun | None:
        present = self._present_identities()
        for active, identity in present.items():
            if identity != self._identities[active]:
                return active
        first = next(iter(present))
        # If two points look the same, whatever sets them apart is held outside them.
        if len(set(present.values())) < len(present) or os.environ != environment:
            return first
        earlier, self._first_probe = self._first_probe, None
        if earlier and probe_like(earlier, first.simulators[0]).batches != earlier.batches:
            return first
        return None

    def _rebuild(self, active: ActiveRun) -> Simulator:
        return self._model(active.setting, active.levels)

    def _examine(self, suspect: ActiveRun) -> None:
        """The change may be harmless, as to a cache or a count of calls, so it is made again."""
        simulator = self._rebuild(suspect)
        first_values = _named_values(simulator)
        self._rebuild(suspect)
        drawn = probe(simulator, THOROUGH_SECONDS / 4)
        repeats = probe_like(drawn, simulator).batches == drawn.batches
        values = _named_values(simulator)
        steady = [key for key in values if first_values.get(key) == values[key]]

        others = [active for active in self._identities if active is not suspect]
        overwritten: set[str] = set()
        draws_changed = False
        for other in spread(others, _POINTS_REBUILT):
            self._rebuild(other)
            after = _named_values(simulator)
            overwritten |= {key[1] for key in steady if after.get(key) != values[key]}
            again = probe_like(drawn, simulator)
            if repeats:
                draws_changed |= again.batches != drawn.batches
            else:
                draws_changed |= again.has_another_rate_than(drawn)

        names = ", ".join(f"`{name}`" for name in sorted(overwritten)[:3]) or "a value or a file"
        shared = f"The points share {names}, which each call of the function changes"
        fix = (
            "Give each point its own, as with dict(config, mu=mu), copy.deepcopy(model) or a file "
            "named after the point, or make the object inside the function."
        )
        if draws_changed:
            raise ValueError(f"{shared}, so all would get the last point's model. {fix}")
        if overwritten:
            warn(f"{shared}. If the draws depend on it, all have the last point's model. {fix}")
