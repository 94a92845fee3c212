"""All the checks that one stream's draws are i.i.d., and the alarms that they raise.

`dependence` and `repeats` look at the run's own draws. A function that counts its successes also
gets a few further calls here. One that sends whole frames, or needs to warm up, has hardly any
successes in a small call, and a run's own batches may hide that.
"""

from __future__ import annotations

import math
from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._engine.sampling.dependence import best_fit, dependence, record_history
from oddsplug._engine.sampling.reader import StreamReader
from oddsplug._engine.sampling.stream import Stream
from oddsplug._simulators.differences import Difference, sides_of
from oddsplug._simulators.fingerprint.hashing import Hasher, SamplingHasher
from oddsplug._simulators.mentions import Mentions
from oddsplug._simulators.signatures import unread_randomness
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._simulators.sources import Source
from oddsplug._stats.intervals import anytime_interval
from oddsplug._util.labels import event_names
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.seeds import batch_generator
from oddsplug._util.typing import Array

_PROBE_STREAM = 4
_ALPHA = 1e-5
_ENOUGH_SUCCESSES = 10  # to say how many a small call should have
# Frames that hold fewer successes than this bias a run by under 2%.
_SUCCESSES_IN_A_SMALL_CALL = 0.15
_LARGE_CALLS = (2**12, 2**15, 2**18)
_AFFORDABLE_SECONDS = 0.5
_RANDOM_WORDS = ("rand", "rng", "seed", "rvs", "sample")
_REPLAY = (
    "Every batch repeats the same draws, so the simulator reseeds itself and replays them. Remove "
    "the seeding and draw from the `rng` that it is given"
)
_STUCK = (
    "The raw draws repeat: every one was the same number, so the simulator seems to seed itself. "
    "Remove the seeding, and draw from its `rng` parameter or seed from its `seed` parameter. This "
    "check is wrong if the model truly gives that number nearly always, and drawing from `rng` "
    "then passes it"
)
_SHARED_GENERATOR = (
    "Two workers made the same draws, so they share a copy of one global or captured generator. "
    "Give the simulator an `rng` parameter and draw from that alone"
)
_THREADS_INTERFERE = (
    "The threads disturb each other: draws that they made side by side gave other outcomes when "
    "made again on one thread. So they share something that the simulator changes, such as a "
    "global or a closure's list. Make that inside the simulator, or pass `cores` for processes"
)
_OUT_OF_STEP = (
    ". With `paired=True`, the two sides may also fall out of step within a batch, as a beta or a "
    "Poisson sampler can. Then pass batch_size=1, which starts each draw in step"
)
ONE_REPLICATION = "one replication"
_SIZES_UNCHECKED = "sizes unchecked"


class SizeCheck(NamedTuple):
    """`fault` says how the rate moves. `unchecked` says why that is unknown."""

    fault: str = ""
    unchecked: str = ""


class _Probe:
    def __init__(self, source: Source, seed: int, index: int) -> None:
        self._source, self._key, self._calls = source, (seed, _PROBE_STREAM + index), 0

    def successes(self, size: int) -> int:
        self._calls += 1
        drawn = self._source.draw(size, batch_generator(*self._key, self._calls), math.inf)
        return int(drawn.draws.successes[0])


def _small_calls(probe: _Probe, successes: int, trials: int, largest: int) -> SizeCheck:
    """Check that small calls can succeed too. They stop at a success, after about seven."""
    size = min(max(int(_SUCCESSES_IN_A_SMALL_CALL * trials / successes), 1), largest)
    low, _ = anytime_interval(np.array(successes), np.array(trials - successes), _ALPHA)
    calls = math.ceil(math.log(_ALPHA) / (size * special.log_expit(-low)))
    if any(probe.successes(size) for _ in range(calls)):
        return SizeCheck()
    return SizeCheck(f"{successes / trials:.3g} in the run, but 0 in {calls} calls of {size:,}")


def _large_calls(
    probe: _Probe, successes: int, trials: int, largest: int, seconds: float
) -> SizeCheck:
    checked, per_trial = trials // 10, 0.0
    for size in (min(large, largest) for large in _LARGE_CALLS):
        if size <= max(checked, trials // 4) or size * per_trial > max(
            seconds, _AFFORDABLE_SECONDS
        ):
            continue
        began, more = monotonic(), probe.successes(size)
        checked, per_trial = size, (monotonic() - began) / size
        # Of all these successes, the chance that the run would have had so few.
        if more and special.bdtr(successes, successes + more, trials / (trials + size)) < _ALPHA:
            rates = f"{successes / trials:.3g} in the run, but {more / size:.3g}"
            return SizeCheck(f"{rates} in one call of {size:,}")
    if checked < _LARGE_CALLS[0]:
        return SizeCheck(unchecked="`batch_size` or the budget allows no large call")
    return SizeCheck()


def check_sizes(
    source: Source, stream: Stream, key: tuple[int, int], largest: int, seconds: float
) -> SizeCheck:
    """No call is for more than `largest` trials. `seconds` is how long the run took."""
    successes, probe = int(stream.counts(1)[0, 0]), _Probe(source, *key)
    if largest < 1:
        return SizeCheck(unchecked="the budget left no room for further calls")
    if successes >= _ENOUGH_SUCCESSES:
        return _small_calls(probe, successes, stream.trials, largest)
    return _large_calls(probe, successes, stream.trials, largest, seconds)


def alarm(finding: str) -> str:
    return f"{finding}. The draws are not i.i.d., so the guarantee and the intervals do not hold."


class AssumptionChecks:
    """Each method gives its alarms as texts, by the kind of fault."""

    def __init__(self, simulator: Simulator) -> None:
        self._source, self._whole_record = simulator.source, record_history(simulator)
        is_paired = isinstance(simulator, Difference) and simulator.paired
        by_batch = not (self._source.stepwise or self._source.recorded)
        self._about_pairs = _OUT_OF_STEP if is_paired and by_batch else ""

    def so_far(self, reader: StreamReader, stream: Stream, ended: bool) -> dict[str, str]:
        """Run the cheap checks, which stay valid however often they are made."""
        findings, workers = {}, reader.fetcher.findings
        if reader.watch.repeats:
            findings["replay"] = _REPLAY
        if ended and reader.watch.is_stuck:
            findings["stuck"] = _STUCK
        if workers.threads_interfere:
            findings["threads"] = _THREADS_INTERFERE
        if workers.same_draws:
            findings["shared generator"] = _SHARED_GENERATOR
        if workers.copied_generator:
            findings["shared generator"] = (
                "The workers share a copy of the simulator's own generator, "
                f"{workers.copied_generator}, and so repeat each other's draws. Draw from its "
                "`rng` parameter alone"
            )
        of_draws = of_record = "The outcomes{name}"
        if stream.info.limits is not None:
            counting = "If a share{name} above %s is a success, the outcomes"
            of_draws, of_record = counting % "the middle of its range", counting % "the median"
        histories = [
            (of_draws, stream.history),
            (of_record, stream.shares and stream.shares.history),
            (of_record, self._whole_record if ended else None),
        ]
        for subject, history in histories:
            if history is None:
                continue
            for kind, (event, what) in dependence(history).items():
                name = f" of [{event_names(stream.info.axes)[event]}]" if stream.info.axes else ""
                findings[kind] = f"{subject.format(name=name)} {what}{self._about_pairs}"
        return {kind: alarm(finding) for kind, finding in findings.items()}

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
        notes = [note for note in stream.info.notes if as_note(note).kind != _SIZES_UNCHECKED]
        if unchecked:
            text = (
                "It was not checked whether the rate moves with the number of trials asked for: "
                f"{unchecked}. A function that sends whole frames, or needs to warm up, would "
                "count too few."
            )
            notes.append(Note(_SIZES_UNCHECKED, Severity.NOTE, text))
        finding = (
            f"The function's success rate moves with the number of trials that it is asked for: "
            f"{fault}. It must run just that many, each independent of the others. If it sends "
            "whole frames or needs to warm up, return one frame's or one replication's share, and "
            "pass it to from_shares"
        )
        noted = stream._replace(info=stream.info._replace(notes=tuple(notes)))
        return noted, {"sizes": alarm(finding)} if fault else {}


def _names_randomness(function: object) -> bool:
    mentions = Mentions.of(function)
    names = " ".join([*mentions.library_names, *mentions.texts]).lower()
    return bool(mentions.generators) or any(word in names for word in _RANDOM_WORDS)


def _side_that_ignores_its_randomness(simulator: Simulator) -> Note | None:
    """The differences do not show whether one side always gave the same outcome."""
    for which, side in sides_of(simulator).items():
        function, _ = definition_of(side)
        if (name := unread_randomness(function)) and _names_randomness(function):
            text = (
                f"The {which} simulator never reads its `{name}`, so it cannot be paired. If it "
                "seeds itself, its draws are all one replication and the interval does not hold. "
                f"Take all its randomness from `{name}`."
            )
            return Note(ONE_REPLICATION, Severity.CAUTION, text)
    return None


def one_replication(simulator: Simulator, stream: Stream) -> Note | None:
    """A caution, if every outcome was the same and the function ignores its randomness."""
    if caution := _side_that_ignores_its_randomness(simulator):
        return caution
    history = stream.history
    if history is None or stream.info.from_trace or stream.info.recorded or history.trials < 2:
        return None
    if ((history.successes > 0) & (history.successes < history.trials)).any():
        return None
    if stream.shares is not None and stream.shares.varies:
        return None
    function, _ = definition_of(simulator)
    if (name := unread_randomness(function)) is None:
        return None
    text = (
        f"The simulator never reads its `{name}`, and all {history.trials:,} trials had the same "
        "outcome, so the draws may all be one replication. If it should be random, the interval "
        f"does not hold. Take all its randomness from `{name}`, and remove any fixed seed."
    )
    # A stand-in that returns a constant often takes `rng` just to fit, and is right.
    is_caution = "seed" in name or _names_randomness(function)
    return Note(ONE_REPLICATION, Severity.CAUTION if is_caution else Severity.NOTE, text)


def _whole_record(simulator: Simulator) -> tuple[Array, Array] | None:
    """The outcomes of a record that is at hand, and the place of each among its draws."""
    outcomes, places, start = [], [], 0
    for stretch in simulator.source.in_full():
        trials = simulator.classify(stretch.draws, stretch.size)
        outcomes.append(trials.outcomes)
        places.append(start + np.arange(stretch.size)[... if trials.kept is None else trials.kept])
        start += stretch.size
    return (np.concatenate(outcomes), np.concatenate(places)) if outcomes else None


def check_separate_records(first: Simulator, second: Simulator) -> None:
    """Raise if both read the same rows of one record. `given` may give each its own."""
    if not (first.source.recorded and second.source.recorded):
        return
    contents = first.source.contents, second.source.contents
    is_one_object = contents[0] is contents[1]
    if not is_one_object and any(
        hasher()(contents[0]) != hasher()(contents[1]) for hasher in (SamplingHasher, Hasher)
    ):
        return
    one, other = _whole_record(first), _whole_record(second)
    if one is not None and other is not None:
        if not len(np.intersect1d(one[1], other[1], assume_unique=True)):
            return
        # Two records with few of some outcome may be equal by chance.
        successes = one[0].sum(axis=0)
        surprise = -best_fit(successes, len(one[0]) - successes).min()
        if not is_one_object and surprise < -math.log(_ALPHA):
            return
    raise ValueError(
        "Both simulators read the same record, so their draws are not independent. Give each rows "
        'of its own, as in from_outcomes(table[table.arm == "A"], event=...).'
    )


def dependent_records(first: Simulator, second: Simulator) -> dict[str, str]:
    """Fisher's exact test of whether two records are independent, row by row."""
    if (one := _whole_record(first)) is None or (other := _whole_record(second)) is None:
        return {}
    from scipy import stats  # slow to import

    _, rows, other_rows = np.intersect1d(one[1], other[1], assume_unique=True, return_indices=True)
    x, y = one[0][rows], other[0][other_rows]
    if x.shape != y.shape or not len(x):
        return {}
    both, chance = (x & y).sum(axis=0), stats.hypergeom(len(x), x.sum(axis=0), y.sum(axis=0))
    if 2 * np.minimum(chance.cdf(both), chance.sf(both - 1)).min() > _ALPHA / x.shape[1]:
        return {}
    finding = (
        "The two records depend on each other, row by row, as when both were made with the same "
        "seeds or on the same scenarios. Compare such pairs with compare(first, second, "
        '"risk_difference", paired=True)'
    )
    return {"dependent records": alarm(finding)}
