"""Group effects that are drawn afresh for rows of `data`, as for a new patient or county."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from oddsplug.adapters import Array
from oddsplug_pymc._bambi.design import UNSEEN, Design, Groups
from oddsplug_pymc._bambi.internals import Effect, has_more_than_a_link, response_of
from oddsplug_pymc._graph.walking import Model, Variable

# Bambi's own clip the result, and lose the digits of a tail before that.
_INVERSE_LINKS: dict[str, Callable[[Variable], Variable]] = {
    "identity": pt.as_tensor_variable,
    "log": pt.exp,
    "logit": pt.sigmoid,
    "probit": pm.math.invprobit,
    "cloglog": lambda eta: -pt.expm1(-pt.exp(eta)),
    "inverse": pt.reciprocal,
    "inverse_squared": lambda eta: pt.reciprocal(pt.sqrt(eta)),
}
_GROUPS_LISTED = 10
BY_HAND = "Simulate the new group's effect in a function for from_trace instead."


@dataclass(frozen=True)
class FreshEffect:
    """A term that `resample` names, by its own name or by that of its offsets."""

    effect: Effect
    design: Design
    asked_as: str
    is_swept: bool  # whether a sweep sets the groups, so that its other points may have new ones

    @property
    def groups(self) -> Groups:
        return self.design.groups[self.effect.name]

    @property
    def is_new(self) -> Array:
        """For each row. If all the groups are fitted ones, it is those that were to be redrawn."""
        is_fitted = self.groups.is_fitted
        return is_fitted if is_fitted.all() and not self.is_swept else ~is_fitted

    @property
    def cells(self) -> Array:
        """For each row, the number of its group among those of `data`."""
        labels = self.groups.labels
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        return np.array([numbers[label] for label in labels])

    @property
    def first_rows(self) -> Array:
        """For each group of `data`, its first row."""
        return np.unique(self.cells, return_index=True)[1]

    @property
    def stored_name(self) -> str:
        return f"fitted {self.effect.name}"

    @property
    def note(self) -> str:
        name, is_fitted = self.effect.name, self.groups.is_fitted
        if not self.is_new.any():
            return f"`{name}` keeps its fitted values for {_listed(self.groups, is_fitted)}."
        text = f"`{name}` is drawn afresh for {_listed(self.groups, self.is_new)}, taken as new."
        if is_fitted.all():
            return f"{text} For their fitted effects, leave `{self.asked_as}` out of `resample`."
        if is_fitted.any():
            return f"{text} It keeps its fitted values for {_listed(self.groups, is_fitted)}."
        return text


def _distinct(groups: Groups, is_chosen: Array) -> list[tuple[Any, ...]]:
    """The groups of some rows, in the order in which they first come."""
    return list(dict.fromkeys(groups.labels[row] for row in np.flatnonzero(is_chosen)))


def _listed(groups: Groups, is_chosen: Array) -> str:
    labels = _distinct(groups, is_chosen)
    texts = [":".join(map(_quoted, label)) for label in labels[:_GROUPS_LISTED]]
    more = f" and {len(labels) - len(texts)} more" if len(labels) > len(texts) else ""
    return f"the group{'s' if len(labels) > 1 else ''} {', '.join(texts)}{more}"


def _quoted(level: Any) -> str:
    """Text is in quotes, as '1' is not the group 1."""
    return f"'{level}'" if isinstance(level, str) else str(level)


def _why_not_drawn(model: Any, design: Design, effect: Effect) -> str | None:
    prior, link = effect.prior, design.parameter.link.name
    mean = prior.args.get("mu", 0)
    if prior.name != "Normal" or hasattr(mean, "args") or np.any(mean) or "sigma" not in prior.args:
        return (
            f"With `data`, only a normal effect with mean 0 can be resampled, and `{effect.name}` "
            f"has the prior {prior}. {BY_HAND}"
        )
    has_one_value = not (
        has_more_than_a_link(model.family) or response_of(model).coefficient_coords
    )
    if link not in _INVERSE_LINKS or not has_one_value:
        return (
            f"With `data`, no effect can be resampled in the family {model.family.name!r} with the "
            f"link {link!r}. {BY_HAND}"
        )
    return None


def _check_unseen(model: Any, designs: Sequence[Design], fresh: Sequence[FreshEffect]) -> None:
    names, unseen, reasons = [each.effect.name for each in fresh], {}, []
    for design in designs:
        for effect in design.parameter.effects:
            groups = design.groups[effect.name]
            if effect.name not in names and np.any(groups.places == UNSEEN):
                unseen[effect.name] = _listed(groups, groups.places == UNSEEN)
                reasons.append(_why_not_drawn(model, design, effect))
    if not unseen:
        return
    listing = "; ".join(f"{listed} of `{name}`" for name, listed in unseen.items())
    needed = [*(each.asked_as for each in fresh), *unseen]
    fix = f"For the risk averaged over new groups, add resample={needed}."
    advice = next(filter(None, reasons), fix)
    raise ValueError(f"`data` has groups that the fit has not seen: {listing}. {advice}")


def fresh_effects(
    model: Any, designs: Sequence[Design], resample: Collection[str], swept: Collection[str]
) -> list[FreshEffect]:
    """The terms that `resample` names. They must include all that lack a row's group.

    `swept` has the columns that a sweep has set.
    """
    terms = {
        effect.name: (effect, design) for design in designs for effect in design.parameter.effects
    }
    by_name = terms | {f"{name}_offset": term for name, term in terms.items()}
    if unknown := [name for name in resample if name not in by_name]:
        raise ValueError(
            f"With `data`, `resample` can name only the effects of groups, and not {unknown}. This "
            f"model has {list(terms) or 'none'}."
        )
    fresh = []
    for name in resample:
        effect, design = by_name[name]
        fresh.append(FreshEffect(effect, design, name, not effect.group_columns.isdisjoint(swept)))
    names = [each.effect.name for each in fresh]
    if len(set(names)) < len(names):
        raise ValueError(f"`resample` names an effect twice. Pass resample={sorted(set(names))}.")
    _check_unseen(model, designs, fresh)
    for each in fresh:
        if reason := _why_not_drawn(model, each.design, each.effect):
            raise ValueError(reason)
    return fresh


def _normal(name: str, sigma: Any, shape: tuple[int, int], is_new: Array, fitted: Any) -> Variable:
    """Every group has a draw, so that a seed's draws do not depend on which groups are new."""
    if is_new.all():
        return pm.Normal(name, 0, sigma, shape=shape)
    # Equal bounds hold a cell at its fitted value, and an event on it keeps its closed form.
    lower, upper = (pt.where(is_new[:, None], bound, fitted) for bound in (-np.inf, np.inf))
    return pm.Censored(name, pm.Normal.dist(0, sigma), lower=lower, upper=upper, shape=shape)


def _contribution(fresh: FreshEffect, predictive: Model) -> Variable:
    """Rows of one group share its new effect. Those of fitted groups have theirs already."""
    effect, groups, is_new = fresh.effect, fresh.cells, fresh.is_new[fresh.first_rows]
    columns = np.where(fresh.is_new[:, None], fresh.design.columns(effect), 0)
    sigma, shape = predictive[effect.sigma_name], (len(is_new), columns.shape[1])
    fitted = 0 if is_new.all() else predictive[fresh.stored_name]
    if fresh.asked_as == effect.name:
        values = _normal(effect.name, sigma, shape, is_new, fitted)
    else:
        offsets = _normal(fresh.asked_as, 1.0, shape, is_new, fitted / sigma)
        values = pm.Deterministic(effect.name, sigma * offsets)
    return pt.add(0, *(values[groups, k] * columns[:, k] for k in range(columns.shape[1])))


def with_effects(
    predictor: Variable, link: str, fresh: Iterable[FreshEffect], predictive: Model
) -> Variable:
    """A parameter, from the rest of its linear predictor. The model in context gets the effects."""
    return _INVERSE_LINKS[link](predictor + sum(_contribution(each, predictive) for each in fresh))
