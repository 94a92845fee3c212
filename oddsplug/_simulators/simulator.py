"""The simulator that every adapter returns."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from oddsplug._compat.simulators import notes_as_set, remember_how_set
from oddsplug._simulators import raw
from oddsplug._simulators.copying import own_copy
from oddsplug._simulators.events import Classifier, Trials
from oddsplug._simulators.fingerprint.identity import identity_of
from oddsplug._simulators.guards import Mismatch, NeverEqual
from oddsplug._simulators.labelling import Dims, event_axes
from oddsplug._simulators.mentions import Mentions
from oddsplug._simulators.sources import Source, draws_that_fit
from oddsplug._stats.shares.sums import Range
from oddsplug._util import checks
from oddsplug._util.labels import Axes, shape_of
from oddsplug._util.notes import Note, as_note, texts_of
from oddsplug._util.typing import Array, Condition, Event, Seed

_MOST_DISCARDED = 10**7
_REFILL = 2**14


class Simulator:
    """A source of draws with its event and condition: what every adapter returns.

    `sim(size, rng)` gives `size` i.i.d. trials, as booleans of shape `(size, *event_shape)`.
    Each parameter but `event`, `given` and `model` is also an attribute.

    Parameters
    ----------
    source : Vectorised or Stepwise
        Where the raw draws come from.
    event, given : callable, optional
        As for `from_callable`.
    name : str
        For the repr.
    model : object, optional
        The code and values that tell this simulator from another. The default is `source`.
    draw_bytes : int, optional
        The memory that making one draw takes, which sizes the batches. By default a run measures
        what the first batch returns.
    notes : list of str
        Notes for every result of this simulator.
    details : list of str
        Further lines for the repr.
    stateless : bool
        Whether threads may share the source, and gain by it. A long run then uses every core,
        unless `event` or `given` is a function and the user has not asked for workers.
    earlier : callable, optional
        Gives simulators of the same distribution that draw as the adapter's earlier releases did.
        A saved run that one of them began goes on with it. It is not sent to workers.

    Attributes
    ----------
    axes : tuple of Axis, or None
        The events' axes, once `rehearse` has named them.
    has_event : bool
        Whether an `event` or `given` reads the draws, which otherwise are outcomes already.

    See Also
    --------
    TraceSimulator : For stored draws.

    Examples
    --------
    >>> from oddsplug import adapters
    >>> die = adapters.Vectorised(lambda size, rng: rng.integers(1, 7, size))
    >>> adapters.Simulator(die, event=lambda x: x == 6, name="a die")
    <oddsplug simulator: a die, vectorised>
    """

    if TYPE_CHECKING:  # so that `typing.get_type_hints` lists no private member
        _inputs: Any
        _range_of_shares: Range | None
    _inputs = None  # the adapter's call, for a sweep to make again with other inputs
    _range_of_shares = None  # if its outcomes are numbers and not booleans

    def __init__(
        self,
        source: Source,
        *,
        event: Event | None = None,
        given: Condition | None = None,
        name: str = "custom",
        model: object = None,
        draw_bytes: int | None = None,
        notes: Iterable[str] = (),
        details: Iterable[str] = (),
        stateless: bool = False,
        earlier: Callable[[], Iterable[Simulator]] = tuple,
    ) -> None:
        self.source, self.name, self.draw_bytes = source, name, draw_bytes
        self._notes, self.details = tuple(map(as_note, notes)), tuple(details)
        self.stateless, self.earlier = stateless, earlier
        self.axes: Axes | None = None
        self._waiting: Any = None  # the same model, if an event may still be put to its outcomes
        self.has_event = event is not None or given is not None
        # Comparisons that no draw so far could have met. None before the first draws.
        self._mismatches: list[Mismatch] | None = None if self.has_event else []
        self._classifier, self._model = Classifier(event, given), model

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_as_set(self, texts_of(self._notes))

    @notes.setter
    def notes(self, notes: Iterable[str]) -> None:
        # Those that it has keep their severities, as after `simulator.notes += (text,)`.
        known = {str(note): note for note in self._notes}
        self._notes = tuple(known.get(text) or as_note(text) for text in notes)
        remember_how_set(self, notes)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"earlier": tuple, "_waiting": None}
        state.pop("_inputs", None)  # it may hold what cannot be pickled
        return state

    def _lines(self) -> list[str]:
        return list(self.details)

    def __repr__(self) -> str:
        lines = [self.name, *self._lines(), *(f"note: {note}" for note in self.notes)]
        if len(lines) == 1:
            return f"<oddsplug simulator: {self.name}, {self.source.pace}>"
        return "<oddsplug simulator: " + "\n  ".join(lines) + ">"

    def __call__(self, size: int, rng: Seed = None) -> Array:
        size, generator = checks.whole_number("size", size), np.random.default_rng(rng)
        most = draws_that_fit(self.draw_bytes) if self.draw_bytes else checks.LARGEST_COUNT
        parts: list[Array] = []
        trials = barren = 0
        while trials < size:
            ahead = 0 if self.source.recorded else min(barren, _REFILL)  # it would waste outcomes
            drawn = self.source.draw(min(max(size - trials, ahead), most), generator, math.inf)
            if drawn.error is not None:
                raise drawn.error
            if not drawn.size:
                raise ValueError(f"The recorded outcomes ran out after {trials} of {size}.")
            outcomes, _, axes = self.classify(drawn.draws, drawn.size)
            parts.append(outcomes)
            trials += len(outcomes)
            barren = 0 if len(outcomes) else barren + drawn.size
            if barren > _MOST_DISCARDED:
                raise ValueError(
                    f"The condition `given` held in none of {barren:,} draws. Check it, or pass "
                    "this simulator to `estimate`, which works to a budget."
                )
        return np.concatenate(parts)[:size].reshape(size, *shape_of(axes))

    def classify(self, draws: Any, size: int) -> Trials:
        """Apply `given` and `event` to a batch of raw draws, with all their checks.

        Parameters
        ----------
        draws : array, table or dict of these
            The batch.
        size : int
            Its number of draws.

        Returns
        -------
        tuple
            The outcomes, with a row for each trial and a column for each event; the rows that met
            `given`, or None if there is no condition; and the events' axes.
        """
        if self._mismatches != []:
            self._watch_comparisons(draws)
        trials = self._classifier(draws.wins[:, 0] if self.source.counted else draws, size)
        if self.axes is None or trials.outcomes.shape[1] != math.prod(shape_of(self.axes)):
            return trials  # a change of shape is left for the run to report
        return trials._replace(axes=self.axes)

    def _watch_comparisons(self, draws: Any) -> None:
        """Keep the cautions that these draws do not settle, and raise any that they prove."""
        mismatches = self._classifier.mismatches(draws)
        for mismatch in mismatches:
            if mismatch.is_certain or self.stateless:  # a library's draws keep their type
                raise NeverEqual(mismatch.text, mismatch.other)
        if self._mismatches is not None:
            still_open = [mismatch.other for mismatch in mismatches]
            mismatches = [mismatch for mismatch in self._mismatches if mismatch.other in still_open]
        elif mismatches:  # text that the simulator's own code holds is one of its outcomes
            texts = Mentions.of(definition_of(self)[0]).texts
            mismatches = [mismatch for mismatch in mismatches if mismatch.other not in texts]
        self._mismatches = mismatches

    def _refuse_mismatches(self, draws: Any) -> None:
        """Check draws that show every type that the source can give."""
        if mismatches := self._classifier.mismatches(draws):
            raise NeverEqual(mismatches[0].text, mismatches[0].other)
        self._mismatches = []

    def rehearse(self, draws: Any, dims: Dims) -> Axes:
        """Try the event on a few raw draws, so that a fault shows at once, and set `axes`.

        Parameters
        ----------
        draws : array or dict of arrays
            A small batch.
        dims : list, or dict of lists
            An `Axis` or None for each axis after the first. An event that tests a variable cell by
            cell takes that variable's axes.

        Returns
        -------
        tuple of Axis
            The events' axes.
        """
        self._refuse_mismatches(draws)
        return self._name_axes(draws, dims)

    def _name_axes(self, draws: Any, dims: Dims) -> Axes:
        size = len(next(raw.leaves(draws)))
        events = self._classifier(draws, size).outcomes.shape[1]
        self.draw_bytes = max(self.draw_bytes or 0, raw.byte_size(draws) // size, events)
        self.axes = event_axes(self._classifier.functions[0], draws, size, dims)
        return self.axes

    def identity(self) -> str:
        """Give a digest that is equal for two simulators with the same code and values.

        Returns
        -------
        str
            It holds a question mark if some of those could not be inspected.
        """
        return identity_of(definition_of(self))

    def for_thread(self) -> Simulator:
        """Copy the simulator for use on another thread.

        Returns
        -------
        Simulator
            A copy with scratch state of its own.
        """
        duplicate = copy.copy(self)
        duplicate._classifier = own_copy(self._classifier)
        duplicate.source = self.source if self.stateless else own_copy(self.source)
        return duplicate


# What the other packages ask of a simulator. As its members they would be public.


def classifier_of(simulator: Simulator) -> Classifier:
    return simulator._classifier


def range_of(simulator: Simulator) -> Range | None:
    return simulator._range_of_shares


def notes_of(simulator: Simulator) -> tuple[Note, ...]:
    """Its notes with their weights, and any that its event has given rise to so far."""
    return (*simulator._notes, *simulator._classifier.notes)


def definition_of(simulator: Simulator) -> tuple[object, object]:
    """The code and values that tell it from another: its model, and its event and condition."""
    model = simulator.source.contents if simulator._model is None else simulator._model
    return model, simulator._classifier.functions


def unmet_comparisons_of(simulator: Simulator) -> tuple[tuple[str, str], ...]:
    """The comparisons that no draw so far could have met, each as a key and a text."""
    return tuple((repr(mismatch.other), mismatch.text) for mismatch in simulator._mismatches or ())
