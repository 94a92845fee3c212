"""A trace's variables, matched to the Bambi model's by their labels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from oddsplug_pymc._bambi.internals import GROUPS_SUFFIX, ROWS
from oddsplug_pymc._graph.walking import Model


def _texts(labels: Iterable[Any]) -> list[str]:
    return [str(label) for label in labels]


def _order(wanted: Sequence[Any], in_trace: Iterable[Any]) -> list[int] | None:
    """Where each wanted label is found, if the same labels are in another order."""
    texts, stored = _texts(wanted), _texts(in_trace)
    if texts == stored or sorted(texts) != sorted(stored):
        return None
    places = {text: place for place, text in enumerate(stored)}
    return [places[text] for text in texts]


def _is_unlabelled(index: pd.Index[Any]) -> bool:
    """ArviZ numbers an axis that it is given no labels for."""
    return index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))


def _check_places(name: str, dim: str, wanted: Sequence[Any], index: pd.Index[Any]) -> None:
    """Other labels may be new names. But one of the model's in another place shows a mismatch."""
    texts = _texts(wanted)
    known = set(texts)
    if any(
        label in known and label != text for label, text in zip(_texts(index), texts, strict=True)
    ):
        raise ValueError(
            f"The labels of `{name}` along `{dim}` are {_texts(index[:8])} in the trace but "
            f"{texts[:8]} in the model, so its stored values may go to the wrong ones. Pass the "
            "trace of this model, with the labels that it was given."
        )


def _notes_on_names(dim: str, wanted: Sequence[Any], index: pd.Index[Any]) -> list[str]:
    if len(index) != len(wanted) or _texts(index) == _texts(wanted):
        return []
    return [
        f"The trace's labels along `{dim}` are not the model's, so they are read by position: "
        f"{_texts(index[:8])} as {_texts(wanted[:8])}."
    ]


def _with_dims(backend: Model, posterior: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Give back their dims to variables that have lost them, in the order of Bambi's traces."""
    order = sorted(backend.coords, key=lambda dim: dim.endswith(GROUPS_SUFFIX))
    notes = []
    for name, dims in backend.named_vars_to_dims.items():
        if name not in posterior or set(dims) <= set(posterior[name].dims):
            continue
        stored = posterior[name]
        lost = sorted(set(dims) - set(stored.dims), key=order.index)
        others = [dim for dim in stored.dims if dim not in ("chain", "draw", *dims)]
        coords = {dim: list(backend.coords[dim]) for dim in lost}
        if [stored.sizes[dim] for dim in others] != [len(coords[dim]) for dim in lost]:
            continue
        names = dict(zip(others, lost, strict=True))
        for other, dim in names.items():
            index = stored.indexes.get(other)
            if index is None or _is_unlabelled(index):
                continue
            if (places := _order(coords[dim], index)) is not None:
                stored = stored.isel({other: places})
            elif dim != ROWS:
                _check_places(name, dim, coords[dim], index)
                notes += _notes_on_names(dim, coords[dim], index)
        named = [names.get(dim, dim) for dim in stored.dims], stored.to_numpy()
        unlabelled = {dim: coords[dim] for dim in lost if dim not in posterior.indexes}
        posterior = posterior.assign({name: named}).assign_coords(unlabelled)
    return posterior, notes


def in_models_order(backend: Model, posterior: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """With chain and draw first, and the model's own dims and order of labels.

    The notes say where the labels are others, which can only be read by position.
    """
    posterior, notes = posterior.transpose("chain", "draw", ...), []
    for dim, index in posterior.indexes.items():
        if dim != ROWS and dim in backend.coords and not _is_unlabelled(index):
            places = _order(backend.coords[dim], index)
            if places is None:
                notes += _notes_on_names(str(dim), backend.coords[dim], index)
            else:
                posterior = posterior.isel({dim: places})
    posterior, on_lost_dims = _with_dims(backend, posterior)
    return posterior, list(dict.fromkeys(notes + on_lost_dims))


def stored(backend: Model, posterior: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a trace that is `in_models_order`, with its dims as the model has them."""
    if name not in posterior:
        raise ValueError(f"The trace lacks `{name}` of the Bambi model. Pass the whole trace.")
    values, dims = posterior[name], backend.named_vars_to_dims.get(name, ())
    if set(dims) <= set(values.dims):
        values = values.transpose("chain", "draw", *dims, ...)
    shape = tuple(len(backend.coords[dim]) for dim in dims)
    if values.shape[2:] != shape and values.shape[2:] != (*shape, 1):
        raise ValueError(
            f"`{name}` has shape {values.shape[2:]} in the trace but {shape} in the model. Pass "
            "the whole trace of this model."
        )
    for dim, stored_dim in zip(dims, values.dims[2:], strict=False):
        index = values.indexes.get(stored_dim)
        if index is not None and not _is_unlabelled(index):
            _check_places(name, dim, backend.coords[dim], index)
    plain = values.to_numpy().reshape(*values.shape[:2], *shape)
    return xr.DataArray(plain, dims=["chain", "draw", *dims], name=name)
