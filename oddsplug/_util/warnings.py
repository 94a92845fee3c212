"""The warnings that oddsplug gives."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from oddsplug._compat.modules import keep_released_name
from oddsplug._util.notes import Severity, as_note
from oddsplug._util.users_code import is_users

__name__ = keep_released_name("oddsplug._warnings")  # for pickles


class OddsplugWarning(UserWarning):
    """The base class of every warning from oddsplug."""


class UnfinishedWarning(OddsplugWarning):
    """A run stopped early, so it gives intervals and no estimate."""


class AssumptionWarning(OddsplugWarning):
    """The draws do not look independent and identically distributed."""


class TraceErrorWarning(OddsplugWarning):
    """A trace is too short for the event, may not be the posterior, or has an unknown error."""


class PendingWarning(NamedTuple):
    """A warning that has yet to be given. Those of one `kind` are given once."""

    kind: str
    text: str
    category: type[OddsplugWarning]


def pending(text: str, category: type[OddsplugWarning] = OddsplugWarning) -> PendingWarning:
    note = as_note(text, Severity.CAUTION)
    return PendingWarning(note.kind, note, category)


def _is_ours(module: str) -> bool:
    return module.startswith(("oddsplug", "contextlib")) and not is_users(module)


def warn(message: str, category: type[OddsplugWarning] = OddsplugWarning) -> str:
    """Give a warning that points at the user's line, however deep the call.

    That is the first caller outside the installed packages whose names begin with oddsplug.

    Parameters
    ----------
    message : str
        The text.
    category : type, default OddsplugWarning
        Its class.

    Returns
    -------
    str
        The text. Among a simulator's `notes`, it shows as a caution in every view of a result.

    See Also
    --------
    oddsplug.OddsplugWarning : The base class of our warnings.

    Examples
    --------
    >>> import warnings
    >>> from oddsplug import adapters
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     note = adapters.warn("The fit has only one chain.")
    >>> caught[0].category.__name__
    'OddsplugWarning'
    """
    frame, level = sys._getframe(), 1
    while frame.f_back and _is_ours(frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return as_note(message, Severity.CAUTION)


@contextlib.contextmanager
def held_back() -> Iterator[list[PendingWarning]]:
    """Gives a list, which afterwards holds our warnings. Any others are shown as usual."""
    held: list[PendingWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OddsplugWarning)
        yield held
    for warning in caught:
        if issubclass(warning.category, OddsplugWarning):
            (text,) = (
                warning.message.args if isinstance(warning.message, Warning) else [warning.message]
            )
            held.append(pending(text, warning.category))
        else:  # it has passed the user's filters already
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
