"""Names for the events of a stream."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import TypeAlias

import numpy as np

from oddsplug._pandas import pd

Label: TypeAlias = str | int | float | bool | datetime  # a time is a pandas Timestamp


def _plain(label: object) -> Label:
    """Reduce a label to a type that JSON and netCDF can hold."""
    if isinstance(label, np.datetime64 | datetime | date):
        return "NaT" if pd.isna(label) else pd.Timestamp(label)
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    if isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    return str(label)


def label_text(label: Label) -> str:
    if isinstance(label, datetime) and label == pd.Timestamp(label).normalize():
        return label.date().isoformat()
    return str(label)


@dataclass(frozen=True)
class Axis:
    """One axis of an event or a variable.

    Parameters
    ----------
    name : str
        The name of the dim.
    labels : tuple
        Text or numbers, one for each position.

    See Also
    --------
    Trace.axes : A stored variable's axes.

    Examples
    --------
    >>> from oddsplug import adapters
    >>> adapters.Axis.of("school", ["Choate", "Deerfield"]).labels
    ('Choate', 'Deerfield')
    """

    name: str
    labels: tuple[Label, ...]

    @classmethod
    def of(cls, name: object, labels: Iterable[object]) -> Axis:
        """Make an axis from labels of any type.

        Parameters
        ----------
        name : object
            The name, which becomes text.
        labels : iterable
            They become types that JSON and netCDF can hold.

        Returns
        -------
        Axis
            The axis.
        """
        return cls(str(name), tuple(map(_plain, labels)))

    @classmethod
    def numbered(cls, position: int, length: int) -> Axis:
        """Make an axis whose labels count from 0.

        Parameters
        ----------
        position : int
            Its place among the event's axes, which gives its name.
        length : int
            The number of labels.

        Returns
        -------
        Axis
            The axis.
        """
        return cls(f"event_dim_{position}", tuple(range(length)))


Axes: TypeAlias = tuple[Axis, ...]


@functools.lru_cache(maxsize=64)
def numbered_axes(shape: tuple[int, ...]) -> Axes:
    return tuple(Axis.numbered(position, length) for position, length in enumerate(shape))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(axis.labels) for axis in axes)


def event_names(axes: Axes) -> list[str]:
    """The label of each event in C order, such as "Choate" or "a, 2"; "" for a lone event."""
    texts = [[label_text(label) for label in axis.labels] for axis in axes]
    return [", ".join(parts) for parts in itertools.product(*texts)]


def event_number(axes: Axes, event: object) -> int:
    names = event_names(axes)
    parts = event if isinstance(event, tuple) and len(axes) > 1 else (event,)
    (label,) = event_names(tuple(Axis.of("", [part]) for part in parts))
    label = label if label in names or not isinstance(event, tuple) else ", ".join(map(str, event))
    if label not in names:
        raise ValueError(
            f"`event` must be the label of one event, among {names[:10]}, not {event!r}. "
            "`plot_forest` shows them all."
        )
    return names.index(label)


def labelled(name: str, axes: Axes) -> list[str]:
    """`name` for each event, as ArviZ writes it: `odds` or `odds[Choate]`."""
    return [f"{name}[{event}]" for event in event_names(axes)] if axes else [name]


def joined_axes(parts: dict[object, Axes]) -> Axes:
    """The axes of a dict of events: stacked if the entries match, else one flat axis."""
    first, *others = parts.values()
    if all(axes == first for axes in others):
        return (Axis.of("event", parts), *first)
    names = [name for key, axes in parts.items() for name in labelled(str(key), axes)]
    return (Axis.of("event", names),)


def describe(axes: Axes) -> str:
    names = f" {event_names(axes)[:5]}" if axes else ""
    return f"event shape {shape_of(axes)}{names}"


def changed_outcomes(old: Axes, new: Axes) -> ValueError:
    return ValueError(
        f"The simulator's outcomes changed from {describe(old)} to {describe(new)}. Every batch "
        "must give the same events, in the same order, with the batch axis first."
    )


def check_same_events(first: Axes, second: Axes) -> None:
    shape = shape_of(first)
    labelled = numbered_axes(shape) not in (first, second)
    same_labels = [axis.labels for axis in first] == [axis.labels for axis in second]
    if shape != shape_of(second) or (labelled and not same_labels):
        raise ValueError(
            f"The first simulator gives {describe(first)} and the second {describe(second)}. A "
            "comparison pairs their events one to one, so give both the same ones in one order."
        )


def relabelled(old: Axes, new: Axes) -> Axes | None:
    """The new axes, if they only give labels to events that a saved run had numbered. Else None."""

    def only_numbers(axes: Axes) -> bool:
        return all(axis.labels == tuple(range(len(axis.labels))) for axis in axes)

    if old == new:
        return old
    if shape_of(old) != shape_of(new):
        return None
    changed = [(a, b) for a, b in zip(old, new, strict=True) if a != b]
    return new if only_numbers(tuple(a for a, _ in changed)) else None
