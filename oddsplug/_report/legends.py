"""The line beneath a table that says which error its intervals are."""

from __future__ import annotations

import re

from oddsplug._pandas import pd
from oddsplug._traces.posterior.pairing import PARAMETERS

TRACE_LEGEND = (
    "Every interval is Monte Carlo error. total: for the model, with the trace's error "
    "(asymptotic). sd, ci and rmse_bound of a simulated row: for the stored draws alone."
)
_OTHER_ROWS = "Other rows: Monte Carlo error. total: with the trace's error (asymptotic)."
_MONTE_CARLO_LEGEND = "Every interval is Monte Carlo error, which more draws would reduce."
_INTERVAL_END = re.compile(r"([a-z]+)[\d.]+_[lu]b")


def legend(table: pd.DataFrame) -> str:
    """What kind of error the intervals of a table, or of a slice of it, are."""
    kinds = {match[1] for name in table.columns if (match := _INTERVAL_END.fullmatch(str(name)))}
    if "mc" in kinds or "eti" in kinds or "hdi" in kinds:
        credible = [
            f"{kind}: {table.attrs.get('uncertainty', PARAMETERS)}."
            for kind in kinds & {"eti", "hdi"}
        ]
        return " ".join(["mc: Monte Carlo error.", *credible] if "mc" in kinds else credible)
    if "uncertainty" in table.attrs or "uncertainty" in table.columns:
        return f"posterior: {table.attrs.get('uncertainty', PARAMETERS)}. {_OTHER_ROWS}"
    if "total" in kinds:
        return TRACE_LEGEND
    return _MONTE_CARLO_LEGEND if "ci" in kinds else ""
