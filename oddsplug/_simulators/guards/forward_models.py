"""The checks that a forward model gives each row its own noise, and whether it draws any."""

from __future__ import annotations

import warnings
from typing import Any, Protocol

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.mentions import Mentions
from oddsplug._util.typing import Array
from oddsplug._util.users_code import GLOBAL_GENERATORS, state_of
from oddsplug._util.warnings import warn

_NUDGE = 1e-3
_COPIES, _TELLING_CHANGES = 60, 10  # fresh noise repeats so many changes under 1 time in 10⁷
_LEAST_COUPLING = 0.25  # an ODE solver with one step size for the whole batch can reach 0.1
# Code with these names draws noise from a generator that may be out of sight.
_NOISE_NAMES = {"random", "default_rng", "RandomState", "Random", "SystemRandom", "urandom", "rvs"}
_NOISE_NAMES |= {"rand", "randn", "bernoulli"}
_FIXED_SEED = (
    "`simulate` gives every batch the same noise, as a fixed seed does. If that noise bears on the "
    "event, the draws are not independent and no interval holds. Name a parameter `rng`, and take "
    "all its randomness from that."
)


class ForwardModel(Protocol):
    def __call__(self, rows: Array, rng: np.random.Generator) -> Any: ...

    def values_at(self, rows: Array) -> dict[str, Array]: ...

    def of(self, values: dict[str, Array], size: int, rng: np.random.Generator) -> Any: ...


def _same(first: Any, second: Any) -> bool:
    return all(map(np.array_equal, raw.leaves(first), raw.leaves(second)))


def is_deterministic(model: ForwardModel, rows: Array) -> bool:
    """For a model with no `rng`. Equal draws do not show it, as a rare outcome gives those too."""
    seen = Mentions.of(model)
    if not _NOISE_NAMES.isdisjoint(seen.library_names):
        return False
    generators = [*seen.generators, *GLOBAL_GENERATORS]
    before = list(map(state_of, generators))
    same = _same(*(model(rows, np.random.default_rng(0)) for _ in range(2)))
    return same and before == list(map(state_of, generators))


def _nudged(model: ForwardModel, rows: Array, shares: Array) -> list[Array]:
    """The float outputs, with each row moved by its share of the way to the stored draw before."""
    values = model.values_at(rows)
    for stored in values.values():
        if stored.dtype.kind == "f":
            stored += (shares * (np.roll(stored, 1, axis=0) - stored).T).T
    draws = model.of(values, len(rows), np.random.default_rng(0))
    fields = (np.array(field) for _, field in raw.fields(draws))
    return [field for field in fields if field.dtype.kind == "f"]


def _follows(held: Array, before: Array, little: Array, more: Array) -> bool:
    """Whether held rows moved in proportion to the nudge. Noise that changed hands would jump."""
    slight, full = (np.nan_to_num(probe - before, posinf=0, neginf=0) for probe in (little, more))
    rounding = 1000 * np.finfo(before.dtype).eps * np.linalg.norm(np.nan_to_num(before[held]))
    moved = np.linalg.norm(full[held])
    noticeable = moved > max(_LEAST_COUPLING * np.linalg.norm(full), rounding)
    return bool(noticeable and np.linalg.norm((full - 10 * slight)[held]) < 0.05 * moved)


def _mixes_rows(model: ForwardModel, rows: Array) -> bool:
    odd = np.arange(len(rows)) % 2 == 1
    try:
        with warnings.catch_warnings(action="ignore"):
            before = _nudged(model, rows, 0 * odd)
            for held in odd, ~odd:
                after = (_nudged(model, rows, share * ~held) for share in (_NUDGE / 10, _NUDGE))
                if any(_follows(held, *field) for field in zip(before, *after, strict=True)):
                    return True
    except Exception:  # it may take none but stored values, as for counts that are kept as floats
        return False
    return False


def _seeds_itself(model: ForwardModel, rows: Array) -> bool:
    """Whether copies of one stored draw get noise, and the same noise in another batch."""
    copies = np.repeat(rows[0], _COPIES)
    batches = (model(np.append(copies, rows[k]), np.random.default_rng(k)) for k in (0, 1))
    first, second = (raw.take(batch, slice(_COPIES)) for batch in batches)
    if not _same(first, second):
        return False
    changes = np.zeros(_COPIES - 1, dtype=bool)
    for _, field in raw.fields(first):
        cells = np.asarray(field).reshape(_COPIES, -1)
        if cells.dtype.kind not in "biuf":
            continue
        least = 0.0
        if cells.dtype.kind == "f":  # rounding may depend on a row's place
            cells = np.nan_to_num(cells, posinf=0, neginf=0)
            least = max(np.sqrt(np.finfo(cells.dtype).eps) * np.abs(cells).max(initial=0), 1e-9)
        steps = np.diff(cells.astype(float), axis=0)
        is_noise = (steps > least).any(axis=0) & (steps < -least).any(
            axis=0
        )  # a counter only rises
        changes |= (np.abs(steps[:, is_noise]) > least).any(axis=1)
    return bool(changes.sum() >= _TELLING_CHANGES)


def check_rows(model: ForwardModel, rows: Array, draws: Any) -> list[str]:
    """Each row needs its own noise and its own parameters, or it is no trial of the model.

    Returns a caution for a fixed seed, whose noise may be too slight to matter.
    """
    for part in raw.leaves(draws):
        raw.check_length(part, len(rows), "`simulate`")
    unused, few, more = (np.random.default_rng(0) for _ in range(3))
    first, second = model(rows, few), model(np.append(rows, rows), more)
    ignores_rng = state_of(few) == state_of(unused)
    repeated = _same(first, raw.take(second, slice(len(rows), None)))
    varied = any(np.asarray(part).dtype.kind == "f" for part in raw.leaves(first))
    if repeated and varied and few.random() == more.random() != unused.random():
        raise ValueError(
            "`simulate` draws the same amount of noise for any number of rows, so the rows share "
            "it. Draw for each row, as in rng.normal(mu) or mu + rng.normal(size=size)."
        )
    if _mixes_rows(model, rows):
        raise ValueError(
            "`simulate` mixes the rows of a batch: one row's draw moved with the others' stored "
            "values. Each variable has the batch axis first, so write theta.mean(axis=1) for "
            "theta.mean(), and theta[:, 0] for theta[0]."
        )
    if ignores_rng and _same(first, draws) and _seeds_itself(model, rows):
        return [warn(_FIXED_SEED)]
    return []
