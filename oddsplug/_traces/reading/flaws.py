"""Signs that the stored draws are not draws from the posterior."""

from __future__ import annotations

from collections.abc import Collection

from oddsplug._traces.reading.trace import Trace
from oddsplug._traces.reading.weights import stored_weights

_LEAST_DRAWS = 50  # a shorter trace may stand still by chance, or be made by hand
_APPROXIMATE_GROUPS = {"pathfinder", "lbfgs", "fit", "optimizer_result"}
_APPROXIMATE_STATISTICS = {"lp_approx", "lp_approx__", "log_g", "log_g__", "logq"}
_NOT_FOR_THE_MODEL = "No interval here is then one for the model."


def unmoved(trace: Trace, names: Collection[str]) -> list[str]:
    """The variables that have one value in all draws, while another variable moves."""
    if not names:
        return []
    draws = trace.draws()
    if draws.sizes["chain"] * draws.sizes["draw"] < _LEAST_DRAWS:
        return []
    rows = {
        name: draws[name].transpose("chain", "draw", ...).to_numpy()
        for name in names
        if {"chain", "draw"} <= set(draws[name].dims)
    }
    still = [
        name for name, values in rows.items() if values.size and (values == values[:1, :1]).all()
    ]
    return still if len(still) < len(rows) else []


def never_moved(names: Collection[str]) -> str:
    return (
        f"{', '.join(f'`{name}`' for name in names)} never moved in the trace while other "
        "variables did, so the sampler may be stuck in one mode."
    )


def _is_approximate(trace: Trace) -> bool:
    groups = trace.groups
    names = {name for group in ("posterior", "sample_stats") for name in groups.get(group, ())}
    if _APPROXIMATE_GROUPS & groups.keys() or _APPROXIMATE_STATISTICS & names:
        return True
    if "posterior" not in groups or list(groups.get("sample_stats", ())) or len(groups) == 1:
        return False
    attrs = groups["posterior"].attrs
    sampled = {"sampling_time", "tuning_steps"} & attrs.keys()
    one_chain = groups["posterior"].sizes.get("chain") == 1
    return attrs.get("inference_library") == "pymc" and one_chain and not sampled


def flaws_of(trace: Trace, free: Collection[str], weighted: bool) -> list[str]:
    """`free` names the variables that the sampler should have moved."""
    flaws = []
    if still := unmoved(trace, free):
        flaws.append(
            f"{never_moved(still)} {_NOT_FOR_THE_MODEL} Marginalise it, or start the chains "
            f"apart. If it is meant to be fixed, pass keep={still}."
        )
    if not weighted and (name := stored_weights(trace)):
        flaws.append(
            f"The trace stores weights, `{name}`, but its draws are taken to be equally likely. "
            f'{_NOT_FOR_THE_MODEL} Use them with from_trace(..., weights="{name}"), or drop them '
            "if the draws have been resampled."
        )
    if not weighted and _is_approximate(trace):
        flaws.append(
            "The trace looks like that of an approximate fit, such as a variational one or "
            f"Pathfinder, whose tails can be far off. {_NOT_FOR_THE_MODEL} Fit with MCMC."
        )
    return flaws
