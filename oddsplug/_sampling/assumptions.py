"""All the checks that one stream's draws are i.i.d., and the alarms that they raise."""

from __future__ import annotations

from oddsplug._labels import event_names
from oddsplug._sampling.dependence import dependence, record_history
from oddsplug._sampling.reader import StreamReader
from oddsplug._sampling.sizes import SizeCheck, check_sizes
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator

_REPLAY = (
    "Every batch repeats the same draws, so the simulator reseeds itself and replays them. Remove "
    "the seeding and draw from the `rng` that it is given"
)
_STUCK = (
    "The raw draws repeat: every one was the same number, so the simulator seems to seed itself. "
    "Remove the seeding, and draw from its `rng` parameter or seed from its `seed` parameter"
)
_SHARED_GENERATOR = (
    "Two workers made the same draws, so they share a copy of one global or captured generator. "
    "Give the simulator an `rng` parameter and draw from that alone"
)
_SIZES_UNCHECKED = "Whether the rate moves with the number of trials asked for was not checked"


def alarm(finding: str) -> str:
    return f"{finding}. The draws are not i.i.d., so the guarantee and the intervals do not hold."


class AssumptionChecks:
    """Each method gives its alarms as texts, by the kind of fault."""

    def __init__(self, simulator: Simulator) -> None:
        self._source, self._whole_record = simulator.source, record_history(simulator)

    def so_far(self, reader: StreamReader, stream: Stream, ended: bool) -> dict[str, str]:
        """These checks are cheap, and valid however often they are made."""
        found, workers = {}, reader.fetcher.findings
        if reader.watch.repeats:
            found["replay"] = _REPLAY
        if ended and reader.watch.is_stuck:
            found["stuck"] = _STUCK
        if workers.same_draws:
            found["shared generator"] = _SHARED_GENERATOR
        if workers.copied_generator:
            found["shared generator"] = (
                "The workers share a copy of the simulator's own generator, "
                f"{workers.copied_generator}, and so repeat each other's draws. Draw from its "
                "`rng` parameter alone"
            )
        for history in filter(None, [stream.history, self._whole_record if ended else None]):
            for kind, (event, what) in dependence(history).items():
                name = f" of [{event_names(stream.info.axes)[event]}]" if stream.info.axes else ""
                found[kind] = f"The outcomes{name} {what}"
        return {kind: alarm(finding) for kind, finding in found.items()}

    def with_further_calls(
        self, stream: Stream, key: tuple[int, int], largest: int, seconds: float
    ) -> tuple[Stream, dict[str, str]]:
        """Call a counting function again, at other sizes. The stream notes it if none could be."""
        if not self._source.counted or self._source.bound or not stream.trials:
            return stream, {}
        try:
            fault, unchecked = check_sizes(self._source, stream, key, largest, seconds)
        except Exception as error:  # it may work only on the workers, or only for some sizes
            fault, unchecked = SizeCheck(unchecked=f"a further call raised {error!r}")
        notes = [each for each in stream.info.notes if not each.startswith(_SIZES_UNCHECKED)]
        if unchecked:
            notes.append(
                f"{_SIZES_UNCHECKED}: {unchecked}. A function that sends whole frames, or needs to "
                "warm up, would count too few."
            )
        finding = (
            f"The function's success rate moves with the number of trials that it is asked for: "
            f"{fault}. It must run just that many, each independent of the others. If it sends "
            "whole frames or needs to warm up, return one frame's or one replication's share, and "
            "pass it to from_probabilities"
        )
        noted = stream._replace(info=stream.info._replace(notes=tuple(notes)))
        return noted, {"sizes": alarm(finding)} if fault else {}
