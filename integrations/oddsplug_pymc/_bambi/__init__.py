"""Bambi models."""

from oddsplug_pymc._bambi.design import fitted_rows, input_columns
from oddsplug_pymc._bambi.intercept import as_sampled, check_not_shifted
from oddsplug_pymc._bambi.internals import graph_of, is_bambi_model
from oddsplug_pymc._bambi.view import view

__all__ = [
    "as_sampled",
    "check_not_shifted",
    "fitted_rows",
    "graph_of",
    "input_columns",
    "is_bambi_model",
    "view",
]
