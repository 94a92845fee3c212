"""Reading stored draws from whatever holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from oddsplug._util.extras import import_with_extra
from oddsplug._util.labels import Axis
from oddsplug._util.pandas import is_pandas, pd
from oddsplug._util.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_AXES_FIX = (
    "Give each array the shape (chain, draw, ...). For a single chain, of numbers or of vectors, "
    "x[None] adds the axis. Use x.swapaxes(0, 1) only if the second axis counts chains or walkers. "
    "Put a point estimate's dict in a list."
)


def _labelled(arrays: Mapping[Any, Any], xarray: Any) -> Dataset:
    """Plain arrays do not say which axis is which, so a layout that looks wrong is refused."""
    variables, layout = {}, None
    for name, values in arrays.items():
        if isinstance(values, xarray.DataArray):
            variables[name] = values
            continue
        array = (
            np.ma.filled(1.0 * values, np.nan) if np.ma.is_masked(values) else np.asarray(values)
        )
        layout = layout or array.shape[:2]
        if array.ndim < 2 or array.shape[:2] != layout:
            raise ValueError(
                f"`{name}` has shape {array.shape}, so it has no chain axis or not the draws of "
                f"the other variables. {_AXES_FIX}"
            )
        if array.shape[0] > array.shape[1]:
            raise ValueError(
                f"`{name}` has shape {array.shape}, which would be more chains than draws. "
                f"{_AXES_FIX} If it is so, pass an xarray Dataset that names its dims."
            )
        dims = [f"{name}_dim_{axis}" for axis in range(array.ndim - 2)]
        variables[name] = xarray.DataArray(array, dims=["chain", "draw", *dims])
    dataset: Dataset = xarray.Dataset(variables)
    return dataset


def _is_number(value: object) -> bool:
    return isinstance(value, float | int | np.number | np.ndarray) and not np.ndim(value)


def _from_points(points: Sequence[Mapping[Any, Any]]) -> dict[Any, Array]:
    """One chain, from a list with a dict of values for each draw."""
    return {name: np.stack([point[name] for point in points])[None] for name in points[0]}


def _from_mcmc(mcmc: Any, xarray: Any) -> dict[str, Dataset]:
    """The groups of NumPyro's `MCMC` object."""
    if mcmc.last_state is None:
        raise ValueError("This MCMC has no draws yet. Call its `run` first.")

    def dataset(arrays: Mapping[str, Any]) -> Any:
        variables = {}
        for name, values in arrays.items():
            dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
            variables[name] = ["chain", "draw", *dims], np.asarray(values)
        return xarray.Dataset(variables)

    extra = mcmc.get_extra_fields(group_by_chain=True)
    stats = {name: values for name, values in extra.items() if name == "diverging"}
    posterior = mcmc.get_samples(group_by_chain=True)
    return {"posterior": dataset(posterior), "sample_stats": dataset(stats)}


def _groups(trace: Any) -> dict[str, Dataset]:
    xarray = import_with_extra("xarray", "arviz", "A trace")
    import_with_extra("arviz", "arviz", "A trace")
    if hasattr(type(trace), "get_samples") and hasattr(type(trace), "get_extra_fields"):
        return _from_mcmc(trace, xarray)
    if isinstance(trace, dict) and trace and all(map(_is_number, trace.values())):
        trace = [trace]
    if isinstance(trace, list | tuple) and trace and all(isinstance(x, Mapping) for x in trace):
        trace = _from_points(trace)
    if is_pandas(trace, "DataFrame") and {"chain", "draw"} <= {*trace, *trace.index.names}:
        trace = trace.reset_index().set_index(["chain", "draw"]).to_xarray()
    if isinstance(trace, xarray.DataArray):
        trace = trace.to_dataset(name=trace.name or "x")
    if isinstance(trace, xarray.DataTree):
        at_root = {"posterior": trace.to_dataset()} if trace.data_vars else {}
        return at_root | {name: child.to_dataset() for name, child in trace.children.items()}
    if isinstance(trace, xarray.Dataset):
        return {"posterior": trace}
    if type(trace).__name__ == "InferenceData":
        return {name: trace[name] for name in trace.groups()}
    return {"posterior": _labelled(trace, xarray)} if isinstance(trace, Mapping) else {}


def _unstacked(draws: Dataset) -> Dataset:
    """What `az.extract` gives. A subset of the draws becomes one chain, in sampling order."""
    index = draws.indexes.get("sample")
    if isinstance(index, pd.MultiIndex) and index.names == ["chain", "draw"]:
        if index.is_unique and len(index) == np.prod(index.remove_unused_levels().levshape):
            return draws.unstack("sample")
        draws = draws.isel(sample=index.argsort())
        # The labels are about to go, and two subsets must not pass for the same draws.
        draws = draws.assign_attrs(subset=str(pd.util.hash_pandas_object(index).sum()))
    return draws.drop_vars(["sample", "chain", "draw"], errors="ignore").rename(sample="draw")


def _by_chain(draws: Dataset, group: str) -> Dataset:
    if "sample" in draws.dims and "draw" not in draws.dims:
        draws = _unstacked(draws)
    if "draw" not in draws.dims:
        raise ValueError(
            f"The {group} must have the dims chain and draw, but has {tuple(draws.dims)}."
        )
    if "chain" not in draws.dims:
        draws = draws.drop_vars("chain", errors="ignore").expand_dims("chain")
    if not draws.sizes["chain"] * draws.sizes["draw"]:
        raise ValueError(f"The {group} holds no draws. Check how it was sliced.")
    return draws


class Trace:
    """The stored draws of any sampler. It needs the `arviz` extra.

    Parameters
    ----------
    trace : InferenceData, DataTree, a node of one, Dataset, or dict of (chain, draw, ...) arrays
        Anything but the first two counts as the group `posterior`. A list with a dict of values for
        each draw is one chain, and a list of one is a point estimate. NumPyro's `MCMC` serves too.

    Attributes
    ----------
    groups : dict of xarray.Dataset
        Every group as it was given, such as `constant_data`.

    See Also
    --------
    TraceSimulator : A simulator on these draws.

    Examples
    --------
    >>> import numpy as np
    >>> from oddsplug import adapters
    >>> trace = adapters.Trace({"theta": np.zeros((2, 100, 8))})
    >>> trace.rows(trace.draws()["theta"]).shape
    (200, 8)
    """

    def __init__(self, trace: Any) -> None:
        self.groups, self._kind = _groups(trace), type(trace).__name__
        self._frame = trace if is_pandas(trace, "DataFrame") else None

    def draws(self, group: str = "posterior") -> Dataset:
        """Give one group, checked to have the dims chain and draw.

        Parameters
        ----------
        group : str, default "posterior"
            Its name.

        Returns
        -------
        xarray.Dataset
            Its variables.
        """
        if group not in self.groups:
            raise TypeError(
                f"The trace holds no {group} group: got {self._kind}. Pass what the sampler "
                "returned as InferenceData, a DataTree or a Dataset, or a dict of (chain, draw, "
                "...) arrays."
            )
        return _by_chain(self.groups[group], group)

    def _labelled_like(self, values: Any, given: Dataset) -> Any:
        """The values as a DataArray with the labels of their draws, where those can be told."""
        import xarray

        frame = self._frame
        if is_pandas(values, "Series") and {"chain", "draw"} == set(values.index.names):
            return values.to_xarray()
        if frame is not None and np.ndim(values) == 1 and not isinstance(values, xarray.DataArray):
            if is_pandas(values, "Series") and not values.index.equals(frame.index):
                if not (values.index.is_unique and frame.index.isin(values.index).all()):
                    raise KeyError
                values = values.reindex(frame.index)
            if len(values) == len(frame):
                labels = pd.MultiIndex.from_frame(frame.reset_index()[["chain", "draw"]])
                return pd.Series(np.asarray(values), labels).to_xarray()
        if isinstance(values, xarray.DataArray) and "sample" in values.indexes:
            return values.unstack("sample") if "chain" in values.coords else values
        if isinstance(values, xarray.DataArray) and {"chain", "draw"} == set(values.dims):
            return values
        stacked = given.sizes.get("sample", -1)
        if np.shape(values) in ((stacked,), (1, stacked)):
            return xarray.DataArray(np.ravel(values), dims="sample")
        return values

    def _for_each_draw(self, values: Any, group: str) -> Array:
        """A number for each draw, moved as the draws were. It is as (chain, draw) if it fits.

        Labelled values are matched by label, and any others are in the order of the draws as given.
        """
        given = self.groups[group]
        try:
            values = self._labelled_like(values, given)
            if not hasattr(values, "dims") or not set(values.dims) <= {"chain", "draw", "sample"}:
                return np.asarray(values)
            labelled = [dim for dim in values.dims if dim in values.indexes and dim in given.coords]
            # As bare variables, since their coords would clash along `sample`.
            values = values.sel({dim: given[dim].variable.to_base_variable() for dim in labelled})
        except KeyError:
            raise ValueError(
                "The labels of `weights` are not those of the stored draws. Select the same draws "
                "in both, or pass a plain array in the order of the draws."
            ) from None
        if "sample" in values.dims and values.size == given.sizes.get("sample"):
            values = _by_chain(given.assign(weight=("sample", values.data))[["weight"]], group)
            values = values["weight"]
        return np.asarray(values.transpose(*sorted(values.dims)))

    @staticmethod
    def rows(variable: DataArray, dims: Sequence[str] = ()) -> Array:
        """Give a variable's values with one row for each stored draw. NaN is an error.

        Parameters
        ----------
        variable : xarray.DataArray
            A variable from `draws`.
        dims : list of str, optional
            The order of its other dims, if these are their names.

        Returns
        -------
        array
            A view of the trace, where its layout allows.
        """
        if not {"chain", "draw"} <= set(variable.dims):
            raise ValueError(f"`{variable.name}` in the trace must have the dims chain and draw.")
        same_dims = sorted(map(str, variable.dims)) == sorted(map(str, ["chain", "draw", *dims]))
        values = variable.transpose("chain", "draw", *(dims if same_dims else [...])).to_numpy()
        if values.dtype.kind not in "biuf":
            raise TypeError(f"`{variable.name}` holds {values.dtype} in the trace, not numbers.")
        if values.size and np.isnan(values.max()):
            raise ValueError(
                f"`{variable.name}` holds NaN in the trace, as chains of unequal length do. Drop "
                "those draws."
            )
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    @staticmethod
    def axes(variable: DataArray) -> list[Axis]:
        """Give a variable's axes after chain and draw.

        Parameters
        ----------
        variable : xarray.DataArray
            A variable from `draws`.

        Returns
        -------
        list of Axis
            Their names and labels.
        """
        dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        return [Axis.of(dim, variable[dim].to_numpy()) for dim in dims]
