"""The small interval bars of a notebook's card, as plain SVG on a shared scale."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

_WIDTH, _HEIGHT, _MARGIN = 170, 16, 5
_LOG_SPAN = 30  # values that span more than this ratio go on a log scale
_MOST_DECADES = 4  # that an end may reach beyond every estimate
_CREDIBLE = "rgb(42,140,190)"


class Bar(NamedTuple):
    """An estimate with its Monte Carlo interval and its credible one. Any of them may be NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan
    credible_low: float = math.nan
    credible_high: float = math.nan


def _svg(content: str, label: str) -> str:
    size = f'width="{_WIDTH}" height="{_HEIGHT}"'
    style = "vertical-align:middle;max-width:none"
    return f'<svg {size} role="img" aria-label="{label}" style="{style}">{content}</svg>'


class BarScale(NamedTuple):
    low: float
    high: float
    is_log: bool

    @classmethod
    def of(cls, bars: Iterable[Bar]) -> BarScale | None:
        """None if there is nothing to tell apart."""
        bars = list(bars)
        values = [value for bar in bars for value in bar if math.isfinite(value)]
        if not values or min(values) == max(values):
            return None
        least = min((value for value in values if value > 0), default=0)
        if min(values) < 0 or max(values) < _LOG_SPAN * least:
            return cls(min(values), max(values), is_log=False)
        marks = [value for bar in bars for value in (bar.value, bar.high) if value > 0]
        return cls(max(least, min(marks, default=0) / 10**_MOST_DECADES), max(values), is_log=True)

    def _x(self, value: float) -> str:
        value = min(max(value, self.low), self.high)
        if self.is_log:
            share = math.log(value / self.low) / math.log(self.high / self.low)
        else:
            share = (value - self.low) / (self.high - self.low)
        return f"{_MARGIN + share * (_WIDTH - 2 * _MARGIN):.1f}"

    def _line(self, low: float, high: float, look: str) -> str:
        if math.isnan(low) or math.isnan(high):
            return ""
        return f'<line x1="{self._x(low)}" x2="{self._x(high)}" y1="8" y2="8" {look}/>'

    def picture(self, bar: Bar) -> str:
        parts = [
            self._line(self.low, self.high, 'stroke="currentColor" opacity=".15"'),
            self._line(*bar[3:], f'stroke="{_CREDIBLE}" stroke-width="8" opacity=".45"'),
            self._line(bar.low, bar.high, 'stroke="currentColor" stroke-width="2"'),
        ]
        if math.isfinite(bar.value):
            parts.append(f'<circle cx="{self._x(bar.value)}" cy="8" r="2.5" fill="currentColor"/>')
        return _svg("".join(parts), "interval")

    def axis(self) -> str:
        labels = [
            (_MARGIN, "start", f"{self.low:.3g}"),
            (_WIDTH - _MARGIN, "end", f"{self.high:.3g}"),
        ]
        if self.is_log:
            labels.append((_WIDTH // 2, "middle", "log"))
        look = 'y="12" font-size="10" font-weight="normal" fill="currentColor" opacity=".8"'
        texts = (
            f'<text x="{x}" text-anchor="{end}" {look}>{text}</text>' for x, end, text in labels
        )
        return _svg("".join(texts), "scale")
