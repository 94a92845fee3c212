"""What a sweep has to tell its user: each thing once, with the points that it is about."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from oddsplug._points import Point, describe, describe_all, key_of
from oddsplug._results import messages, trace_messages
from oddsplug._results.run import Run
from oddsplug._warnings import OddsplugWarning, PendingWarning, UnfinishedWarning

Located = tuple[Point, PendingWarning]


def pending_warning(text: str, category: type[OddsplugWarning] = OddsplugWarning) -> PendingWarning:
    """Texts that differ only in their numbers are of one kind."""
    return PendingWarning(re.sub(r"-?\d[\d.,]*(e[+-]?\d+)?", "#", text), text, category)


def gathered(located: Iterable[Located], points: int) -> list[PendingWarning]:
    kinds: dict[str, list[Located]] = {}
    for point, remark in located:
        kinds.setdefault(remark.kind, []).append((point, remark))
    found = []
    for own in kinds.values():
        (first, remark), places = own[0], list({key_of(each): each for each, _ in own}.values())
        alike = all(each.text == remark.text for _, each in own)
        where = "every point" if len(places) == points > 1 else describe_all(places)
        example = "" if alike else f" (the figures are those at {describe(first)})"
        found.append(remark._replace(text=f"At {where}{example}: {remark.text}"))
    return found


def unfinished(runs: Sequence[tuple[Point, Run]]) -> list[PendingWarning]:
    left = [(point, run) for point, run in runs if not run.complete]
    if not left:
        return []
    reasons: dict[str, list[Point]] = {}
    for point, run in left:
        reasons.setdefault(messages.STOP_REASONS[run.stop], []).append(point)
    parts = [f"{len(left):,} of {len(runs):,} points are unfinished."]
    parts += [f"At {describe_all(points)}, {why}." for why, points in reasons.items()]
    parts.append(
        "Each has an anytime-valid interval and no estimate. To go on, run the call again on its "
        "`checkpoint`; `save` writes one. Starting over until a point finishes would bias it."
    )
    if any(messages.waits_in_vain(run) for _, run in left):
        parts.append(messages.ATOL_ENDS)
    if hopeless := next(((p, run) for p, run in left if trace_messages.worked_out(run)), None):
        parts.append(f"At {describe(hopeless[0])}: {trace_messages.worked_out(hopeless[1])}")
    return [PendingWarning("unfinished", " ".join(parts), UnfinishedWarning)]


def floor(run: Run) -> list[str]:
    pairs = zip(run.strategies, run.counts, strict=True)
    return list(filter(None, (strategy._floor_note(counts) for strategy, counts in pairs)))
