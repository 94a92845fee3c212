"""Finding the variables and expressions that `event` and `given` read."""

from __future__ import annotations

from pytensor.graph.basic import Variable as PyTensorVariable

from oddsplug_pymc._graphs import Variable, is_generator, reached
from oddsplug_pymc._rewriting import changed
from oddsplug_pymc._view import View


class Requests:
    """Collects the variables that events ask for."""

    def __init__(self, view: View) -> None:
        self._model, self._view = view.model, view
        self.variables: list[Variable] = []
        self.as_written: list[Variable] = []

    def _with_stand_ins(self, expression: Variable) -> Variable:
        if not self._view.stand_ins:
            return expression
        copies = {each: each for each in self._model.named_vars.values()} | {**self._view.stand_ins}
        (copy,) = changed(
            [expression], lambda node, inputs: node.op.make_node(*inputs).outputs, copies.items()
        )
        return copy

    def _find(self, name: str) -> Variable | None:
        """By its full name or, in a nested model, by its last part."""
        named = self._model.named_vars
        if name in named:
            return named[name]
        if name in self._view.aliases:
            return named[self._view.aliases[name]]
        matches = [
            full for full in named if name in (full.split("::")[-1], full.replace("::", "__"))
        ]
        if len(matches) > 1:
            raise ValueError(
                f"`{name}` could be any of {matches}. Spell it out, writing `__` for `::` in a "
                "parameter's name."
            )
        return named[matches[0]] if matches else None

    def _named(self, name: str, role: str) -> Variable:
        variable = self._find(name)
        if variable is None:
            raise ValueError(
                f"{role} names `{name}`, which is not a variable of the model. Its variables are "
                f"{list(self._model.named_vars)}."
            )
        return variable

    def _check_own(self, expression: Variable, role: str) -> None:
        """Another model's variables would be drawn from that model's prior."""
        own = set(reached(self._model.named_vars.values()))
        for variable in reached([expression], own):
            random = variable.owner is not None and any(map(is_generator, variable.owner.inputs))
            named_alike = variable.name in self._model.named_vars
            if variable not in own and variable.name and (random or named_alike):
                raise ValueError(
                    f"{role} uses `{variable.name}` of another model. pm.do and pm.observe return "
                    "a new model, so build the event from the model that you pass, or write it as "
                    "a function, as in lambda y: y > 0."
                )

    def find(self, event: object, role: str) -> int:
        """The number of the variable that a name or an expression stands for."""
        if isinstance(event, str):
            event = self._named(event, role)
        if not isinstance(event, PyTensorVariable):
            hint = " For equality write pm.math.eq(y, 0): y == 0 is plain False in PyTensor."
            raise TypeError(
                f"{role} must be a PyTensor expression, a variable's name or a function of "
                f"variables, not {event!r}.{hint if isinstance(event, bool) else ''}"
            )
        if not any(event is known for known in self.as_written):
            self.as_written.append(event)
            self.variables.append(self._with_stand_ins(event))
            self._check_own(self.variables[-1], role)
        return next(number for number, known in enumerate(self.as_written) if known is event)
