"""How the checkpoint of an older release gave out its swept names, so that it goes on that way.

Releases have differed on whether a name that the event takes also goes to a function's **kwargs.
Up to 0.5.0, it did not set the model's input of that name.
"""

from __future__ import annotations

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.trying import subsets, tried
from oddsplug._compat import identities
from oddsplug._engine.runner import Runner
from oddsplug._engine.sampling.stream import SimulatorInfo
from oddsplug._simulators.fingerprint.identity import Likeness
from oddsplug._simulators.simulator import Simulator
from oddsplug._util.points import Point

_FIRST_THAT_SETS_INPUTS = 7  # of the format versions


def withheld_as_stored(
    model: SweptModel, usual: frozenset[str], names: list[str], first: Point, runner: Runner
) -> frozenset[str]:
    """Which names a checkpoint kept out of **kwargs: by its streams, then by its fingerprint."""
    saved = runner.saved
    if saved is None or set(saved.points[0]) != set(first):
        return usual
    stored, readings = saved.members[0], [usual, *subsets(names)]
    point, identity = stored.points[0], stored.run.streams[0].info.identity
    is_search = saved.search is not None
    fitting = []
    for withheld in readings:
        try:
            read_so = model.withholding(withheld, point)
            if not is_search and set(read_so.stream_names(point)) != set(stored.setting):
                continue
            simulator = read_so(stored.setting, stored.levels)
        except Exception:  # no checkpoint began under a reading that cannot be built
            continue
        if runner.fingerprints.like(identity, simulator) == identity:
            return withheld
        fitting.append(withheld)
    return fitting[0] if fitting else usual


def _may_have_begun(info: SimulatorInfo, simulator: Simulator, runner: Runner) -> bool:
    present = runner.fingerprints.like(info.identity, simulator)
    if present == info.identity:
        return True
    if info.identity_version >= _FIRST_THAT_SETS_INPUTS:
        return False
    return identities.likeness(info.identity, present, simulator) is Likeness.OUTDATED


def unset_in_checkpoint(model: SweptModel, shared: list[str], runner: Runner) -> set[str]:
    """A sweep's runs show what they were set to. A search's do only by their fingerprint."""
    saved, unset = runner.saved, model.without_setting(shared)
    if saved is None or not saved.members or not set(shared) <= set(saved.points[0]):
        return set()
    if saved.search is None:
        return set(shared).difference(saved.members[0].setting)
    if isinstance(tried(unset, saved.points[0]), Exception):
        return set()
    for member in saved.members[:2]:  # at one point, the value may be the input's own
        if not _may_have_begun(member.run.streams[0].info, unset(member.setting, ()), runner):
            return set()
    return set(shared)
