"""Finding the stored variables that a user's function names."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from oddsplug._traces.reading.trace import Trace

if TYPE_CHECKING:
    from xarray import DataArray

_GROUPS = ("posterior", "posterior_predictive", "predictions")


class StoredVariables:
    """Collects the stored variables that are asked for."""

    def __init__(self, trace: Trace) -> None:
        groups = [name for name in _GROUPS if name in trace.groups and trace.groups[name].data_vars]
        self._groups = {name: trace.draws(name) for name in groups or ["posterior"]}
        for name in self._groups:
            if not {"chain", "sample"} & {*trace.groups[name].dims, *trace.groups[name].coords}:
                raise ValueError(
                    f"The {name} has no chain axis. If it is one chain, in the order of sampling, "
                    'say so with .expand_dims("chain").'
                )
        self.group = next(iter(self._groups))
        self.used: dict[str, DataArray] = {}

    @property
    def names(self) -> list[str]:
        return [str(name) for draws in self._groups.values() for name in draws.data_vars]

    def holders(self, name: str) -> list[str]:
        return [group for group, draws in self._groups.items() if name in draws.data_vars]

    def lacks(self, name: str, role: str) -> str:
        return (
            f"{role} names `{name}`, which the trace lacks. Its variables are {self.names}. "
            "Give a parameter that is none of them a default value."
        )

    def find(self, name: object, role: str) -> str:
        if not isinstance(name, str):
            raise TypeError(
                f"{role} must be a variable's name or a function of variables, as in "
                f"lambda theta: theta > 0, not {type(name).__name__}."
            )
        holders = self.holders(name)
        if not holders:
            raise ValueError(self.lacks(name, role))
        if len(holders) > 1:
            raise ValueError(
                f"{role} names `{name}`, which the trace holds twice: in {' and '.join(holders)}. "
                f'Pass the group that you mean, as in trace["{holders[-1]}"], or rename one.'
            )
        variable = self._groups[holders[0]][name]
        if not self.used:
            self.group = holders[0]
        first = self._groups[self.group]
        if not all(np.array_equal(variable[dim], first[dim]) for dim in ("chain", "draw")):
            raise ValueError(
                f"`{name}` in {holders[0]} has other chains or draws than {self.group}, so their "
                "values cannot be paired. Select the same draws in both, with .sel(draw=...)."
            )
        self.used[name] = variable
        return name
