"""Rounding, for display only."""

import math
from collections.abc import Iterable


def significant(value: float) -> str:
    """Three significant digits, but more just below 1, and in the thousands every whole one."""
    if not math.isfinite(value) or value == 0:
        return "NaN" if math.isnan(value) else f"{value:g}"
    if 0.99 < value < 1:
        return f"{value:.{max(1 - math.floor(math.log10(1 - value)), 5)}f}"
    if 999.5 <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:.2e}" if abs(value) < 1e-3 else f"{value:#.3g}".rstrip(".")


def interval_columns(prob: float, kind: str = "ci") -> tuple[str, str]:
    percent = f"{100 * prob:.10g}"
    return f"{kind}{percent}_lb", f"{kind}{percent}_ub"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def rounded_up(value: float) -> float:
    """To two significant digits, so that a bound stays one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit


def needs_exponent(values: Iterable[float]) -> bool:
    """Whether a column with these values reads better in scientific notation."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    if not sizes:
        return False
    # One small value should not turn a column's 0.47 into 4.7e-1.
    smallest_in_full = 1e-6 if max(sizes) >= 0.01 else 1e-4
    return min(sizes) < smallest_in_full or max(sizes) >= 1e6


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def format_to_precision(value: float, margin: float, exponent: bool, most: int = 3) -> str:
    """Up to `most` digits: fewer if the margin of error is wide, and more if it is very narrow."""
    if not math.isfinite(value) or value == 0:
        return "" if math.isnan(value) else f"{value:g}"
    digits = most
    if 0 < margin < math.inf and margin > 1e-9 * abs(value):
        reach = _magnitude(value) - _magnitude(margin) + 1
        digits = max(min(most, reach + 1), reach, 2)
    if 0.99 < value < 1:  # enough to read its distance from 1
        digits = max(digits, -_magnitude(1 - value))
    mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
    if exponent:
        return f"{mantissa}e{int(power)}"
    return f"{float(f'{mantissa}e{power}'):,.{max(digits - 1 - int(power), 0)}f}"


def count_in_words(count: float) -> str:
    count = float(f"{count:.2g}")
    if count >= 1e15:
        return f"{count:.2g}".replace("e+", "e")
    for unit, word in (1e12, "trillion"), (1e9, "billion"), (1e6, "million"):
        if count >= unit:
            return f"{count / unit:g} {word}"
    return f"{count:,.0f}"


def in_words(p: float) -> str:
    """A probability strictly between 0 and 1, as "1 in 730" or "82 in 100"."""
    if p < 0.1:
        return f"1 in {count_in_words(1 / max(p, 1e-300))}"
    if p > 0.99:
        return f"all but 1 in {count_in_words(1 / (1 - p))}"
    return f"{100 * p:.0f} in 100"


def upper_bound_in_words(p: float) -> str:
    """As `in_words`, but rounded so that it stays a bound."""
    if p >= 0.1:
        return f"{math.ceil(100 * p)} in 100"
    count = 1 / max(p, 1e-300)
    unit = 10.0 ** (_magnitude(count) - 1)
    return f"1 in {count_in_words(count // unit * unit)}"
