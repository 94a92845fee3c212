"""Which draw raised an exception, and how to make that call again.

The text travels in an attribute of the exception, from any worker, until the runner notes it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from oddsplug._simulators.same_call import Calls
from oddsplug._simulators.sources import Source
from oddsplug._util.seeds import generator_at

_ATTRIBUTE = "_oddsplug_failed_draw"


class FailedCall(NamedTuple):
    """`key` has the arguments of `generator_at`, and `sizes` those of the calls since then.

    `first_draw` is where in the stream the last of those calls began.
    """

    key: tuple[int, ...]
    sizes: Sequence[int]
    first_draw: int


def _way_to_repeat(source: Source, call: FailedCall) -> str:
    calls = Calls(call.sizes, generator_at(*call.key), f"op.generator_at{call.key}")
    try:
        return "\n    ".join(["To make the same call again:", *source._in_code(calls)])
    except Exception as error:  # from an argument's repr, say; the user's own error matters more
        return f"Its generator began as {calls.rng_code}, but showing the call raised {error!r}."


def record_failed_call(error: BaseException, source: Source, call: FailedCall) -> None:
    if source.recorded or not isinstance(error, Exception):
        return
    first, last = call.first_draw, call.first_draw + call.sizes[-1] - 1
    draws = f"draw {first:,}" if first == last else f"the call for draws {first:,} to {last:,}"
    whose = " of the second simulator" if call.key[1] else ""
    text = f"The simulator raised in {draws}{whose}, counting from 0. "
    if source.seeded:
        text += _way_to_repeat(source, call)
    else:
        text += "The simulator takes no `rng` or `seed`, so that call cannot be made again."
    vars(error)[_ATTRIBUTE] = text


def pop_failed_call(error: BaseException) -> str:
    """Empty if no draw raised it."""
    return str(vars(error).pop(_ATTRIBUTE, ""))
