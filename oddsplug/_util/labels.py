"""Names for the events of a stream."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import TypeAlias

import numpy as np

from oddsplug._compat.modules import keep_released_name
from oddsplug._util.notes import Note, Severity
from oddsplug._util.pandas import pd

__name__ = keep_released_name("oddsplug._labels")  # for pickles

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


@dataclass(frozen=True, eq=False)
class ShownAs(Axis):
    """An axis for which, with those after it, text and plots have better labels: `shown`.

    It equals the plain axis, as programs and saved runs go by the labels of that.
    """

    shown: Axes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and (self.name, self.labels) == (other.name, other.labels)

    __hash__ = Axis.__hash__


def shown_axes(axes: Axes) -> Axes:
    for place, axis in enumerate(axes):
        if isinstance(axis, ShownAs):
            return (*axes[:place], *axis.shown)
    return axes


@functools.lru_cache(maxsize=64)
def numbered_axes(shape: tuple[int, ...]) -> Axes:
    return tuple(Axis.numbered(position, length) for position, length in enumerate(shape))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(axis.labels) for axis in axes)


def event_names(axes: Axes) -> list[str]:
    """The label of each event in C order, such as "Choate" or "a, 2"; "" for a lone event."""
    texts = [[label_text(label) for label in axis.labels] for axis in axes]
    return [", ".join(parts) for parts in itertools.product(*texts)]


def _label_at(axis: Axis, wanted: object) -> str:
    """The text of a label, or else of the label at that position."""
    text, labels = label_text(_plain(wanted)), list(map(label_text, axis.labels))
    is_position = text not in labels and text.isdecimal() and int(text) < len(labels)
    return labels[int(text)] if is_position else text


def event_number(axes: Axes, event: object) -> int:
    names = event_names(axes)
    if isinstance(event, tuple) and len(event) == len(axes):
        label = ", ".join(map(_label_at, axes, event))
    elif isinstance(event, tuple):
        label = str(event) if str(event) in names else ", ".join(map(str, event))
    elif len(axes) == 1:
        label = _label_at(axes[0], event)
    else:
        label = label_text(_plain(event))
        if label not in names and len(parts := label.split(", ")) == len(axes):
            label = ", ".join(map(_label_at, axes, parts))
    if label not in names:
        raise ValueError(
            f"`event` must be the label of one event, among {names[:10]}, not {event!r}. "
            "`plot_forest` shows them all."
        )
    return names.index(label)


def labelled(name: str, axes: Axes) -> list[str]:
    """`name` for each event, as ArviZ writes it: `odds` or `odds[Choate]`."""
    return [f"{name}[{event}]" for event in event_names(axes)] if axes else [name]


def unused(name: str, taken: Collection[object]) -> str:
    """A name of ours, changed if the user has it already, as for a swept parameter."""
    return unused(f"{name}_", taken) if name in taken else name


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


def _is_numbered(axis: Axis) -> bool:
    return axis.labels == tuple(range(len(axis.labels)))


def _keys(axes: Axes) -> list[str] | None:
    """The key of each event of a dict, whether its entries were stacked or laid end to end."""
    if not axes or axes[0].name != "event":
        return None
    cells = math.prod(shape_of(axes[1:]))
    return [str(label).partition("[")[0] for label in axes[0].labels for _ in range(cells)]


def pair_by_position(first: Axes, second: Axes) -> bool:
    """Whether two sets of events match one to one, as two slices of one shape do."""
    if shape_of(first) != shape_of(second):
        return _keys(first) is not None and _keys(first) == _keys(second)
    for one, other in zip(first, second, strict=True):
        if one.labels == other.labels or numbered_axes(shape_of(first)) in (first, second):
            continue
        if set(one.labels) == set(other.labels):  # in another order
            return False
        if "event" in (one.name, other.name) and _keys((one,)) != _keys((other,)):
            return False  # these are the user's own names
    return True


def check_same_events(first: Axes, second: Axes) -> None:
    if not pair_by_position(first, second):
        raise ValueError(
            f"The first simulator gives {describe(first)} and the second {describe(second)}. A "
            "comparison pairs their events one to one, so give both the same ones in one order."
        )


def notes_on_pairing(first: Axes, second: Axes) -> list[Note]:
    names, other_names = event_names(first), event_names(second)
    if names == other_names or all(map(_is_numbered, second)):
        return []
    text = (
        f"The events are paired by position, and have the first simulator's labels: [{names[0]}] "
        f"is compared with the second's [{other_names[0]}], and so on."
    )
    return [Note("paired by position", Severity.NOTE, text)]


def common_axes(layouts: Sequence[Axes]) -> Axes | None:
    """Axes for events that pair by position. An axis whose labels differ is numbered."""
    first, *others = layouts
    if not all(
        shape_of(axes) == shape_of(first) and pair_by_position(first, axes) for axes in others
    ):
        return None
    return tuple(
        axis
        if all(axes[place] == axis for axes in others)
        else Axis.numbered(place, len(axis.labels))
        for place, axis in enumerate(first)
    )


def relabelled(old: Axes, new: Axes) -> Axes | None:
    """The new axes, if they only give labels to events that a saved run had numbered. Else None."""
    if old == new:
        return old
    if _keys(old) is not None and _keys(old) == _keys(new) and len(new) == 1:
        return new  # a dict of slices, whose cells' labels are now part of its own
    if shape_of(old) != shape_of(new):
        return None
    changed = [axis for axis, now in zip(old, new, strict=True) if axis != now]
    return new if all(map(_is_numbered, changed)) else None
