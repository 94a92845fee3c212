"""Rounding, for display only."""

import math


def significant(value: float) -> str:
    """Three significant digits, or just below 1 enough to read the distance from it."""
    if not math.isfinite(value) or value == 0:
        return "NaN" if math.isnan(value) else f"{value:g}"
    if 0.99 < value < 1:
        return f"{value:.{max(1 - math.floor(math.log10(1 - value)), 5)}f}"
    return f"{value:.2e}" if abs(value) < 1e-3 else f"{value:#.3g}".rstrip(".")


def interval_columns(prob: float, kind: str = "ci") -> tuple[str, str]:
    percent = f"{100 * prob:.10g}"
    return f"{kind}{percent}_lb", f"{kind}{percent}_ub"
