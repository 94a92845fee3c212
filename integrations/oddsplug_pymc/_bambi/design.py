"""The design of the rows to predict for: each term's columns, and each row's groups."""

from __future__ import annotations

from typing import Any

from oddsplug_pymc._bambi.internals import parameters_of, response_of


def input_columns(model: Any) -> list[str]:
    """The data's columns that are read as predictors, groups, offsets or numbers of trials."""
    read = set(response_of(model).trials_columns or ())
    for parameter in parameters_of(model):
        read |= parameter.columns
    return [column for column in model.data.columns if column in read]
