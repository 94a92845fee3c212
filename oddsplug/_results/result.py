"""The result of a run."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._engine.files import storage
from oddsplug._engine.run import Run, Saved
from oddsplug._results.analysis.estimate import Estimate, Posteriors, Quantiles, estimates_of
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import DIRECT
from oddsplug._results.display import messages
from oddsplug._results.display.display import Display, Displayed
from oddsplug._results.display.report import Report
from oddsplug._results.display.table import TRACE_LEGEND, export_columns
from oddsplug._results.model import RunModel
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.posterior import Posterior
from oddsplug._stats.bayes.priors import named_priors
from oddsplug._stats.bayes.ratio import RatioPosterior
from oddsplug._stats.shares.posterior import posterior_of_mean
from oddsplug._stats.shares.sums import Sums
from oddsplug._util import checks
from oddsplug._util.extras import import_with_extra
from oddsplug._util.labels import event_names, event_number
from oddsplug._util.notes import Note, texts_of
from oddsplug._util.public import returned_by
from oddsplug._util.typing import Array


@returned_by("estimate")
class Result(Displayed, Mapping[str, Estimate]):
    """The outcome of a run: a mapping from each strategy's name to its `Estimate`.

    `estimate`, `compare`, `resume` and `load` return it.

    Attributes
    ----------
    complete : bool
        Whether every strategy finished for every event.
    draws_simulated : int
        The draws made, including those that `given` discarded, the unused end of the last batch,
        and all that workers reported ahead of the run.
    draws_discarded : int
        The draws that did not meet `given`.
    draws_by_simulator : tuple of int
        For a comparison only: `draws_simulated` for the first and the second simulator.
    seed : int
        Pass it as `rng` to repeat the run.
    notes : tuple of str
        What you should know about the numbers, such as a failed i.i.d. check.
    alarms : tuple of str
        The notes that say that the draws are not i.i.d., so that no interval holds.
    from_trace : bool
        Whether the draws came from a trace, so that the total interval is the one for the model.
    labels : tuple of str
        Each event's label, in the order of the flattened estimates. A lone event's is empty.

    See Also
    --------
    summary : Tabulate it, beside Bayesian estimates.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.2, rng=1)
    >>> list(result), result.complete
    (['odds', 'log_odds', 'probability'], True)
    """

    def __init__(
        self,
        run: Run,
        call_notes: tuple[Note, ...] = (),
        model: RunModel | None = None,
        first_event: int = 0,
    ) -> None:
        self._run, self._call_notes = run, call_notes
        # A level of a sweep has only some of its model's events, from `first_event` on.
        self._model, self._first_event = model, first_event
        simulated = None
        if model is not None and run.level is not None:
            simulated = functools.partial(
                model.posterior_so_far, self._events_in_its_model, run.axes
            )
        self._estimates = estimates_of(run, simulated)

    @property
    def _events_in_its_model(self) -> slice:
        return slice(self._first_event, self._first_event + self._run.events)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._run, self._call_notes)  # without the simulators

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"{name!r} was not estimated. This result holds {list(self)}.")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def complete(self) -> bool:
        return self._run.complete

    @property
    def seed(self) -> int:
        return self._run.seed

    @property
    def draws_simulated(self) -> int:
        return self._run.calls_in_a_draw * sum(stream.simulated for stream in self._run.streams)

    @property
    def draws_discarded(self) -> int:
        return self._run.calls_in_a_draw * sum(stream.discarded for stream in self._run.streams)

    @property
    def draws_by_simulator(self) -> tuple[int, int]:
        if not self._run.compares:
            raise AttributeError("Only a comparison has `draws_by_simulator`.")
        return self._run.streams[0].simulated, self._run.streams[-1].simulated

    @property
    def _notes(self) -> list[Note]:
        return [*messages.notes(self._run), *self._call_notes]

    @property
    def notes(self) -> tuple[str, ...]:
        return texts_of(self._notes)

    @property
    def alarms(self) -> tuple[str, ...]:
        return tuple(self._run.alarms.values())

    @property
    def from_trace(self) -> bool:
        return self._run.from_trace

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(event_names(self._run.axes))

    def event_number(self, event: object) -> int:
        """Find the position of an event among `labels`.

        Parameters
        ----------
        event : label or tuple
            Its label, or a tuple with one label for each axis.

        Returns
        -------
        int
            The position, from 0.
        """
        return event_number(self._run.axes, event)

    def posterior_quantiles(
        self,
        levels: ArrayLike,
        priors: Any = ("jeffreys",),
        *,
        quantity: str | None = None,
        event: object = None,
    ) -> dict[tuple[str, str], Quantiles]:
        """Give quantiles of the Bayesian account of the Monte Carlo error.

        Parameters
        ----------
        levels : array of float
            The quantiles' probabilities.
        priors : prior, list or dict of priors, default ("jeffreys",)
            As for `summary`.
        quantity : str, optional
            One key of the result. The default is all of them.
        event : label, optional
            One event. The default is all of them.

        Returns
        -------
        dict
            For each quantity and prior's name, a named pair of (level, event) arrays: `total`, with
            the trace's error, and `stored`, without.
        """
        levels = np.array([checks.fraction("levels", level) for level in np.ravel(levels)])
        names = list(self) if quantity is None else [quantity]
        first = None if event is None else self.event_number(event)
        events = slice(None) if first is None else slice(first, first + 1)
        under = {
            k: Posteriors(self._run, prior, events) for k, prior in named_priors(priors).items()
        }
        return {(name, k): under[k].quantiles(self[name], levels) for name in names for k in under}

    def _exported(self, model_methods: tuple[str, ...]) -> dict[str, dict[str, Array]]:
        rows = Findings.of_run(self._run, {}).rows(model_methods=model_methods)
        return {
            name: export_columns(methods, rows.prob) for name, methods in rows.quantities.items()
        }

    def _columns(self) -> dict[str, Any]:
        """The columns to export, each as (quantity, event)."""
        rows = self._exported((DIRECT,)).values()
        names = dict.fromkeys(name for row in rows for name in row)
        blank = np.full(self._run.events, "")
        return {name: np.stack([row.get(name, blank) for row in rows]) for name in names}

    def to_xarray(self) -> Any:
        """Convert the result to xarray. It needs the `arviz` extra.

        Returns
        -------
        xarray.Dataset
            The estimates, their 95% intervals and the counts, by quantity and the event's dims.
            Where `direct` is known, it has that too, with `direct95_lb` and `direct95_ub`.
        """
        containers = import_with_extra(
            "oddsplug._results.display.containers", "arviz", "`to_xarray`"
        )
        notes = [TRACE_LEGEND, *self.notes] if self.from_trace else self.notes
        # netCDF attributes cannot be None, bool or a large int.
        attrs = {
            "seed": str(self.seed),
            "complete": int(self.complete),
            "draws_simulated": self.draws_simulated,
            "draws_discarded": self.draws_discarded,
            "uncertainty": "Monte Carlo error",
            "notes": "\n".join(notes) or "none",
        }
        return containers.dataset(self._columns(), {"quantity": list(self)}, self._run.axes, attrs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, atomically, for `load` to read.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. Any file there is replaced.
        """
        run = self._to_store(Fingerprints(whole=True))
        storage.write(Saved.of(run, self._call_notes), storage.as_path(path))

    def _to_store(self, fingerprints: Fingerprints) -> Run:
        if self._model is None:
            return self._run
        return self._run.with_all_data_read(self._model.simulators, fingerprints)

    def to_dict(self) -> dict[str, float | int | bool | str]:
        """Give flat, plain values for an experiment tracker.

        Intervals are at 95%. For draws from a trace, "odds/total95_lb" and "odds/total95_ub" are
        those for the model. It holds no alarms or cautions, so log `notes` too.

        Returns
        -------
        dict
            Numbers, booleans and text, under keys such as "odds/estimate". With many events
            the label comes between: "odds/Choate/estimate".
        """
        flat: dict[str, Any] = {
            "complete": self.complete,
            "draws_simulated": self.draws_simulated,
            "draws_discarded": self.draws_discarded,
            "seed": self.seed if self.seed < 2**63 else str(self.seed),
        }
        flat["uncertainty"] = "Monte Carlo error"
        if self._run.compares:
            flat["draws_first"], flat["draws_second"] = self.draws_by_simulator
        if self._run.from_trace:
            flat["total_interval"] = "asymptotic"
        events = [name.replace(", ", "/") for name in event_names(self._run.axes)]
        if len(set(events)) < len(events):
            events = [f"{name}/{index}" for index, name in enumerate(events)]
        for name, columns in self._exported(()).items():
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            for event, row in zip(events, rows, strict=True):
                prefix = f"{name}/{event}" if self._run.axes else name
                flat.update(zip([f"{prefix}/{key}" for key in columns], row, strict=True))
        return flat

    def _report(self) -> Report:
        run = self._run
        discarded = f" ({self.draws_discarded:,} discarded)" if self.draws_discarded else ""
        cost = f"{self.draws_simulated:,} draws{discarded}, seed {self.seed}."
        notes = [*self._notes, *(run.posterior.notes if run.posterior else ())]
        return Report([Findings.of_run(run, {})], notes, cost, self._model is not None)

    def _display(self) -> Display:
        return self._report().display()


def check_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise TypeError(
            f"Expected the Result of `estimate`, `compare` or `load`, not {type(result).__name__}."
        )
    return result


# What the other packages ask of a result. As its members they would be public.


def prior_of(result: Result, name: str) -> Beta | None:
    """The prior of that strategy, if it has one."""
    parameters = result[name]._strategy._prior_parameters
    return Beta(*parameters) if parameters else None


class PriorAndPosterior(NamedTuple):
    """One quantity's quantiles. `prior` has one column, and is None unless that is proper."""

    prior_name: str
    prior: Array | None
    posterior: Quantiles


def priors_and_posteriors(
    result: Result, priors: Mapping[str, object], levels: Array
) -> dict[str, PriorAndPosterior]:
    """`priors` has a prior for each quantity. Those that have the same one share its fits."""
    run, by_quantity = result._run, {}
    prepared: dict[int, tuple[str, Posterior | None, Posteriors]] = {}
    for name, given in priors.items():
        if id(given) not in prepared:
            ((label, prior),) = named_priors([given]).items()
            before = prior._distribution_of_p()
            if before is not None and run.comparison is not None:
                before = RatioPosterior(before, before, run.comparison.measure)
            if before is not None and (limits := run.streams[0].info.limits) is not None:
                before = posterior_of_mean(Sums.of_no_draws(limits), prior)
            prepared[id(given)] = label, before, Posteriors(run, prior)
        label, before, posteriors = prepared[id(given)]
        estimate, quantiles = result[name], None
        if before is not None:
            quantiles = before.quantile(estimate._strategy._scale, levels[:, None])
        by_quantity[name] = PriorAndPosterior(
            label, quantiles, posteriors.quantiles(estimate, levels)
        )
    return by_quantity


def run_of(result: Result) -> Run:
    return result._run
