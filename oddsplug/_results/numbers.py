"""Rounding, for display only."""

import math


def significant(value: float) -> str:
    """Three significant digits, or more if a value below 1 would otherwise read as certain."""
    if not math.isfinite(value) or value == 0:
        return "NaN" if math.isnan(value) else f"{value:g}"
    if 0.999 < value < 1:
        return f"{value:.{1 - math.floor(math.log10(1 - value))}f}"
    return f"{value:.2e}" if abs(value) < 1e-3 else f"{value:#.3g}".rstrip(".")


def interval_columns(prob: float, kind: str = "ci") -> tuple[str, str]:
    percent = f"{100 * prob:.10g}"
    return f"{kind}{percent}_lb", f"{kind}{percent}_ub"
