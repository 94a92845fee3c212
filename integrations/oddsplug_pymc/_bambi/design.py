"""The design of the rows to predict for: each term's columns, and each row's groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oddsplug.adapters import Array, warn
from oddsplug_pymc._bambi.internals import (
    Effect,
    Expression,
    GaussianProcess,
    Parameter,
    Term,
    parameters_of,
    response_of,
)

UNSEEN = -1
_OWN_COLUMN = "Put its values in a column of their own, in the fitted data and in `data`."


def input_columns(model: Any) -> list[str]:
    """The data's columns that are read as predictors, groups, offsets or numbers of trials."""
    read = set(response_of(model).trials_columns or ())
    for parameter in parameters_of(model):
        read |= parameter.columns
    return [column for column in model.data.columns if column in read]


def fitted_rows(model: Any) -> pd.DataFrame:
    """The model's data, without the rows that `dropna=True` dropped."""
    by_key = {parameter.key: parameter for parameter in parameters_of(model)}
    # Bambi drops rows for each formula on its own, and the response is in the parent's.
    read = by_key[model.family.likelihood.parent].fitted_rows.columns
    rows: pd.DataFrame = model.data.dropna(subset=read)
    return rows


def check_data(model: Any, data: Any) -> None:
    if not (isinstance(data, pd.DataFrame) and len(data)):
        raise TypeError(f"`data` must be a pandas DataFrame with rows, not {type(data).__name__}.")
    # formulae would take a variable of that name from where the model was made.
    if missing := [column for column in input_columns(model) if column not in data]:
        raise ValueError(f"`data` lacks the columns {missing}, which the formula reads. Add them.")


@dataclass(frozen=True)
class Groups:
    """The rows' groups under one term."""

    labels: list[tuple[Any, ...]]  # with a level of each factor
    places: Array  # among the stored effects, or UNSEEN
    is_fitted: Array  # whether the fit had any rows of the group


def _same(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        return bool(np.allclose(first, second, rtol=0, atol=1e-9 * size, equal_nan=True))
    return bool(np.all((first == second) | (pd.isna(first) & pd.isna(second))))


def _has_same_rows(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """In any order."""
    if len(first) != len(second):
        return False
    one, other = (pd.util.hash_pandas_object(rows, index=False) for rows in (first, second))
    return np.array_equal(np.sort(one), np.sort(other))


def _start_alike(fitted: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether either begins with all the rows of the other."""
    count = min(len(fitted), len(new))
    fitted, new = fitted.head(count), new.head(count)
    if new.isna().to_numpy().any():
        return False
    return all(_same(fitted[column].to_numpy(), new[column].to_numpy()) for column in fitted)


def _depends_on_other_rows(expression: Expression) -> ValueError:
    return ValueError(
        f"`{expression.text}` depends on the other rows, so in `data` it would not mean what it "
        f"did in the fit. {_OWN_COLUMN} Or use center() or scale(), which remember the fitted rows."
    )


class Design:
    """One parameter's terms in the rows of `data`, or in the fitted rows if that is None."""

    def __init__(self, parameter: Parameter, data: pd.DataFrame | None) -> None:
        self.parameter, self._data = parameter, data
        self.rows = len(parameter.fitted_rows if data is None else data)
        self.notes: list[str] = []
        self._values: dict[Expression, Array] = {}
        self.groups = {effect.name: self._groups(effect) for effect in parameter.effects}

    def columns(self, term: Term) -> Array:
        """As (row, column)."""
        if self._data is None:
            values = term.fitted_design
        else:
            values = self._evaluated(term.expression, self._data)
            missing = np.flatnonzero(pd.isna(values).reshape(self.rows, -1).any(axis=1))
            if len(missing):
                raise ValueError(
                    f"`{term.expression.text}` is missing or NaN in the rows "
                    f"{self._data.index[missing[:8]].tolist()} of `data`. Fill or drop those rows."
                )
        return np.asarray(values, float).reshape(self.rows, -1)

    def basis(self, term: GaussianProcess) -> Array:
        """As (row, basis function), with those of each process in turn."""
        inputs = self.columns(term)
        if not term.has_by:
            return _basis(term.processes[0], (inputs - term.centre) / term.scale)
        inputs, numbers = inputs[:, :-1], inputs[:, -1].astype(int)
        if np.any(numbers == UNSEEN):
            raise ValueError(
                f"`data` has a level of `by` that the fit has not seen, so `{term.name}` has no "
                "curve for it. Leave out those rows."
            )
        scaled = (inputs - term.centre[numbers]) / term.scale
        return np.column_stack(
            [
                np.where(numbers[:, None] == number, _basis(process, scaled), 0)
                for number, process in enumerate(term.processes)
            ]
        )

    def _groups(self, effect: Effect) -> Groups:
        if self._data is None:
            return Groups([], effect.fitted_groups, np.ones(self.rows, bool))
        labels = [self._evaluated(factor.expression, self._data) for factor in effect.factors]
        places, is_seen = np.zeros(self.rows, int), np.ones(self.rows, bool)
        for factor, column in zip(effect.factors, labels, strict=True):
            numbers = {level: number for number, level in enumerate(factor.levels)}
            codes = np.array([numbers.get(label, UNSEEN) for label in column])
            is_seen &= codes != UNSEEN
            distinct, rows = np.unique(codes, return_inverse=True)
            within = factor.indicators[distinct].argmax(axis=1)[rows]
            places = places * factor.indicators.shape[1] + within
        places[~is_seen] = UNSEEN
        is_fitted = np.isin(places, effect.fitted_groups)
        return Groups(list(zip(*labels, strict=True)), places, is_fitted)

    def _evaluated(self, expression: Expression, data: pd.DataFrame) -> Array:
        if expression not in self._values:
            if expression.calls_a_function:
                values = self._called(expression, data)
            else:
                values = np.asarray(expression.evaluate(data))
            self._values[expression] = values
        return self._values[expression]

    def _called(self, expression: Expression, data: pd.DataFrame) -> Array:
        """A function gets whole columns, so it is tried with the fitted rows in front as well."""
        fitted, new = self.parameter.fitted_rows[expression.columns], data[expression.columns]
        if not expression.columns or _has_same_rows(fitted, new):
            return np.asarray(expression.evaluate(data))
        try:
            as_fitted = np.asarray(expression.evaluate(fitted))
            together = np.asarray(expression.evaluate(pd.concat([fitted, new], ignore_index=True)))
            backwards = np.asarray(expression.evaluate(fitted[::-1].reset_index(drop=True)))
        except Exception as error:  # the user's function need not take any rows but theirs
            alone = np.asarray(expression.evaluate(data))
            self.notes.append(
                f"`{expression.text}` is worked out from `data` alone. It could not be checked "
                f"beside the fitted rows ({type(error).__name__}: {error})."
            )
            return alone
        keeps_fitted, after_fitted = (
            _same(as_fitted, together[: len(fitted)]),
            together[len(fitted) :],
        )
        try:
            alone = np.asarray(expression.evaluate(data))
        except (
            ValueError
        ) as error:  # as from binary() or C(), unless the rows have the fitted levels
            if keeps_fitted:
                return after_fitted
            raise _depends_on_other_rows(expression) from error
        if keeps_fitted and _same(after_fitted, alone):
            return alone
        if _start_alike(fitted, new) and _same(as_fitted[: len(new)], alone[: len(fitted)]):
            return alone

        # A term that reads the rows in their order, as a lag does, may be right for a new series.
        reads_in_order = not _same(as_fitted, backwards[::-1])
        if not (keeps_fitted or reads_in_order):
            raise _depends_on_other_rows(expression)
        text = (
            f"`{expression.text}` is worked out from `data` alone, and would have other values "
            f"beside the fitted rows. {_OWN_COLUMN}"
        )
        self.notes.append(text if keeps_fitted and reads_in_order else warn(text))
        return alone


def _basis(process: Any, inputs: Array) -> Array:
    return np.asarray(process.prior_linearized(inputs)[0].eval(mode="FAST_COMPILE"))
