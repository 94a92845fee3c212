"""The four scales on which a probability is reported.

Intervals and posteriors are worked out in log odds, which keep their precision at both ends of
(0, 1), and are mapped to a scale last.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from oddsplug._util.typing import Array


@dataclass(frozen=True)
class Scale:
    name: str
    from_log_odds: Callable[[Array], Array]
    is_log: bool
    of_odds: bool

    def __reduce__(self) -> tuple[Callable[[str], "Scale"], tuple[str]]:
        return scale_named, (self.name,)

    def of(self, p: Array) -> Array:
        return self.from_log_odds(special.logit(p))

    def to_log_odds(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = values if self.is_log else np.log(values)
            return np.asarray(logs if self.of_odds else logs - np.log(np.abs(np.expm1(logs))))

    def error_per_unit_p(self, p: Array) -> Array:
        """What a small error in p becomes: relative on a plain scale, absolute on a log scale."""
        return np.asarray(1 / (p * (1 - p)) if self.of_odds else 1 / p)


def _exp(log_odds: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(log_odds))


ODDS = Scale("odds", _exp, is_log=False, of_odds=True)
LOG_ODDS = Scale("log_odds", np.asarray, is_log=True, of_odds=True)
PROBABILITY = Scale("probability", special.expit, is_log=False, of_odds=False)
LOG_PROBABILITY = Scale("log_probability", special.log_expit, is_log=True, of_odds=False)
# Of two probabilities. It has no log odds, so its intervals are worked out as they are reported.
DIFFERENCE = Scale("difference", np.asarray, is_log=True, of_odds=False)
SCALES = {scale.name: scale for scale in (ODDS, LOG_ODDS, PROBABILITY, LOG_PROBABILITY)}


def scale_named(name: str) -> Scale:
    return DIFFERENCE if name == DIFFERENCE.name else SCALES[name]
