"""The result of a sweep."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oddsplug._engine.files import storage
from oddsplug._engine.run import RunAtPoint, Saved
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.display import messages
from oddsplug._results.display.display import Display, Displayed
from oddsplug._results.display.report import Report
from oddsplug._results.display.table import TRACE_LEGEND
from oddsplug._results.result import Result
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._util.extras import import_with_extra
from oddsplug._util.labels import Axis, common_axes, labelled, unused
from oddsplug._util.notes import Note, as_note, texts_of
from oddsplug._util.points import Point, describe, gathered, key_of, plain_value, points_at
from oddsplug._util.public import returned_by
from oddsplug._util.warnings import PendingWarning, pending

_MOST_CELLS = 10**6


@returned_by("sweep")
class Sweep(Displayed):
    """The outcome of `sweep`: a `Result` for each point of a grid.

    Iterating over it gives each point with its result.

    Attributes
    ----------
    points : list of dict
        The parameters' values at each point, in order.
    complete : bool
        Whether every point finished.
    draws_simulated : int
        The draws made, at all points together.
    seed : int
        Pass it as `rng` to repeat the sweep.
    notes : tuple of str
        What you should know about the numbers. Each note names its points.

    See Also
    --------
    summary : Tabulate all the points.
    plot_sweep : Draw the curves.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> tails = op.sweep(stats.norm(), {"c": [0, 1]}, event=lambda x, c: x > c, rng=1)
    >>> [(point, result.complete) for point, result in tails]
    [({'c': 0}, True), ({'c': 1}, True)]
    """

    def __init__(
        self,
        seed: int,
        points: Sequence[Point],
        members: Sequence[tuple[Point, tuple[Point, ...], Result]],
        call_notes: tuple[Note, ...] = (),
    ) -> None:
        self.seed, self._call_notes = seed, call_notes
        self._points = {key_of(point): point for point in points}
        self._members = list(members)
        self._places = {
            key_of(point): (number, place)
            for number, (setting, levels, _) in enumerate(members)
            for place, point in enumerate(points_at(setting, levels))
        }

    @classmethod
    def _of(cls, stored: Saved) -> Sweep:
        members = [(setting, levels, Result(run)) for setting, levels, run in stored.members]
        return cls(stored.seed, stored.points, members, stored.notes)

    def _result(self, key: str) -> Result:
        number, place = self._places[key]
        setting, levels, whole = self._members[number]
        if not levels:
            return whole
        run = RunAtPoint(setting, levels, whole._run).run_at(place)
        return Result(run, (), whole._model, place * run.events)

    def _items(self) -> list[tuple[Point, Result]]:
        return [(point, self._result(key)) for key, point in self._points.items()]

    @property
    def _names(self) -> list[str]:
        return list(next(iter(self._points.values())))

    @property
    def points(self) -> list[dict[str, Any]]:
        return [dict(point) for point in self._points.values()]

    def sel(self, /, **point: Any) -> Result:
        """Select the result at one point.

        Parameters
        ----------
        **point
            The value of each parameter. One that has only one value may be left out.

        Returns
        -------
        Result
            The run at that point.
        """
        wanted = {name: plain_value(name, value) for name, value in point.items()}
        if (key := key_of(wanted)) in self._points:
            return self._result(key)
        key = key_of(wanted := {name: self._nearest(name, x) for name, x in wanted.items()})
        matches = [
            point_key
            for point_key, point in self._points.items()
            if key_of({name: point[name] for name in wanted if name in point}) == key
        ]
        if len(matches) != 1:
            values = {name: list(self._values(name).values())[:10] for name in self._names}
            raise KeyError(
                f"{len(matches) or 'No'} points have {describe(wanted) or 'any values'}. Name one "
                f"value of each parameter, among {values}."
            )
        return self._result(matches[0])

    def _nearest(self, name: str, wanted: Any) -> Any:
        """The grid's value that differs only by rounding, as in float32 or from `np.arange`."""
        values = self._values(name).values() if name in self._names else ()
        numbers = sorted(x for x in values if not isinstance(x, str) and math.isfinite(x))
        if isinstance(wanted, str) or not numbers:
            return wanted
        nearest, *others = sorted(numbers, key=lambda x: abs(x - wanted))
        gap = min((abs(x - nearest) for x in others), default=math.inf)
        rounding = max(1e-6 * abs(nearest), 1e-6 * gap if others else 0)
        return nearest if abs(nearest - wanted) <= min(rounding, gap / 10) else wanted

    def _values(self, name: str) -> dict[str, Any]:
        return {key_of({name: point[name]}): point[name] for point in self._points.values()}

    def __iter__(self) -> Iterator[tuple[dict[str, Any], Result]]:
        """Each point with its result, in order."""
        return ((dict(point), result) for point, result in self._items())

    def __len__(self) -> int:
        return len(self._points)

    def __getstate__(self) -> dict[str, Any]:
        """A `Solution` keeps its details on its sweep, but pickles them itself."""
        return {name: value for name, value in vars(self).items() if name != "_solution_details"}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sweep):
            return NotImplemented
        same = self._points.keys() == other._points.keys()
        return same and all(self._result(key) == other._result(key) for key in self._points)

    @property
    def complete(self) -> bool:
        return all(result.complete for _, result in self._items())

    @property
    def draws_simulated(self) -> int:
        return sum(result.draws_simulated for _, _, result in self._members)

    @property
    def _notes(self) -> list[Note]:
        located: list[tuple[Point, PendingWarning]] = []
        for point, result in (items := self._items()):
            notes = messages.notes(result._run, in_sweep=True) + messages.floor(result._run)
            located += [(point, pending(note)) for note in notes]
        warnings = messages.unfinished_points([(point, result._run) for point, result in items])
        warnings += gathered(located, len(self))
        return [*(as_note(warning.text) for warning in warnings), *self._call_notes]

    @property
    def notes(self) -> tuple[str, ...]:
        return texts_of(self._notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep as JSON, for `load` to read or for `checkpoint=` to go on from.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. Any file there is replaced.
        """
        storage.write(self._to_store(), storage.as_path(path))

    def _to_store(self) -> Saved:
        fingerprints = Fingerprints(whole=True)
        members = [
            RunAtPoint(setting, levels, result._to_store(fingerprints))
            for setting, levels, result in self._members
        ]
        return Saved(self.seed, self.points, members, None, self._call_notes)

    def to_dict(self) -> dict[str, float | int | bool | str]:
        """Give flat, plain values for an experiment tracker.

        Returns
        -------
        dict
            As `Result.to_dict` gives, under keys such as "n/20/probability/estimate".
        """
        flat: dict[str, Any] = {"complete": self.complete, "draws_simulated": self.draws_simulated}
        flat["seed"] = self.seed if self.seed < 2**63 else str(self.seed)
        for point, result in self._items():
            prefix = "/".join(f"{name}/{value}" for name, value in point.items())
            flat |= {f"{prefix}/{key}": value for key, value in result.to_dict().items()}
        return flat

    def to_xarray(self) -> Any:
        """Convert the sweep to xarray. It needs the `arviz` extra.

        Returns
        -------
        xarray.Dataset
            As `Result.to_xarray` gives, with a dimension for each parameter. Where the points are
            not a full grid, the rest is NaN.
        """
        containers = import_with_extra(
            "oddsplug._results.display.containers", "arviz", "`to_xarray`"
        )
        items, values = self._items(), {name: self._values(name) for name in self._names}
        layouts = [result._run.streams[0].info.axes for _, result in items]
        axes = common_axes([layout for layout in layouts if layout is not None] or [()])
        cells = math.prod(map(len, values.values()))
        if axes is None or cells > _MOST_CELLS:
            why = "have different events" if axes is None else f"span a grid of {cells:,} cells"
            raise ValueError(f"The points {why}, so they fit no array. Use `summary` for a table.")
        known = {key_of(point): result._columns() for point, result in items}
        grid = itertools.product(*(choices.values() for choices in values.values()))
        rows = [known.get(key_of(dict(zip(values, cell, strict=True))), {}) for cell in grid]
        quantities, events = list(items[0][1]), len(labelled("", axes))
        columns = {}
        for name, example in {k: v for row in known.values() for k, v in row.items()}.items():
            blank = "" if example.dtype.kind == "U" else np.nan
            by_point = [
                np.broadcast_to(row.get(name, blank), (len(quantities), events)) for row in rows
            ]
            shape = (*map(len, values.values()), len(quantities), events)
            columns[unused(name, values)] = np.reshape(by_point, shape)
        leading = {k: containers.coordinate(Axis(k, tuple(v.values()))) for k, v in values.items()}
        notes = [TRACE_LEGEND, *self.notes] if "mcse_trace" in columns else self.notes
        attrs = {"seed": str(self.seed), "complete": int(self.complete)}
        attrs["uncertainty"] = "Monte Carlo error"
        leading[unused("quantity", values)] = quantities
        return containers.dataset(
            columns, leading, axes, attrs | {"notes": "\n".join(notes) or "none"}
        )

    def _report(self) -> Report:
        findings = [Findings.of_run(result._run, point) for point, result in self._items()]
        posteriors = filter(None, (each.posterior for each in findings))
        notes = [*self._notes, *(note for posterior in posteriors for note in posterior.notes)]
        cost = f"{self.draws_simulated:,} draws, seed {self.seed}."
        return Report(findings, notes, cost, self._members[0][2]._model is not None)

    def _display(self) -> Display:
        return self._report().display()
