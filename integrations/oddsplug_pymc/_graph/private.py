"""Every private name of PyMC that we use. One that has gone is an error."""

from __future__ import annotations

from typing import Any

import pymc as pm
from pymc.distributions import mixture, transforms
from pymc.distributions.custom import CustomDistRV

from oddsplug_pymc._graph.walking import Variable


def _attribute(owner: object, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError as error:
        raise RuntimeError(
            f"oddsplug relies on `{name}`, a private name that pymc {pm.__version__} no longer "
            "has. Upgrade oddsplug, or install an earlier pymc."
        ) from error


def default_transform(variable: Variable) -> Any:
    return _attribute(transforms, "_default_transform")(variable.owner.op, variable)


def random_function(op: Any) -> Any:
    """The function that a `CustomDist` was given as `random`. Any other operation has None."""
    return _attribute(op, "_random_fn") if isinstance(op, CustomDistRV) else None


def is_hurdle(op: Any) -> bool:
    return type(op) is _attribute(mixture, "_HurdleRV")
