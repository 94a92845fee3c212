"""Notes: what a result says beyond its numbers."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import Any


class Severity(enum.IntEnum):
    """How much a note matters, the gravest first. Files hold these numbers."""

    ALARM = 0  # no interval holds
    CAUTION = 1  # the figures may not answer the question
    NOTE = 2  # worth reading once
    DETAIL = 3  # how the run went, which a brief view leaves out


PREFIXES = {Severity.ALARM: "Alarm: ", Severity.CAUTION: "Caution: ", Severity.NOTE: "Note: "}


class Note(str):
    """A text with its kind and severity. Notes of one kind differ only in their figures."""

    kind: str
    severity: Severity

    def __new__(cls, kind: str, severity: Severity, text: str) -> Note:
        note = super().__new__(cls, text)
        note.kind, note.severity = kind, severity
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, self.severity, str(self))

    def about(self, subject: str) -> Note:
        """The same note, beginning with what it is about, such as one simulator of a pair."""
        return Note(subject + self.kind, self.severity, subject + self)


def as_note(text: str, severity: Severity = Severity.NOTE) -> Note:
    """Plain text, as from an adapter or an older file, is of its own kind and stays in sight."""
    return text if isinstance(text, Note) else Note(text, severity, text)


def texts_of(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(map(str, notes))


def grave_notes_as_text(notes: Iterable[Note]) -> str:
    """The alarms and cautions, as one text that netCDF and YAML can hold."""
    grave = (note for note in dict.fromkeys(notes) if note.severity <= Severity.CAUTION)
    return "\n".join(PREFIXES[note.severity] + " ".join(note.split()) for note in grave)


def notes_from_text(text: str) -> list[Note]:
    return [
        Note(line, severity, line.removeprefix(prefix))
        for line in text.splitlines()
        for severity, prefix in PREFIXES.items()
        if line.startswith(prefix)
    ]


def joined(notes: Iterable[Note], separator: str = " ") -> Note:
    """One note that says all of these, and weighs as much as the gravest."""
    parts = list(notes)
    kind = " ".join(note.kind for note in parts)
    severity = min((note.severity for note in parts), default=Severity.DETAIL)
    return Note(kind, severity, separator.join(parts))
