"""A model's equations in another library's arithmetic, straight from the syntax trees.

Only the parser is shared with the engine, so references built on this are independent of its graph,
derivatives and kernels.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

# Only for annotations, so that the workloads can be imported beside an earlier release too.
if TYPE_CHECKING:
    from episweep import Model
    from episweep.model.files.syntax import Expression, Term

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Scope:
    """Evaluates expressions with `library`'s functions, `known` values first and the model's own otherwise."""

    def __init__(self, model: Model, library: Any, known: Mapping[str, Any]) -> None:
        self.model, self.library, self.known = model, library, dict(known)

    def __call__(self, expression: Expression | None) -> Any:
        return self._value(expression.tree) if expression else 0.0

    def rates(self) -> list[Any]:
        return [self(equation) for equation in self.model.equations.values()]

    def initial(self) -> list[Any]:
        return list(map(self.name, self.model.states))

    def name(self, name: str) -> Any:
        if name not in self.known:
            declared = {**self.model.parameters, **self.model.definitions, **self.model.states}
            self.known[name] = self(declared[name]) if name in declared else {"pi": math.pi}[name]
        return self.known[name]

    def _value(self, term: Term) -> Any:
        if term.kind in ("number", "name"):
            return float(term.text) if term.kind == "number" else self.name(term.text)
        if term.kind == "product":
            result = self._value(term.parts[0])
            for part in term.parts[1:]:
                result = (
                    result / self._value(part.parts[0]) if part.kind == "reciprocal" else result * self._value(part)
                )
            return result
        parts = [self._value(part) for part in term.parts]
        simple = {"sum": operator.add, "power": operator.pow, **_COMPARISONS}
        if term.kind in simple:
            return reduce(simple[term.kind], parts)
        if term.kind == "negative":
            return -parts[0]
        if term.kind in ("min", "max"):
            return reduce(getattr(self.library, f"f{term.kind}"), parts)
        if term.kind == "ifelse":
            return (getattr(self.library, "if_else", None) or self.library.where)(*parts)
        return getattr(self.library, "fabs" if term.kind == "abs" else term.kind)(parts[0])
