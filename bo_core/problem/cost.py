"""The `cost` section: what a trial costs, and what one at a new setting is likely to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.checks import Text
from bo_core.errors import InputError
from bo_core.problem.exact import Exact, ExactColumn
from bo_core.problem.formulas import parse_formula
from bo_core.problem.goal import Goal, Measured
from bo_core.problem.space import Space

SECONDS = "seconds"
"""A trial's run time, unless it reports an outcome of this name."""


class Cost:
    """A formula of settings, outcomes and `seconds`. It `is_exact` if the setting alone gives it.

    `parameters` is the campaign's section of that name, and `measured` the other names it uses.
    """

    def __init__(self, text: object, parameters: Mapping[str, Any], goal: Goal) -> None:
        path = ("cost",)
        self.text: str = checks.parse(Text, text, path)
        self.formula = parse_formula(self.text, path).with_parts(goal.computed, path)
        if not self.formula.names:
            raise InputError("Give `seconds`, an outcome, or a formula of the settings.", path)
        found = {name: Exact.find(name, parameters) for name in self.formula.names}
        self._exact = {name: exact for name, exact in found.items() if exact}
        self.measured = [name for name in found if name not in self._exact]
        self.is_exact = not self.measured

    def require_values(self, space: Space) -> None:
        for exact in self._exact.values():
            try:
                exact.require_values(space.parameters[exact.parameter])
            except InputError as error:
                raise InputError(error.message, ("cost",)) from None

    def of(self, trial: Measured, seconds: float | None = None) -> float | None:
        """What it cost, if that is known. Nothing costs less than 0."""
        values: dict[str, Any] = {SECONDS: seconds, **trial.outcomes}
        values |= {name: exact.at(trial.params) for name, exact in self._exact.items()}
        value = self.formula.value(values)
        return None if value is None else max(value, 0.0)

    def exact_at(self, space: Space, x: np.ndarray) -> np.ndarray:
        """Of encoded points (m, D), if it `is_exact`. NaN where none is known."""
        active = space.active(x)
        values = {n: ExactColumn(e, space.parameters)(x, active) for n, e in self._exact.items()}
        with np.errstate(all="ignore"):
            return np.maximum(self.formula.evaluate(values), 0.0)


def floored(costs: np.ndarray, usual: Sequence[float] | np.ndarray) -> np.ndarray:
    """No less than a hundredth of the `usual` ones' median: a free trial still takes a place."""
    paid = np.asarray(usual)[np.asarray(usual) > 0]
    middle = float(np.median(paid)) if len(paid) else 1.0
    return np.maximum(np.where(np.isfinite(costs), costs, middle), 0.01 * middle)
