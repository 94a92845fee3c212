"""The stream of trials that the strategies read: one simulator's own, or two merged into one."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from oddsplug._labels import Axes, numbered_axes, shape_of
from oddsplug._sampling.feed import Feed, Stop
from oddsplug._sampling.lane import Lane, describe
from oddsplug._sampling.schedule import batch_generator
from oddsplug._strategies.block import Block
from oddsplug._typing import Array

Lanes = tuple[Lane, ...]
_PICKS_LANE = 2
_PICKS_AT_ONCE = 2**15


class Stream(Protocol):
    @property
    def feeds(self) -> tuple[Feed, ...]: ...

    def next_block(self, lanes: Lanes, deadline: float) -> Block | None:
        """The next trials, or None if they are not ready by the deadline. May raise `Stop`."""

    def consume(self, lanes: Lanes, rows: int, final: bool) -> Lanes:
        """The lanes after so many rows of the last block."""


class SingleStream:
    def __init__(self, feed: Feed, max_draws: int) -> None:
        self.feeds = (feed,)
        self._max_draws = max_draws

    def next_block(self, lanes: Lanes, deadline: float) -> Block | None:
        if lanes[0].cursor.position >= self._max_draws:
            raise Stop("max_draws")
        piece = self.feeds[0].fill(lanes[0], deadline)
        return None if piece is None else piece.block

    def consume(self, lanes: Lanes, rows: int, final: bool) -> Lanes:
        return (self.feeds[0].consume(lanes[0], rows, final),)


class Comparison(NamedTuple):
    measure: str
    share: float

    @property
    def of_odds(self) -> bool:
        return self.measure == "odds_ratio"

    @property
    def shift(self) -> float:
        """The log of the ratio, less the log odds of the merged stream."""
        return math.log((1 - self.share) / self.share)


def _check_same_events(first: Axes, second: Axes) -> None:
    shape = shape_of(first)
    labelled = numbered_axes(shape) not in (first, second)
    same_labels = [axis.labels for axis in first] == [axis.labels for axis in second]
    if shape != shape_of(second) or (labelled and not same_labels):
        raise ValueError(
            f"The first simulator gives {describe(first)} and the second {describe(second)}. A "
            "comparison pairs their events one to one, so give both the same ones in one order."
        )


class PairStream:
    """Merges two simulators into a stream whose odds are their odds ratio or risk ratio.

    For the odds ratio, a row is one trial of each: a success if only the first fired, a failure if
    only the second did. For the risk ratio, a row is one trial of a simulator picked at random: a
    success or a failure, by which one it was, if it fired. All other rows are skipped.
    """

    def __init__(
        self, feeds: tuple[Feed, ...], comparison: Comparison, seed: int, max_draws: int
    ) -> None:
        self.feeds = feeds
        self._comparison, self._seed, self._max_draws = comparison, seed, max_draws
        self._picks_index, self._picks = -1, np.empty(0, dtype=bool)
        self._picked = self._picks

    def next_block(self, lanes: Lanes, deadline: float) -> Block | None:
        empty = next((index for index, feed in enumerate(self.feeds) if feed.piece is None), None)
        if empty is not None:
            self._check_budget(lanes, empty)
            if self.feeds[empty].fill(lanes[empty], deadline) is None:
                return None
        pieces = [feed.piece for feed in self.feeds if feed.piece is not None]
        self._picked = self._picks[:0]
        if len(pieces) == 1:
            return pieces[0].block.part(0, 0)
        _check_same_events(pieces[0].axes, pieces[1].axes)
        first, second = (piece.block.wins for piece in pieces)
        if self._comparison.of_odds:
            rows = min(len(first), len(second))
            return Block(first[:rows] > second[:rows], first[:rows] < second[:rows])
        return self._interleave(first, second, lanes[0].trials + lanes[1].trials)

    def _check_budget(self, lanes: Lanes, filling: int) -> None:
        """A batch is begun only if it fits, together with the one that the other lane has open."""
        self.feeds[filling].raise_pending()
        total = 0
        for index, (feed, lane) in enumerate(zip(self.feeds, lanes, strict=True)):
            is_open = index == filling or feed.piece is not None or lane.cursor.offset
            total += feed.batch_end(lane) if is_open else lane.cursor.position
        if total > self._max_draws:
            raise Stop("max_draws")

    def _interleave(self, first: Array, second: Array, rows_read: int) -> Block:
        index, offset = divmod(rows_read, _PICKS_AT_ONCE)
        if index != self._picks_index:
            rng = batch_generator(self._seed, _PICKS_LANE, index)
            self._picks = rng.random(_PICKS_AT_ONCE) < self._comparison.share
            self._picks_index = index
        picks = self._picks[offset : offset + len(first) + len(second)]
        firsts, seconds = np.flatnonzero(picks), np.flatnonzero(~picks)
        rows = min([len(picks), *firsts[len(first) :][:1], *seconds[len(second) :][:1]])
        self._picked = picks[:rows]
        taken = int(np.count_nonzero(self._picked))
        wins, losses = np.zeros((2, rows, first.shape[1]), dtype=bool)
        wins[firsts[:taken]] = first[:taken]
        losses[seconds[: rows - taken]] = second[: rows - taken]
        return Block(wins, losses)

    def consume(self, lanes: Lanes, rows: int, final: bool) -> Lanes:
        first = int(np.count_nonzero(self._picked[:rows]))
        trials = (rows, rows) if self._comparison.of_odds else (first, rows - first)
        return tuple(
            feed.consume(lane, count, final)
            for feed, lane, count in zip(self.feeds, lanes, trials, strict=True)
        )
