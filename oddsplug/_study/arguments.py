"""Checks shared by theory, planning and calibration."""

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.selection import Unbiased
from oddsplug._typing import Array


def probabilities(p: ArrayLike) -> Array:
    values = np.asarray(p)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"`p` must be a probability or an array of them, not {p!r}.")
    outside = values[~((values > 0) & (values < 1))]
    if outside.size:
        raise ValueError(f"`p` must be strictly between 0 and 1, but holds {outside[0]}.")
    return values.astype(float)


def guaranteed(strategy: object) -> Unbiased:
    if not isinstance(strategy, Guaranteed | Proportion):
        raise TypeError(
            "This needs a guaranteed strategy, such as Odds(rmse=0.05), LogOdds, Probability or "
            f"Proportion, not {strategy!r}. `calibrate` measures the others by simulation."
        )
    if isinstance(strategy, Proportion) and strategy._reads_a_record:
        raise ValueError(
            "Proportion() stops only when its record does. Give its length as `draws`."
        )
    return strategy
