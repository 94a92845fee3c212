"""How an event sees a categorical Bambi response: as its labels, or as codes from 0."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug.adapters import Array, warn
from oddsplug_pymc._graph.walking import value_ancestors
from oddsplug_pymc._model.events import Requests
from oddsplug_pymc._model.view import View

_ORDER_TESTS = (np.less, np.less_equal, np.greater, np.greater_equal)


def check_categories(categories: object) -> None:
    if categories not in (None, "labels", "codes"):
        raise ValueError(f'`categories` must be "labels", "codes" or None, not {categories!r}.')


@dataclass(frozen=True)
class _Decoded:
    function: Callable[..., Any]
    labels: Mapping[int, Array]

    def __call__(self, *arguments: Any) -> Any:
        values = self.function(*arguments)
        if callable(values):  # it was `bind`, which gives the function that makes a draw
            return _Decoded(values, self.labels)
        return values | {k: labels[values[k].astype(int)] for k, labels in self.labels.items()}


class _Ordered(np.ndarray[Any, Any]):
    """Labels that compare in their own `order`, and not in that of the alphabet."""

    order: Sequence[Any]

    @classmethod
    def of(cls, labels: Array, order: Sequence[Any]) -> _Ordered:
        ordered = labels.view(cls)
        ordered.order = order
        return ordered

    def __array_finalize__(self, source: Any) -> None:
        self.order = getattr(source, "order", ())

    def _ranks(self, labels: Any) -> Array:
        labels = np.asarray(labels)
        ranks = np.full(labels.shape, -1)
        for rank, label in enumerate(self.order):
            ranks[labels == label] = rank
        if (ranks < 0).any():
            raise ValueError(
                f"{labels[ranks < 0].tolist()[0]!r} is none of the labels {self.order}."
            )
        return ranks

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in (*_ORDER_TESTS, np.maximum, np.minimum):
            return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
        ranks = getattr(ufunc, method)(*map(self._ranks, inputs), **options)
        if ufunc in _ORDER_TESTS:
            return ranks
        return _Ordered.of(np.asarray(np.array(self.order)[ranks]), self.order)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.sort, np.argsort, np.argmax, np.argmin):
            ranks = function(self._ranks(args[0]), *args[1:], **options)
            return (
                _Ordered.of(np.array(self.order)[ranks], self.order)
                if function is np.sort
                else ranks
            )
        return super().__array_function__(function, types, args, options)


@dataclass(frozen=True)
class _InOrder:
    """An event that gets some variables as ordered labels."""

    function: Callable[..., Any]
    orders: Mapping[int, Sequence[Any]]

    def __call__(self, values: Mapping[int, Any]) -> Any:
        ordered = {
            number: _Ordered.of(values[number], order)
            for number, order in self.orders.items()
            if type(values[number]) is np.ndarray  # a stand-in knows the order already
        }
        return self.function({**values, **ordered})


class Coding:
    """`labels` has those of each requested variable that the events get as labels."""

    def __init__(self, view: View, requests: Requests, categories: str | None) -> None:
        self.labels: dict[int, Array] = {}
        self.notes: list[str] = []
        self._orders: dict[int, Sequence[Any]] = {}
        for name, labels in view.categories.items():
            response = view.model[name]
            requested = enumerate(requests.variables)
            readers = [k for k, variable in requested if response in value_ancestors([variable])]
            if readers:
                direct = [k for k in readers if requests.variables[k] is response]
                self._choose(name, labels, categories, direct, has_expression=direct != readers)
                order = list(view.orders.get(name, ()))
                if labels.dtype.kind == "U" and order != sorted(order):
                    self._orders |= {number: order for number in direct if number in self.labels}

    def _choose(
        self,
        name: str,
        labels: Array,
        categories: str | None,
        direct: list[int],
        has_expression: bool,
    ) -> None:
        is_numeric = labels.dtype.kind in "biuf"
        if is_numeric and np.array_equal(labels, np.arange(len(labels))):
            return
        if categories == "labels":
            if has_expression:
                raise ValueError(
                    f"An expression can only read the codes of `{name}`. For its labels, write the "
                    f"event as a function, as in lambda {name}: {name} == {labels.tolist()[-1]!r}."
                )
            self.labels |= dict.fromkeys(direct, labels)
            self.notes.append(f"The event sees `{name}` as its labels, {labels.tolist()}.")
            return
        coding = ", ".join(f"{code} for {label!r}" for code, label in enumerate(labels.tolist()))
        self.notes.append(f"The event sees `{name}` as codes: {coding}.")
        if categories is None and is_numeric:
            advice = 'Pass categories="labels", or "codes" to confirm this.'
            self.notes[-1] = warn(f"{self.notes[-1]} {advice}")

    @property
    def ordered_labels(self) -> dict[int, Array]:
        ordered = {
            number: _Ordered.of(self.labels[number], order)
            for number, order in self._orders.items()
        }
        return {**self.labels, **ordered}

    def in_order(self, event: Any) -> Any:
        """The same event, condition or dict of events, but comparing labels in their own order."""
        if not self._orders or event is None:
            return event
        if isinstance(event, Mapping):
            return {key: _InOrder(function, self._orders) for key, function in event.items()}
        return _InOrder(event, self._orders)

    def decoding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The same function of a `Forward`, with labels in place of codes in what it draws."""
        return _Decoded(function, self.labels) if self.labels else function

    @contextlib.contextmanager
    def offering_labels(self) -> Iterator[None]:
        try:
            yield
        except TypeError as error:
            met_text = isinstance(getattr(error, "compared_with", None), str)
            if not self.notes or self.labels or not met_text:
                raise
            raise TypeError(
                f'{self.notes[0]} A code never equals a label. Pass categories="labels", or '
                "compare with the code."
            ) from error
