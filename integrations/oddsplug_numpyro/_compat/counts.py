"""How 0.5.0 drew counts, so that its saved runs can go on."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

from oddsplug.adapters import Simulator
from oddsplug_numpyro._counts import FinePoisson
from oddsplug_numpyro._forward import Forward
from oddsplug_numpyro._model import Model

_BIASED_COUNTS = (
    "This run began under oddsplug 0.5.0 or earlier, and goes on with its samplers of counts. "
    "Those are biased in the tails: a little for small binomials, and much for Poisson rates over "
    "100,000. Start a new run for sound draws."
)


class _JaxPoisson(FinePoisson):
    rate_limit = math.inf


class _ModelWithOldCounts(Model):
    poisson = _JaxPoisson

    def samplers(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()


def as_released(
    forward_of: Callable[[Model], Forward],
    model: Model,
    around: Callable[..., Simulator],
    notes: Sequence[str],
) -> list[Simulator]:
    """`around(forward, notes=...)` gives the simulator."""
    earlier = forward_of(_ModelWithOldCounts(model.function, model.args, model.kwargs))
    return [around(earlier, notes=[*notes, _BIASED_COUNTS])]
