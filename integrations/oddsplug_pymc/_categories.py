"""How an event sees a categorical Bambi response: as its labels, or as codes from 0."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug.adapters import Array, warn
from oddsplug_pymc._events import Requests
from oddsplug_pymc._graphs import value_ancestors
from oddsplug_pymc._view import View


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


class Coding:
    """`labels` has those of each requested variable that the events get as labels."""

    def __init__(self, view: View, requests: Requests, categories: str | None) -> None:
        self.labels: dict[int, Array] = {}
        self.notes: list[str] = []
        for name, labels in view.categories.items():
            response = view.model[name]
            requested = enumerate(requests.variables)
            readers = [k for k, each in requested if response in value_ancestors([each])]
            if readers:
                direct = [k for k in readers if requests.variables[k] is response]
                self._choose(name, labels, categories, direct, has_expression=direct != readers)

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
            warn(f'{self.notes[-1]} Pass categories="labels", or "codes" to confirm this.')

    def decoding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The same function of a `Forward`, with labels in place of codes in what it draws."""
        return _Decoded(function, self.labels) if self.labels else function

    @contextlib.contextmanager
    def offering_labels(self) -> Iterator[None]:
        try:
            yield
        except TypeError as error:
            if not self.notes or self.labels or "never equals the text" not in str(error):
                raise
            raise TypeError(
                f'{self.notes[0]} A code never equals a label. Pass categories="labels", or '
                "compare with the code."
            ) from error
