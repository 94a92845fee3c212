"""Notes: what a result says beyond its numbers."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import Any


class Weight(enum.IntEnum):
    """How much a note matters, the gravest first. Files hold these numbers."""

    ALARM = 0  # no interval holds
    DOUBT = 1  # the figures may not answer the question
    REMARK = 2  # worth reading once
    ROUTINE = 3  # how the run went, which a brief view leaves out


PREFIXES = {Weight.ALARM: "Alarm: ", Weight.DOUBT: "Caution: ", Weight.REMARK: "Note: "}


class Note(str):
    """A text with its kind and weight. Notes of one kind differ only in their figures."""

    kind: str
    weight: Weight

    def __new__(cls, kind: str, weight: Weight, text: str) -> Note:
        note = super().__new__(cls, text)
        note.kind, note.weight = kind, weight
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, self.weight, str(self))

    def about(self, subject: str) -> Note:
        """The same note, beginning with what it is about, such as one simulator of a pair."""
        return Note(subject + self.kind, self.weight, subject + self)


def as_note(text: str, weight: Weight = Weight.REMARK) -> Note:
    """Plain text, as from an adapter or an older file, is of its own kind and stays in sight."""
    return text if isinstance(text, Note) else Note(text, weight, text)


def texts_of(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(map(str, notes))


def grave_notes_as_text(notes: Iterable[Note]) -> str:
    """The alarms and doubts, as one text that netCDF and YAML can hold."""
    grave = (note for note in dict.fromkeys(notes) if note.weight <= Weight.DOUBT)
    return "\n".join(PREFIXES[note.weight] + " ".join(note.split()) for note in grave)


def notes_from_text(text: str) -> list[Note]:
    return [
        Note(line, weight, line.removeprefix(prefix))
        for line in text.splitlines()
        for weight, prefix in PREFIXES.items()
        if line.startswith(prefix)
    ]


def joined(notes: Iterable[Note], separator: str = " ") -> Note:
    """One note that says all of these, and weighs as much as the gravest."""
    parts = list(notes)
    kind = " ".join(note.kind for note in parts)
    weight = min((note.weight for note in parts), default=Weight.ROUTINE)
    return Note(kind, weight, separator.join(parts))
